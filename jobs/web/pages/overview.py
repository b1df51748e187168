"""The outlook and the status that the pages show, kept because they take seconds to work out."""

import os
from dataclasses import dataclass
from datetime import datetime, timedelta
from functools import cached_property

from aggregator.calendar import ONE_DAY, market_day
from db.steering.dispatches import latest_news, open_summary
from jobs.dispatch.knowledge import stored_prices
from jobs.dispatch.outlook import FleetOutlook, SiteOutlook, VehicleOutlook, outlook
from jobs.installation import Installation, reopened_in_child
from jobs.monitoring.status import Status, read_status
from jobs.settings import Settings
from jobs.workers.supervisor import call_in_child

# A larger fleet's overview is made by another process, so that no dispatch waits for it.
_SMALL_FLEET = 200
_OFTEN, _SELDOM = timedelta(minutes=1), timedelta(minutes=5)
_STALE_AFTER = timedelta(minutes=10)


@dataclass(frozen=True)
class Overview:
    made_at: datetime
    status: Status
    ahead: FleetOutlook
    # By quarter-hour from the one that held at `made_at`, and NaN where none is published.
    eur_per_mwh: list[float]

    def is_stale(self, now: datetime) -> bool:
        return now - self.made_at > _STALE_AFTER

    @cached_property
    def cars(self) -> dict[str, VehicleOutlook]:
        return {car.vehicle_id: car for car in self.ahead.vehicles}

    @cached_property
    def sites(self) -> dict[str | None, tuple[SiteOutlook, list[VehicleOutlook]]]:
        """Each with its cars. Both are worst first."""
        cars: dict[str | None, list[VehicleOutlook]] = {site.site: [] for site in self.ahead.sites}
        for car in self.ahead.vehicles:
            cars[car.site].append(car)
        return {site.site: (site, cars[site.site]) for site in self.ahead.sites}


class OverviewKeeper:
    """One thread refreshes it, and any may read `latest`."""

    def __init__(self, installation: Installation) -> None:
        self._installation = installation
        self.latest: Overview | None = None
        self._news: object = None

    def is_due(self, now: datetime) -> bool:
        if self.latest is None:
            return True
        age, news = abs(now - self.latest.made_at), self._read_news(now)
        if news[0] <= _SMALL_FLEET:
            return news != self._news or age >= _OFTEN
        return age >= (_SELDOM if news == self._news else _OFTEN)

    def outdate(self) -> None:
        self._news = None

    def refresh(self, now: datetime) -> None:
        here, news = self._installation, self._read_news(now)
        if news[0] <= _SMALL_FLEET:
            self.latest = _overview(here, now)
        else:
            seconds = _STALE_AFTER.total_seconds()
            self.latest = call_in_child(_at_low_priority, here.settings, now, seconds=seconds)
        self._news = news

    def _read_news(self, now: datetime) -> tuple[int, object]:
        with self._installation.database.reading() as session:
            plugged, starts, _ = open_summary(session)
            return plugged, (starts, latest_news(session, now))


def _overview(here: Installation, now: datetime) -> Overview:
    days = [here.calendar.delivery(market_day(now) + n * ONE_DAY) for n in (0, 1)]
    with here.database.reading() as session:
        ahead = outlook(session, here.settings, now)
        prices = [price for day in days for price in stored_prices(session, day).tolist()]
    past = (now - days[0].start) // timedelta(minutes=15)
    return Overview(now, read_status(here, now), ahead, prices[past:])


def _at_low_priority(settings: Settings, now: datetime) -> Overview:
    os.nice(10)
    with reopened_in_child(settings) as installation:
        return _overview(installation, now)
