"""The most that a fleet can draw or give through its sites."""

import numpy as np

from aggregator.arrays import Bools, Floats
from aggregator.dispatch.abilities import Abilities
from aggregator.dispatch.connection import Connection
from aggregator.fleet.snapshot import LogSnapshot
from aggregator.model.terms import ChargerRules


def site_room_kw(
    log: LogSnapshot, possible: Bools | None = None, rules: ChargerRules | None = None
) -> Floats:
    """By period: each site's limit, or the chargers of those who may be there if that is less.

    A vehicle counts at every site that it has used, unless by the `rules` it cannot charge there.
    With no limit anywhere, the room is infinite.
    """
    possible = np.ones((len(log.fleet), 1), dtype=bool) if possible is None else possible
    connection, home = Connection.of(log.sites.limit_kw), log.sites.home
    if not connection.has_limits:
        return np.full(possible.shape[1], np.inf)
    idle, sites = (
        np.setdiff1d(np.arange(len(home)), log.sessions.vehicle),
        len(connection.import_kw),
    )
    site = np.r_[log.sites.of(log.sessions), home[idle]] % sites
    vehicle, site = np.divmod(np.unique(np.r_[log.sessions.vehicle, idle] * sites + site), sites)
    charger_kw = np.maximum(log.fleet.charge_kw, log.fleet.discharge_kw)[vehicle]
    if rules:
        charger_kw *= Abilities.of(log.fleet.take(vehicle), rules).can_charge(
            connection.widest_kw(site)
        )
    edges = np.arange(possible.shape[1] + 1.0)
    return connection.most_kw(site, charger_kw[:, None] * possible[vehicle], edges)
