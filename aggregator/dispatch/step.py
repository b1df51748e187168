"""The one step of steering: from what is known and what was read, to limits that chargers take.

The replay, the live chargers and the outlook all run it, and it holds no state of its own.

Room is shared out at each quarter-hour, in this order: to what draws whatever it is told; to
"charge now" and to promises that cannot wait; to resting cars that are due another try; to the
plan, by urgency; and to cars in their first minutes. What is left is lent to any car that might
use it. In between, a newcomer takes what is free or only lent.
"""

from dataclasses import dataclass
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from aggregator.arrays import Bools, Floats, Ints
from aggregator.calendar import HOUR_SECONDS, QUARTER_SECONDS
from aggregator.dispatch.abilities import Abilities
from aggregator.dispatch.assessment import Assessment, assess
from aggregator.dispatch.claims import Claims
from aggregator.dispatch.connection import Connection
from aggregator.dispatch.dispatcher import Dispatcher, MarketView
from aggregator.dispatch.evidence import Plugged, Tracks
from aggregator.dispatch.profiles import Profiles


class Limits(NamedTuple):
    """By car, to the quarter-hour's end. A negative limit is a discharge."""

    limit_kw: Floats
    # What holds instead until its first minutes are over.
    first_kw: Floats
    # The room that is its own. Any more is only lent.
    held_kw: Floats


