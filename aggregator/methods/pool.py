"""The pooled position: the one that suits the load that the dispatcher can deliver.

It is a two-stage problem over alike days of the past. On each of them every car plans as it would
under the dispatcher, knowing no more than the dispatcher would, and draws what its true stay then
allows. The cars' plans and the position answer each other in turn.
"""

from dataclasses import dataclass, replace

import numpy as np

from aggregator.arrays import Bools, Floats, Ints
from aggregator.calendar import HOUR_SECONDS, QUARTER_SECONDS, DeliveryDay
from aggregator.dispatch.arrivals import Arrivals
from aggregator.dispatch.drivers import Drivers
from aggregator.dispatch.layout import Balance
from aggregator.dispatch.loads import drawn_kwh
from aggregator.dispatch.site_learning import learn_sites
from aggregator.dispatch.sites import SiteFacts
from aggregator.estimation.alike_days import AlikeDays
from aggregator.estimation.training_days import TrainingDays
from aggregator.market.forecast import LEARNED_EARLY, Forecast
from aggregator.methods.brief import PooledPosition
from aggregator.methods.site_limits import planned_room_kw, site_room_kw
from aggregator.model.terms import Policy, Terms
from aggregator.network.quarters import Quarters

LOOKBACK_WEEKS = 8
# A fleet with more stays on those days takes fewer days, and at the fewest a sample of each.
MOST_STAYS, _FEWEST_DAYS = 30_000, 10
# Stays are planned from the noon before the day to the noon after it, in quarter-hours.
_MARGIN = 48
# Below a peak target charging takes long, and a weekend's is spread over all of the next day.
_LONG_MARGIN = 96
# A car that came this shortly before that may still be waiting. An earlier one is full by then.
_STILL_WAITING_SECONDS = 6 * HOUR_SECONDS
# More would fit the plans to each day's total, which the dispatcher does not know.
_SWEEPS = 3
# A few days are a coarse sample, so each load is blurred: by shares of itself and of the mean load.
_OWN_DOUBT, _COMMON_DOUBT = 0.15, 0.1


def pooled_position(
    past: TrainingDays,
    forecast: Forecast,
    terms: Terms,
    policy: Policy,
    facts: SiteFacts | None = None,
) -> PooledPosition | None:
    """None while the log has no whole day."""
    eur_per_mwh = forecast.eur_per_mwh
    log, delivery = past.record, past.delivery
    if not past.days:
        return None
    drivers = Drivers.learned(past, log.declarations, policy, terms.feeder_kw)
    ended = drivers.concluded(log.sessions, log.moment)
    # Most stays touch two days.
    most_days = MOST_STAYS * len(past.days) // (2 * len(ended) + 1)
    days = AlikeDays.of(past, ended, max(most_days, _FEWEST_DAYS), by_power=bool(facts))
    days = days.as_declared(log.declarations, log.fleet.charge_kw)
    window = _Window(
        delivery, forecast, days.probability, terms, _LONG_MARGIN if facts else _MARGIN
    )
    if facts:
        ahead = Quarters(log.calendar, window.start, len(window.period))
        drivers = drivers.at_sites(learn_sites(drivers, log, facts, ahead))
    load_kwh = (_steered_kwh if policy.steering else _unsteered_kwh)(window, days, drivers)

    room_kw = np.minimum(site_room_kw(log, _possible(days, past)), terms.feeder_kw)
    if drivers.sites and policy.steering:
        room_kw = np.minimum(room_kw, planned_room_kw(drivers.sites, log, delivery))
    wanted_kw = window.best_position(load_kwh)[window.own] / delivery.period_hours
    position_kw = wanted_kw.clip(-room_kw, room_kw)

    excess_kwh = load_kwh[:, window.own] - position_kw * delivery.period_hours
    imbalance_eur = np.abs(excess_kwh).sum(axis=1) * terms.spread_eur_per_mwh / 1000
    cost_eur = days.probability @ (load_kwh[:, window.own] @ eur_per_mwh / 1000 + imbalance_eur)
    due = (days.sessions.plug_out > delivery.edges[0]) & (
        days.sessions.plug_out <= delivery.edges[-1]
    )
    need_kwh = days.mean_weight[due] @ days.sessions.energy_kwh[due]
    unmet_kwh = max(0.0, need_kwh - room_kw.sum() * delivery.period_hours)
    return PooledPosition(
        np.where(np.abs(position_kw) > 1e-6, position_kw, 0.0), cost_eur, unmet_kwh
    )


def _possible(days: AlikeDays, past: TrainingDays) -> Bools:
    """By vehicle and period: whether any of the days has it plugged in."""
    sessions, edges = days.sessions, past.delivery.edges
    change = np.zeros((len(past.record.fleet), len(edges)), dtype=np.int32)
    np.add.at(change, (sessions.vehicle, np.searchsorted(edges[1:], sessions.plug_in, "right")), 1)
    np.add.at(change, (sessions.vehicle, np.searchsorted(edges[:-1], sessions.plug_out)), -1)
    return change.cumsum(axis=1)[:, :-1] > 0


