"""From what is known at bid time to the rows of a bid. This is the part that runs in a worker."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from time import monotonic

import numpy as np

from aggregator.arrays import Floats
from aggregator.dispatch.sites import SiteFacts
from aggregator.errors import AggregatorError
from aggregator.estimation.training_days import TrainingDays
from aggregator.market.forecast import Forecast
from aggregator.market.lots import in_lots, tradable_kw
from aggregator.methods import solver_free
from aggregator.methods.brief import Brief, Plan
from aggregator.methods.checker import check_position
from aggregator.methods.pool import pooled_position
from aggregator.methods.registry import METHODS
from aggregator.methods.site_limits import network_terms, site_room_kw
from aggregator.model.terms import Policy, Terms
from aggregator.solver import Solver
from db.access.packing import pack
from db.access.records import DayRecord
from db.tables.bids import Fallback
from jobs.common.fingerprint import fingerprint
from jobs.workers.executors import Compute

UNFINISHED = "The solver did not finish."
# Rounding to lots is worth a warning when it moves this share of the day's energy.
_COARSE_ROUNDING = 0.25


@dataclass(frozen=True)
class BidInputs:
    """All that a bid may depend on. It holds no secret, so it can travel to any worker."""

    method: str
    evidence: TrainingDays
    forecast: Forecast
    terms: Terms
    weeks: int
    lot_kw: float | None
    # The engine and the gap, so that a backfill solves again when they change.
    solved_as: tuple[str, float]
    policy: Policy = field(default_factory=Policy)
    # None with no tariff and no building.
    sites: SiteFacts | None = None

    @property
    def fingerprint(self) -> str:
        return fingerprint(self)

    def brief(self) -> Brief:
        past, prices = self.evidence, self.forecast.eur_per_mwh
        most_kw = min(self.terms.feeder_kw, site_room_kw(past.record).item())
        terms = replace(self.terms, feeder_kw=tradable_kw(most_kw, self.lot_kw))
        is_planned = self.sites and self.policy.steering and self.method != "pooled"
        return Brief(
            past.record.fleet,
            past.history(self.weeks),
            past.delivery.period_hours,
            prices,
            terms,
            from_stays=lambda: pooled_position(past, self.forecast, terms, self.policy, self.sites),
            network=network_terms(past, terms, self.policy, self.sites)
            if self.sites and is_planned
            else None,
        )


Planner = Callable[[str, Brief, Solver], Iterator[Plan]]


def plan_day(method: str, brief: Brief, solver: Solver) -> Iterator[Plan]:
    return METHODS[method](brief, solver)


def plan_without_solver(_method: str, brief: Brief, _solver: Solver) -> Iterator[Plan]:
    yield solver_free.plan(brief)


def bid_records(situation: BidInputs, compute: Compute, planner: Planner) -> Iterator[DayRecord]:
    """A storable bid for each plan that the planner finds."""
    started, brief = monotonic(), situation.brief()
    with compute.solver() as solver:
        for plan in planner(situation.method, brief, solver):
            position_kw = within_sites(plan.position_kw, situation, brief)
            position_kw, note = tradable(position_kw, situation.lot_kw, brief.terms.feeder_kw)
            record = DayRecord(
                _fields(situation, brief, plan, compute.gap),
                _periods(situation, brief, position_kw),
                _vehicles(brief, plan),
            )
            yield record.with_fields(
                note=note or _holiday(situation), seconds=monotonic() - started
            )


def within_sites(position_kw: Floats, situation: BidInputs, brief: Brief) -> Floats:
    """Cut to what the sites can take from the vehicles that may be there in each period."""
    if situation.method == "pooled":  # It has seen to that itself, from more days than these.
        return position_kw
    rules = situation.policy.chargers if situation.policy.steering else None
    room_kw = site_room_kw(situation.evidence.record, brief.history.plugged.max(axis=0) > 0, rules)
    return position_kw.clip(-room_kw, room_kw)


def labelled(record: DayRecord, error: AggregatorError | None, fallback: Fallback) -> DayRecord:
    """As that fallback, if the solve ended in an error."""
    if error is None:
        return record
    return record.with_fields(fallback=fallback.value, fallback_cause=f"{UNFINISHED} {error}")


def tradable(
    position_kw: Floats, lot_kw: float | None, feeder_kw: float
) -> tuple[Floats, str | None]:
    """The position in whole lots, and a warning if the fleet is too small for them."""
    if lot_kw is None:
        return position_kw, None
    rounded_kw = in_lots(position_kw, lot_kw, feeder_kw)
    check_position(rounded_kw, feeder_kw)
    moved = np.abs(rounded_kw - position_kw).sum() / (np.abs(position_kw).sum() or 1)
    if moved <= _COARSE_ROUNDING:
        return rounded_kw, None
    return rounded_kw, (
        f"The fleet is too small for lots of {lot_kw:g} kW: rounding changed {moved:.0%} of its "
        "volume. Trade inside a larger portfolio, and unset orders.lot_kw."
    )


def _holiday(situation: BidInputs) -> str | None:
    if situation.method != "pooled":
        return None
    calendar, day = situation.evidence.drivers_calendar, situation.evidence.delivery.day
    if calendar.rests_for_holiday(day):
        return "It is bid as a public holiday. If drivers work, add it to estimation.working_days."
    return None


def _status(plan: Plan, gap: float) -> str:
    if plan.gap is None:
        return "unsolved" if plan.objective_eur is None else "simulated"
    return "optimal" if plan.gap <= max(gap, plan.close_enough) else "feasible"


def _fields(situation: BidInputs, brief: Brief, plan: Plan, gap: float) -> dict[str, object]:
    return {
        "status": _status(plan, gap),
        "fingerprint": situation.fingerprint,
        "forecast_model": situation.forecast.model,
        "gap": plan.gap,
        "vehicles": len(brief.fleet),
        "need_kwh": float((brief.parameters.driving_kwh / brief.fleet.efficiency).sum()),
        "unmet_kwh": float(plan.unmet_kwh.sum()),
        "wear_eur": float(plan.wear_eur),
        "objective_eur": None if plan.objective_eur is None else float(plan.objective_eur),
    }


def _periods(situation: BidInputs, brief: Brief, position_kw: Floats) -> dict[str, object]:
    history = brief.history
    return {
        "start_utc": situation.evidence.delivery.starts,
        "power_kw": position_kw + 0.0,
        "forecast_eur_per_mwh": brief.forecast_eur_per_mwh,
        "sure_vehicles": brief.parameters.sure.sum(axis=0),
        "expected_vehicles": history.mean(history.plugged).sum(axis=0),
        "possible_vehicles": brief.parameters.possible.sum(axis=0),
    }


def _vehicles(brief: Brief, plan: Plan) -> dict[str, object]:
    parameters = brief.parameters
    return {
        "vehicle_id": brief.fleet.ids,
        "weeks_known": brief.history.known.sum(axis=0),
        "available_periods": parameters.available_periods,
        "driving_kwh": parameters.driving_kwh,
        "planned_kwh": plan.schedule_kw.sum(axis=1) * brief.period_hours,
        "unmet_kwh": plan.unmet_kwh,
        "sure": pack(parameters.sure),
        "possible": pack(parameters.possible),
        "schedule_kw": pack(plan.schedule_kw),
    }
