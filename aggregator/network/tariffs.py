"""Network tariffs: their entries, and which of them hold at each site in each quarter-hour."""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import date
from typing import Literal

import numpy as np

from aggregator.arrays import Bools, Floats, Names
from aggregator.network.quarters import Dates, Quarters

_A_MONDAY = np.datetime64("2024-01-01")


@dataclass(frozen=True)
class Window:
    """When an entry holds. Whatever is left empty narrows nothing."""

    months: tuple[int, ...] = ()
    days: Literal["all", "working", "non_working"] = "all"
    # Spans in minutes of the day. One that ends before it begins runs over midnight.
    minutes: tuple[tuple[int, int], ...] = ()
    # Monday is 0. Holidays make no difference to these.
    weekdays: tuple[int, ...] = ()

    def holds(self, quarters: Quarters) -> Bools:
        holds, minute = np.full(quarters.count, not self.minutes), quarters.minute
        for first, stop in self.minutes:
            holds |= (minute >= first) ^ (minute >= stop) ^ (stop <= first)
        if self.months:
            holds &= np.isin(quarters.day.astype("datetime64[M]").astype(int) % 12 + 1, self.months)
        if self.days != "all":
            holds &= quarters.is_working_day == (self.days == "working")
        if self.weekdays:
            holds &= np.isin((quarters.day - _A_MONDAY).astype(int) % 7, self.weekdays)
        return holds


@dataclass(frozen=True)
class EnergyFee:
    eur_per_kwh: float
    window: Window = Window()


@dataclass(frozen=True)
class TimedLimit:
    limit_kw: float
    window: Window = Window()


@dataclass(frozen=True)
class PeakCharge:
    """Paid once in each `period`, on the mean of the `top_days` highest daily peaks."""

    eur_per_kw: float = 0.0
    # Rising pairs of the highest peak of a step, and what that step costs.
    steps: tuple[tuple[float, float], ...] = ()
    minutes: int = 15
    top_days: int = 1
    period: Literal["month", "year"] = "month"
    at_least_kw: float = 0.0
    above_kw: float = 0.0
    window: Window = Window()

    def period_of(self, day: Dates) -> Dates:
        return day.astype("datetime64[M]" if self.period == "month" else "datetime64[Y]")

    def eur(self, peak_kw: Floats) -> Floats:
        """For a whole period. A peak beyond the last step costs as that one does."""
        billed_kw = np.maximum(peak_kw, self.at_least_kw)
        eur: Floats = self.eur_per_kw * (billed_kw - self.above_kw).clip(0)
        if self.steps:
            up_to_kw, step_eur = np.array(self.steps).T
            eur = eur + step_eur[np.searchsorted(up_to_kw[:-1], billed_kw - 1e-6)]
        return eur

    def daily_peaks_kw(self, load_kw: Floats, quarters: Quarters) -> tuple[Dates, Floats]:
        """The days, and by row of `load_kw` each one's highest import that the charge counts."""
        each, rows = self.minutes // 15, len(load_kw)
        counted_kw = np.nan_to_num(load_kw).clip(0) * self.window.holds(quarters)
        counted_kw = np.pad(counted_kw, ((0, 0), (0, -quarters.count % each)))
        days, first = np.unique(quarters.day[::each], return_index=True)
        return days, np.maximum.reduceat(counted_kw.reshape(rows, -1, each).mean(axis=2), first, 1)


@dataclass(frozen=True)
class NetworkTariff:
    """With no `sites` it holds for each, and for the sessions that name none."""

    name: str = ""
    sites: tuple[str, ...] = ()
    valid_from: date = date.min
    fixed_eur_per_month: float = 0.0
    energy: tuple[EnergyFee, ...] = ()
    peaks: tuple[PeakCharge, ...] = ()
    limits: tuple[TimedLimit, ...] = ()

    def covers(self, sites: Names) -> Bools:
        named = set(self.sites)
        return np.array([not named or site in named for site in sites], dtype=bool)


@dataclass(frozen=True)
class Tariffs:
    """Tariffs add up, but at its sites one replaces an earlier one of the same name.

    Arrays have a row for each of the given sites, and a column for each quarter-hour.
    """

    entries: tuple[NetworkTariff, ...] = ()

    def __bool__(self) -> bool:
        return bool(self.entries)

    def in_force(self, sites: Names, quarters: Quarters) -> Iterator[tuple[NetworkTariff, Bools]]:
        """Each tariff that holds anywhere in that time, with where and when."""
        return self.in_force_on(sites, quarters.day)

    def in_force_on(self, sites: Names, days: Dates) -> Iterator[tuple[NetworkTariff, Bools]]:
        """The same, with a column for each of the days."""
        replaced: dict[str, Bools] = {}
        for tariff in sorted(self.entries, key=lambda each: each.valid_from, reverse=True):
            begun = np.outer(tariff.covers(sites), days >= np.datetime64(tariff.valid_from))
            later = replaced.get(tariff.name, np.zeros_like(begun))
            replaced[tariff.name] = later | begun
            if (holds := begun & ~later).any():
                yield tariff, holds

    def fee_eur_per_kwh(self, sites: Names, quarters: Quarters) -> Floats:
        eur_per_kwh = np.zeros((len(sites), quarters.count))
        for tariff, holds in self.in_force(sites, quarters):
            for fee in tariff.energy:
                eur_per_kwh += fee.eur_per_kwh * (holds & fee.window.holds(quarters))
        return eur_per_kwh

    def limit_kw(self, sites: Names, quarters: Quarters) -> Floats:
        """Infinite where no timed limit holds."""
        limit_kw = np.full((len(sites), quarters.count), np.inf)
        for tariff, holds in self.in_force(sites, quarters):
            for limit in tariff.limits:
                is_limited = holds & limit.window.holds(quarters)
                limit_kw[is_limited] = limit_kw[is_limited].clip(max=limit.limit_kw)
        return limit_kw