@dataclass(frozen=True)
class _Window:
    """Half a day, the day's `own` periods, and so many quarter-hours `after` it."""

    delivery: DeliveryDay
    forecast: Forecast
    probability: Floats
    terms: Terms
    after: int = _MARGIN

    @property
    def start(self) -> float:
        return self.delivery.start.timestamp() - _MARGIN * QUARTER_SECONDS

    @property
    def own(self) -> slice:
        margin = _MARGIN * 15 // self.delivery.minutes
        return slice(margin, margin + self.delivery.periods)

    @property
    def period(self) -> Ints:
        """Of each quarter-hour."""
        each = self.delivery.minutes // 15
        return np.arange(self.own.stop + self.after // each).repeat(each)

    def price(self, *, with_eve: bool) -> Floats:
        """By quarter-hour. The days on either side are like this one, but for a published eve."""
        own = np.repeat(self.forecast.eur_per_mwh, self.delivery.minutes // 15)
        eve, morrow = self.forecast.eve_eur_per_mwh, np.resize(own, self.after)
        if eve is not None and self.forecast.model == LEARNED_EARLY:
            # Early prices show the level moving during the day, and it will not jump back at night.
            morrow = morrow + own[-4:].mean() - eve[-4:].mean()
        before = eve if with_eve and eve is not None else own
        return np.concatenate([before[-_MARGIN:], own, morrow]) / 1000

    def by_period(self, kwh: Floats) -> Floats:
        return np.asarray(kwh.reshape(len(kwh), -1, self.delivery.minutes // 15).sum(axis=2))

    def doubt_kwh(self, load_kwh: Floats) -> Floats:
        size_kwh = self.probability @ np.abs(load_kwh)
        return np.asarray(_OWN_DOUBT * size_kwh + _COMMON_DOUBT * size_kwh[self.own].mean() + 1e-6)

    def best_position(self, load_kwh: Floats) -> Floats:
        """The newsvendor's, found by halving: surplus is `cover` times as likely as shortage."""
        low, high, doubt_kwh = load_kwh.min(axis=0), load_kwh.max(axis=0), self.doubt_kwh(load_kwh)
        for _ in range(24):
            middle = (low + high) / 2
            excess = (load_kwh - middle) / doubt_kwh
            short = self.probability @ (0.5 + 0.5 * excess / np.sqrt(1 + excess**2))
            is_low = short > 1 / (1 + self.terms.cover)
            low, high = np.where(is_low, middle, low), np.where(is_low, high, middle)
        return np.asarray((low + high) / 2)


def _unsteered_kwh(window: _Window, days: AlikeDays, drivers: Drivers) -> Floats:
    sessions, charge_kw = days.sessions, drivers.fleet.charge_kw[days.sessions.vehicle]
    came, left = (
        (at - window.start) / QUARTER_SECONDS for at in (sessions.plug_in, sessions.plug_out)
    )
    full = np.minimum(came + 4 * sessions.energy_kwh / charge_kw, left)
    shape = len(days.probability), len(window.period)
    return window.by_period(drawn_kwh(came, full, charge_kw * days.weight, days.scenario, shape))


def _steered_kwh(window: _Window, days: AlikeDays, drivers: Drivers) -> Floats:
    """By day and period. The first sweep is at the forecast alone, and gives the first position."""
    from aggregator.dispatch import kernel  # Only a process that plans should load Numba.

    plug_in, start, terms, own = days.sessions.plug_in, window.start, window.terms, window.own
    plug_in = np.where(
        plug_in > start - _STILL_WAITING_SECONDS, np.maximum(plug_in, start), plug_in
    )
    days = replace(days, sessions=replace(days.sessions, plug_in=plug_in))
    arrivals = Arrivals(drivers, days, start, window.price(with_eve=True), MOST_STAYS)
    load_kwh, count = window.by_period(arrivals.unsteered_kwh), len(arrivals.weight)
    own_kwh, cars = np.zeros((count, load_kwh.shape[1])), arrivals.cars.packed()
    for sweep in range(_SWEEPS):
        is_bid = (np.arange(load_kwh.shape[1]) < own.stop) & (sweep > 0)
        spread = np.where(is_bid, terms.spread_eur_per_mwh / 1000, 0.0)
        # A position of exactly nothing would stay there, since any load in it is short.
        position_kwh = window.best_position(load_kwh) + 1e-9
        # The eve was bid as this day's evening will be. Else both days would buy for one night.
        position_kwh[: own.start] = position_kwh[own.stop - own.start : own.stop]
        balance = Balance(
            window.period,
            position_kwh,
            window.doubt_kwh(load_kwh),
            short_eur_per_kwh=terms.cover * spread,
            long_eur_per_kwh=spread,
            scenario=arrivals.scenario,
            weight=arrivals.weight,
            load_kwh=load_kwh,
            own_kwh=own_kwh,
            left=arrivals.left,
            needed_kwh=arrivals.needed_kwh,
        )
        kernel.sweep(*cars, window.price(with_eve=sweep > 0), balance)
    return load_kwh
