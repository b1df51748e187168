"""The one rule for whether a silence is usual: of the whole log, a site, or many vehicles."""

from calendar import SUNDAY
from collections.abc import Iterator
from dataclasses import dataclass, field
from datetime import date
from functools import cached_property
from typing import Protocol

import numpy as np

from aggregator.arrays import Bools, Floats, Ints
from aggregator.calendar import (
    ONE_DAY,
    Calendar,
    days_between,
    from_seconds,
    market_day,
    market_moment,
)
from aggregator.fleet.changes import FleetChange, stated_size
from aggregator.fleet.log import NO_SITE, Declarations, Sessions, Sites
from aggregator.fleet.rhythm import Rhythm, vanishings
from aggregator.fleet.usage import covered_share
from aggregator.fleet.vehicles import Fleet

# A silence is put down to the feed when this many plug-ins would have been usual during it.
_UNLIKELY_FOR_FLEET = 3
# There are many sites, so each needs more. This is for drivers who come at random.
_UNLIKELY_FOR_SITE = 12
_DISPERSION_RANGE = 0.3, 1.0
# A site with fewer vehicles and a smaller share of the plug-ins falls silent with every holiday.
_FEWEST_VEHICLES, _LEAST_SHARE = 3, 0.1
_MANY_SITES = 10
_SLACK_SHARE = 0.5


@dataclass(frozen=True, match_args=False)
class Logged(Protocol):
    """The part of a log's snapshot by which a silence is judged."""

    calendar: Calendar
    first_day: date
    fleet: Fleet
    first_seen: Floats
    sessions: Sessions
    sites: Sites
    absences: Declarations
    changes: tuple[FleetChange, ...]


@dataclass(frozen=True)
class Silence:
    """Whole days on which the log lacks sessions that it would usually have.

    It is of one `site`, or of some `vehicles` (a mask over the fleet), or else of everyone.
    `share` is their part of the plug-ins. It is `ongoing` if nothing was heard of them since.
    """

    first: date
    last: date
    ongoing: bool
    share: float = 1.0
    site: str | None = None
    vehicles: Bools | None = field(default=None, compare=False)

    @property
    def is_total(self) -> bool:
        return self.site is None and self.vehicles is None

    @property
    def days(self) -> list[date]:
        return days_between(self.first, self.last)

    @property
    def who(self) -> str:
        if self.vehicles is not None:
            return f"{self.vehicles.sum():,} vehicles"
        return "the fleet" if self.site is None else f"site {self.site!r}"

    def __str__(self) -> str:
        span = f"since {self.first}" if self.ongoing else f"from {self.first} to {self.last}"
        return f"the log has no plug-in of {self.who} {span}"


