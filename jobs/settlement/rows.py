"""From a delivered day and its bids to the rows of settlements. This part runs in a worker."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from aggregator.arrays import Floats, Names
from aggregator.calendar import DeliveryDay
from aggregator.estimation.training_days import TrainingDays
from aggregator.fleet.snapshot import LogSnapshot
from aggregator.model.terms import Terms
from aggregator.settlement.baselines import uncontrolled_bid_kw, uncontrolled_load_kw
from aggregator.settlement.billing import Bill, Tariff
from aggregator.settlement.outcome import DeliveredDay, Outcome
from aggregator.solver import Solver
from db.packing import pack, unpack
from db.records import DayRecord
from jobs.workers.executors import Compute

BASELINE_WEEKS = 4


@dataclass(frozen=True)
class Actuals:
    """A day as it turned out. `record` reaches back `BASELINE_WEEKS`."""

    delivery: DeliveryDay
    record: LogSnapshot
    tariff: Tariff
    published_share: float
    terms: Terms


@dataclass(frozen=True)
class SubmittedBid:
    """A bid, as far as its settlement needs it. The schedules are packed."""

    position_kw: Floats
    forecast_eur_per_mwh: Floats
    vehicle_ids: Names
    schedules: Sequence[bytes]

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
    with compute.solver() as solver:
        day = _delivered(facts, solver)
        perfect, perfect_eur = day.foresight(facts.tariff.day_ahead)
        shared = {
            "need_kwh": float(_need_kwh(day).sum()),
            "published_share": facts.published_share,
            "perfect_cost_eur": perfect_eur,
            "perfect_bought_kwh": float(perfect.bought_kwh.sum()),
            "perfect_sold_kwh": float(perfect.sold_kwh.sum()),
            **_uncontrolled(facts),
        }
        lost_eur: dict[bytes, float] = {}
        records = []
        for promise in promises:
            forecast = promise.forecast_eur_per_mwh
            if forecast.tobytes() not in lost_eur:
                lost_eur[forecast.tobytes()] = max(0.0, day.foresight(forecast)[1] - perfect_eur)
            record = _settled(facts, day, promise).with_fields(
                forecast_mae_eur_per_mwh=float(np.abs(forecast - facts.tariff.day_ahead).mean()),
                forecast_loss_eur=lost_eur[forecast.tobytes()],
                **shared,
            )
            records.append(record)
    return records


def _delivered(facts: Actuals, solver: Solver) -> DeliveredDay:
    record, delivery = facts.record, facts.delivery
    usage = record.usage(delivery)
    return DeliveredDay(
        record.fleet, usage, delivery.period_hours, facts.tariff, facts.terms, solver
    )


def _need_kwh(day: DeliveredDay) -> Floats:
    """From the grid, which is how the log and the bill count it."""
    need: Floats = day.usage.driving_kwh.sum(axis=1) / day.fleet.efficiency
    return need


def _uncontrolled(facts: Actuals) -> dict[str, float]:
    record, delivery = facts.record, facts.delivery
    past = TrainingDays(record, delivery).same_weekdays(BASELINE_WEEKS)
    position_kw = uncontrolled_bid_kw(record, delivery, past)
    load_kw = uncontrolled_load_kw(record, delivery)
    bill = Bill.of(position_kw, load_kw, facts.tariff, delivery.period_hours)
    return {
        "uncontrolled_cost_eur": bill.total_eur,
        "uncontrolled_bought_kwh": float(bill.bought_kwh.sum()),
        "uncontrolled_short_kwh": float(bill.short_kwh.sum()),
        "uncontrolled_surplus_kwh": float(bill.surplus_kwh.sum()),
    }


def _settled(facts: Actuals, day: DeliveredDay, promise: SubmittedBid) -> DayRecord:
    schedule_kw = promise.schedule_kw(day.fleet.ids)
    outcome = day.settle(promise.position_kw, schedule_kw)
    bill, tariff = outcome.bill, facts.tariff
    deviations = {
        "unmet_kwh": outcome.feasibility.unmet_kwh.sum(axis=0),
        "undelivered_kwh": outcome.feasibility.undelivered_kwh,
        "short_kwh": bill.short_kwh,
        "surplus_kwh": bill.surplus_kwh,
    }
    totals = {
        **deviations,
        "bought_kwh": bill.bought_kwh,
        "sold_kwh": bill.sold_kwh,
        "day_ahead_eur": bill.day_ahead_eur,
        "imbalance_eur": bill.imbalance_eur,
        "wear_eur": outcome.wear_eur,
    }
    periods = {
        "start_utc": facts.delivery.starts,
        "position_kw": promise.position_kw,
        "load_kw": outcome.dispatch.power_kw.sum(axis=0),
        "plugged_vehicles": day.usage.plugged.sum(axis=0),
        "eur_per_mwh": tariff.day_ahead,
        "short_eur_per_mwh": tariff.short,
        "long_eur_per_mwh": tariff.long,
        **deviations,
    }
    fields = {name: float(values.sum()) for name, values in totals.items()}
    fields |= {
        "cost_eur": outcome.cost_eur,
        "beyond_limits_kwh": outcome.beyond_limits_kwh,
        "gap": float(outcome.gap),
    }
    return DayRecord(fields, periods, _vehicles(day, outcome, schedule_kw))


def _vehicles(day: DeliveredDay, outcome: Outcome, schedule_kw: Floats) -> dict[str, object]:
    """Only those with a part in the day."""
    hours, dispatch, unmet_kwh = day.period_hours, outcome.dispatch, outcome.feasibility.unmet_kwh
    figures = {
        "plugged_hours": day.usage.plugged.sum(axis=1) * hours,
        "need_kwh": _need_kwh(day),
        "planned_kwh": schedule_kw.sum(axis=1) * hours,
        "charged_kwh": dispatch.charge_kw.sum(axis=1) * hours,
        "discharged_kwh": dispatch.discharge_kw.sum(axis=1) * hours,
        "unmet_kwh": unmet_kwh.sum(axis=1),
        **vars(outcome.shares),
    }
    kept = np.any(list(figures.values()), axis=0)
    return {
        "vehicle_id": day.fleet.ids[kept],
        **{name: values[kept] for name, values in figures.items()},
        "plugged_share": pack(day.usage.plugged[kept]),
        "load_kw": pack(dispatch.power_kw[kept]),
        "unmet_by_period_kwh": pack(unmet_kwh[kept]),
    }
