"""What each car offers to draw or give in this quarter-hour, and how those offers clear."""

from typing import NamedTuple

import numpy as np

from aggregator.arrays import Bools, Floats, Ints, totals
from aggregator.dispatch.assessment import Assessment
from aggregator.dispatch.connection import Connection
from aggregator.dispatch.evidence import Plugged, may_be_weak
from aggregator.dispatch.layout import FIRM_EUR_PER_KWH, Cars, EnergyValue
from aggregator.dispatch.shortage import Pressure

# The order in which scarce room is shared. All are above any offer that a price explains.
_PRESSED, _CHARGE_NOW, _FIXED = (FIRM_EUR_PER_KWH * each for each in (2, 3, 4))
# Of equal offers the one with the least slack comes first. In EUR/kWh for each hour of it.
_SLACK = 1e-7
# What a car that is charging offers more for each pause that it has had, in EUR/kWh.
_TO_GO_ON = 1e-3
# The least share of its offer that a car is expected to use.
_LEAST_USE = 0.05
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
    ) -> Floats:
        """Each car's power. Offers beyond the spread clear, and the others up to the target."""

        def within(way: Connection, steps: slice, gain: Floats) -> tuple[Ints, Floats, Floats]:
            """The offers that could clear and have room: their cars, powers and gains."""
            car, step = np.nonzero((self.kw[:, steps] > 0) & (gain[:, steps] > -spread))
            kw, gain = self.kw[:, steps][car, step], gain[:, steps][car, step]
            order = np.argsort(-gain, kind="stable")
            return car, way.grant(site[car], edges, np.zeros(len(car)), kw[None], order), gain

        buyer, buying_kw, bid = within(connection, _UP, self.eur_per_kwh - price)
        seller, selling_kw, ask = within(connection.exporting, _DOWN, price - self.eur_per_kwh)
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


def _owed_now_kwh(cars: Cars) -> Floats:
    """What is owed and will not fit later. If negative, what may still be given."""
    return np.asarray(cars.owed_kwh - cars.pace_kwh * (cars.due - np.floor(cars.came) - 1).clip(0))
