"""Each plugged car's power for one quarter-hour, from what is known at its start.

1. A sample of the cars, and of those yet to come, plan against the position. That gives the price
   that each later period is expected to have, imbalance included.
2. At those prices each car says what energy now is worth to it.
3. The offers clear like an auction, within each site's limit and the feeder's: those beyond the
   spread are taken anyway, and those inside it as far as they fill the position.

A car that comes during the quarter-hour takes only what is beyond the spread, and stirs nobody
else unless it is already there and behind a site's limit.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from aggregator.arrays import Bools, Floats, Ints, totals
from aggregator.dispatch.arrivals import Arrivals
from aggregator.dispatch.beliefs import Belief, Beliefs
from aggregator.dispatch.layout import Balance, EnergyValue
from aggregator.dispatch.loads import rationed, rationed_in_all, sample
from aggregator.dispatch.offers import Offers, Plugged
from aggregator.model.terms import Terms

_MOST_PLANNERS = 160
# Arrivals further ahead than this, in quarter-hours, do not compete with the cars that are here.
_ARRIVALS_AHEAD = 4 * 16
# How unsure a later period's load is: shares of its own position and of the mean one.
_OWN_DOUBT, _COMMON_DOUBT = 0.15, 0.07
# At equal prices a car charges sooner. In EUR/kWh for each quarter-hour of waiting.
_IMPATIENCE = 1e-6


@dataclass(frozen=True)
class MarketView:
    """Prices by quarter-hour from the day's start, as far as they are known, and the position.

    `period` numbers the spans within which imbalance is netted. The last two fields are by period.
    """

    eur_per_kwh: Floats
    period: Ints
    position_kwh: Floats
    is_bid: Bools

    @cached_property
    def doubt_kwh(self) -> Floats:
        size_kwh = np.abs(self.position_kwh)
        usual_kwh = size_kwh.sum() / max(1, self.is_bid.sum())
        return np.asarray(_OWN_DOUBT * size_kwh + _COMMON_DOUBT * usual_kwh + 1e-6)


class Decision(NamedTuple):
    """By plugged stay. Of a scarce limit, the most urgent is served first."""

    power_kw: Floats
    urgency: Floats


@dataclass(frozen=True)
class Dispatcher:
    """It holds no state: the same question always gets the same answer."""

    beliefs: Beliefs
    arrivals: Arrivals
    terms: Terms

    def decide(
        self, market: MarketView, plugged: Plugged, now: float, drawn_kwh: float
    ) -> Decision:
        """From `now`, in quarter-hours, to that one's end. `drawn_kwh` is the period's so far."""
        beliefs, quarter = self.beliefs, int(now)
        came, site = (
            beliefs.quarter(beliefs.stays.plug_in[plugged.rows]),
            beliefs.stays.site[plugged.rows],
        )
        decision, is_new = Decision(np.zeros(len(came)), np.zeros(len(came))), came > quarter
        # Asked between quarter-hours, a full site is shared out again with those who have come.
        is_new &= (came > now) | np.isinf(beliefs.drivers.limit_kw[site])
        if not len(came):
            return decision
        here, period = plugged.take(~is_new), market.period[quarter]
        belief = beliefs.at(
            here.rows, np.full(len(here.rows), now), here.taken_kwh, market.eur_per_kwh
        )
        belief = belief._replace(
            cars=self.arrivals.crowding.present(belief, site[~is_new], quarter)
        )
        ahead = self._prices_ahead(market, belief, quarter, drawn_kwh)
        left_hours = (np.searchsorted(market.period, period, "right") - now) / 4
        coming_kw = 4 * self.arrivals.unsteered_kwh[0, quarter] * (quarter + 1 - now)
        price, spread = (
            market.eur_per_kwh[quarter],
            self.terms.spread_eur_per_mwh / 1000 * market.is_bid[period],
        )
        offers = self._offers(belief, here, ahead)
        decision.urgency[~is_new] = offers.urgency
        decision.power_kw[~is_new] = offers.cleared(
            price,
            spread=spread,
            target_kw=(market.position_kwh[period] - drawn_kwh) / left_hours - coming_kw,
            limits=(site[~is_new], beliefs.drivers.limit_kw, self.terms.feeder_kw),
        )
        if is_new.any():
            new = plugged.take(is_new)
            since = beliefs.drivers.first_limit(came[is_new]).clip(now, quarter + 0.999)
            belief = beliefs.at(new.rows, since, new.taken_kwh, market.eur_per_kwh)
            belief = belief._replace(cars=self.arrivals.crowding.foreseen(belief, site[is_new]))
            offers = self._offers(belief, new, ahead)
            decision.urgency[is_new] = offers.urgency
            decision.power_kw[is_new] = offers.above(price + spread)
            decision.power_kw[is_new] = self.in_spare_room(decision.power_kw, plugged.rows, is_new)
        return decision

    def in_spare_room(self, power_kw: Floats, rows: Ints, is_new: Bools) -> Floats:
        """The newcomers' power, cut in order of arrival to what the others leave of each limit."""
        stays, limit_kw = self.beliefs.stays, self.beliefs.drivers.limit_kw
        site, held_kw = stays.site[rows] % len(limit_kw), power_kw.clip(0) * ~is_new
        order = np.argsort(stays.plug_in[rows[is_new]], kind="stable")
        room_kw = limit_kw - totals(site, held_kw, len(limit_kw))
        given_kw = rationed(power_kw[is_new][order], site[is_new][order], room_kw)
        return rationed_in_all(given_kw, self.terms.feeder_kw - held_kw.sum())[np.argsort(order)]

    def _offers(self, belief: Belief, plugged: Plugged, ahead: Floats) -> Offers:
        from aggregator.dispatch import kernel  # Only a process that steers should load Numba.

        worth = EnergyValue.of(kernel.appraise(*belief.cars.packed(), ahead))
        return Offers.of(belief, worth, plugged, self.beliefs.stays.charge_kw[plugged.rows])

    def _prices_ahead(
        self, market: MarketView, belief: Belief, quarter: int, drawn_kwh: float
    ) -> Floats:
        from aggregator.dispatch import kernel

        arrivals, quarters = self.arrivals, len(market.period)
        price = market.eur_per_kwh + _IMPATIENCE * (np.arange(quarters) - quarter)
        load_kwh = totals(market.period[quarter:], arrivals.unsteered_kwh[0, quarter:])
        load_kwh[market.period[quarter]] += drawn_kwh
        spread = np.where(market.is_bid, self.terms.spread_eur_per_mwh / 1000, 0.0)
        here, stands_for = sample(belief.rest_kwh + 4 * belief.cars.out_kwh, _MOST_PLANNERS)
        came = arrivals.cars.came
        coming = np.flatnonzero((came > quarter) & (came <= quarter + _ARRIVALS_AHEAD))
        for cars, weight in (
            (arrivals.cars.take(coming), arrivals.weight[coming]),
            (belief.cars.take(here), stands_for),
        ):
            unknown = np.full(len(weight), np.nan)
            balance = Balance(
                market.period,
                market.position_kwh,
                market.doubt_kwh,
                short_eur_per_kwh=spread,
                long_eur_per_kwh=spread,
                scenario=np.zeros(len(weight), dtype=np.int64),
                weight=weight,
                load_kwh=load_kwh[None],
                own_kwh=np.zeros((len(weight), len(load_kwh))),
                left=unknown,
                needed_kwh=unknown,
            )
            implied = kernel.sweep(*cars.packed(), price, balance)
        return implied
