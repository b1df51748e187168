"""Reading the load that shares a connection with the chargers."""

from dataclasses import dataclass, replace

import numpy as np
from sqlmodel import Session

from aggregator.arrays import Floats, Ints, Names
from aggregator.network.quarters import Quarters
from db.books.meter import kwh_by_site, read_meter, sound_readings
from db.tables.deliveries import SiteLoadReading


@dataclass(frozen=True)
class SiteLoad:
    """A site's net kWh from the grid in each period, and NaN where one is not fully read.

    `chargers_share` is the part of each period whose readings include the chargers: 0 or 1,
    unless the two kinds of reading meet within it.
    """

    energy_kwh: Floats
    chargers_share: Floats

    def without_chargers_kwh(self, chargers_kwh: Floats) -> Floats:
        """The rest of the site, given what its chargers really drew in each period."""
        return self.energy_kwh - self.chargers_share * chargers_kwh


def read_site_load(session: Session, edges: Ints) -> dict[str, SiteLoad]:
    """The load of each site that has readings in the periods with these edges, in UTC seconds.

    A reading that is longer than a period is spread evenly.
    """
    readings = sound_readings(session, edges, SiteLoadReading)
    included = replace(readings, energy_kwh=60 * readings.minutes * readings.includes_chargers)
    seconds = kwh_by_site(included, edges)
    return {
        site: SiteLoad(energy_kwh, seconds[site] / (edges[1:] - edges[:-1]))
        for site, energy_kwh in kwh_by_site(readings, edges).items()
    }


def building_kw(session: Session, sites: Names, quarters: Quarters) -> Floats:
    """By site and quarter-hour: the load without the chargers, and NaN where it is unknown."""
    load_kw, edges = np.full((len(sites), quarters.count), np.nan), quarters.edges.astype(np.int64)
    loads = read_site_load(session, edges) if quarters.count else {}
    has_chargers = any((load.chargers_share > 0).any() for load in loads.values())
    metered = read_meter(session, edges) if has_chargers else {}
    for row, site in enumerate(sites):
        if load := loads.get(site):
            chargers_kwh = np.where(load.chargers_share > 0, metered.get(site, np.nan), 0)
            load_kw[row] = 4 * load.without_chargers_kwh(chargers_kwh)
    return load_kw
