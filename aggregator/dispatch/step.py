"""The one step of steering: from what is known and what was read, to limits that chargers take.

The replay, the live chargers and the outlook all run it, and it holds no state of its own.

Room is shared out at each quarter-hour, in this order: to what draws whatever it is told; to
"charge now" and to promises that cannot wait; to resting cars that are due another try; to the
plan, by urgency; and to cars in their first minutes. What is left is lent to any car that might
use it. In between, a newcomer takes what is free or only lent.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from aggregator.arrays import Bools, Floats, Ints
from aggregator.calendar import HOUR_SECONDS, QUARTER_SECONDS
from aggregator.dispatch.abilities import TOLERANCE_KW, Abilities
from aggregator.dispatch.assessment import Assessment, assess
from aggregator.dispatch.connection import Connection
from aggregator.dispatch.dispatcher import Decision, Dispatcher, MarketView
from aggregator.dispatch.evidence import Plugged, Tracks
from aggregator.dispatch.profiles import Profiles

# A resting car gets room of its own again after this long. If it probably wants more, it waits
# the first of the others at a site that is short, and else the second.
_RETRY_HOURS, _EAGER_RETRY_HOURS = 3, (1.5, 0.5)
_SLOW_HEADROOM = 1.15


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
        beliefs = self.dispatcher.beliefs
        return assess(
            beliefs, cars, beliefs.quarter(np.full(len(cars.rows), now)), market.eur_per_kwh
        )

    def limits(self, market: MarketView, cars: Plugged, now: float, drawn_kwh: float) -> Limits:
        """Share all room out. `drawn_kwh` is the fleet's since the market's period began."""
        state, quarter = self.assess(market, cars, now), self._quarter(now)
        decision = self.dispatcher.decide(market, cars, state, quarter, drawn_kwh)
        able, site, edges = self._abilities(cars), self.site[cars.rows], rest_of_quarter(now)
        order, nothing = np.argsort(-decision.urgency, kind="stable"), np.zeros(len(site))
        selling_kw = able.down(-decision.power_kw)[None]
        selling_kw = self.connection.exporting.grant(
            site, edges, nothing, selling_kw, order, able.steps
        )
        may_buy = cars.is_reachable & (selling_kw == 0)
        claims_kw = self._claims_kw(cars, state, decision, able, now) * may_buy
        own_kw = self.connection.grant(site, edges, state.reserved_kw, claims_kw, order, able.steps)

        came = self.dispatcher.beliefs.stays.plug_in[cars.rows]
        waking_kw = able.top_kw * ((came < now) & (now < self.awake_at[cars.rows]) & may_buy)
        held_kw = self.connection.grant(site, edges, own_kw, waking_kw[None], order, able.steps)
        loans_kw = _loans_kw(cars, state, decision, able) * may_buy
        order = np.argsort(cars.tracks["idle_at"], kind="stable")
        lent_kw = self.connection.grant(site, edges, held_kw, loans_kw, order, able.steps)

        wanted_kw = np.maximum(claims_kw.max(axis=0), loans_kw.max(axis=0))
        limit_kw = np.minimum(wanted_kw, _in_steps(lent_kw, wanted_kw, able)) - selling_kw
        limit_kw = np.where(cars.is_reachable, limit_kw, state.reserved_kw)
        first_kw = np.minimum(waking_kw, _in_steps(held_kw, waking_kw, able))
        return Limits(
            limit_kw, np.where(first_kw > 0, np.maximum(first_kw, limit_kw), limit_kw), held_kw
        )

    def welcome(
        self, market: MarketView, cars: Plugged, now: float, others: tuple[Ints, Floats]
    ) -> Limits:
        """For cars that come during a quarter-hour, beside others' sites and the room they hold."""
        beliefs, able, quarter = self.dispatcher.beliefs, self._abilities(cars), self._quarter(now)
        came, awake_at = beliefs.stays.plug_in[cars.rows], self.awake_at[cars.rows]
        since, tracks = np.maximum(awake_at, now), cars.tracks.copy()
        tracks["taken_kwh"] = (
            beliefs.stays.charge_kw[cars.rows] * (since - came).clip(0) / HOUR_SECONDS
        )
        cars, steered = (
            cars._replace(tracks=tracks),
            beliefs.quarter(since).clip(max=int(quarter) + 0.999),
        )
        state = assess(beliefs, cars, steered, market.eur_per_kwh)
        wish_kw = able.up(self.dispatcher.decide_for_newcomers(market, cars, state, int(quarter)))
        claim_kw = np.where(awake_at > np.maximum(came, now), able.top_kw, wish_kw)

        def with_others(values: Floats, theirs: Floats) -> Floats:
            return np.append(values, theirs)

        site, held_kw = others
        first_kw = self.connection.grant(
            np.append(self.site[cars.rows], site),
            rest_of_quarter(now),
            with_others(0 * came, held_kw),
            with_others(claim_kw, held_kw)[None],
            np.argsort(came, kind="stable"),
            (with_others(able.least_kw, held_kw), with_others(able.step_kw, held_kw)),
        )[: len(came)]
        return Limits(np.minimum(wish_kw, first_kw), first_kw, first_kw)

    def _claims_kw(
        self, cars: Plugged, state: Assessment, decision: Decision, able: Abilities, now: float
    ) -> Floats:
        """The rows of claims to room of a car's own. Every car that is to charge gets its least
        power before any gets more, so that no remainder is too small to use."""
        tracks, rules = cars.tracks, self.dispatcher.beliefs.drivers.policy.chargers
        # A slow car gets a little more than it takes, so that it shows when it wants more again.
        is_slowed = (decision.power_kw >= state.able_kw - TOLERANCE_KW) & (
            state.able_kw < able.top_kw
        )
        wish_kw = able.up(np.where(is_slowed, _SLOW_HEADROOM, 1) * decision.power_kw)
        # A charger that ignores its limits keeps a low one, by which it can show that it obeys.
        is_tested = tracks["overdraws"] & ~decision.comes_first
        wish_kw = np.where(is_tested, np.minimum(wish_kw, able.least_kw), wish_kw)
        # With no readings to confirm a lower limit, a car had better use the room that it blocks.
        is_blind = np.isnan(tracks["read_kwh"]) & cars.is_unconfirmed & ~state.is_resting
        wish_kw = np.maximum(wish_kw, able.down(state.reserved_kw) * is_blind)
        is_short = self.connection.with_rivals(self.site[cars.rows], decision.is_short)
        wait_hours = np.where(
            state.wants_more, np.where(is_short, *_EAGER_RETRY_HOURS), _RETRY_HOURS
        )
        is_due = now - tracks["idle_at"] >= wait_hours * HOUR_SECONDS
        is_retried = (state.is_resting | state.is_doubted) & is_due & (cars.reserved_kw == 0)
        stays_on = ~tracks["is_paused"] & (tracks["pauses"] >= rules.max_pauses)
        stays_on &= ~(state.is_resting | decision.is_served)
        return np.array(
            [
                wish_kw * decision.comes_first,
                np.where(state.wants_more & ~is_short, able.top_kw, able.least_kw) * is_retried,
                able.least_kw * (wish_kw > 0),
                wish_kw * decision.is_late,
                able.least_kw * stays_on,
                wish_kw,
            ]
        )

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


