"""Past days as evidence for the day to be bid."""

from dataclasses import dataclass, replace
from datetime import date
from functools import cached_property

import numpy as np

from aggregator.arrays import Bools
from aggregator.calendar import (
    ONE_DAY,
    Calendar,
    DeliveryDay,
    days_between,
    from_seconds,
    market_day,
)
from aggregator.estimation.adjusting import ChangeEffect, at_stated_size, with_gaps_filled
from aggregator.estimation.days_off import drivers_calendar
from aggregator.estimation.robust import History
from aggregator.fleet.declarations import Overrides
from aggregator.fleet.silence import Attendance
from aggregator.fleet.snapshot import LogSnapshot
from aggregator.fleet.usage import Usage


@dataclass(frozen=True)
class TrainingDays:
    """A snapshot of the log, read for one delivery day. Nothing is learned from `set_aside`."""

    record: LogSnapshot
    delivery: DeliveryDay
    set_aside: tuple[date, ...] = ()

    def adjusted(self) -> "TrainingDays":
        """As if no site had been silent, and for the size of fleet that the operator has stated."""
        logged = days_between(self.record.first_day, self.last_whole_day)
        readings = [
            ChangeEffect.of(each, logged, self.delivery.day) for each in self.record.changes
        ]
        unusual = {day for each in readings if each.site is None for day in each.misleading}
        usable = replace(self, set_aside=tuple(sorted(unusual | self.attendance.closed_days)))
        record = with_gaps_filled(self.record, usable.days, self.attendance.silences, readings)
        return replace(usable, record=at_stated_size(record, readings, self.delivery))

    @cached_property
    def attendance(self) -> Attendance:
        return Attendance(self.record, self.last_whole_day)

    @cached_property
    def silent_days(self) -> set[date]:
        return {day for silence in self.attendance.total_silences for day in silence.days}

    @property
    def last_whole_day(self) -> date:
        return min(market_day(from_seconds(self.record.moment)), self.delivery.day) - ONE_DAY

    @cached_property
    def days(self) -> list[date]:
        """The days that the log has whole, latest first."""
        began = self.record.first_seen.min(initial=np.inf)
        days = days_between(self.record.first_day, self.last_whole_day)[::-1]
        spoilt = self.silent_days.union(self.set_aside)
        if self.record.stays_overnight:  # The morning after a silence lacks its vehicles too.
            spoilt = spoilt | {day + ONE_DAY for day in spoilt}
        return [day for day in days if day not in spoilt and self._end(day) > began]

    @cached_property
    def drivers_calendar(self) -> Calendar:
        return drivers_calendar(self.record, self.days, self.delivery.day)

    @cached_property
    def overrides(self) -> Overrides:
        return Overrides.on(self.record.declarations, self.record.fleet, self.delivery.edges)

    def same_weekdays(self, weeks: int) -> list[date]:
        return [day for day in self.days if day.weekday() == self.delivery.day.weekday()][:weeks]

    def past_days(self, weeks: int) -> list[tuple[date, Bools]]:
        """The days to learn from, each with the vehicles that learn from it.

        They are the previous same weekdays. A vehicle too new for any of them is judged by its
        latest days instead.
        """
        chosen = [(day, self._is_known(day)) for day in self.same_weekdays(weeks)]
        days_wanted = np.full(len(self.record.fleet), self._depth(weeks))
        for _, learners in chosen:
            days_wanted[learners] = 0
        for day in self._stand_ins():
            learners = self._is_known(day) & (days_wanted > 0)
            days_wanted -= learners
            chosen.append((day, learners))
        return [(day, learners) for day, learners in chosen if learners.any()]

    def replayed(self, day: date) -> Usage:
        """That day moved to the delivery day, at the same wall times."""
        calendar, past = self.record.calendar, DeliveryDay(day, self.delivery.minutes)
        usage = self.record.usage(past)
        source = calendar.same_wall_time(self.delivery, day)
        if np.array_equal(source, np.arange(past.periods)):
            return usage
        plugged = usage.plugged[:, source]
        driving_kwh = np.zeros_like(plugged)
        for period, target in enumerate(calendar.same_wall_time(past, self.delivery.day)):
            driving_kwh[:, target] += usage.driving_kwh[:, period]
        return Usage(plugged, driving_kwh)

    def history(self, weeks: int) -> History:
        """Each vehicle's `past_days`, under today's declarations."""
        vehicles, depth = len(self.record.fleet), self._depth(weeks)
        plugged, driving_kwh = np.zeros((2, depth, vehicles, self.delivery.periods))
        count = np.zeros(vehicles, dtype=np.int64)
        for day, learners in self.past_days(weeks):
            rows = np.flatnonzero(learners)
            usage = self.replayed(day).take(rows)
            plugged[count[rows], rows] = usage.plugged
            driving_kwh[count[rows], rows] = usage.driving_kwh
            count[rows] += 1

        everyone = np.arange(vehicles)
        for week in reversed(range(depth)):
            own = week % count.clip(1)
            usage = Usage(plugged[own, everyone], driving_kwh[own, everyone])
            usage = self.overrides.applied_to(usage)
            plugged[week], driving_kwh[week] = usage.plugged, usage.driving_kwh
        count[self.overrides.vehicle] = count[self.overrides.vehicle].clip(1)
        return History(plugged, driving_kwh, known=np.arange(depth)[:, None] < count)

    def _depth(self, weeks: int) -> int:
        """The most days that any one vehicle learns from."""
        return max(1, len(self.same_weekdays(weeks)) or min(weeks, len(self._stand_ins())))

    def _is_known(self, day: date) -> Bools:
        """A day before a vehicle's first session says nothing about it."""
        return self.record.first_seen < self._end(day)

    def _stand_ins(self) -> list[date]:
        """The last week's days, those of the delivery day's kind first."""
        is_day_off = self.record.calendar.is_day_off
        kind = is_day_off(self.delivery.day)
        return sorted(self.days[:6], key=lambda day: is_day_off(day) != kind)

    def _end(self, day: date) -> float:
        return self.record.calendar.delivery(day).end.timestamp()
