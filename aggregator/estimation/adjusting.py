"""A log for methods to learn from: its gaps are filled, and it has the size that was stated.

Every method reads the adjusted log, so none has to know of silent sites or of closures.
"""

from dataclasses import dataclass, replace
from datetime import date

import numpy as np

from aggregator.arrays import Bools, Floats, Ints
from aggregator.calendar import ONE_DAY, DeliveryDay, market_moment
from aggregator.fleet.changes import FleetChange, away, joined
from aggregator.fleet.log import Sessions, Visits
from aggregator.fleet.screening import overlapping, timeline
from aggregator.fleet.silence import Silence
from aggregator.fleet.snapshot import LogSnapshot
from aggregator.fleet.usage import known_at
from aggregator.moved import keep_old_names

# Once the log has this many whole days of a stated change, they are learned from as they are.
_DAYS_TO_LEARN = 7


@dataclass(frozen=True)
class ChangeEffect:
    """What a stated change means for one bid: days that mislead, and the scale for the others."""

    misleading: list[date]
    scale: float
    site: str | None

    @classmethod
    def of(cls, change: FleetChange, logged: list[date], target: date) -> "ChangeEffect":
        inside = [day for day in logged if change.covers(day)]
        if not change.covers(target):
            return cls(inside, 1.0, change.site)
        if change.scale and len(inside) >= _DAYS_TO_LEARN:
            return cls([day for day in logged if day < change.first], 1.0, change.site)
        return cls(inside, change.scale, change.site)


def with_gaps_filled(
    record: LogSnapshot, days: list[date], silences: list[Silence], readings: list[ChangeEffect]
) -> LogSnapshot:
    """With copies from ordinary `days` where a site or some vehicles were silent or unusual."""
    site, names = record.sites.of(record.sessions), list(record.sites.names)
    gaps: dict[str | Silence, set[date]] = {}
    for reading in readings:
        if reading.site in names:
            gaps.setdefault(str(reading.site), set()).update(reading.misleading)
    for silence in silences:
        if not silence.is_total:
            today = [silence.last + ONE_DAY] * silence.ongoing
            gaps.setdefault(silence.site or silence, set()).update(silence.days, today)
    if not any(gaps.values()):
        return record

    sessions, kept = record.sessions, np.ones(len(site), dtype=bool)
    copied, shifts = [np.flatnonzero(~kept)], [np.empty(0)]
    for who, gap in gaps.items():
        if isinstance(who, str):
            theirs = site == names.index(who)
        else:
            theirs = np.asarray(who.vehicles)[sessions.vehicle]
        whole = [day for day in days if not gap & {day, day + ONE_DAY}]
        for day in sorted(gap):
            if source := _stand_in(record, day, whole):
                # What was still plugged in when the feed stopped has no energy on record.
                unended = theirs & sessions.is_open & _began_on(sessions, day - ONE_DAY)
                kept &= ~(unended | theirs & _began_on(sessions, day))
                copied.append(np.flatnonzero(theirs & _began_on(sessions, source)))
                shift = market_moment(day) - market_moment(source)
                shifts.append(np.full(len(copied[-1]), shift.total_seconds()))
                if unended.any():
                    eve = theirs & _began_on(sessions, source - ONE_DAY)
                    eve &= np.isin(sessions.vehicle, sessions.vehicle[unended])
                    copied.append(np.flatnonzero(eve))
                    shifts.append(np.full(eve.sum(), shift.total_seconds()))
    rows = np.concatenate([np.flatnonzero(kept), *copied])
    return _with_sessions(record, rows, np.concatenate([np.zeros(kept.sum()), *shifts]), site)


def at_stated_size(
    record: LogSnapshot, readings: list[ChangeEffect], day: DeliveryDay
) -> LogSnapshot:
    """Each vehicle stands for as many as were stated. Its own declarations for the day hold."""
    sessions, said, names = record.sessions, record.declarations, list(record.sites.names)
    site = record.sites.home.copy()
    site[sessions.vehicle] = record.sites.of(sessions)  # Where it last plugged in.
    scale = np.ones(len(record.fleet))
    for reading in readings:
        if reading.site is None or reading.site in names:
            scale[... if reading.site is None else site == names.index(reading.site)] *= (
                reading.scale
            )
    if (scale == 1).all():
        return record
    closed = np.flatnonzero(scale == 0)
    scale[closed] = scale[said.vehicle] = 1
    return replace(
        record,
        fleet=record.fleet.scaled(scale),
        rated_kw=record.rated_kw * scale,
        sessions=replace(sessions, energy_kwh=sessions.energy_kwh * scale[sessions.vehicle]),
        declarations=joined(away(closed, day.edges[0], day.edges[-1]), said),
    )


def _stand_in(record: LogSnapshot, day: date, whole: list[date]) -> date | None:
    """The nearest of the `whole` days that is like it."""
    acts_as = record.calendar.acts_as
    alike = [each for each in whole if acts_as(each) == acts_as(day)] or whole
    alike.sort(key=lambda each: abs(each - day))
    return alike[0] if alike else None


def _began_on(sessions: Sessions, day: date) -> Bools:
    start, end = (market_moment(each).timestamp() for each in (day, day + ONE_DAY))
    return (sessions.plug_in >= start) & (sessions.plug_in < end)


def _with_sessions(record: LogSnapshot, rows: Ints, shift: Floats, site: Ints) -> LogSnapshot:
    """Those of its sessions, each moved by so many seconds, as far as they fit and are past."""
    moved = record.sessions.take(rows)
    moved = replace(moved, plug_in=moved.plug_in + shift, plug_out=moved.plug_out + shift)
    order = np.argsort(timeline(moved)[0], kind="stable")
    order = order[~overlapping(moved.take(order))]
    moved = moved.take(order)
    sites = replace(record.sites, visits=Visits(moved.vehicle, moved.plug_in, site[rows][order]))
    sessions, first_seen = known_at(moved, record.moment, np.inf), record.first_seen.copy()
    np.minimum.at(first_seen, sessions.vehicle, sessions.plug_in)
    return replace(
        record, sessions=sessions, sites=sites.of_sessions(sessions), first_seen=first_seen
    )


keep_old_names(__name__)
