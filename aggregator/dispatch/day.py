"""What the dispatcher knows as a delivery day begins, and how the market looks during it."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from aggregator.arrays import Floats
from aggregator.calendar import DAY_SECONDS, PRICES_PUBLISHED, QUARTER_SECONDS, market_moment
from aggregator.dispatch.abilities import Abilities
from aggregator.dispatch.arrivals import Arrivals
from aggregator.dispatch.beliefs import Beliefs
from aggregator.dispatch.dispatcher import Dispatcher, MarketView
from aggregator.dispatch.drivers import Drivers, Stays
from aggregator.dispatch.layout import HORIZON
from aggregator.dispatch.site_learning import learn_sites
from aggregator.dispatch.sites import SiteFacts
from aggregator.dispatch.step import Step
from aggregator.estimation.alike_days import AlikeDays
from aggregator.estimation.training_days import TrainingDays
from aggregator.fleet.log import Declarations, Sessions
from aggregator.model.terms import Policy, Terms
from aggregator.network.peaks import PaidPeaks
from aggregator.network.quarters import Quarters

_ALIKE_DAYS, _SAMPLED_ARRIVALS = 10, 96


@dataclass(frozen=True)
class DayPrices:
    """EUR/MWh by quarter-hour: the day's own, and the next day's before and after they are out."""

    today: Floats
    forecast: Floats
    published: Floats


@dataclass(frozen=True)
class DispatchDay:
    """`past` is the log as it stood at the day's start. `declarations` count once they are made."""

    past: TrainingDays
    declarations: Declarations
    prices: DayPrices
    terms: Terms
    policy: Policy
    # None with no tariff and no building.
    facts: SiteFacts | None = None

    @property
    def start(self) -> float:
        return self.past.delivery.start.timestamp()

    @property
    def end(self) -> float:
        return self.past.delivery.end.timestamp()

    @property
    def quarters(self) -> int:
        return len(self.prices.today)

    def markets(self, position_kw: Floats) -> list[MarketView]:
        """The view at each quarter-hour of the day. The day after tomorrow is taken to repeat it.

        Later days are taken at their prices alone, as they will be bid for what is left to them.
        """
        each, prices = self.quarters // len(position_kw), self.prices
        later = len(position_kw) + np.arange(HORIZON) // 4
        period = np.concatenate([np.arange(self.quarters) // each, later])
        position_kwh = np.pad(position_kw * each / 4, (0, HORIZON // 4))
        is_bid = np.arange(len(position_kwh)) < len(position_kw)
        before, after = (
            MarketView(
                np.concatenate([prices.today, np.resize(ahead, HORIZON)]) / 1000,
                period,
                position_kwh,
                is_bid,
                self.drivers.sites.usual if self.drivers.sites else None,
            )
            for ahead in (prices.forecast, prices.published)
        )
        published = market_moment(self.past.delivery.day, PRICES_PUBLISHED).timestamp()
        quarter = int(published - self.start) // QUARTER_SECONDS
        return [before] * quarter + [after] * (self.quarters - quarter)

    @cached_property
    def drivers(self) -> Drivers:
        drivers = Drivers.learned(self.past, self.declarations, self.policy, self.terms.feeder_kw)
        if not self.facts:
            return drivers
        ahead = Quarters(self.past.record.calendar, self.start, self.quarters + HORIZON)
        return drivers.at_sites(learn_sites(drivers, self.past.record, self.facts, ahead))

    def having_paid(self, paid: PaidPeaks) -> "DispatchDay":
        """With those peaks paid for as the day begins, without learning again."""
        other, plan = self.revised(), self.drivers.sites
        vars(other).update(drivers=replace(self.drivers, sites=plan and replace(plan, paid=paid)))
        return other

    def seen(
        self, market: MarketView, now: float, drawn_kw: Floats, read_kw: Floats, read_at: Floats
    ) -> MarketView:
        """That view with the sites as they are now.

        `drawn_kw` is each connection's load in the day's quarter-hours, and NaN where it is yet to
        come or unknown. The rest is each building's last reading, or NaN.
        """
        if not (plan := self.drivers.sites):
            return market
        paid = plan.paid.after(drawn_kw, self.own_quarters)
        return replace(
            market, sites=plan.view(now, paid, plan.building.given(read_kw, read_at, now))
        )

    @cached_property
    def own_quarters(self) -> Quarters:
        return Quarters(self.past.record.calendar, self.start, self.quarters)

    def revised(self, **changes: Any) -> "DispatchDay":
        """With another policy, other declarations or other prices, without learning again."""
        other = replace(self, **changes)
        drivers = replace(self.drivers, policy=other.policy, declarations=other.declarations)
        vars(other).update(drivers=drivers, expected=self.expected)
        if other.policy == self.policy and np.array_equal(other.prices.today, self.prices.today):
            vars(other).update(_arrivals=self._arrivals)
        return other

    but = revised  # Its released name.

    def step(
        self, stays: Stays, abilities: Abilities | None = None, *, at_once: bool = False
    ) -> Step:
        """For those stays. Their chargers can do what is stated, unless a channel knows better."""
        beliefs = Beliefs(self.drivers, stays, self.start, self.quarters + HORIZON)
        fleet = replace(beliefs.fleet, charge_kw=stays.charge_kw)
        dispatcher = Dispatcher(beliefs, self._arrivals, self.terms, at_once)
        return Step(dispatcher, abilities or Abilities.of(fleet, self.policy.chargers))

    @cached_property
    def _arrivals(self) -> Arrivals:
        # Declarations are about real stays, not about those that only might come.
        drivers = replace(
            self.drivers, declarations=self.declarations.take(np.empty(0, dtype=np.int64))
        )
        eur_per_kwh = np.resize(self.prices.today, self.quarters + HORIZON) / 1000
        return Arrivals(
            drivers,
            self.expected,
            self.start,
            eur_per_kwh,
            _SAMPLED_ARRIVALS,
        )

    @cached_property
    def expected(self) -> AlikeDays:
        """The mean day's plug-ins, and the same again tomorrow."""
        ended = self.drivers.concluded(self.past.record.sessions, self.start)
        days = AlikeDays.of(self.past, ended, _ALIKE_DAYS, by_power=bool(self.facts))
        days = days.take(np.tile(np.flatnonzero(days.sessions.plug_in >= self.start), 2))
        own, later = days.sessions, np.repeat([0, DAY_SECONDS], len(days.site) // 2)
        sessions = Sessions(own.vehicle, own.plug_in + later, own.plug_out + later, own.energy_kwh)
        return AlikeDays(sessions, days.site, days.scenario * 0, days.mean_weight, np.ones(1))
