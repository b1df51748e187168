"""What a connection has to deliver now if its cars are to be ready, and to whom if it cannot.

Let every car charge as late as it can. Wherever that load, summed up to some time, exceeds the
room until then, the excess has to be drawn earlier. If it is more than there is room for, the
connection is short. Each car then gets a target: the largest share of its need that all can have,
with promises filled before any habit counts. The car with the least time to spare goes first.
"""

from typing import NamedTuple

import numpy as np

from aggregator.arrays import Bools, Floats, Ints, totals
from aggregator.calendar import QUARTER_SECONDS
from aggregator.dispatch.connection import Connection
from aggregator.dispatch.layout import HORIZON
from aggregator.dispatch.loads import drawn_kwh

# Shares run from 0 to 1 for promises, and from there to 2 for all that is needed.
_EVERYTHING, _HALVINGS = 2.0, 7
# A car that is charging keeps its turn for up to this many hours, since pauses are few.
_TURN_HOURS = 1.0
# The slack of a car that has reached its target begins here, behind all that have not.
_SERVED_HOURS = 1000
_ROUND_HOURS = 2
# Of cars that have no slack, the one that lacks most goes first.
_TIE = 0.05


class Demand(NamedTuple):
    """By car. Times are hours from now, and energies what is yet to be taken."""

    site: Ints
    able_kw: Floats
    taken_kwh: Floats
    promised_kwh: Floats
    due: Floats
    rest_kwh: Floats
    # The room that it may well take up, with the time until its readings show that it is full.
    cautious_kwh: Floats
    # It may well be gone at the first, and is unlikely to be before the second.
    leaves: Floats
    earliest: Floats
    # How much of its need counts before others are served.
    weight: Floats
    is_paused: Bools
    # How far past its target it may go on, rather than be paused.
    overshoot_hours: Floats

    def take(self, rows: Bools) -> "Demand":
        return Demand._make(column[rows] for column in self)

    def targets_kwh(self, share: Floats) -> tuple[Floats, Floats]:
        """What each lacks of that share of its promise, and of all its need. It may have more."""
        taken_kwh = self.taken_kwh.clip(0)
        promised_kwh = (taken_kwh + self.promised_kwh) * (self.promised_kwh > 0) * share.clip(0, 1)
        needed_kwh = (taken_kwh + self.rest_kwh) * (share - 1).clip(0)
        return self.weight * promised_kwh - taken_kwh, self.weight * needed_kwh - taken_kwh


class Pressure(NamedTuple):
    """By car: what it has to draw now for its connection's sake, and its place in the queue."""

    forced_kw: Floats
    slack_hours: Floats
    # Its connection has no room to spare, now or later.
    is_short: Bools

    @property
    def is_served(self) -> Bools:
        """Whether it has reached its target, while others have not."""
        return self.slack_hours >= _SERVED_HOURS


def pressure(connection: Connection, demand: Demand, moment: float) -> Pressure:
    edges, cars = horizon_edges(moment), len(demand.site)
    hours = np.diff(edges) / 3600
    demand = demand._replace(earliest=_next_round(demand.earliest))
    share, must = np.full(cars, _EVERYTHING), []
    for level, row in connection.levels(demand.site):
        rows, queue = Queue.at(level, row, demand, edges)
        if not rows.any():
            continue
        must.append((rows, queue))
        share[rows] = np.minimum(share[rows], queue.fair_share()[queue.group])
    slack_hours = _slack_hours(demand, share)
    forced_kw, is_short = np.zeros(cars), np.zeros(cars, dtype=bool)
    for rows, queue in must:
        must_kw, own = queue.must_kw(), queue.demand
        order = np.argsort(slack_hours[rows], kind="stable")
        first_kw = Connection.of(must_kw).grant(
            queue.group, edges[:2], np.zeros(len(order)), own.able_kw[None], order
        )
        forced_kw[rows] = np.maximum(forced_kw[rows], first_kw)
        is_short[rows] |= (must_kw * hours[0] > queue.room_kwh[:, 0])[queue.group]
    return Pressure(forced_kw, slack_hours, is_short)


