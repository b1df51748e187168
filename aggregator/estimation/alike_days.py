"""Past days that stand for a coming one, and their sessions moved onto it."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from datetime import date

import numpy as np

from aggregator.arrays import Bools, Floats, Ints, totals
from aggregator.calendar import DAY_SECONDS, HOUR_SECONDS
from aggregator.estimation.demand import expected_needs
from aggregator.estimation.training_days import TrainingDays
from aggregator.fleet.declarations import standing
from aggregator.fleet.log import NO_SITE, Declarations, Sessions, Statement
from aggregator.fleet.usage import mean_power_kw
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
    def of(
        cls, past: TrainingDays, ended: Sessions, most_days: int, *, by_power: bool = False
    ) -> "AlikeDays":
        """The scenarios for the delivery day. `ended` are the log's sessions, each with an end."""
        days, scale, probability = alike_days(past, by_power=by_power)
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
        """With the standing declarations laid over every day: absences, and then what adds."""
        days, stand = self, standing(said)
        is_away = stand.statement == Statement.AWAY
        for some in _one_per_vehicle(stand.take(is_away)):
            days = days._cut_by(some, len(charge_kw))
        site = np.full(len(charge_kw), NO_SITE)
        site[self.sessions.vehicle] = self.site
        for some in _one_per_vehicle(stand.take(~is_away)):
            days = days._widened_by(some, charge_kw, site)
        sessions, is_declared = days.sessions, np.isin(days.sessions.vehicle, said.vehicle)
        room_kwh = (
            charge_kw[sessions.vehicle] * (sessions.plug_out - sessions.plug_in) / HOUR_SECONDS
        )
        energy_kwh = np.where(
            is_declared, np.minimum(sessions.energy_kwh, room_kwh), sessions.energy_kwh
        )
        return replace(days, sessions=replace(sessions, energy_kwh=energy_kwh))

    def _cut_by(self, away: Declarations, vehicles: int) -> "AlikeDays":
        """A stay ends when its vehicle's absence begins, or begins only when that ends."""
        own, (start, end, is_met) = self.sessions, self._overlap(away, vehicles)
        comes_late = is_met & (own.plug_in >= start)
        cut = replace(
            own,
            plug_in=np.where(comes_late, end, own.plug_in),
            plug_out=np.where(is_met & ~comes_late, start, own.plug_out),
        )
        return replace(self, sessions=cut).take(np.flatnonzero(cut.plug_out > cut.plug_in))

    def _widened_by(self, here: Declarations, charge_kw: Floats, site: Ints) -> "AlikeDays":
        """On each day, a declared span and the stays that meet it become one stay.

        It needs what those did, or what is declared if that is more. Then it also begins as
        declared, if that leaves it the time.
        """
        count, is_met = len(self.probability), self._overlap(here, len(charge_kw))[2]
        met, kept = self.take(np.flatnonzero(is_met)), self.take(np.flatnonzero(~is_met))
        row = np.searchsorted(here.vehicle, met.sessions.vehicle) * count + met.scenario
        here = here.take(np.repeat(np.arange(len(here)), count))
        plug_in, plug_out = here.start.copy(), here.end.copy()
        np.minimum.at(plug_in, row, met.sessions.plug_in)
        np.maximum.at(plug_out, row, met.sessions.plug_out)
        usual_kwh = totals(row, met.sessions.energy_kwh, len(here))
        energy_kwh = np.fmax(here.energy_kwh, usual_kwh)
        fits = energy_kwh <= charge_kw[here.vehicle] * (plug_out - here.start) / HOUR_SECONDS
        plug_in = np.where((energy_kwh > usual_kwh) & fits, here.start, plug_in)
        # The day's scale applies to habit, but not to what is declared.
        scaled_kwh = totals(row, met.sessions.energy_kwh * met.weight, len(here))
        weight = np.ones(len(here))
        np.divide(np.fmax(here.energy_kwh, scaled_kwh), energy_kwh, weight, where=energy_kwh > 0)
        return AlikeDays(
            Sessions.joined([kept.sessions, Sessions(here.vehicle, plug_in, plug_out, energy_kwh)]),
            np.r_[kept.site, site[here.vehicle]],
            np.r_[kept.scenario, np.arange(len(here)) % max(count, 1)],
            np.r_[kept.weight, weight],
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


def _one_per_vehicle(said: Declarations) -> Iterator[Declarations]:
    """The declarations in turns, each turn in order of vehicle."""
    waiting = np.arange(len(said))
    while len(waiting):
        _, first = np.unique(said.vehicle[waiting], return_index=True)
        yield said.take(waiting[first])
        waiting = np.delete(waiting, first)


def alike_days(past: TrainingDays, *, by_power: bool = False) -> tuple[list[date], Floats, Floats]:
    """The past days most like the delivery day, the factor to scale each by, and its probability.

    Scaling moves a day to the level expected tomorrow, but keeps how far it strayed from its own.
    Weekdays are told apart by the cars that are plugged in, or `by_power`, by their mean power.
    That also shows a night which has the whole weekend to charge in.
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
        figures = record.plugged_by_hour(days, mean_power_kw(record.sessions) if by_power else None)
        own = own_share(figures * scale[:, None], weekdays, weekday)
        weight *= own * is_own / weight[is_own].sum() + (1 - own) / weight.sum()
    chosen = np.flatnonzero(weight > _LEAST_WEIGHT * weight.max())
    return [days[index] for index in chosen], scale[chosen], weight[chosen] / weight[chosen].sum()
