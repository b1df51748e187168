"""Which of the drivers' declarations stand, what they ask, and a past day changed to agree."""

from dataclasses import dataclass, replace

import numpy as np

from aggregator.arrays import Bools, Floats, Ints
from aggregator.calendar import HOUR_SECONDS
from aggregator.fleet.log import Declarations, Sessions, Statement
from aggregator.fleet.merging import overlap_groups
from aggregator.fleet.screening import timeline
from aggregator.fleet.usage import Usage, covered_share, usage_on
from aggregator.fleet.vehicles import Fleet


def standing(said: Declarations) -> Declarations:
    """What is left of each declaration after the later ones, in the order they were made."""
    pieces, _, stood_until = standing_over_time(said)
    return pieces.take(np.isinf(stood_until))


def standing_over_time(said: Declarations) -> tuple[Declarations, Floats, Floats]:
    """Every piece of a declaration that ever stood, and from when until when it did.

    An absence and a presence cannot both hold, so the later takes the time that they share. A need
    corrects an earlier one with the same deadline. All else only adds. Expectations are left out.
    """
    said = said.take(~said.is_expectation)
    group = overlap_groups(*timeline(said.spans))
    pieces: dict[int, list[tuple[int, float, float, float]]] = {}
    replaced = []
    statements = said.statement.tolist()
    times = said.start.tolist(), said.end.tolist(), said.declared_at.tolist()
    for row, (rivals, statement, start, end, made) in enumerate(
        zip(group.tolist(), statements, *times, strict=True)
    ):
        kept = []
        for piece in pieces.get(rivals, ()):
            earlier, since, until, _ = piece
            before, spans = statements[earlier], [(since, until)]
            if before == statement == Statement.NEEDS and said.end[earlier] == end:
                spans = []
            elif (before == Statement.AWAY) != (statement == Statement.AWAY):
                sides = (since, min(until, start)), (max(since, end), until)
                spans = [(first, last) for first, last in sides if first < last]
            if before == Statement.NEEDS and spans:  # In pieces it would be owed twice.
                spans = [(spans[0][0], spans[-1][1])]
            if spans == [(since, until)]:
                kept.append(piece)
            else:
                replaced.append((*piece, made))
                kept += [(earlier, *span, made) for span in spans]
        pieces[rivals] = [*kept, (row, start, end, made)]
    every = sorted([*replaced, *((*piece, np.inf) for own in pieces.values() for piece in own)])
    rows, starts, ends, stood_from, stood_until = np.array(every).reshape(-1, 5).T
    return (
        replace(said.take(rows.astype(np.int64)), start=starts, end=ends),
        stood_from,
        stood_until,
    )


def replaced_at(words: Declarations) -> Floats:
    """When each expectation gave way to its vehicle's next, if their spans meet. Else infinity."""
    order = np.argsort(words.vehicle, kind="stable")
    one, after = words.take(order[:-1]), words.take(order[1:])
    meet = (one.vehicle == after.vehicle) & (one.start < after.end) & (after.start < one.end)
    moments = np.full(len(words), np.inf)
    moments[order[:-1][meet]] = np.maximum(after.start, after.declared_at)[meet]
    return moments


def less_earlier_stays(said: Declarations, sessions: Sessions) -> Declarations:
    """With each need corrected, as a stay within its span ends, by what that stay got.

    Or a car that is unplugged and plugged in again would be owed it twice.
    """
    if not (said.statement == Statement.NEEDS).any():
        return said
    needs = standing(said.take(said.statement == Statement.NEEDS))
    ended = sessions.take(~sessions.is_open & (sessions.plug_out > needs.start.min()))
    ended = ended.take(np.lexsort((ended.plug_in, ended.vehicle)))
    (since, until), (came, left) = timeline(needs.spans), timeline(ended)
    first = np.searchsorted(came, since - HOUR_SECONDS)
    stays = (np.searchsorted(np.maximum.accumulate(left), until) - first).clip(0)
    need = np.repeat(np.arange(len(needs)), stays)
    stay = np.arange(len(need)) + (first - np.cumsum(stays) + stays)[need]
    got_kwh = np.r_[0, ended.energy_kwh.cumsum()]
    rest_kwh = (needs.energy_kwh[need] - got_kwh[stay + 1] + got_kwh[first[need]]).clip(0)
    corrections = replace(needs.take(need), energy_kwh=rest_kwh, declared_at=ended.plug_out[stay])
    is_news = corrections.declared_at > needs.declared_at[need]
    every = Declarations.joined([said, corrections.take(is_news)])
    return every.take(np.argsort(every.declared_at, kind="stable")) if is_news.any() else said


def added_needs(stand: Declarations) -> Sessions:
    """Standing needs as sessions to come, in order of vehicle and deadline.

    What meets an earlier deadline also counts for a later one whose span overlaps it, so each has
    only the energy that it adds.
    """
    needs = stand.take(stand.statement == Statement.NEEDS)
    needs = needs.take(np.lexsort((needs.end, needs.vehicle)))
    added_kwh, first_own = needs.energy_kwh.copy(), np.searchsorted(needs.vehicle, needs.vehicle)
    follows = (np.diff(needs.vehicle) == 0) & (needs.end[:-1] > needs.start[1:])
    for row in np.flatnonzero(follows) + 1:
        own = slice(first_own[row], row)
        met_kwh = added_kwh[own][needs.end[own] > needs.start[row]].sum()
        added_kwh[row] = max(0.0, added_kwh[row] - met_kwh)
    return replace(needs.spans, energy_kwh=added_kwh)


