"""The plain load balancer: cars charge at once and share their site's limit, blind to prices.

Where a peak is charged for, an installer sets a limit each month from the site's own past. The
balancer reads the building's meter, and gives the cars what is left under the limit.
"""

from dataclasses import dataclass, replace
from datetime import date, timedelta

import numpy as np

from aggregator.arrays import Bools, Floats, Ints, Names, totals
from aggregator.calendar import DAY_SECONDS, ONE_DAY, QUARTER_SECONDS, market_moment
from aggregator.dispatch.replay import TrueStays
from aggregator.network.quarters import Quarters
from aggregator.network.tariffs import PeakCharge, Tariffs

# The installer looks this far back, and sets no limit at a site that is younger than a week.
_STUDIED, _LEAST_STUDIED_SECONDS = timedelta(weeks=3), 7 * DAY_SECONDS
# The share of the need that the limit may have left behind then. The month after loses more.
_TOLERATED_SHARE = 0.001
# Each limit that can be set is this much higher than the one before.
_NOTCH = 1.02
# For this long into a month, cars may still be catching up on the month before.
_CATCHING_UP = timedelta(days=4)


@dataclass(frozen=True)
class Premises:
    """The sites in some quarter-hours. The last is for sessions at no site, as `NO_SITE` picks."""

    sites: Names
    stated_limit_kw: Floats
    tariffs: Tariffs
    quarters: Quarters
    # By site and quarter-hour, and zero where it is unknown.
    building_kw: Floats

    def between(self, first: date, stop: date) -> "Premises":
        start, end = (market_moment(day).timestamp() for day in (first, stop))
        quarters = Quarters.between(self.quarters.calendar, start, end)
        skipped = round((start - self.quarters.start) / QUARTER_SECONDS)
        building_kw = self.building_kw[:, skipped : skipped + quarters.count]
        return Premises(self.sites, self.stated_limit_kw, self.tariffs, quarters, building_kw)


@dataclass(frozen=True)
class Balanced:
    """A day under the balancer. Loads are by site and quarter-hour, and `lacking_kwh` by stay.

    `limit_kw` is the installer's for each site, and infinite where none was set.
    """

    limit_kw: Floats
    load_kw: Floats
    lacking_kwh: Floats
    # The whole fleet's load on each earlier day, as it would have been under the same limits.
    earlier_kw: dict[date, Floats]


def first_day_needed(day: date, earliest_bid_from: date) -> date:
    """The day from which `balance` needs the premises."""
    return min((day - _CATCHING_UP).replace(day=1) - _STUDIED, earliest_bid_from - ONE_DAY)


def balance(premises: Premises, stays: TrueStays, day: date, earlier: list[date]) -> Balanced:
    """`stays` are those of the day and of all that came before it in the `premises`."""
    limit_kw = installers_limit_kw(premises, stays, day.replace(day=1))
    first = min([*earlier, day - _CATCHING_UP]) - ONE_DAY
    weeks = _Run(premises.between(first, day + ONE_DAY), stays)
    load_kw, lacking_kwh = weeks.under(limit_kw[:, None])
    earlier_kw = {each: load_kw[:, weeks.columns(each)].sum(axis=0) for each in earlier}
    if (month_before := (day - _CATCHING_UP).replace(day=1)).month != day.month:
        is_before = np.arange(load_kw.shape[1]) < weeks.columns(day.replace(day=1)).start
        before_kw = installers_limit_kw(premises, stays, month_before)
        load_kw, lacking_kwh = weeks.under(
            np.where(is_before, before_kw[:, None], limit_kw[:, None])
        )
    by_stay_kwh = np.zeros(len(stays.site))
    by_stay_kwh[weeks.rows] = lacking_kwh
    return Balanced(limit_kw, load_kw[:, weeks.columns(day)], by_stay_kwh, earlier_kw)


def installers_limit_kw(premises: Premises, stays: TrueStays, month: date) -> Floats:
    """By site, the least limit that would have served the weeks before that day.

    It is never below the building's own peak, and takes all the power that costs no more.
    """
    sites, start = len(premises.sites), market_moment(month).timestamp()
    studied = _Run(premises.between(month - _STUDIED, month), stays, ended_by=start)
    next_month = (month + 31 * ONE_DAY).replace(day=1)
    ahead = Quarters.between(studied.calendar, start, market_moment(next_month).timestamp())
    charges = [
        (charge, np.asarray(holds.any(axis=1)))
        for tariff, holds in premises.tariffs.in_force_on(premises.sites, np.unique(ahead.day))
        for charge in tariff.peaks
        if charge.window.holds(ahead).any()
    ]
    is_old = stays.sessions.plug_in[studied.rows] <= start - _LEAST_STUDIED_SECONDS
    is_set = studied.by_site(studied.need_kwh * is_old) > 0
    is_set &= np.any([applies for _, applies in charges], axis=0)
    if not is_set.any():
        return np.full(sites, np.inf)
    studied.charge_as(charges)
    limit_kw, free_kw = studied.least_limit_kw(), np.full(sites, np.inf)
    for charge, applies in charges:
        free_kw[applies] = np.minimum(free_kw, _at_the_same_price_kw(charge, limit_kw))[applies]
    return np.where(is_set, free_kw, np.inf)