def _loans_kw(cars: Plugged, state: Assessment, decision: Decision, able: Abilities) -> Floats:
    """The rows of claims to what is left: by cars that seem to want nothing, in case they do after
    all, and by those that may take more than they are thought to."""
    is_flat_out = decision.power_kw >= state.able_kw - TOLERANCE_KW
    may_wake = state.is_resting | state.is_presumed_full | state.is_doubted
    # A loan that cannot be called back at once is none.
    is_in_hand = ~(cars.is_unconfirmed | cars.tracks["overdraws"]) & (cars.reserved_kw == 0)
    loans_kw: Floats = is_in_hand * np.array(
        [
            able.top_kw * state.wants_more,
            able.least_kw * may_wake,
            able.top_kw * (is_flat_out | decision.is_short),
            able.top_kw * may_wake,
            able.most_kw * (is_flat_out & decision.comes_first & ~cars.charges_now),
        ]
    )
    return loans_kw


def _in_steps(room_kw: Floats, wanted_kw: Floats, able: Abilities) -> Floats:
    """Room that was reserved for a car need not be a limit that it can take."""
    return np.where(room_kw >= wanted_kw, room_kw, able.down(room_kw))


def rest_of_quarter(now: float) -> Floats:
    return np.array([now, (now // QUARTER_SECONDS + 1) * QUARTER_SECONDS])
