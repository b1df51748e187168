"""The fleet's log as it stood at one moment: nothing in it happened later."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from datetime import date

import numpy as np

from aggregator.arrays import Floats
from aggregator.calendar import (
    DAY_SECONDS,
    HOUR_SECONDS,
    Calendar,
    DeliveryDay,
)
from aggregator.fleet.changes import FleetChange, away, joined
from aggregator.fleet.declarations import declared_kwh
from aggregator.fleet.log import Declarations, FleetLog, Sessions, Sites, Statement
from aggregator.fleet.needs import MEMORY_SECONDS, as_needed
from aggregator.fleet.screening import timeline
from aggregator.fleet.silence import Attendance
from aggregator.fleet.usage import Usage, due_kwh, known_at, mean_power_kw, touching, usage_on
from aggregator.fleet.vehicles import Fleet, VehicleDefaults, stated_or

_FEW_SHARE = 0.1


@dataclass(frozen=True)
class LogRules:
    defaults: VehicleDefaults
    max_open_hours: float = 72
    # Whether the way to the chargers can tell a car to discharge. If not, none is bid or replayed.
    can_discharge: bool = True


@dataclass(frozen=True)
class LogSnapshot:
    """`fleet` is complete. `rated_kw` is charger power before the log raised it.

    `declarations` are those for the last day. `absences` and `changes` explain a quiet day.
    The energy of `sessions` is what they needed. `cut_short` has, as they were logged, those for
    which that is an estimate. `expectations` are the drivers' own words on those sessions.
    """

    calendar: Calendar
    first_day: date
    moment: float
    fleet: Fleet
    rated_kw: Floats
    first_seen: Floats
    sessions: Sessions
    declarations: Declarations
    sites: Sites = field(default_factory=lambda: Sites.none(0))
    ready_by: Floats = field(default_factory=lambda: np.empty(0))
    absences: Declarations = field(default_factory=lambda: away(np.empty(0, int), 0, 0))
    changes: tuple[FleetChange, ...] = ()
    cut_short: Sessions = field(default_factory=Sessions.none)
    expectations: Declarations = field(default_factory=lambda: away(np.empty(0, int), 0, 0))

    def __post_init__(self) -> None:
        if not len(self.ready_by):  # Made by hand, as in the first release.
            object.__setattr__(self, "sites", Sites.none(len(self.fleet)))
            object.__setattr__(self, "ready_by", np.full(len(self.fleet), np.nan))

    @classmethod
    def of(
        cls,
        log: FleetLog,
        calendar: Calendar,
        days: tuple[date, date],
        moment: float,
        rules: LogRules,
        changes: tuple[FleetChange, ...] = (),
        *,
        everyone: bool = False,
    ) -> "LogSnapshot":
        """Of the vehicles with a session in those days, or a declaration for the last of them.

        With `everyone`, the vehicles are all of the log's, and keep their numbers.
        """
        start, last = calendar.delivery(days[0]).edges[0], calendar.delivery(days[1]).edges
        known = known_at(log.sessions, moment, rules.max_open_hours * HOUR_SECONDS)
        sessions, said = touching(known, start, last[-1]), log.declarations
        said = said.take((said.declared_at <= moment) & (said.start < last[-1]))
        expectations = said.take(said.is_expectation & (said.end > start))
        said = said.take(~said.is_expectation & (said.end > last[0]))
        kept = np.full(len(log.fleet), everyone)
        kept[sessions.vehicle] = kept[said.vehicle] = True
        stated, sessions = log.fleet.take(kept), sessions.of_vehicles(kept)
        proven_kw, proven_kwh = np.zeros((2, len(stated)))
        np.maximum.at(proven_kw, sessions.vehicle, mean_power_kw(sessions))
        rated_kw = stated_or(stated.charge_kw, rules.defaults.charge_kw)
        if len(cut_short := sessions.take(sessions.is_cut_short)):
            is_earlier = (known.plug_out <= start) & (known.plug_in >= start - MEMORY_SECONDS)
            earlier = known.take(is_earlier).of_vehicles(kept)
            power_kw = np.maximum(rated_kw, proven_kw)
            sessions = as_needed(sessions, earlier, power_kw, stated.most_stated_kwh)
        np.maximum.at(proven_kwh, sessions.vehicle, np.nan_to_num(sessions.energy_kwh))
        first_seen = log.first_seen[kept]
        stated = replace(stated, discharge_kw=stated.discharge_kw * rules.can_discharge)
        return cls(
            calendar,
            days[0],
            moment,
            stated.completed(rules.defaults, proven_kw, proven_kwh),
            rated_kw=rated_kw,
            first_seen=np.where(first_seen <= moment, first_seen, np.inf),
            sessions=sessions,
            declarations=said.of_vehicles(kept),
            sites=log.sites.of_vehicles(kept).of_sessions(sessions),
            ready_by=log.ready_by[kept],
            absences=_absences(log, start, last[-1], moment).of_vehicles(kept),
            changes=tuple(change for change in changes if change.first <= days[1]),
            cut_short=cut_short,
            expectations=expectations.of_vehicles(kept),
        )

    def as_logged(self, sessions: Sessions) -> Sessions:
        """Some of its sessions, with the energy that they really got."""
        energy_kwh, is_cut_short = sessions.energy_kwh.copy(), sessions.is_cut_short
        logged, asked = timeline(self.cut_short)[0], timeline(sessions.take(is_cut_short))[0]
        energy_kwh[is_cut_short] = self.cut_short.energy_kwh[np.searchsorted(logged, asked)]
        return replace(sessions, energy_kwh=energy_kwh)

    def left_without_kwh(self, sessions: Sessions) -> Floats:
        """What each of some of its sessions is estimated to have lacked when it ended."""
        return np.nan_to_num(sessions.energy_kwh - self.as_logged(sessions).energy_kwh)

    def owing(self, log: FleetLog, since: float) -> "LogSnapshot":
        """With each session cut short after `since` needing at least what was declared for it.

        This is for judging a day, not for learning: drivers declare far more than they take.
        """
        if not len(recent := self.cut_short.take(self.cut_short.plug_out > since)):
            return self
        kept = np.zeros(len(log.fleet), dtype=bool)
        kept[np.searchsorted(log.fleet.ids, self.fleet.ids)] = True
        said, sessions = log.declarations.of_vehicles(kept), self.sessions
        came = np.full(len(self.fleet), np.inf)
        np.minimum.at(came, recent.vehicle, recent.plug_in)
        said = said.take((said.end > came[said.vehicle]) & (said.start < recent.plug_out.max()))
        said = said.take(said.declared_at <= self.moment)
        floor_kwh = declared_kwh(said, self.as_logged(sessions))
        floor_kwh = np.fmin(floor_kwh, log.fleet.most_stated_kwh[kept][sessions.vehicle])
        is_raised = sessions.is_cut_short & (floor_kwh > sessions.energy_kwh.clip(0))
        energy_kwh = np.where(is_raised, floor_kwh, sessions.energy_kwh)
        return replace(self, sessions=replace(sessions, energy_kwh=energy_kwh))

    def usage(self, delivery: DeliveryDay) -> Usage:
        efficiency = self.fleet.efficiency
        return usage_on(self.sessions, delivery.edges, self.rated_kw, efficiency, self.moment)

    def need_kwh(self, day: date) -> float:
        """The whole fleet's, from the grid."""
        start, end = self.calendar.delivery(day).edges[[0, -1]]
        return float(due_kwh(touching(self.sessions, start, end), start, end, self.rated_kw).sum())

    @property
    def stays_overnight(self) -> bool:
        """Whether more than a few sessions run from one delivery day into the next."""
        midnight = self.calendar.delivery(self.first_day).edges[0]
        came, left = (
            (at - midnight) // DAY_SECONDS for at in (self.sessions.plug_in, self.sessions.plug_out)
        )
        return bool((left > came).sum() > _FEW_SHARE * len(self.sessions))

    def plugged_by_hour(self, days: Sequence[date], weight: Floats | None = None) -> Floats:
        """How many sessions were open, or their weights' sum, by day and at each half past."""
        starts = np.array([self.calendar.delivery(day).edges[0] for day in days])
        moments = starts[:, None] + (np.arange(24) + 0.5) * HOUR_SECONDS
        weights = np.ones(len(self.sessions)) if weight is None else weight

        def before(times: Floats) -> Floats:
            order = np.argsort(times)
            sums: Floats = np.r_[0, weights[order].cumsum()]
            return np.asarray(sums[np.searchsorted(times[order], moments)])

        return before(self.sessions.plug_in) - before(self.sessions.plug_out)

    def silent_days(self, last_day: date) -> set[date]:
        """Days with no plug-in on which, to judge by the others, the feed was down."""
        silences = Attendance(self, last_day).total_silences
        return {day for silence in silences for day in silence.days}


def _absences(log: FleetLog, start: float, end: float, moment: float) -> Declarations:
    """The times between `start` and `end` at which a vehicle was declared away, or had retired."""
    retired = np.flatnonzero(log.retired_at <= moment)
    said = joined(away(retired, log.retired_at[retired], np.inf), log.declarations)
    is_known = (said.statement == Statement.AWAY) & (said.declared_at <= moment)
    return said.take(is_known & (said.start < end) & (said.end > start))
