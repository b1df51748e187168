"""Each plugged car's power for one quarter-hour, from what is known at its start.

1. A sample of the cars, and of those yet to come, plan against the positions. That gives the price
   that each later period is expected to have, imbalance included.
2. At those prices each car says what energy now is worth to it.
3. The offers clear like an auction, within each site's limit and the feeder's: those beyond the
   spread are taken anyway, and those inside it as far as they fill the position.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from aggregator.arrays import Bools, Floats, Ints, totals
from aggregator.dispatch.arrivals import Arrivals
from aggregator.dispatch.beliefs import Belief, Beliefs
from aggregator.dispatch.layout import Balance, Worth
from aggregator.dispatch.loads import sample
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
        from aggregator.dispatch import kernel  # Only a process that steers should load Numba.

        rows, quarter = plugged.rows, int(now)
        if not len(rows):
            return Decision(np.empty(0), np.empty(0))
        site = self.beliefs.stays.site[rows]
        belief = self.beliefs.at(
            rows, np.full(len(rows), now), plugged.taken_kwh, market.eur_per_kwh
        )
        belief = belief._replace(cars=self.arrivals.crowding.present(belief, site, quarter))
        worth = Worth.empty(len(rows))
        kernel.appraise(belief.cars, self._prices_ahead(market, belief, quarter, drawn_kwh), worth)

        offers = Offers.of(belief, worth, plugged, self.beliefs.stays.charge_kw[rows], now)
        period = market.period[quarter]
        left_hours = (np.searchsorted(market.period, period, "right") - now) / 4
        newcomers_kw = 4 * self.arrivals.unsteered_kwh[0, quarter] * (quarter + 1 - now)
        power_kw = offers.cleared(
            market.eur_per_kwh[quarter],
            spread=self.terms.spread_eur_per_mwh / 1000 * market.is_bid[period],
            target_kw=(market.position_kwh[period] - drawn_kwh) / left_hours - newcomers_kw,
            limits=(site, self.beliefs.drivers.limit_kw, self.terms.feeder_kw),
        )
        return Decision(power_kw, offers.urgency)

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
            kernel.sweep(cars, price, balance, Worth.empty(len(weight)))
        implied = np.zeros((2, quarters))
        kernel.implied_prices(price, balance, 0, quarter, implied)
        return implied
