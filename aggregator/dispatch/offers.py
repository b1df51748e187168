"""What each car offers to draw or give in this quarter-hour, and how those offers clear."""

from typing import NamedTuple

import numpy as np

from aggregator.arrays import Bools, Floats, Ints, totals
from aggregator.dispatch.assessment import Assessment
from aggregator.dispatch.connection import Connection
from aggregator.dispatch.evidence import Plugged, may_be_weak
from aggregator.dispatch.layout import FIRM_EUR_PER_KWH, Cars, EnergyValue
from aggregator.dispatch.shortage import Pressure
from aggregator.dispatch.sites import SiteView

# The order in which scarce room is shared. All are above any offer that a price explains.
_PRESSED, _CHARGE_NOW, _FIXED = (FIRM_EUR_PER_KWH * each for each in (2, 3, 4))
# Of equal offers the one with the least slack comes first. In EUR/kWh for each hour of it.
_SLACK = 1e-7
# What a car that is charging offers more for each pause that it has had, in EUR/kWh.
_TO_GO_ON = 1e-3
# The least share of its offer that a car is expected to use.
_LEAST_USE = 0.05
# In EUR/kWh. A full car leaves its room unused for a while, so many slow cars fill a site best.
_FIRST_KW_LEAD = 0.06
_UP, _DOWN = slice(0, 3), slice(3, 5)


