"""The power that each plugged-in car should have for one quarter-hour, at the market's prices.

1. A sample of the cars, and of those yet to come, plan against the position. That gives the price
   that each later period is expected to have, imbalance included.
2. At those prices each car says what energy now is worth to it. What a promise or a crowded
   connection cannot put off is worth any price.
3. The offers clear like an auction, within the connections' room: those beyond the spread are
   taken anyway, and those inside it as far as they fill the position.

A car that comes during the quarter-hour takes only what is beyond the spread.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from aggregator.arrays import Bools, Floats, Ints, totals
from aggregator.calendar import QUARTER_SECONDS
from aggregator.dispatch.arrivals import Arrivals
from aggregator.dispatch.assessment import Assessment
from aggregator.dispatch.beliefs import Belief, Beliefs
from aggregator.dispatch.connection import Connection
from aggregator.dispatch.evidence import Plugged
from aggregator.dispatch.layout import USED, Balance, Cars, EnergyValue
from aggregator.dispatch.loads import sample
from aggregator.dispatch.offers import Offers
from aggregator.dispatch.queueing import queue_of, unpressed
from aggregator.dispatch.sites import SiteView
from aggregator.model.terms import Terms

_MOST_PLANNERS = 160
# Arrivals further ahead than this, in quarter-hours, do not compete with the cars that are here.
_ARRIVALS_AHEAD = 4 * 16
# How unsure a later period's load is: shares of its own position and of the mean one.
_OWN_DOUBT, _COMMON_DOUBT = 0.15, 0.07
# At equal prices a car charges sooner. In EUR/kWh for each quarter-hour of waiting.
_IMPATIENCE = 1e-6
# A car with less slack than this, in hours, gives up nothing so that another can start or go on.
_NO_SLACK_HOURS = 0.5


@dataclass(frozen=True)
class MarketView:
    """Prices by quarter-hour from the day's start, as far as they are known, and the position.

    `period` numbers the spans within which imbalance is netted. The next two fields are by period.
    """

    eur_per_kwh: Floats
    period: Ints
    position_kwh: Floats
    is_bid: Bools
    # None with no tariff and no building.
    sites: SiteView | None = None

    @cached_property
    def doubt_kwh(self) -> Floats:
        size_kwh = np.abs(self.position_kwh)
        usual_kwh = size_kwh.sum() / max(1, self.is_bid.sum())
        return np.asarray(_OWN_DOUBT * size_kwh + _COMMON_DOUBT * usual_kwh + 1e-6)


class Decision(NamedTuple):
    """By plugged-in car. Of scarce room, the most urgent is served first."""

    power_kw: Floats
    urgency: Floats
    # Its driver asked, or a promise cannot wait.
    comes_first: Bools
    # Its connection has no room to spare, now or later.
    is_short: Bools
    # There it has had its share, or has no time to spare in which to get it.
    is_served: Bools
    is_late: Bools
    # The room that is shared out.
    connection: Connection


@dataclass(frozen=True)
class Dispatcher:
    """It holds no state: the same question always gets the same answer.

    With `at_once` there is no position to follow, and every car charges as soon as it has room.
    """

    beliefs: Beliefs
    arrivals: Arrivals
    terms: Terms
    at_once: bool = False

    def decide(
        self,
        market: MarketView,
        cars: Plugged,
        state: Assessment,
        now: float,
        drawn_kwh: float,
        least_kw: Floats,
    ) -> Decision:
        """From `now`, in quarter-hours, to that one's end. `drawn_kwh` is the period's so far."""
        quarter, belief, site = int(now), state.belief, self.beliefs.stays.site[cars.rows]
        acting = np.flatnonzero(~state.is_resting | (belief.cars.out_kwh > 0))
        table = np.zeros((len(site), USED + 1))
        if len(acting) and not self.at_once:
            own = belief.take(acting)
            own = own._replace(
                cars=self.arrivals.crowding.present(own, site[acting], quarter, market.sites)
            )
            table[acting] = _appraised(
                own.cars, self._prices_ahead(market, own, quarter, drawn_kwh)
            )
        queue, connection = queue_of(self.beliefs, cars, state, now, market.sites, least_kw)
        offers = Offers.of(cars, state, EnergyValue.of(table), queue, self.at_once)
        is_spread = np.zeros(len(site), dtype=bool)
        if market.sites:
            offers = offers.less_fees(market.sites, site, quarter)
            is_spread = market.sites.has_target[site] & np.isnan(belief.cars.lacking_kwh)
        period = market.period[quarter]
        left_hours = (np.searchsorted(market.period, period, "right") - now) / 4
        coming_kw = 4 * self.arrivals.unsteered_kwh[0, quarter] * (quarter + 1 - now)
        power_kw = offers.cleared(
            market.eur_per_kwh[quarter],
            self._spread(market, quarter),
            (market.position_kwh[period] - drawn_kwh) / left_hours - coming_kw,
            connection,
            site,
            self.beliefs.start + QUARTER_SECONDS * np.array([now, quarter + 1]),
            least_kw * is_spread,
        )
        has_no_slack = queue.slack_hours < _NO_SLACK_HOURS
        comes_first = cars.charges_now | (offers.is_owed & has_no_slack)
        shortage = queue.is_short, queue.is_short & queue.is_served, queue.is_short & has_no_slack
        return Decision(power_kw, offers.urgency, comes_first, *shortage, connection)

    def decide_for_newcomers(
        self, market: MarketView, cars: Plugged, state: Assessment, quarter: int
    ) -> tuple[Floats, Bools]:
        """Their power for the rest of the quarter-hour, whatever others do, and who is owed it."""
        own = self.arrivals.crowding.foreseen(state.belief, self.beliefs.stays.site[cars.rows])
        price = market.eur_per_kwh + _IMPATIENCE * (np.arange(len(market.period)) - quarter)
        worth = EnergyValue.of(_appraised(own, np.array([price, price])))
        offers = Offers.of(cars, state, worth, unpressed(state), self.at_once)
        if market.sites:
            offers = offers.less_fees(market.sites, own.site, quarter, shares_surplus=False)
        return offers.above(
            market.eur_per_kwh[quarter] + self._spread(market, quarter)
        ), offers.is_owed | cars.charges_now

    def _spread(self, market: MarketView, quarter: int) -> float:
        return self.terms.spread_eur_per_mwh / 1000 * bool(market.is_bid[market.period[quarter]])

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


def _appraised(cars: Cars, eur_per_kwh: Floats) -> Floats:
    from aggregator.dispatch import kernel  # Only a process that steers should load Numba.

    return kernel.appraise(*cars.packed(), eur_per_kwh)