class Attendance:
    """Who plugged in on each day up to `last_day`, held against who usually does."""

    def __init__(self, record: Logged, last_day: date) -> None:
        self._record, self._last_day = record, last_day
        seen = record.first_seen.min(initial=market_moment(last_day + ONE_DAY).timestamp())
        self.days = days_between(max(record.first_day, market_day(from_seconds(seen))), last_day)
        starts = [*self.days, last_day + ONE_DAY]
        self._edges = np.array([market_moment(day).timestamp() for day in starts], dtype=np.int64)
        # Each session's position in `days`: -1 before them, and their number after them.
        self._day = np.searchsorted(self._edges, record.sessions.plug_in, side="right") - 1
        is_extra = record.calendar.is_extra_day_off
        self._weekday = np.array([SUNDAY if is_extra(d) else d.weekday() for d in self.days], int)

    @cached_property
    def silences(self) -> list[Silence]:
        return [*self.total_silences, *self._of_sites(), *self._of_vehicles()]

    @cached_property
    def total_silences(self) -> list[Silence]:
        if not len(self._record.sessions):
            first, last = self._record.first_day, self._last_day
            return [Silence(first, last, True)] if stated_size(self._record.changes, last) else []
        return list(self._runs(self._everyone, None))

    @cached_property
    def closed_days(self) -> set[date]:
        """Those for which most of the fleet was declared away."""
        return self._days_where(self._present(self._everyone) < _SLACK_SHARE)

    def rest_days(self, site: str | None = None) -> set[date]:
        """Those on which it is usual that nobody plugs in."""
        rows = self._everyone if site is None else self._site == self._names.index(site)
        rhythm = self._rhythm(rows, site)
        usual = rhythm.usual(np.arange(len(self.days)) <= self._day[rows].max(initial=-1))
        return self._days_where((rhythm.stated == 0) | ((usual == 0) & usual.any()))

    def last_plug_in(self, site: str) -> float:
        return float(self._record.sessions.plug_in[self._site == self._names.index(site)].max())

    def _of_sites(self) -> Iterator[Silence]:
        fleet, sites = len(self._record.fleet), len(self._names)
        is_counted = (self._site != NO_SITE) & (self._day >= 0) & (self._day < len(self.days))
        site, day = self._site[is_counted], self._day[is_counted]
        pairs = np.unique(site * fleet + self._record.sessions.vehicle[is_counted])
        has_many = np.bincount(pairs // fleet, minlength=sites) >= _FEWEST_VEHICLES
        is_large = np.bincount(site, minlength=sites) > _LEAST_SHARE * len(self._day)
        heard = np.zeros((sites, len(self.days)), dtype=bool)
        heard[site, day] = True
        order = np.argsort(self._site, kind="stable")
        starts = np.searchsorted(self._site[order], np.arange(sites + 1))
        for index in np.flatnonzero((has_many | is_large) & ~heard.all(axis=1)):
            for silence in self._runs(order[starts[index] : starts[index + 1]], self._names[index]):
                if not self._silent_days.issuperset(silence.days):
                    yield silence

    def _of_vehicles(self) -> Iterator[Silence]:
        """Among those with no site, over the days on which the fleet is busy as usual."""
        rows, fleet = self._site == NO_SITE, len(self._record.fleet)
        if not (rows.any() and self.days):
            return
        active = np.zeros((len(self.days) + 2, fleet), dtype=bool)
        active[self._day[rows], self._record.sessions.vehicle[rows]] = True
        rhythm = self._rhythm(rows, None)
        usual, stated = rhythm.usual(), self._stated(None)
        is_busy = (usual > _SLACK_SHARE * usual.max()) & (stated >= min(stated[0], 1))
        busy = np.flatnonzero(is_busy & (rhythm.plug_ins > 0) & ~self._is_festive)
        accounted_for = (active[: len(self.days)] | self._absent) & active.any(axis=0)
        for first, last, gone in vanishings(accounted_for[busy], self._weekday[busy]):
            begin, end = busy[first], busy[last]
            back = active[end + 1 : len(self.days) + 1, gone].any(axis=0).mean()
            ongoing = bool(end == busy[-1] and back < _SLACK_SHARE / 2)
            share = float(gone[self._record.sessions.vehicle[self._day < begin]].mean())
            until = self._last_day if ongoing else self.days[end]
            yield Silence(self.days[begin], until, ongoing, share, vehicles=gone)

    def _runs(self, rows: Ints, site: str | None) -> Iterator[Silence]:
        rhythm = self._rhythm(rows, site)
        # Among very many sites, some are always quiet by chance.
        caution = 1 + np.log10(max(len(self._names) / _MANY_SITES, 1)) / 2
        for quiet, usual, dispersion in rhythm.quiet_runs():
            for_site = caution * _UNLIKELY_FOR_SITE * np.clip(dispersion, *_DISPERSION_RANGE)
            if usual >= (_UNLIKELY_FOR_FLEET if site is None else for_site):
                first, last = np.flatnonzero(quiet & (rhythm.stated > 0))[[0, -1]]
                share = len(rows) / int(((self._day < first) | (self._day > last)).sum())
                ongoing = bool(self._day[rows].max() < first)
                yield Silence(self.days[first], self.days[last], ongoing, share, site)

    def _rhythm(self, rows: Ints | Bools, site: str | None) -> Rhythm:
        days = len(self.days)
        plug_ins = np.bincount(self._day[rows] + 1, minlength=days + 2)[1 : days + 1]
        stated = self._stated(site) * self._present(rows)
        if site is not None:  # It was not silent before it opened.
            stated[: max(self._day[rows].min(), 0)] = 0
        return Rhythm(plug_ins, self._weekday, stated)

    def _stated(self, site: str | None) -> Floats:
        """By day, the size that the operator has stated for that site, or for the whole fleet."""
        stated = np.ones(len(self.days))
        for change in self._record.changes:
            covered = np.array([change.covers(day) for day in self.days], dtype=bool)
            if change.site in (None, site):
                stated[covered] *= change.scale
            elif site is None and change.site in self._names:
                share = (self._site == self._names.index(change.site)).mean()
                stated[covered] *= 1 + (change.scale - 1) * share
        return stated

    def _present(self, rows: Ints | Bools) -> Floats:
        """By day, the share of these sessions whose vehicles were not declared away or retired."""
        vehicle, fleet = self._record.sessions.vehicle[rows], len(self._record.fleet)
        if not (len(self._record.absences) and len(vehicle)):
            return np.ones(len(self.days))
        present: Floats = ~self._absent @ np.bincount(vehicle, minlength=fleet) / len(vehicle)
        return present

    @cached_property
    def _absent(self) -> Bools:
        absences = self._record.absences
        away = np.zeros((len(self._record.fleet), len(self.days)))
        np.add.at(away, absences.vehicle, covered_share(absences.start, absences.end, self._edges))
        return away.T > _SLACK_SHARE

    @cached_property
    def _is_festive(self) -> Bools:
        """Around Christmas and other days off, many drivers are away at once."""
        is_off = self._record.calendar.is_extra_day_off
        return np.array(
            [
                not (1, 4) < (day.month, day.day) < (12, 21)
                or any(map(is_off, days_between(day - ONE_DAY, day + ONE_DAY)))
                for day in self.days
            ]
        )

    @cached_property
    def _silent_days(self) -> set[date]:
        return {day for silence in self.total_silences for day in silence.days}

    @cached_property
    def _site(self) -> Ints:
        return self._record.sites.of(self._record.sessions)

    @cached_property
    def _names(self) -> list[str]:
        return list(self._record.sites.names)

    @property
    def _everyone(self) -> Ints:
        return np.arange(len(self._day))

    def _days_where(self, chosen: Bools) -> set[date]:
        return {self.days[index] for index in np.flatnonzero(chosen)}