def declared_kwh(said: Declarations, sessions: Sessions) -> Floats:
    """The most that was declared for each session before it ended, or zero.

    A need falls to the last session in its span, less what the earlier ones in it got.
    """
    needs = standing(said)
    needs = needs.take(needs.statement == Statement.NEEDS)
    since, until = timeline(needs.spans)
    came, left = timeline(sessions)
    first = np.searchsorted(np.maximum.accumulate(left), since, "right")
    last = np.searchsorted(came, until) - 1
    needs, first, last = needs.take(met := first <= last), first[met], last[met]
    got_kwh = np.r_[0, np.nan_to_num(sessions.energy_kwh).cumsum()]
    rest_kwh = needs.energy_kwh - (got_kwh[last] - got_kwh[first])
    floor_kwh = np.zeros(len(sessions))
    np.maximum.at(floor_kwh, last, rest_kwh * (needs.declared_at < sessions.plug_out[last]))
    return floor_kwh


@dataclass(frozen=True)
class Overrides:
    """A day's declarations as arrays: each period's share away or plugged in, and needs."""

    vehicle: Ints
    away: Floats
    plugged: Floats
    needs: Usage
    has_need: Bools
    kwh_per_period: Floats

    @classmethod
    def on(cls, declarations: Declarations, fleet: Fleet, edges: Ints) -> "Overrides":
        """The overrides for the day with these edges."""
        stand = standing(declarations)
        today = stand.take((stand.start < edges[-1]) & (stand.end > edges[0]))
        vehicle, row = np.unique(today.vehicle, return_inverse=True)
        shares = covered_share(today.start, today.end, edges)
        away, plugged = np.zeros((2, len(vehicle), len(edges) - 1))
        for share, statement in ((away, Statement.AWAY), (plugged, Statement.PLUGGED)):
            np.maximum.at(share, row, shares * (today.statement == statement)[:, None])
        # A need is a session that has not happened yet, and falls due by the same rule.
        spans = added_needs(replace(today, vehicle=row))
        declaring = fleet.take(vehicle)
        needs = usage_on(spans, edges, declaring.charge_kw, declaring.efficiency)
        hours = (edges[1] - edges[0]) / HOUR_SECONDS
        kwh_per_period = declaring.charge_kw * declaring.efficiency * hours
        has_need = needs.driving_kwh.sum(axis=1) > 0
        return cls(vehicle, away, plugged, needs, has_need, kwh_per_period)

    def applied_to(self, usage: Usage) -> Usage:
        """A past day, changed to agree with the declarations.

        A stated need is a floor under the usual one. A car that is away needs only what fits.
        """
        if not len(self.vehicle):
            return usage
        past = usage.take(self.vehicle)
        driving_kwh = self.needs.driving_kwh + self._usual_beyond_kwh(past)
        # The day is cyclic, so the evening would otherwise serve a need that was due that morning.
        is_over = (self.needs.plugged + driving_kwh)[:, ::-1].cumsum(axis=1)[:, ::-1] == 0
        is_late = is_over & self.has_need[:, None]
        plugged = np.clip(past.plugged * ~is_late, self.plugged, 1 - self.away)
        # If the past day leaves too little time for a stated need, the car comes for its span.
        span = np.minimum(self.needs.plugged, 1 - self.away)
        time_kwh = (np.minimum(plugged, span) >= 0.5).sum(axis=1) * self.kwh_per_period
        comes = time_kwh < self.needs.driving_kwh.sum(axis=1)
        plugged[comes] = np.maximum(plugged, span)[comes]

        need_kwh, room_kwh = driving_kwh.sum(axis=1), plugged.sum(axis=1) * self.kwh_per_period
        cut = self.away.any(axis=1) & (need_kwh > room_kwh)
        driving_kwh[cut] *= (room_kwh[cut] / need_kwh[cut])[:, None]

        result = Usage(usage.plugged.copy(), usage.driving_kwh.copy())
        result.plugged[self.vehicle], result.driving_kwh[self.vehicle] = plugged, driving_kwh
        return result

    def _usual_beyond_kwh(self, past: Usage) -> Floats:
        """The past day's driving, less the stated needs, for the stays that meet their spans."""
        is_there = past.plugged > 0
        stay = np.diff(is_there, prepend=False).cumsum(axis=1)
        rows, periods = np.nonzero(is_there & (self.needs.plugged > 0))
        is_met = np.zeros((len(stay), stay.shape[1] + 1), dtype=bool)
        is_met[rows, stay[rows, periods]] = True
        met_kwh = past.driving_kwh * np.take_along_axis(is_met, stay, axis=1)
        stated_share = self.needs.driving_kwh.sum(axis=1) / met_kwh.sum(axis=1).clip(1e-9)
        return np.asarray(past.driving_kwh - met_kwh * stated_share.clip(max=1)[:, None])
