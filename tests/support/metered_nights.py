"""Nights at a site with a building, whose meter may report the connection's power live."""

import math

from sqlalchemy import insert

from aggregator.calendar import from_seconds
from db.tables.deliveries import SiteLoadReading
from jobs.dispatch.power_reports import report_power
from tests.support.nights import DAY, Night, hour
from tests.support.world import MINUTE


def between(since, until, kw, usual_kw):
    """A building that draws `kw` between those hours of tonight."""
    return lambda moment: kw if hour(since) <= moment < hour(until) else usual_kw


def store_building(database, site, power_kw, since, until):
    readings = [
        {"start_utc": from_seconds(at), "minutes": 15, "energy_kwh": power_kw(at) / 4, "site": site}
        for at in range(int(since), int(until), 900)
    ]
    with database.writing() as session:
        session.connection().execute(insert(SiteLoadReading), readings)


class MeteredNight(Night):
    """`buildings` is what each does tonight, and `usual` what it did in the last week."""

    def __init__(self, database, cars, limits_kw, buildings, usual=None, **given):
        super().__init__(database, cars, limits_kw, **given)
        self.world.buildings, self.read_until = buildings, math.inf
        for site, power_kw in (usual or {}).items():
            store_building(database, site, power_kw, hour(0) - 8 * DAY, hour(0) - DAY)

    def before_dispatch(self):
        """Each meter gives the power of the minute that has just ended."""
        for site in self.world.buildings if self.world.now < self.read_until else ():
            if (kw := self.world.connection_kw[site].get(self.world.now - MINUTE)) is not None:
                report_power(self.here, self.now, site, kw, from_seconds(self.world.now - 30))

    def most_kw(self, site="yard", since=12, until=11.9):
        quarters = self.world.quarters_kw(site).items()
        return max(kw for at, kw in quarters if hour(since) <= at < hour(until))