def horizon_edges(moment: float) -> Floats:
    """Of the rest of this quarter-hour, and of those after it."""
    edges = (moment // QUARTER_SECONDS + np.arange(HORIZON + 1.0)) * QUARTER_SECONDS
    return np.asarray(edges.clip(moment))


class Queue(NamedTuple):
    """The cars that contend for some connections, whose room is by quarter-hour from now."""

    demand: Demand
    group: Ints
    room_kwh: Floats
    first_hours: float

    @classmethod
    def at(
        cls, level: Connection, row: Ints, demand: Demand, edges: Floats
    ) -> tuple[Bools, "Queue"]:
        """Which cars could ever be too many for their connection, and the queue of those."""
        hours, room_kw = np.diff(edges) / 3600, level.room_kw(edges)
        able_kw = totals(row, demand.able_kw, len(room_kw))
        is_contested = able_kw > room_kw.min(axis=1)
        rows, group = is_contested[row], is_contested.cumsum() - 1
        room_kwh = np.minimum(room_kw[is_contested], able_kw[is_contested, None]) * hours
        return rows, cls(demand.take(rows), group[row[rows]], room_kwh, hours[0])

    def must_kw(self) -> Floats:
        """By connection, what it has to deliver in this quarter-hour."""
        return np.asarray((self.lacks_kwh() + self.room_kwh[:, 0]).clip(0) / self.first_hours)

    def lacks_kwh(self) -> Floats:
        """By connection, what will not fit in time. If negative, what it has to spare."""
        own = self.demand
        return self._excess_kwh(own.promised_kwh, own.cautious_kwh, own.leaves)

    def fair_share(self) -> Floats:
        """By connection, the largest share that fits, found by halving."""

        def fits(share: Floats) -> Bools:
            targets_kwh = self.demand.targets_kwh(share[self.group])
            return self._excess_kwh(*targets_kwh, self.demand.earliest) <= 1e-6

        high = np.full(len(self.room_kwh), _EVERYTHING)
        low = high * fits(high)
        for _ in range(_HALVINGS * (low < high).any()):
            middle = (low + high) / 2
            is_low = fits(middle)
            low, high = np.where(is_low, middle, low), np.where(is_low, high, middle)
        return np.asarray(low)

    def _excess_kwh(self, promised_kwh: Floats, needed_kwh: Floats, leaves: Floats) -> Floats:
        """By connection. What a car's own charger cannot give in time does not count."""
        kw, due = self.demand.able_kw, self.demand.due
        promised_kwh = promised_kwh.clip(0, kw * due.clip(0))
        beyond_kwh = (np.minimum(needed_kwh, kw * leaves) - promised_kwh).clip(0)
        end = 4 * np.append(due, leaves).clip(0, HORIZON / 4 - 0.25) + 1 - 4 * self.first_hours
        kw, kwh = np.tile(kw, 2), np.append(promised_kwh, beyond_kwh)
        load_kwh = drawn_kwh(
            end - 4 * kwh / kw, end, kw, np.tile(self.group, 2), self.room_kwh.shape
        )
        return np.asarray((load_kwh - self.room_kwh).cumsum(axis=1).max(axis=1))


def _next_round(hours: Floats) -> Floats:
    """A long night is shared out in rounds, so that a surprise does not fall on one car."""
    return np.asarray(np.minimum(hours, _ROUND_HOURS + hours / 4))


def _slack_hours(demand: Demand, share: Floats) -> Floats:
    """How long each car could wait and still reach its target."""
    overshoot_hours = demand.overshoot_hours * ~demand.is_paused
    for_promise, for_need = (kwh / demand.able_kw for kwh in demand.targets_kwh(share))
    lacking_hours = np.maximum(for_promise, for_need) + overshoot_hours * (share < _EVERYTHING)
    is_owed = (demand.promised_kwh > 0) & (for_promise > 0)
    slack_hours = np.minimum(
        np.where(is_owed, _next_round(demand.due - for_promise), np.inf),
        (demand.earliest - for_need.clip(0)).clip(0) - _TIE * for_need,
    )
    slack_hours -= (slack_hours / 2).clip(0, _TURN_HOURS) * ~demand.is_paused
    # While promises do not fit, nothing else has a target.
    is_served = (lacking_hours <= 0) | ((share < 1) & ~is_owed)
    return np.asarray(
        np.where(is_served, _SERVED_HOURS + np.abs(lacking_hours.clip(max=0)), slack_hours)
    )