@dataclass(frozen=True)
class Step:
    """For some stays, which `Plugged.rows` and `abilities` number. Times are UTC seconds."""

    dispatcher: Dispatcher
    abilities: Abilities

    @property
    def connection(self) -> Connection:
        return self.dispatcher.beliefs.drivers.connection

    @property
    def shared(self) -> Connection:
        """With a limit wherever cars compete for room, be it only below a peak."""
        plan = self.dispatcher.beliefs.drivers.sites
        return plan.usual.planned if plan else self.connection

    @property
    def site(self) -> Ints:
        return self.dispatcher.beliefs.stays.site

    @cached_property
    def awake_at(self) -> Floats:
        """Until then each charges at once, since some cars fall asleep unless they first do."""
        beliefs = self.dispatcher.beliefs
        return beliefs.drivers.first_limit(beliefs.stays.plug_in)

    @cached_property
    def can_charge(self) -> Bools:
        return self.abilities.can_charge(self._widest_kw)

    def observed(
        self, cars: Plugged, in_force: Profiles, until: Floats, read_kwh: Floats
    ) -> tuple[Tracks, Floats]:
        """Their tracks after those readings, and what each drew since it was last seen."""
        from aggregator.dispatch.watching import observe  # Only steering should load Numba.

        beliefs, tracks = self.dispatcher.beliefs, cars.tracks.copy()
        top_kw, room_kw = beliefs.stays.charge_kw[cars.rows], self._widest_kw[cars.rows]
        seconds = 60.0 * beliefs.drivers.policy.chargers.meter_minutes
        starts, limits_kw = in_force
        can_give = beliefs.fleet.discharge_kw[cars.rows] > 0
        return tracks, observe(
            tracks, starts, limits_kw, until, read_kwh, top_kw, can_give, room_kw, seconds
        )

    def assess(self, market: MarketView, cars: Plugged, now: float) -> Assessment:
        moments = np.full(len(cars.rows), self._quarter(now))
        return assess(self.dispatcher.beliefs, cars, moments, market.eur_per_kwh)

    def limits(self, market: MarketView, cars: Plugged, now: float, drawn_kwh: float) -> Limits:
        """Share all room out. `drawn_kwh` is the fleet's since the market's period began."""
        beliefs, state = self.dispatcher.beliefs, self.assess(market, cars, now)
        able, site, edges = self._abilities(cars), self.site[cars.rows], rest_of_quarter(now)
        decision = self.dispatcher.decide(
            market, cars, state, self._quarter(now), drawn_kwh, able.least_kw
        )
        connection = decision.connection
        grant = partial(connection.grant, site, edges, steps=able.steps)
        by_urgency = np.argsort(-decision.urgency, kind="stable")
        sales_kw = able.down(-decision.power_kw)[None]
        export = connection.exporting
        selling_kw = export.grant(
            site, edges, np.zeros(len(site)), sales_kw, by_urgency, able.steps
        )

        claims, may_buy = Claims(cars, state, decision, able), cars.is_reachable & (selling_kw == 0)
        is_short = connection.with_rivals(site, decision.is_short)
        own_kw = claims.own_kw(now, beliefs.drivers.policy.chargers.max_pauses, is_short) * may_buy
        is_waking = (beliefs.stays.plug_in[cars.rows] < now) & (now < self.awake_at[cars.rows])
        waking_kw, loans_kw = able.top_kw * (is_waking & may_buy), claims.lent_kw() * may_buy
        held_kw = grant(state.reserved_kw, np.vstack([own_kw, waking_kw]), by_urgency)
        room_kw = grant(held_kw, loans_kw, np.argsort(cars.tracks["idle_at"], kind="stable"))

        limit_kw = _within(np.vstack([own_kw, loans_kw]).max(axis=0), room_kw, able) - selling_kw
        limit_kw = np.where(cars.is_reachable, limit_kw, state.reserved_kw)
        first_kw = _within(waking_kw, held_kw, able)
        first_kw = np.where(first_kw > 0, np.maximum(first_kw, limit_kw), limit_kw)
        return Limits(limit_kw, first_kw, held_kw)

    def welcome(
        self, market: MarketView, cars: Plugged, now: float, others: tuple[Ints, Floats]
    ) -> Limits:
        """For cars that come during a quarter-hour, beside others' sites and the room they hold."""
        beliefs, able, quarter = (
            self.dispatcher.beliefs,
            self._abilities(cars),
            int(self._quarter(now)),
        )
        came, awake_at = beliefs.stays.plug_in[cars.rows], self.awake_at[cars.rows]
        since, cars = np.maximum(awake_at, now), cars._replace(tracks=cars.tracks.copy())
        free_hours = (since - came).clip(0) / HOUR_SECONDS
        cars.tracks["taken_kwh"] = beliefs.stays.charge_kw[cars.rows] * free_hours
        steered = beliefs.quarter(since).clip(max=quarter + 0.999)
        state = assess(beliefs, cars, steered, market.eur_per_kwh)
        power_kw, is_owed = self.dispatcher.decide_for_newcomers(market, cars, state, quarter)
        wish_kw = able.up(power_kw)
        claim_kw = np.where(awake_at > np.maximum(came, now), able.top_kw, wish_kw)[None]
        site, edges, order = (
            self.site[cars.rows],
            rest_of_quarter(now),
            np.argsort(came, kind="stable"),
        )
        turns = [(self.connection, claim_kw)]
        if market.sites:  # Only a promise is worth a higher peak.
            turns = [
                (market.sites.planned, claim_kw),
                (market.sites.connection, claim_kw * is_owed),
            ]
        first_kw = np.zeros(len(site))
        for room, kw in turns:
            first_kw = room.beside(*others).grant(site, edges, first_kw, kw, order, able.steps)
        return Limits(np.minimum(wish_kw, first_kw), first_kw, first_kw)

    def _abilities(self, cars: Plugged) -> Abilities:
        """With the least power that each car has shown to need."""
        able = self.abilities.take(cars.rows)
        starts_kw = np.minimum(
            able.up(cars.tracks["starts_kw"]), able.down(self._widest_kw[cars.rows])
        )
        return able._replace(least_kw=np.maximum(able.least_kw, starts_kw))

    def _quarter(self, now: float) -> float:
        return (now - self.dispatcher.beliefs.start) / QUARTER_SECONDS

    @cached_property
    def _widest_kw(self) -> Floats:
        return self.connection.widest_kw(self.site)


def _within(wanted_kw: Floats, room_kw: Floats, able: Abilities) -> Floats:
    """Room that was reserved for a car need not be a limit that it can take."""
    return np.where(room_kw >= wanted_kw, wanted_kw, able.down(room_kw))


def rest_of_quarter(now: float) -> Floats:
    return np.array([now, (now // QUARTER_SECONDS + 1) * QUARTER_SECONDS])
