"""Whether the drivers keep their country's public holidays, as far as the log shows."""

from dataclasses import replace
from datetime import date

import numpy as np

from aggregator.calendar import Calendar, days_between
from aggregator.fleet.snapshot import LogSnapshot

_NEARBY_DAYS = 21


def drivers_calendar(record: LogSnapshot, days: list[date], target: date) -> Calendar:
    """Without public holidays, if those among `days` looked more like working days than days off.

    Each is held against nearby days, by how many vehicles were plugged in at each hour.
    """
    calendar = record.calendar
    holidays = [*filter(calendar.rests_for_holiday, days_between(record.first_day, target))]
    past = [day for day in holidays if day in days]
    if not past:
        return calendar
    plugged = dict(zip(days, record.plugged_by_hour(days), strict=True))
    ordinary = [day for day in days if calendar.acts_as(day) == day.weekday()]

    def distance(holiday: date, weekday: int) -> float:
        alike = [day for day in ordinary if day.weekday() == weekday]
        nearby = [plugged[day] for day in alike if abs((day - holiday).days) <= _NEARBY_DAYS]
        return float(np.abs(plugged[holiday] - np.mean(nearby, axis=0)).sum()) if nearby else np.nan

    worked = np.nansum(
        [distance(day, calendar.acts_as(day)) - distance(day, day.weekday()) for day in past]
    )
    if worked > 0:
        return replace(calendar, working_days=(*calendar.working_days, *holidays))
    return calendar
