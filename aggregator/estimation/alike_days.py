"""Past days that stand for a coming one, and their sessions moved onto it."""

from dataclasses import dataclass, replace
from datetime import date

import numpy as np

from aggregator.arrays import Bools, Floats, Ints
from aggregator.calendar import DAY_SECONDS, HOUR_SECONDS
from aggregator.estimation.demand import expected_needs
from aggregator.estimation.training_days import TrainingDays
from aggregator.fleet.log import NO_SITE, Declarations, Sessions, Statement
from aggregator.fleet.vehicles import stated_or
from aggregator.fleet.weekdays import own_share, same_kind

_HALF_LIFE_DAYS = 60
_MOST_SCALING = 4.0
# A day that weighs less than this share of the heaviest is left out.
_LEAST_WEIGHT = 0.02


@dataclass(frozen=True)
class AlikeDays:
    """Past days as scenarios: their sessions, at the same times on the drivers' clock.

    A session counts `weight` times, which moves its day to the level that is now expected.
    """

    sessions: Sessions
    site: Ints
    scenario: Ints
    weight: Floats
    probability: Floats

    @classmethod
    def of(cls, past: TrainingDays, ended: Sessions, most_days: int) -> "AlikeDays":
        """The scenarios for the delivery day. `ended` are the log's sessions, each with an end."""
        days, scale, probability = alike_days(past)
        kept = np.sort(np.argsort(-probability, kind="stable")[:most_days])
        calendar, rows, shifts = past.record.calendar, [], []
        for day in (days[index] for index in kept):
            start, end = calendar.delivery(day).edges[[0, -1]]
            rows.append(np.flatnonzero((ended.plug_in < end) & (ended.plug_out > start)))
            shifts.append((past.delivery.day - day).days * DAY_SECONDS)
        scenario = np.repeat(np.arange(len(kept)), [len(each) for each in rows])
        sessions = ended.take(np.concatenate([np.empty(0, dtype=np.int64), *rows]))
        plug_in, plug_out = (
            calendar.from_wall(calendar.on_wall(at) + np.array(shifts)[scenario])
            for at in (sessions.plug_in, sessions.plug_out)
        )
        return cls(
            replace(sessions, plug_in=plug_in, plug_out=np.maximum(plug_out, plug_in + 1)),
            past.record.sites.of(sessions),
            scenario,
            scale[kept][scenario],
            probability[kept] / (probability[kept].sum() or 1),
        )

    def as_declared(self, said: Declarations, charge_kw: Floats) -> "AlikeDays":
        """With each vehicle's declarations laid over every day, in the order they were made."""
        days, waiting = self, np.arange(len(said))
        while len(waiting):
            _, first = np.unique(said.vehicle[waiting], return_index=True)
            days, waiting = (
                days._under(said.take(waiting[first]), self, charge_kw),
                np.delete(waiting, first),
            )
        sessions, is_declared = days.sessions, np.isin(days.sessions.vehicle, said.vehicle)
        room_kwh = (
            charge_kw[sessions.vehicle] * (sessions.plug_out - sessions.plug_in) / HOUR_SECONDS
        )
        energy_kwh = np.where(
            is_declared, np.minimum(sessions.energy_kwh, room_kwh), sessions.energy_kwh
        )
        return replace(days, sessions=replace(sessions, energy_kwh=energy_kwh))

    def _under(self, said: Declarations, logged: "AlikeDays", charge_kw: Floats) -> "AlikeDays":
        """Apply at most one declaration per vehicle. An absence cuts stays; others replace them."""
        own, (start, end, is_met) = self.sessions, self._overlap(said, len(charge_kw))
        is_away = np.isin(own.vehicle, said.vehicle[said.statement == Statement.AWAY])
        comes_late = is_met & (own.plug_in >= start)
        cut = replace(
            own,
            plug_in=np.where(comes_late, end, own.plug_in),
            plug_out=np.where(is_met & ~comes_late, start, own.plug_out),
        )
        is_kept = (~is_met | is_away) & (cut.plug_out > cut.plug_in)
        kept = replace(self, sessions=cut).take(np.flatnonzero(is_kept))

        here, count = said.take(said.statement != Statement.AWAY), len(self.probability)
        usual_kwh, rows = (
            np.zeros((len(here), count)),
            np.flatnonzero(logged._overlap(here, len(charge_kw))[2]),
        )
        declarer = np.searchsorted(here.vehicle, logged.sessions.vehicle[rows])
        np.add.at(usual_kwh, (declarer, logged.scenario[rows]), logged.sessions.energy_kwh[rows])
        site = np.full(len(charge_kw), NO_SITE)
        site[logged.sessions.vehicle] = logged.site
        here = here.take(np.repeat(np.arange(len(here)), count))
        energy_kwh = stated_or(here.energy_kwh, usual_kwh.ravel())
        added = vars(Sessions(here.vehicle, here.start, here.end, energy_kwh)).values()
        return AlikeDays(
            Sessions(
                *(
                    np.append(*pair)
                    for pair in zip(vars(kept.sessions).values(), added, strict=True)
                )
            ),
            np.r_[kept.site, site[here.vehicle]],
            np.r_[kept.scenario, np.arange(len(here)) % max(count, 1)],
            np.r_[kept.weight, np.ones(len(here))],
            self.probability,
        )

    def _overlap(self, said: Declarations, vehicles: int) -> tuple[Floats, Floats, Bools]:
        """For each session: its vehicle's declared span, and whether the two overlap."""
        span = np.full((2, vehicles), np.nan)
        span[:, said.vehicle] = said.start, said.end
        start, end = span[:, self.sessions.vehicle]
        return start, end, (self.sessions.plug_in < end) & (self.sessions.plug_out > start)

    def take(self, rows: Ints) -> "AlikeDays":
        taken = self.sessions.take(rows), self.site[rows], self.scenario[rows], self.weight[rows]
        return AlikeDays(*taken, self.probability)

    @property
    def mean_weight(self) -> Floats:
        """Each session's weight in the mean of the days."""
        return self.weight * self.probability[self.scenario]


def alike_days(past: TrainingDays) -> tuple[list[date], Floats, Floats]:
    """The past days most like the delivery day, the factor to scale each by, and its probability.

    Scaling moves a day to the level expected tomorrow, but keeps how far it strayed from its own.
    """
    record, target, days = past.record, past.delivery.day, past.days
    if not days:
        return [], np.empty(0), np.empty(0)

    need_kwh = np.array([record.need_kwh(day) for day in days])
    age_days = np.array([(target - day).days for day in days])
    weekdays = np.array([past.drivers_calendar.acts_as(day) for day in days])
    weekday = past.drivers_calendar.acts_as(target)
    then_kwh, now_kwh = expected_needs(need_kwh, age_days, weekdays, weekday)
    scale = np.divide(now_kwh, then_kwh, out=np.ones(len(days)), where=then_kwh > 0)
    scale = scale.clip(1 / _MOST_SCALING**2, _MOST_SCALING)

    alike, is_own = same_kind(weekdays, weekday), weekdays == weekday
    weight = 0.5 ** ((age_days - age_days.min()) / _HALF_LIFE_DAYS) * (alike if alike.any() else 1)
    if is_own.any():
        own = own_share(record.plugged_by_hour(days) * scale[:, None], weekdays, weekday)
        weight *= own * is_own / weight[is_own].sum() + (1 - own) / weight.sum()
    chosen = np.flatnonzero(weight > _LEAST_WEIGHT * weight.max())
    return [days[index] for index in chosen], scale[chosen], weight[chosen] / weight[chosen].sum()
