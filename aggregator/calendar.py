"""Delivery days, their periods and their gates. Instants in arrays are UTC seconds."""

from calendar import FRIDAY, MONDAY, SATURDAY, SUNDAY, TUESDAY, monthrange
from dataclasses import dataclass
from datetime import UTC, date, datetime, time, timedelta
from functools import cache
from zoneinfo import ZoneInfo

import numpy as np

from aggregator.arrays import Floats, Ints
from aggregator.zones import Zone

MARKET_TIME = ZoneInfo("Europe/Brussels")
FIRST_QUARTER_HOUR_DAY = date(2025, 10, 1)
# By then, in market time, the next day's prices count as known.
PRICES_PUBLISHED = time(13)
ONE_DAY = timedelta(days=1)
QUARTER_SECONDS = 900
HOUR_SECONDS = 3600
DAY_SECONDS = 24 * HOUR_SECONDS


def to_seconds(moment: datetime) -> int:
    return int(moment.timestamp())


def from_seconds(seconds: float) -> datetime:
    return datetime.fromtimestamp(int(seconds), UTC)


def market_moment(day: date, clock: time = time(0)) -> datetime:
    """The instant, in UTC, at which the market's clock shows that time on that day."""
    return datetime.combine(day, clock, MARKET_TIME).astimezone(UTC)


def market_day(moment: datetime) -> date:
    """The delivery day that holds this instant."""
    return moment.astimezone(MARKET_TIME).date()


def month_end(day: date) -> date:
    """The last day of that day's month."""
    return day.replace(day=monthrange(day.year, day.month)[1])


def days_between(first: date, last: date) -> list[date]:
    """Every day from the first to the last, both included."""
    return [first + offset * ONE_DAY for offset in range((last - first).days + 1)]


@dataclass(frozen=True)
class DeliveryDay:
    """A CET day of 23, 24 or 25 hours, cut into periods of `minutes`."""

    day: date
    minutes: int

    @property
    def start(self) -> datetime:
        return market_moment(self.day)

    @property
    def end(self) -> datetime:
        return market_moment(self.day + ONE_DAY)

    @property
    def period_hours(self) -> float:
        return self.minutes / 60

    @property
    def edges(self) -> Ints:
        """Each period's start, and then the day's end."""
        step = self.minutes * 60
        return np.arange(to_seconds(self.start), to_seconds(self.end) + 1, step, dtype=np.int64)

    @property
    def periods(self) -> int:
        return (self.end - self.start) // timedelta(minutes=self.minutes)

    @property
    def starts(self) -> list[datetime]:
        return [from_seconds(edge) for edge in self.edges[:-1]]


@dataclass(frozen=True)
class Calendar:
    """One fleet's view of its market: the zone, the drivers' clock and the period length."""

    zone: Zone
    timezone: ZoneInfo
    period_minutes: int | None = None
    # Where the drivers depart from their country's holidays. Prices keep to those.
    days_off: tuple[date, ...] = ()
    working_days: tuple[date, ...] = ()

    def delivery(self, day: date) -> DeliveryDay:
        quarters = self.zone.quarter_hours and day >= FIRST_QUARTER_HOUR_DAY
        return DeliveryDay(day, self.period_minutes or (15 if quarters else 60))

    def gate(self, day: date) -> datetime:
        """When the auction for that delivery day closes."""
        return market_moment(day - ONE_DAY, self.zone.gate)

    def is_holiday(self, day: date) -> bool:
        return day in _public_holidays(self.zone.country, day.year)

    def is_day_off(self, day: date) -> bool:
        is_usually_off = day.weekday() >= SATURDAY or self.is_holiday(day)
        return day in self.days_off or (is_usually_off and day not in self.working_days)

    def is_extra_day_off(self, day: date) -> bool:
        return self.is_day_off(day) and day.weekday() < SATURDAY

    def rests_for_holiday(self, day: date) -> bool:
        return self.is_holiday(day) and self.is_extra_day_off(day)

    def acts_as(self, day: date) -> int:
        """The weekday that a day most resembles, given holidays.

        The day before matters too, because its night's energy falls due on this one.
        """
        follows_rest = self.is_day_off(day - ONE_DAY)
        if self.is_day_off(day):
            return SUNDAY if follows_rest else SATURDAY
        return MONDAY if follows_rest else int(np.clip(day.weekday(), TUESDAY, FRIDAY))

    def on_wall(self, seconds: Floats) -> Floats:
        """What the drivers' clock showed at those instants, in seconds since its own 1970."""
        if not seconds.size:
            return seconds
        hour = (seconds // HOUR_SECONDS).astype(np.int64)
        first, last = int(hour.min()) // 24, int(hour.max()) // 24
        offsets = np.concatenate([_offsets(self.timezone, day) for day in range(first, last + 1)])
        wall: Floats = seconds + offsets[hour - 24 * first]
        return wall

    def from_wall(self, wall: Floats) -> Floats:
        """The instants at which the drivers' clock shows those times."""
        roughly = 2 * wall - self.on_wall(wall)
        return wall - (self.on_wall(roughly) - roughly)

    def same_wall_time(self, target: DeliveryDay, past: date) -> Ints:
        """For each period of `target`, the period of `past` at the same time on the drivers' clock.

        A repeated hour takes the same past hour twice; an hour that `past` skipped takes the next.
        """
        source = DeliveryDay(past, target.minutes)
        shift = target.day - past
        wall = [start.astimezone(self.timezone) - shift for start in target.starts]
        seconds = np.array([to_seconds(moment) for moment in wall], dtype=np.int64)
        period: Ints = (seconds - source.edges[0]) // (target.minutes * 60)
        return period.clip(0, source.periods - 1)


@cache
def _offsets(timezone: ZoneInfo, utc_day: int) -> Floats:
    hours = (from_seconds(utc_day * DAY_SECONDS + hour * HOUR_SECONDS) for hour in range(24))
    return np.array(
        [
            (timezone.utcoffset(at.astimezone(timezone)) or timedelta()).total_seconds()
            for at in hours
        ]
    )


@cache
def _public_holidays(country: str, year: int) -> frozenset[date]:
    import holidays  # Slow to import, and most commands never ask.

    return frozenset(holidays.country_holidays(country, years=year))
