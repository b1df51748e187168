"""What each car claims of its connection's room. Each row of claims is served before the next."""

from typing import NamedTuple

import numpy as np

from aggregator.arrays import Bools, Floats
from aggregator.calendar import HOUR_SECONDS
from aggregator.dispatch.abilities import TOLERANCE_KW, Abilities
from aggregator.dispatch.assessment import Assessment
from aggregator.dispatch.dispatcher import Decision
from aggregator.dispatch.evidence import Plugged

# A resting car gets room of its own again after this long. One that probably wants more waits
# less, and least where its site is not short.
_RETRY_HOURS, _SHORT_SITE_RETRY_HOURS, _EAGER_RETRY_HOURS = 3, 1.5, 0.5
# A slow car gets this much more than it takes, so that it shows when it wants more again.
_SLOW_HEADROOM = 1.15


class Claims(NamedTuple):
    cars: Plugged
    state: Assessment
    decision: Decision
    able: Abilities

    def own_kw(self, now: float, max_pauses: int, is_short: Bools) -> Floats:
        """Claims to room of a car's own.

        Every car that is to charge gets its least power before any gets more, so that no remainder
        is too small to use.
        """
        decision, tracks, least_kw = self.decision, self.cars.tracks, self.able.least_kw
        stays_on = ~tracks["is_paused"] & (tracks["pauses"] >= max_pauses)
        stays_on &= ~(self.state.is_resting | decision.is_served)
        wish_kw = self._wish_kw()
        return np.array(
            [
                wish_kw * decision.comes_first,
                self._retry_kw(now, is_short),
                least_kw * (wish_kw > 0),
                wish_kw * decision.is_late,
                least_kw * stays_on,
                wish_kw,
            ]
        )

    def lent_kw(self) -> Floats:
        """Claims to what is left, by cars that may take more than they are thought to want."""
        cars, state, decision, able = self
        may_wake = state.is_resting | state.is_presumed_full | state.is_doubted
        is_owed = decision.comes_first & ~cars.charges_now
        loans_kw = [
            able.top_kw * state.wants_more,
            able.least_kw * may_wake,
            able.top_kw * (self._is_flat_out | decision.is_short),
            able.top_kw * may_wake,
            able.most_kw * (self._is_flat_out & is_owed),
        ]
        # A loan that cannot be called back at once is none.
        is_in_hand = ~(cars.is_unconfirmed | cars.tracks["overdraws"]) & (cars.reserved_kw == 0)
        return np.where(is_in_hand, loans_kw, 0.0)

    @property
    def _is_flat_out(self) -> Bools:
        return self.decision.power_kw >= self.state.able_kw - TOLERANCE_KW

    def _wish_kw(self) -> Floats:
        cars, state, decision, able = self
        is_slowed = self._is_flat_out & (state.able_kw < able.top_kw)
        wish_kw = able.up(np.where(is_slowed, _SLOW_HEADROOM, 1) * decision.power_kw)
        # A charger that ignores its limits keeps a low one, by which it can show that it obeys.
        is_tested = cars.tracks["overdraws"] & ~decision.comes_first
        wish_kw = np.where(is_tested, np.minimum(wish_kw, able.least_kw), wish_kw)
        # With no readings to confirm a lower limit, a car had better use the room that it blocks.
        is_blind = np.isnan(cars.tracks["read_kwh"]) & cars.is_unconfirmed & ~state.is_resting
        return np.where(is_blind, np.maximum(wish_kw, able.down(state.reserved_kw)), wish_kw)

    def _retry_kw(self, now: float, is_short: Bools) -> Floats:
        cars, state, _, able = self
        eager_hours = np.where(is_short, _SHORT_SITE_RETRY_HOURS, _EAGER_RETRY_HOURS)
        wait_seconds = HOUR_SECONDS * np.where(state.wants_more, eager_hours, _RETRY_HOURS)
        is_due = (state.is_resting | state.is_doubted) & (
            now - cars.tracks["idle_at"] >= wait_seconds
        )
        offer_kw = np.where(state.wants_more & ~is_short, able.top_kw, able.least_kw)
        return np.where(is_due & (cars.reserved_kw == 0), offer_kw, 0.0)
