"""The most that a fleet can draw or give through its sites."""

import numpy as np

from aggregator.arrays import Bools, Floats, Ints
from aggregator.calendar import DeliveryDay
from aggregator.dispatch.abilities import Abilities
from aggregator.dispatch.connection import Connection
from aggregator.dispatch.drivers import Drivers
from aggregator.dispatch.site_learning import learn_sites
from aggregator.dispatch.sites import SiteFacts, SitePlan
from aggregator.estimation.training_days import TrainingDays
from aggregator.fleet.snapshot import LogSnapshot
from aggregator.methods.brief import NetworkTerms
from aggregator.model.terms import ChargerRules, Policy, Terms
from aggregator.network.quarters import Quarters


def site_room_kw(
    log: LogSnapshot, possible: Bools | None = None, rules: ChargerRules | None = None
) -> Floats:
    """By period: each site's limit, or the chargers of those who may be there if that is less.

    A vehicle counts at every site that it has used, unless by the `rules` it cannot charge there.
    With no limit anywhere, the room is infinite.
    """
    possible = np.ones((len(log.fleet), 1), dtype=bool) if possible is None else possible
    connection = Connection.of(log.sites.limit_kw)
    if not connection.has_limits:
        return np.full(possible.shape[1], np.inf)
    vehicle, site = _chargers(log)
    charger_kw = np.maximum(log.fleet.charge_kw, log.fleet.discharge_kw)[vehicle]
    if rules:
        charger_kw *= Abilities.of(log.fleet.take(vehicle), rules).can_charge(
            connection.widest_kw(site)
        )
    edges = np.arange(possible.shape[1] + 1.0)
    return connection.most_kw(site, charger_kw[:, None] * possible[vehicle], edges)


def network_terms(
    past: TrainingDays, terms: Terms, policy: Policy, facts: SiteFacts
) -> NetworkTerms:
    """What the paper's methods, which know no sites, get of them. Fees count by sites' use."""
    log, delivery = past.record, past.delivery
    ahead = Quarters.between(log.calendar, *delivery.edges[[0, -1]].tolist())
    drivers = Drivers.learned(past, log.declarations, policy, terms.feeder_kw)
    plan = learn_sites(drivers, log, facts, ahead)
    weight = plan.plugged_kw.sum(axis=1) + 1e-9
    fee = (weight @ plan.mean_fee_eur_per_kwh / weight.sum()).reshape(delivery.periods, -1)
    return NetworkTerms(fee.mean(axis=1), planned_room_kw(plan, log, delivery))


def planned_room_kw(plan: SitePlan, log: LogSnapshot, delivery: DeliveryDay) -> Floats:
    """By period, the most that the sites' chargers draw together without a higher peak."""
    vehicle, site = _chargers(log)
    edges = DeliveryDay(delivery.day, 15).edges.astype(np.float64)
    quarter_kw = plan.usual.planned.most_kw(site, log.fleet.charge_kw[vehicle, None], edges)
    return np.asarray(quarter_kw.reshape(delivery.periods, -1).mean(axis=1))


def _chargers(log: LogSnapshot) -> tuple[Ints, Ints]:
    """Each pair of a vehicle and a site that it has used, or else its home."""
    home, sites = log.sites.home, len(log.sites.names) + 1
    idle = np.setdiff1d(np.arange(len(home)), log.sessions.vehicle)
    site = np.r_[log.sites.of(log.sessions), home[idle]] % sites
    return np.divmod(np.unique(np.r_[log.sessions.vehicle, idle] * sites + site), sites)
