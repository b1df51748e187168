"""The most that a fleet can draw or give through its sites."""

import numpy as np

from aggregator.arrays import Bools, Floats
from aggregator.fleet.snapshot import LogSnapshot


def site_room_kw(log: LogSnapshot, possible: Bools | None = None) -> Floats:
    """By period: each site's limit, or the chargers of those who may be there if that is less.

    A vehicle counts at every site that it has used. With no limit anywhere, the room is infinite.
    """
    possible = np.ones((len(log.fleet), 1), dtype=bool) if possible is None else possible
    limit_kw, home = np.r_[log.sites.limit_kw, np.inf], log.sites.home
    if np.isinf(limit_kw).all():
        return np.full(possible.shape[1], np.inf)
    idle = np.setdiff1d(np.arange(len(home)), log.sessions.vehicle)
    site = np.r_[log.sites.of(log.sessions), home[idle]] % len(limit_kw)
    vehicle, site = np.divmod(
        np.unique(np.r_[log.sessions.vehicle, idle] * len(limit_kw) + site), len(limit_kw)
    )
    charger_kw = np.maximum(log.fleet.charge_kw, log.fleet.discharge_kw)[vehicle, None]
    chargers_kw = np.zeros((len(limit_kw), possible.shape[1]))
    np.add.at(chargers_kw, site, charger_kw * possible[vehicle])
    return np.asarray(np.minimum(chargers_kw, limit_kw[:, None]).sum(axis=0))
