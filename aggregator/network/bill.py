"""The one calculator of what connections pay their network operator, month by month.

docs/tariffs.md states its rules.
"""

from collections import defaultdict
from dataclasses import dataclass, replace

import numpy as np

from aggregator.arrays import Bools, Floats, Names
from aggregator.calendar import MARKET_TIME, QUARTER_SECONDS
from aggregator.network.quarters import Dates, Quarters
from aggregator.network.tariffs import PeakCharge, Tariffs


@dataclass(frozen=True)
class NetworkBill:
    """Arrays have a row for each of the `sites`, and a column for each of the `months`."""

    sites: Names
    months: Dates
    energy_eur: Floats
    peak_eur: Floats
    fixed_eur: Floats
    # The highest peak that a charge goes by. Where none does, it is `highest_kw`.
    peak_kw: Floats
    # The highest import in any quarter-hour.
    highest_kw: Floats
    import_kwh: Floats
    # The part of the month's days whose load is known.
    known_share: Floats

    @property
    def total_eur(self) -> Floats:
        return self.energy_eur + self.peak_eur + self.fixed_eur

    @property
    def prorated_eur(self) -> Floats:
        """With only the known days' share of each month's peak and fixed charges."""
        return self.energy_eur + self.known_share * (self.peak_eur + self.fixed_eur)


def network_bill(
    tariffs: Tariffs, sites: Names, quarters: Quarters, load_kw: Floats
) -> NetworkBill:
    """The bill for whole connections' load, by site and quarter-hour. Only imports pay.

    Load is NaN where it is unknown. A month with any known load pays its peak and fixed charges
    whole. A site may be named in several rows, each of which is billed by itself.
    """
    days, import_kw = _Days(quarters), np.nan_to_num(load_kw).clip(0)
    is_known = ~np.isnan(load_kw)
    # East or west of the market, a delivery day holds an hour of another month. It opens no bill.
    on_market_clock = replace(quarters, calendar=replace(quarters.calendar, timezone=MARKET_TIME))
    is_inside = _month(quarters.day) == _month(on_market_clock.day)
    is_billed = days.by_month(days.total(is_known & is_inside)) > 0
    energy_eur, peak_eur, fixed_eur = np.zeros((3, *is_billed.shape))
    peak_kw = np.full(is_billed.shape, np.nan)

    in_force = list(tariffs.in_force_on(sites, days.dates))
    under_name: dict[str, Bools] = defaultdict(
        lambda: np.zeros((len(sites), len(days.dates)), bool)
    )
    for tariff, holds in in_force:
        under_name[tariff.name] |= holds
    for tariff, holds in in_force:
        rows = np.flatnonzero(holds.any(axis=1))
        share = is_billed[rows] * days.share_of_month(holds[rows])
        fixed_eur[rows] += tariff.fixed_eur_per_month * share
        if tariff.energy:
            eur_per_kwh = sum(fee.eur_per_kwh * fee.window.holds(quarters) for fee in tariff.energy)
            daily_eur = days.total(import_kw[rows] * eur_per_kwh) / 4
            energy_eur[rows] += days.by_month(daily_eur * holds[rows])
        for charge in tariff.peaks:
            counts = days.total(is_known[rows] & charge.window.holds(quarters)) > 0
            daily_kw = days.spread(charge.daily_peaks_kw(import_kw[rows], quarters)[1])
            daily_kw[
                ~(counts & under_name[tariff.name][rows] & days.of_months(is_billed[rows]))
            ] = np.nan
            eur, kw = _peak_charge(charge, days, daily_kw, share)
            peak_eur[rows] += eur
            peak_kw[rows] = np.fmax(peak_kw[rows], kw)

    highest_kw = days.by_month(days.total(import_kw, np.maximum), np.maximum)
    return NetworkBill(
        *(sites, days.months, energy_eur, peak_eur, fixed_eur),
        peak_kw=np.where(np.isnan(peak_kw), highest_kw, peak_kw),
        highest_kw=highest_kw,
        import_kwh=days.by_month(days.total(import_kw)) / 4,
        known_share=days.share_of_month(days.total(is_known) / days.length),
    )


class _Days:
    """Every day of the months that the quarter-hours touch, and sums over days and months."""

    def __init__(self, quarters: Quarters) -> None:
        touched, self._first_quarter = np.unique(quarters.day, return_index=True)
        self.months = np.unique(_month(touched))
        self.dates = np.arange(self.months[0], self.months[-1] + 1, dtype="datetime64[D]")
        self._column = np.searchsorted(self.dates, touched)
        self._first_day = np.searchsorted(self.dates, self.months.astype("datetime64[D]"))
        self._month_days = np.diff(self._first_day, append=len(self.dates))
        midnights = np.append(self.dates, self.dates[-1] + 1).astype("datetime64[s]")
        # In quarter-hours.
        self.length = (
            np.diff(quarters.calendar.from_wall(midnights.astype(np.float64))) / QUARTER_SECONDS
        )

    def spread(self, by_touched_day: Floats) -> Floats:
        by_day = np.zeros((len(by_touched_day), len(self.dates)))
        by_day[:, self._column] = by_touched_day
        return by_day

    def total(self, by_quarter: Floats | Bools, how: np.ufunc = np.add) -> Floats:
        return self.spread(how.reduceat(by_quarter, self._first_quarter, 1, np.float64))

    def by_month(self, by_day: Floats | Bools, how: np.ufunc = np.add) -> Floats:
        return np.asarray(how.reduceat(by_day, self._first_day, 1, np.float64))

    def of_months(self, by_month: Bools) -> Bools:
        return by_month.repeat(self._month_days, axis=1)

    def share_of_month(self, by_day: Floats | Bools) -> Floats:
        return self.by_month(by_day) / self._month_days


def _peak_charge(
    charge: PeakCharge, days: _Days, daily_kw: Floats, share: Floats
) -> tuple[Floats, Floats]:
    """By month, what it pays and the period's peak so far, which is NaN if the charge is not due.

    `share` is the part of each month for which the charge is paid. A month pays what the period
    owes by its end, less what the period owed before.
    """
    if charge.period == "year":
        share = share / 12
    elif charge.window.months:
        share = share * np.isin(days.months.astype(int) % 12 + 1, charge.window.months)
    eur, peak_kw = np.zeros((2, *share.shape))
    periods, owed_eur = charge.period_of(days.months), np.zeros(len(share))
    for column, (month, period) in enumerate(zip(days.months, periods, strict=True)):
        so_far = (charge.period_of(days.dates) == period) & (_month(days.dates) <= month)
        top_kw = -np.sort(-daily_kw[:, so_far], axis=1)[:, : charge.top_days]  # NaN sorts last.
        peak_kw[:, column] = np.nansum(top_kw, axis=1) / np.isfinite(top_kw).sum(axis=1).clip(1)
        elapsed = share[:, (periods == period) & (days.months <= month)]
        before_eur = owed_eur * (elapsed.shape[1] > 1)
        owed_eur = charge.eur(peak_kw[:, column]) * elapsed.sum(axis=1)
        eur[:, column] = owed_eur - before_eur
    return eur, np.where(share > 0, peak_kw, np.nan)


def _month(days: Dates) -> Dates:
    return days.astype("datetime64[M]")