class Offers(NamedTuple):
    """By car: what it must draw, two more steps up and two down, and the worth of each."""

    kw: Floats
    eur_per_kwh: Floats
    # The share of its power that a car is expected to use, since it may be nearly full.
    used: Floats
    # A promise to it cannot wait.
    is_owed: Bools

    @classmethod
    def of(
        cls, plugged: Plugged, state: Assessment, worth: EnergyValue, queue: Pressure, at_once: bool
    ) -> "Offers":
        cars, tracks = state.belief.cars, plugged.tracks
        hours = (np.minimum(cars.gone, np.floor(cars.came) + 1) - cars.came) / 4
        is_fixed = ~plugged.is_reachable | tracks["overdraws"]
        is_pressed = is_fixed | plugged.charges_now | state.belief.is_hurried | at_once
        is_pressed |= may_be_weak(tracks, state.able_kw) & np.isnan(cars.lacking_kwh)
        most_kw = np.fmin(state.able_kw, cars.lacking_kwh / hours) * ~state.is_resting
        most_kw = np.where(is_fixed, state.reserved_kw, most_kw)
        owed_kwh = _owed_now_kwh(cars)
        must_kw = np.maximum(owed_kwh / hours, queue.forced_kw)
        give_kw = np.fmin(cars.spare_kwh - cars.lacking_kwh, -owed_kwh) * cars.round_trip / hours
        give_kw = np.minimum(give_kw, 4 * cars.out_kwh).clip(0) * ~(is_pressed | (must_kw > 0))

        reach_kw = np.empty((len(hours), 5))
        reach_kw[:, 0] = np.where(is_pressed, most_kw, np.minimum(must_kw, most_kw))
        reach_kw[:, 1] = np.maximum(np.minimum(worth.kwh[:, 0] / hours, most_kw), reach_kw[:, 0])
        reach_kw[:, 2] = most_kw
        reach_kw[:, _DOWN] = np.minimum(
            worth.kwh[:, 2:].cumsum(axis=1) / hours[:, None], give_kw[:, None]
        )
        kw = reach_kw.copy()
        kw[:, [1, 2, 4]] -= reach_kw[:, [0, 1, 3]]

        rank = np.where(is_fixed, _FIXED, np.where(plugged.charges_now, _CHARGE_NOW, _PRESSED))
        eur_per_kwh = np.column_stack([rank, worth.eur_per_kwh])
        eur_per_kwh[:, 1:3] += (_TO_GO_ON * tracks["pauses"] * ~tracks["is_paused"])[:, None]
        eur_per_kwh -= _SLACK * queue.slack_hours[:, None]
        used = np.maximum(worth.used * ~tracks["is_fading"], _LEAST_USE)
        return cls(
            np.where(kw > 1e-9, kw, 0.0), eur_per_kwh, np.where(is_fixed, 1, used), owed_kwh > 0
        )

    def less_fees(
        self, sites: SiteView, site: Ints, quarter: int, *, shares_surplus: bool = True
    ) -> "Offers":
        """What the network's fee leaves of each bid. Solar surplus pays none, and goes by need."""
        fee, surplus_kw = sites.fee_eur_per_kwh[site, quarter], sites.surplus_kw[:, quarter]
        kw, eur_per_kwh, free_kw = self.kw.copy(), self.eur_per_kwh.copy(), np.zeros(len(site))
        if shares_surplus and (fee * surplus_kw[site]).any():
            sun = Connection(surplus_kw[:, None], surplus_kw[:, None])
            claims_kw, order = kw[:, :2].cumsum(axis=1).T, np.argsort(-self.urgency, kind="stable")
            free_kw = sun.grant(site, np.zeros(2), free_kw, claims_kw, order) - kw[:, 0]
        has_sun = free_kw > 1e-9
        # What the sun does not cover joins the second step.
        moved_kw = np.where(has_sun, kw[:, 1] - free_kw, 0.0)
        kw[:, 1:3] += np.column_stack([-moved_kw, moved_kw])
        eur_per_kwh[:, 2] = np.where(moved_kw > 1e-9, eur_per_kwh[:, 1], eur_per_kwh[:, 2])
        eur_per_kwh[:, 1:3] -= np.column_stack([fee * ~has_sun, fee])
        return self._replace(kw=kw, eur_per_kwh=eur_per_kwh)

    @property
    def urgency(self) -> Floats:
        return np.asarray(np.where(self.kw[:, _UP] > 0, self.eur_per_kwh[:, _UP], -1).max(axis=1))

    def above(self, price: float) -> Floats:
        """The charging that is worth more than that price to each car."""
        return np.asarray((self.kw[:, _UP] * (self.eur_per_kwh[:, _UP] > price)).sum(axis=1))

    def cleared(
        self,
        price: float,
        spread: float,
        target_kw: float,
        connection: Connection,
        site: Ints,
        edges: Floats,
        first_kw: Floats,
    ) -> Floats:
        """Each car's power. Offers beyond the spread clear, and the others up to the target.

        A car's `first_kw` has room before others get more than theirs, unless they bid far more.
        """

        def within(way: Connection, car: Ints, kw: Floats, rank: Floats) -> Floats:
            order = np.argsort(-rank, kind="stable")
            return way.grant(site[car], edges, np.zeros(len(car)), kw[None], order)

        buyer, step, buying_kw, bid = self._clearable(_UP, self.eur_per_kwh - price, spread)
        split = np.flatnonzero((step == 1) & (first_kw[buyer] > 0))
        lead_kw = np.minimum(buying_kw[split], first_kw[buyer[split]])
        buying_kw[split] -= lead_kw
        buyer, rank = np.append(buyer[split], buyer), np.append(bid[split] + _FIRST_KW_LEAD, bid)
        buying_kw = within(connection, buyer, np.append(lead_kw, buying_kw), rank)
        bid = np.append(bid[split], bid)
        seller, _, selling_kw, ask = self._clearable(_DOWN, price - self.eur_per_kwh, spread)
        selling_kw = within(connection.exporting, seller, selling_kw, ask)
        # From the fullest discharge, not selling is one more way to raise the load.
        car, kw = np.append(buyer, seller), np.append(buying_kw, selling_kw)
        gain = np.append(bid, -ask)
        order = np.argsort(-gain, kind="stable")
        car, gain, used = car[order], gain[order], self.used[car[order]]
        expected_kw = kw[order] * used * (gain > -spread)
        total_kw = max(target_kw + selling_kw.sum(), expected_kw[gain > spread].sum())
        raised_kw = (total_kw - np.cumsum(expected_kw) + expected_kw).clip(0, expected_kw) / used
        power_kw = totals(car, raised_kw, len(site)) - totals(seller, selling_kw, len(site))
        return np.where(np.abs(power_kw) > 1e-9, power_kw, 0.0)

    def _clearable(
        self, steps: slice, gain: Floats, spread: float
    ) -> tuple[Ints, Ints, Floats, Floats]:
        """Those of these steps that could clear: each one's car, step, power and gain."""
        car, step = np.nonzero((self.kw[:, steps] > 0) & (gain[:, steps] > -spread))
        return car, step, self.kw[:, steps][car, step], gain[:, steps][car, step]


def _owed_now_kwh(cars: Cars) -> Floats:
    """What is owed and will not fit later. If negative, what may still be given."""
    return np.asarray(cars.owed_kwh - cars.pace_kwh * (cars.due - np.floor(cars.came) - 1).clip(0))
