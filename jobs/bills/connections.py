"""The load of the sites' whole connections on settled days, and what the network charges for it."""

from collections.abc import Iterator, Sequence
from datetime import date
from functools import cached_property

import numpy as np
from sqlmodel import Session

from aggregator.arrays import Bools, Floats, Names
from aggregator.calendar import QUARTER_SECONDS, DeliveryDay
from aggregator.network.bill import NetworkBill, network_bill
from aggregator.network.quarters import Quarters
from db.books.site_costs import sites_with_a_building
from db.books.site_days import Load, chargers_kw, settled_sites
from db.books.site_load import building_kw, site_readings
from db.tables.bids import Kind
from jobs.bills.sites import standing_sites
from jobs.common.leading_bids import Settled
from jobs.settings import Settings
from jobs.settings.model_values import tariffs_of

# A year of many sites' readings at once would fill the memory.
_QUARTERS_A_READ = 31 * 96


class Connections:
    """Every site's connection, over the days of some settlements. It reads the buildings once."""

    def __init__(self, session: Session, settings: Settings, settled: Sequence[Settled]) -> None:
        self._session, self._tariffs = session, tariffs_of(settings)
        days = [DeliveryDay(bid.day, 15) for bid, _ in settled]
        start, end = min(day.start for day in days), max(day.end for day in days)
        self.quarters = Quarters.between(settings.calendar, start.timestamp(), end.timestamp())
        self._standing = standing_sites(session, settings)
        known = {*settled_sites(session, settled), *sites_with_a_building(session)}
        self.sites: Names = np.array(sorted(known | self._standing), dtype=object)

    def bill(self, settled: Sequence[Settled], which: Load = "replayed") -> NetworkBill:
        """For the days of those settlements alone, of which each day may have one."""
        return network_bill(self._tariffs, self.sites, self.quarters, self.load_kw(settled, which))

    def load_kw(self, settled: Sequence[Settled], which: Load) -> Floats:
        """Chargers and building, by site and quarter-hour; NaN where the site is not billed.

        An unknown building counts as none. The `booked` load of a live day is that of the
        connection's own meter, wherever it was read.
        """
        own_kw = chargers_kw(self._session, settled, self.sites, self.quarters, which)
        load_kw = own_kw + np.nan_to_num(self.building_kw)
        if which == "booked" and (live := [bid.day for bid, _ in settled if bid.kind == Kind.LIVE]):
            read_kw, chargers_share = self._readings
            read_kw = read_kw + np.where(chargers_share < 1, (1 - chargers_share) * own_kw, 0)
            load_kw = np.where(self._on_days(live) & np.isfinite(read_kw), read_kw, load_kw)
        is_standing = np.array([site in self._standing for site in self.sites], dtype=bool)
        month = self.quarters.day.astype("datetime64[M]")
        for columns in (month == each for each in np.unique(month)):
            # A name that a few sessions once had is no connection to pay for ever after.
            is_unused = ~(is_standing | np.nan_to_num(load_kw[:, columns]).any(axis=1))
            load_kw[np.ix_(is_unused, columns)] = np.nan
        return load_kw

    def _on_days(self, days: Sequence[date]) -> Bools:
        """Which quarter-hours belong to those delivery days."""
        is_on = np.zeros(self.quarters.count, dtype=bool)
        for edges in (DeliveryDay(day, 15).edges for day in days):
            is_on[(edges[:-1] - int(self.quarters.start)) // QUARTER_SECONDS] = True
        return is_on

    def read_shares(self, settled: Sequence[Settled], which: Load) -> tuple[Floats, Floats]:
        """By site, the parts of those days in which the building and the chargers were metered."""
        columns = self._on_days([bid.day for bid, _ in settled])
        if which != "booked" or any(bid.kind != Kind.LIVE for bid, _ in settled):
            return np.isfinite(self.building_kw[:, columns]).mean(axis=1), np.zeros(len(self.sites))
        read_kw, chargers_share = self._readings[:, :, columns]
        own_kw = chargers_kw(self._session, settled, self.sites, self.quarters, "metered")
        is_metered = np.isfinite(own_kw[:, columns]) | (
            np.isfinite(read_kw) & (chargers_share == 1)
        )
        return np.isfinite(read_kw).mean(axis=1), is_metered.mean(axis=1)

    @cached_property
    def building_kw(self) -> Floats:
        return np.hstack([building_kw(self._session, self.sites, part) for part in self._parts()])

    @cached_property
    def _readings(self) -> Floats:
        """The site load as it was read, and the share of each reading that has the chargers."""
        parts = [site_readings(self._session, self.sites, part) for part in self._parts()]
        return np.concatenate(parts, axis=2)

    def _parts(self) -> Iterator[Quarters]:
        whole = self.quarters
        for first in range(0, whole.count, _QUARTERS_A_READ):
            count = min(_QUARTERS_A_READ, whole.count - first)
            yield Quarters(whole.calendar, whole.start + first * QUARTER_SECONDS, count)


def network_cost_eur(
    session: Session, settings: Settings, settled: Sequence[Settled], which: Load = "replayed"
) -> float:
    """What all sites pay for those days, with each month's peak and fixed charges whole."""
    if not (settled and settings.tariffs):
        return 0.0
    return float(Connections(session, settings, settled).bill(settled, which).total_eur.sum())
