"""The peaks that a month or a year has already paid for."""

from dataclasses import dataclass
from datetime import date

import numpy as np

from aggregator.arrays import Floats, Ints
from aggregator.network.quarters import Dates, Quarters
from aggregator.network.tariffs import PeakCharge, Tariffs


@dataclass(frozen=True)
class PaidPeaks:
    """By charge, site and day: the highest import that counts. `days` are since 1970."""

    charges: tuple[PeakCharge, ...]
    days: Ints
    peak_kw: Floats

    @classmethod
    def none(cls, tariffs: Tariffs, sites: int) -> "PaidPeaks":
        charges = tuple(dict.fromkeys(each for tariff in tariffs.entries for each in tariff.peaks))
        return cls(charges, np.empty(0, dtype=np.int64), np.empty((len(charges), sites, 0)))

    def since(self, day: date) -> date:
        """The first day whose peaks can still matter on that one."""
        is_yearly = any(each.period == "year" for each in self.charges)
        return day.replace(month=1 if is_yearly else day.month, day=1)

    def after(self, load_kw: Floats, quarters: Quarters) -> "PaidPeaks":
        """With those loads of the sites' whole connections too. NaN is unknown."""
        if not (self.charges and quarters.count):
            return self
        daily = [charge.daily_peaks_kw(load_kw, quarters) for charge in self.charges]
        days = np.unique(np.concatenate([self.days, *(own.astype(np.int64) for own, _ in daily)]))
        peak_kw = np.zeros((*self.peak_kw.shape[:2], len(days)))
        peak_kw[:, :, np.searchsorted(days, self.days)] = self.peak_kw
        for row, (own, kw) in zip(peak_kw, daily, strict=True):
            columns = np.searchsorted(days, own.astype(np.int64))
            row[:, columns] = np.maximum(row[:, columns], kw)
        return PaidPeaks(self.charges, days, peak_kw)

    def free_kw(self, charge: PeakCharge, day: Dates) -> Floats:
        """By site, the most that can be imported on that day without raising that charge."""
        days, peak_kw = self.days.astype("datetime64[D]"), self.peak_kw[self.charges.index(charge)]
        is_counted = charge.period_of(days) == charge.period_of(day)
        counted_kw = np.pad(peak_kw[:, is_counted], ((0, 0), (charge.top_days, 0)))
        top_kw = np.sort(counted_kw, axis=1)[:, -charge.top_days :]
        own_kw = peak_kw[:, days == day].max(axis=1, initial=0)
        # With several top days, the room left in a step is shared among them.
        mean_kw = top_kw.mean(axis=1)
        free_kw = top_kw[:, 0] + _same_price_up_to_kw(charge, mean_kw) - mean_kw
        return np.asarray(np.maximum(free_kw, own_kw))


def _same_price_up_to_kw(charge: PeakCharge, peak_kw: Floats) -> Floats:
    billed_kw = np.maximum(peak_kw, charge.at_least_kw)
    edges_kw = np.array([*(kw for kw, _ in charge.steps[:-1]), np.inf])
    step_kw = edges_kw[np.searchsorted(edges_kw, billed_kw - 1e-6)]
    rate_kw = np.maximum(billed_kw, charge.above_kw) if charge.eur_per_kw else np.inf
    return np.asarray(np.minimum(step_kw, rate_kw))