def _at_the_same_price_kw(charge: PeakCharge, peak_kw: Floats) -> Floats:
    """The highest peak that costs no more than that one."""
    peak_kw = peak_kw.clip(charge.at_least_kw)
    most_kw = peak_kw.clip(charge.above_kw) if charge.eur_per_kw else np.full(len(peak_kw), np.inf)
    tops_kw = np.array([*(up_to_kw for up_to_kw, _ in charge.steps[:-1]), np.inf])
    return np.asarray(np.minimum(most_kw, tops_kw[np.searchsorted(tops_kw, peak_kw)]))


class _Run:
    """The stays of some quarter-hours, ready to be charged under any limits.

    `rows` says which they are. One that came earlier has charged at once until then.
    """

    def __init__(self, premises: Premises, stays: TrueStays, ended_by: float = np.inf) -> None:
        quarters, sessions, sites = premises.quarters, stays.sessions, premises.sites
        self.calendar, self._quarters = quarters.calendar, quarters
        self._building_kw, site = premises.building_kw, stays.site % len(sites)
        (rows,) = np.nonzero((sessions.plug_out > quarters.start) & (sessions.plug_out <= ended_by))
        self.rows = rows = rows[np.lexsort((sessions.plug_in[rows], site[rows]))]
        self.need_kwh = (sessions.energy_kwh - stays.at_once_kwh(quarters.start))[rows]
        self._site: Ints = site[rows].astype(np.int64)
        times = sessions.plug_in[rows], sessions.plug_out[rows]
        came, left = ((at - quarters.start) / QUARTER_SECONDS for at in times)
        self._stays = came, left, stays.charge_kw[rows]
        timed_kw = premises.tariffs.limit_kw(sites, quarters)
        self._stated_kw = np.minimum(timed_kw, premises.stated_limit_kw[:, None])
        self._is_charged = np.zeros(timed_kw.shape, dtype=bool)
        for tariff, holds in premises.tariffs.in_force(sites, quarters):
            for charge in tariff.peaks:
                self._is_charged |= holds & charge.window.holds(quarters)

    def charge_as(self, charges: list[tuple[PeakCharge, Bools]]) -> None:
        """As if those charges had held at their sites, in their hours, whatever the season."""
        self._is_charged[:] = False
        for charge, applies in charges:
            self._is_charged[applies] |= replace(charge.window, months=()).holds(self._quarters)

    def under(self, limit_kw: Floats) -> tuple[Floats, Floats]:
        """The load and what each stay lacks, if those limits hold while a peak is charged for."""
        from aggregator.settlement.sharing import share_evenly  # Only settling should load Numba.

        limit_kw = np.where(
            self._is_charged, np.minimum(limit_kw, self._stated_kw), self._stated_kw
        )
        room_kw = (limit_kw - self._building_kw).clip(0)
        return share_evenly(self._site, *self._stays, self.need_kwh, room_kw)

    def least_limit_kw(self) -> Floats:
        """By bisection, at which hardly more is left behind than without any."""
        load_kw, lacking_kwh = self.under(np.array(np.inf))
        tolerated_kwh = self.by_site(lacking_kwh + _TOLERATED_SHARE * self.need_kwh)
        floor_kw, ceiling_kw = (
            (kw * self._is_charged).max(axis=1).clip(1)
            for kw in (self._building_kw, self._building_kw + load_kw)
        )
        low, high = (np.ceil(np.log(kw) / np.log(_NOTCH)) for kw in (floor_kw, ceiling_kw))
        while (low < high).any():
            middle = (low + high) // 2
            serves = self.by_site(self.under(_NOTCH ** middle[:, None])[1]) <= tolerated_kwh
            low, high = np.where(serves, low, middle + 1), np.where(serves, middle, high)
        return np.asarray(_NOTCH**high)

    def by_site(self, values: Floats) -> Floats:
        return totals(self._site, values, len(self._stated_kw))

    def columns(self, day: date) -> slice:
        moments = (market_moment(each).timestamp() for each in (day, day + ONE_DAY))
        return slice(*(round((at - self._quarters.start) / QUARTER_SECONDS) for at in moments))
