"""From a delivered day and its bids to the rows of settlements. This part runs in a worker."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import repeat
from math import isfinite
from typing import Any

import numpy as np

from aggregator.arrays import Floats, Ints, Names, totals
from aggregator.calendar import DeliveryDay
from aggregator.dispatch.day import DispatchDay
from aggregator.dispatch.replay import TrueStays
from aggregator.fleet.log import NO_SITE, Sessions
from aggregator.fleet.snapshot import LogSnapshot
from aggregator.fleet.usage import Usage, mean_power_kw, touching
from aggregator.fleet.vehicles import stated_or
from aggregator.model.battery import Flexibility
from aggregator.model.terms import Terms
from aggregator.network.peaks import PaidPeaks
from aggregator.settlement.balancer import Premises
from aggregator.settlement.billing import MarketPrices
from aggregator.settlement.feasibility_problem import Feasibility, feasibility
from aggregator.settlement.foresight import StayPrices, foresight
from aggregator.settlement.outcome import DeliveredDay, Outcome, claim_shares
from aggregator.solver import Solver
from db.access.packing import pack, unpack
from db.access.records import DayRecord
from jobs.settlement.baseline_rows import Baselines
from jobs.settlement.carried import Carried
from jobs.workers.executors import Compute

# Goes up with each release that gives other figures for the same day. Hindsight was 1.
MODEL_VERSION = 4


@dataclass(frozen=True)
class Actuals:
    """A day as it turned out. `record` reaches back `BASELINE_WEEKS`."""

    delivery: DeliveryDay
    record: LogSnapshot
    tariff: MarketPrices
    published_share: float
    terms: Terms
    dispatch: DispatchDay
    stay_prices: StayPrices
    # By vehicle of `dispatch`: the charger power that its row states, or NaN.
    stated_kw: Floats
    # Whether a charger accepted a limit on this day or its eve.
    was_steered: bool = False
    # For the load balancer, which is left out where there is neither a tariff nor a limit.
    premises: Premises | None = None
    # By site and quarter-hour, where `dispatch` knows of tariffs or buildings.
    building_kw: Floats | None = None

    @property
    def sessions(self) -> Sessions:
        return touching(self.record.sessions, self.dispatch.start, self.dispatch.end)

    def left_without_kwh(self) -> Floats | None:
        """By stay, what the real cars lacked. None if only a replay can say what steering left."""
        today = self.sessions
        leavers = today.take(today.plug_out <= self.dispatch.end)
        is_told = self.was_steered and np.isfinite(leavers.was_full).any()
        if is_told or leavers.is_cut_short.any():
            return self.record.left_without_kwh(today)
        return None

    def delivered(self) -> DeliveredDay:
        """A session that is still open is taken to end as its driver's usually do."""
        logged, drivers, today = self.record, self.dispatch.drivers, self.sessions
        vehicle = np.searchsorted(drivers.fleet.ids, logged.fleet.ids[today.vehicle])
        sessions = drivers.concluded(replace(today, vehicle=vehicle), logged.moment)
        sessions = replace(sessions, was_full=today.was_full)
        drawn = replace(sessions, energy_kwh=sessions.energy_kwh - logged.left_without_kwh(today))
        proven_kw = np.maximum(drivers.fleet.charge_kw[vehicle], mean_power_kw(drawn))
        charge_kw = stated_or(self.stated_kw[vehicle], proven_kw)
        true = TrueStays(sessions, logged.sites.of(today), charge_kw, self.building_kw)
        return DeliveredDay(self.dispatch, true, self.tariff)


@dataclass(frozen=True)
class SubmittedBid:
    """A bid, as far as its settlement needs it. The schedules are packed."""

    position_kw: Floats
    forecast_eur_per_mwh: Floats
    vehicle_ids: Names
    schedules: Sequence[bytes]
    carried: Carried = field(default_factory=Carried)
    is_live: bool = False
    # Nothing was traded or handed over, so the live cars charged at once.
    has_no_position: bool = False
    # The peaks of the replayed days before it, where any are charged for.
    paid: PaidPeaks | None = None

    @classmethod
    def of(cls, bid: DayRecord) -> "SubmittedBid":
        periods, vehicles = bid.periods, bid.vehicles
        position = periods["power_kw"], periods["forecast_eur_per_mwh"]
        return cls(*position, vehicles["vehicle_id"], vehicles["schedule_kw"])

    def schedule_kw(self, ids: Names) -> Floats:
        """For these vehicles; zero for any that the bid did not know."""
        periods = len(self.position_kw)
        row_of = {vehicle_id: row for row, vehicle_id in enumerate(self.vehicle_ids)}
        padded = np.vstack([unpack(self.schedules, periods), np.zeros(periods)])
        return padded[[row_of.get(vehicle_id, -1) for vehicle_id in ids]]


