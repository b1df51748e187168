"""How many plug-ins are usual on each day, and which runs of days fall too far short of that."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import groupby

import numpy as np

from aggregator.arrays import Bools, Floats, Ints
from aggregator.fleet.weekdays import same_kind

_WEEK = 7
# A vehicle counts by how often it came on this many days before it vanished.
_HABIT_DAYS = 14
_SHORTEST_VANISHING = 2
_FEWEST_VANISHED = 4
# Checked on other logs than the benchmark; see docs/alerts.md.
_VANISHED_SHARE = 0.18
_STANDARD_ERRORS = 4.0
# Drivers on holiday vanish too, so the days must be enough for nearly all others to have come.
_TIMES_USUAL = 2.0
_LEAST_CHANCE = 0.02


@dataclass(frozen=True)
class Rhythm:
    """Plug-ins by day, each day's weekday, and the size that the operator stated for it."""

    plug_ins: Ints
    weekday: Ints
    stated: Floats

    def usual(self, judged_by: Bools | bool = True) -> Floats:
        """For each day, by its own weekday if possible: some fleets rest on Sundays or Fridays."""
        others = (self.stated > 0) & judged_by
        weekday, plug_ins = self.weekday[others], self.plug_ins[others] / self.stated[others]

        def median(target: int) -> float:
            for alike in (weekday == target, same_kind(weekday, target)):
                if alike.any():
                    return float(np.median(plug_ins[alike]))
            return 0.0

        usual: Floats = np.array([*map(median, range(_WEEK))])[self.weekday] * self.stated
        return usual

    def quiet_runs(self) -> Iterator[tuple[Bools, float, float]]:
        """Each run of days with no plug-in, how many were usual in it, and how erratic they are.

        That is the other days' variance over their mean: 1 at random, and 0 by a timetable.
        """
        days = np.arange(len(self.plug_ins))
        for is_quiet, group in groupby(days, key=lambda day: self.plug_ins[day] == 0):
            if is_quiet:
                run = np.isin(days, list(group))
                usual = self.usual(~run)
                variance = ((self.plug_ins - usual)[~run] ** 2).sum()
                yield run, float(usual[run].sum()), float(variance / (self.plug_ins.sum() or 1))


def vanishings(active: Bools, weekday: Ints) -> Iterator[tuple[int, int, Bools]]:
    """The first and last day of each time that many vehicles stopped coming, and which they were.

    `active` is by day and vehicle. In a slack week all come less often, but most still come. When
    part of a feed is lost, its vehicles do not come at all, and no new ones take their place.
    """
    days = len(active)
    away_days, habit = _days_away(active), np.zeros(active.shape)
    # By first day and length: the share of the usual plug-ins whose vehicles stayed away so long.
    lost = np.zeros((days, days + 1))
    for day in range(1, days):
        habit[day] = active[max(day - _HABIT_DAYS, 0) : day].mean(axis=0)
        by_length = np.bincount(away_days[day], habit[day], days + 1)
        lost[day] = by_length[::-1].cumsum()[::-1] / (habit[day].sum() or 1)

    found = []
    for first in range(_WEEK, days):
        vehicles = habit[first].sum() ** 2 / ((habit[first] ** 2).sum() or 1)
        for length in range(_SHORTEST_VANISHING, days - first + 1):
            if lost[first, length] < _VANISHED_SHARE:
                break
            usual = _usually_lost(lost, weekday, first, min(length, _WEEK - 1))
            excess = lost[first, length] - usual
            by_chance = _STANDARD_ERRORS**2 * max(usual * (1 - usual), _LEAST_CHANCE) / vehicles
            least = max(_VANISHED_SHARE * (1 - usual), _TIMES_USUAL * usual, by_chance**0.5)
            is_many = excess >= least and excess * vehicles >= _FEWEST_VANISHED
            if is_many and _has_fewer(active, first, length, excess / 2):
                found.append((excess * length, first, length))
    taken = np.zeros(days, dtype=bool)
    for _, first, length in sorted(found, reverse=True):
        if not taken[first : first + length].any():
            taken[first : first + length] = True
            yield first, first + length - 1, (away_days[first] >= length) & (habit[first] > 0)


def _days_away(active: Bools) -> Ints:
    """By day and vehicle: for how many days from then on it did not come."""
    away = np.zeros((len(active) + 1, active.shape[1]), dtype=np.int64)
    for day in reversed(range(len(active))):
        away[day] = np.where(active[day], 0, away[day + 1] + 1)
    return away[:-1]


def _usually_lost(lost: Floats, weekday: Ints, first: int, length: int) -> float:
    earlier = np.arange(1, first - length + 1)
    alike = earlier[weekday[earlier] == weekday[first]]
    return max(float(np.median(lost[days, length])) for days in (earlier, alike) if len(days))


def _has_fewer(active: Bools, first: int, length: int, share: float) -> bool:
    before, during = active[max(first - _WEEK, 0) : first], active[first : first + length]
    return bool(during.sum(axis=1).mean() < (1 - share) * before.sum(axis=1).mean())
