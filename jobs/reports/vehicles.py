"""The vehicles behind the largest deviations, and the likeliest reason for each."""

from collections.abc import Sequence

from sqlmodel import Session

from db.reporting.lookups import NOTICEABLE_KWH, VehicleTotals, largest_deviations, pruned_days
from jobs.common.leading_bids import Settled
from jobs.common.phrases import count
from jobs.reports.document import Row, Section
from jobs.reports.wording import energy, figure

_TITLE = "Largest deviations"
_ROWS = 5
# A need within this factor of the plan counts as foreseen.
_FORESEEN = 1.25
# Losses in charging cannot explain a plan this many times the usual driving energy.
_HEDGED = 1.5


def largest_deviations_section(session: Session, settled: Sequence[Settled]) -> Section:
    """Over one day each vehicle gets a reason. Over several there is no single one."""
    bids = [bid for bid, _ in settled]
    vehicles = largest_deviations(session, [settlement for _, settlement in settled], _ROWS)
    text = []
    if pruned := pruned_days(session, bids):
        text.append(f"The vehicles' figures for {count(len(pruned), 'day')} have been pruned.")
    if not vehicles:
        return Section(_TITLE, text or ["No vehicle has a deviation on record."])
    day, method = (bids[0].day, bids[0].method) if len(bids) == 1 else ("DAY", None)
    return Section(
        _TITLE,
        text,
        header=["Vehicle", "Planned, kWh", "Needed, kWh", "Left behind, kWh", "Imbalance, kWh"],
        rows=[_row(vehicle, method) for vehicle in vehicles],
        footnote=f"One vehicle's story: `aggregator explain --vehicle ID --day {day}`",
    )


def reason(day: VehicleTotals, method: str) -> str:
    """The likeliest cause of a vehicle's deviation on one day."""
    if day.left_behind_kwh >= NOTICEABLE_KWH:
        return "It left before it was full."
    if not day.weeks_known:
        return "The bid had no history of it."
    if not day.plugged_hours:
        return "It never plugged in."
    lacked_energy = day.unmet_kwh + day.short_kwh > day.surplus_kwh
    if lacked_energy and day.unplannable_kwh >= NOTICEABLE_KWH:
        return "Its usual need did not fit its usual hours, its battery or the feeder."
    if day.need_kwh > _FORESEEN * day.planned_kwh + NOTICEABLE_KWH:
        return "It needed more than was planned."
    if day.planned_kwh <= _FORESEEN * day.need_kwh + NOTICEABLE_KWH:
        return "It needed about what was planned, but at other times."
    if method == "hf" and day.planned_kwh > _HEDGED * day.usual_kwh:
        return f"The plan was a hedge: it usually needs only {energy(day.usual_kwh)}."
    return "It needed less than was planned."


def _row(vehicle: VehicleTotals, method_of_day: str | None) -> Row:
    imbalance_kwh = vehicle.short_kwh + vehicle.surplus_kwh
    kwh = vehicle.planned_kwh, vehicle.need_kwh, vehicle.left_behind_kwh, imbalance_kwh
    figures = [figure(value, 1 if max(kwh) < 1000 else 0) for value in kwh]
    return Row(vehicle.vehicle_id, figures, reason(vehicle, method_of_day) if method_of_day else "")