def settlement_records(
    facts: Actuals, promises: Sequence[SubmittedBid], compute: Compute
) -> list[DayRecord]:
    day, usage = facts.delivered(), facts.record.usage(facts.delivery)
    baselines = Baselines(day, facts.record, _used_sites(day)[0])
    shared = [baselines.uncontrolled()]
    if facts.premises:
        shared.append(baselines.balancer(facts.premises, facts.stated_kw))
    of_the_day = {
        "model_version": MODEL_VERSION,
        "need_kwh": float(_need_kwh(facts, usage).sum()),
        "beyond_limits_kwh": day.beyond_limits_kwh,
        "published_share": facts.published_share,
    }
    with compute.solver() as solver:
        return [
            _settled(facts, day, usage, each, solver).beside(*shared).with_fields(**of_the_day)
            for each in promises
        ]


def _need_kwh(facts: Actuals, usage: Usage) -> Floats:
    """From the grid, which is how the log and the bill count it."""
    need: Floats = usage.driving_kwh.sum(axis=1) / facts.record.fleet.efficiency
    return need


def _settled(
    facts: Actuals, day: DeliveredDay, usage: Usage, promise: SubmittedBid, solver: Solver
) -> DayRecord:
    position_kw, tariff, hours = promise.position_kw, facts.tariff, facts.delivery.period_hours
    if promise.paid:
        day = replace(day, day=day.day.having_paid(promise.paid))
    ids = day.day.drivers.fleet.ids[day.true.sessions.vehicle]
    replays = [day, *filter(None, [day.informed()])]
    before_kwh = promise.carried.taken_kwh(ids, day.true, day.day.start)
    tracks = [promise.carried.first_tracks(ids, day, before_kwh[0]), None]
    settle = partial(DeliveredDay.settle, at_once=promise.has_no_position)
    outcomes = list(solver.executor.map(settle, replays, repeat(position_kw), before_kwh, tracks))
    outcome, informed = outcomes[0], outcomes[-1]
    of_replay = {"replay_cost_eur": outcome.cost_eur}
    if promise.is_live and (lacking_kwh := facts.left_without_kwh()) is not None:
        of_replay["replay_left_behind_kwh"] = float(outcome.left_behind_kwh.sum())
        outcome = day.billed(position_kw, outcome.replayed, lacking_kwh)
    feasible = feasibility(
        Flexibility.of(facts.record.fleet, usage, hours), position_kw, facts.terms, solver
    )

    bill, forecast = outcome.bill, promise.forecast_eur_per_mwh
    deviations = {
        "unmet_kwh": feasible.unmet_kwh.sum(axis=0),
        "undelivered_kwh": feasible.undelivered_kwh,
        "short_kwh": bill.short_kwh,
        "surplus_kwh": bill.surplus_kwh,
    }
    totals = {
        **deviations,
        **vars(bill),
        "wear_eur": outcome.wear_eur,
        "left_behind_kwh": outcome.left_behind_kwh,
        "left_behind_eur": outcome.left_behind_eur,
    }
    periods = {
        "start_utc": facts.delivery.starts,
        "position_kw": position_kw,
        "load_kw": day.by_period(outcome.replayed.load_kw.sum(axis=0)),
        "plugged_vehicles": usage.plugged.sum(axis=0),
        "eur_per_mwh": tariff.day_ahead,
        "short_eur_per_mwh": tariff.short,
        "long_eur_per_mwh": tariff.long,
        **deviations,
    }
    perfect = foresight(
        day.day,
        day.true,
        outcome.replayed,
        facts.stay_prices,
        forecast,
        day.left_behind_eur_per_kwh,
    )
    carried = Carried.at_end(
        ids, day, outcome.replayed.after_kwh, informed.replayed.after_kwh, outcome.replayed.tracks
    )
    if promise.paid:
        carried = carried.with_peaks(promise.paid, day, outcome.replayed.load_kw)
    fields = {name: float(values.sum()) for name, values in totals.items()} | {
        "cost_eur": outcome.cost_eur,
        **of_replay,
        "unsteered_cost_eur": day.unsteered(position_kw).cost_eur,
        "informed_cost_eur": informed.cost_eur,
        "perfect_cost_eur": perfect.cost_eur,
        "perfect_bought_kwh": float(perfect.load_kwh.clip(0).sum()),
        "perfect_sold_kwh": float((-perfect.load_kwh).clip(0).sum()),
        "forecast_mae_eur_per_mwh": float(np.abs(forecast - tariff.day_ahead).mean()),
        "forecast_loss_eur": perfect.forecast_loss_eur,
        "gap": float(feasible.gap),
        "start_fingerprint": promise.carried.fingerprint,
        "end_fingerprint": carried.fingerprint,
    }
    vehicles = _vehicles(
        facts, day, usage, outcome, feasible, promise.schedule_kw(facts.record.fleet.ids)
    )
    vehicles |= carried.columns(vehicles["vehicle_id"])
    return DayRecord(fields, periods, vehicles, site_columns(day, outcome))


