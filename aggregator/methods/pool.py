"""The pooled method's scenarios: recent days of the fleet, scaled to what tomorrow may need."""

from datetime import date

import numpy as np

from aggregator.arrays import Floats, Ints
from aggregator.estimation.demand import expected_needs
from aggregator.estimation.training_days import TrainingDays
from aggregator.fleet.usage import Usage
from aggregator.fleet.vehicles import Fleet
from aggregator.fleet.weekdays import own_share, same_kind
from aggregator.methods.brief import Scenarios

LOOKBACK_WEEKS = 8
# Vehicles times periods over all scenarios. A fleet that has more is sampled.
MOST_CELLS = 600_000
# Chosen on other logs than the benchmark; see docs/results.md.
_HALF_LIFE_DAYS = 60
_MOST_SCALING = 4.0
# A day that weighs less than this share of the heaviest is not worth solving.
_LEAST_WEIGHT = 0.02


def pool_of(evidence: TrainingDays, most_cells: int = MOST_CELLS) -> Scenarios | None:
    """None while the log has no whole day."""
    days, scales, probability = _alike_days(evidence)
    if not days:
        return None
    fleet, periods = evidence.record.fleet, evidence.delivery.periods
    fleets, usages, possible = [], [], np.zeros((len(fleet), periods), dtype=bool)
    for index, (day, scale) in enumerate(zip(days, scales, strict=True)):
        usage = evidence.overrides.applied_to(evidence.replayed(day))
        possible |= usage.plugged > 0
        factor = np.full(len(fleet), scale)
        factor[evidence.overrides.vehicle] = 1
        offset = (index + 0.5) / len(days)
        rows, stands_for = _sample(fleet, usage, most_cells // (periods * len(days)), offset)
        factor = factor[rows] * stands_for
        fleets.append(fleet.take(rows).scaled(factor))
        usages.append(Usage(usage.plugged[rows], usage.driving_kwh[rows] * factor[:, None]))
    return Scenarios(
        Fleet.joined(fleets),
        Usage(np.vstack([u.plugged for u in usages]), np.vstack([u.driving_kwh for u in usages])),
        scenario=np.repeat(np.arange(len(days)), [len(each) for each in fleets]),
        probability=probability,
        possible=possible,
    )


def _alike_days(evidence: TrainingDays) -> tuple[list[date], Floats, Floats]:
    """The past days most like the delivery day, the factor to scale each by, and its probability.

    Scaling moves a day to the level expected tomorrow, but keeps how far it strayed from its own.
    """
    record, target, days = evidence.record, evidence.delivery.day, evidence.days
    if not days:
        return [], np.empty(0), np.empty(0)

    need_kwh = np.array([record.need_kwh(day) for day in days])
    age_days = np.array([(target - day).days for day in days])
    weekdays = np.array([evidence.drivers_calendar.acts_as(day) for day in days])
    weekday = evidence.drivers_calendar.acts_as(target)
    then_kwh, now_kwh = expected_needs(need_kwh, age_days, weekdays, weekday)
    scale = np.divide(now_kwh, then_kwh, out=np.ones(len(days)), where=then_kwh > 0)
    scale = scale.clip(1 / _MOST_SCALING**2, _MOST_SCALING)

    alike, is_own = same_kind(weekdays, weekday), weekdays == weekday
    weight = 0.5 ** ((age_days - age_days.min()) / _HALF_LIFE_DAYS) * (alike if alike.any() else 1)
    if is_own.any():
        own = own_share(record.plugged_by_hour(days) * scale[:, None], weekdays, weekday)
        weight *= own * is_own / weight[is_own].sum() + (1 - own) / weight.sum()
    chosen = np.flatnonzero(weight > _LEAST_WEIGHT * weight.max())
    return [days[index] for index in chosen], scale[chosen], weight[chosen] / weight[chosen].sum()


def _sample(fleet: Fleet, usage: Usage, most: int, offset: float) -> tuple[Ints, Floats]:
    """At most that many of the day's vehicles, and how many each stands for.

    They are drawn at even steps through the fleet in order of habit, the larger ones more often.
    """
    plugged_periods = usage.plugged.sum(axis=1)
    size_kwh = usage.driving_kwh.sum(axis=1) + fleet.discharge_kw * (plugged_periods > 0)
    rows = np.flatnonzero(size_kwh > 0)
    if len(rows) <= most:
        return rows, np.ones(len(rows))
    periods = usage.plugged.shape[1]
    first_gone = (usage.plugged < 1).argmax(axis=1) * 24 // periods
    rows = rows[np.lexsort((plugged_periods[rows], first_gone[rows], fleet.discharge_kw[rows] > 0))]
    step_kwh = size_kwh.sum() / most
    drawn = np.searchsorted(np.cumsum(size_kwh[rows]), (np.arange(most) + offset) * step_kwh)
    rows, times = np.unique(rows[drawn], return_counts=True)
    return rows, times * step_kwh / size_kwh[rows]