def _vehicles(
    facts: Actuals,
    day: DeliveredDay,
    usage: Usage,
    outcome: Outcome,
    feasible: Feasibility,
    schedule_kw: Floats,
) -> dict[str, Any]:
    """Only those with a part in the day."""
    fleet, hours = facts.record.fleet, facts.delivery.period_hours
    row = np.searchsorted(fleet.ids, day.day.drivers.fleet.ids[day.true.sessions.vehicle])
    quarter_kw = np.zeros((len(fleet), day.day.quarters))
    np.add.at(quarter_kw, row, outcome.replayed.load_kw)
    load_kw = day.by_period(quarter_kw)
    absent_sellers = (-schedule_kw).clip(0) - usage.plugged * fleet.discharge_kw[:, None]
    figures = {
        "plugged_hours": usage.plugged.sum(axis=1) * hours,
        "need_kwh": _need_kwh(facts, usage),
        "planned_kwh": schedule_kw.sum(axis=1) * hours,
        "charged_kwh": quarter_kw.clip(0).sum(axis=1) / 4,
        "discharged_kwh": (-quarter_kw).clip(0).sum(axis=1) / 4,
        "unmet_kwh": feasible.unmet_kwh.sum(axis=1),
        "undelivered_kwh": claim_shares(absent_sellers, -schedule_kw) @ feasible.undelivered_kwh,
        "left_behind_kwh": totals(row, outcome.left_behind_kwh, len(fleet)),
        **vars(day.shares(outcome, load_kw, schedule_kw, row)),
    }
    kept = np.any(list(figures.values()), axis=0)
    return {
        "vehicle_id": fleet.ids[kept],
        **{name: values[kept].astype(np.float64) for name, values in figures.items()},
        "plugged_share": pack(usage.plugged[kept]),
        "load_kw": pack(load_kw[kept]),
        "quarter_load_kw": pack(quarter_kw[kept]),
        "unmet_by_period_kwh": pack(feasible.unmet_kwh[kept]),
    }


def _used_sites(day: DeliveredDay) -> tuple[Ints, Ints]:
    """The sites with a stay, and each stay's place among them. A day without any has `NO_SITE`."""
    used, row = np.unique(day.true.site, return_inverse=True)
    return used if len(used) else np.array([NO_SITE]), row


def site_columns(day: DeliveredDay, outcome: Outcome) -> dict[str, Any]:
    """The figures of each site with a stay. What imbalance cost is shared by energy moved."""
    sites, (used, row) = day.day.past.record.sites, _used_sites(day)
    load_kw = np.zeros((len(used), day.day.quarters))
    np.add.at(load_kw, row, outcome.replayed.load_kw)
    share = claim_shares(np.abs(load_kw).sum(axis=1, keepdims=True))[:, 0]
    limit_kw = np.append(sites.limit_kw, np.inf)[used]
    return {
        "site": np.append(sites.names, "")[used],
        "limit_kw": [kw if isfinite(kw) else None for kw in limit_kw.tolist()],
        "energy_kwh": load_kw.sum(axis=1) / 4,
        "peak_kw": np.abs(load_kw).max(axis=1),
        "cost_eur": totals(row, outcome.own_eur, len(used))
        + share * (outcome.cost_eur - outcome.own_eur.sum()),
        "left_behind_kwh": totals(row, outcome.left_behind_kwh, len(used)),
        "load_kw": pack(load_kw),
    }
