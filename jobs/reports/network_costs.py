"""What the network charges for some settled days, under each way of charging."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from datetime import date

import numpy as np
from sqlmodel import Session

from aggregator.network.bill import NetworkBill, network_bill
from db.books.site_days import Load, days_without_load
from jobs.bills.connections import Connections
from jobs.common.leading_bids import Settled
from jobs.common.phrases import name_days
from jobs.settings import Settings
from jobs.settings.model_values import tariffs_of


@dataclass(frozen=True)
class NetworkCost:
    """Of all sites. `peak_kw` is the sum of their billed peaks, in the month where it is highest.

    `whole_eur` has each month's peak and fixed charges whole, and `prorated_eur` the days' share.
    """

    whole_eur: float = 0.0
    prorated_eur: float = 0.0
    peak_eur: float = 0.0
    peak_kw: float = 0.0

    @classmethod
    def of(cls, bill: NetworkBill) -> "NetworkCost":
        return cls(
            float(bill.total_eur.sum()),
            float(bill.prorated_eur.sum()),
            float(bill.peak_eur.sum()),
            float(bill.peak_kw.sum(axis=0).max(initial=0)),
        )


class NetworkCosts:
    """For any settlements of the days that it is made with. Peaks are those days' alone."""

    def __init__(self, session: Session, settings: Settings, settled: Sequence[Settled]) -> None:
        self._session, self._tariffs = session, tariffs_of(settings)
        self._connections = Connections(session, settings, settled)

    def of(
        self, settled: Sequence[Settled], which: Load = "replayed", at_once: Collection[date] = ()
    ) -> NetworkCost:
        """On the days in `at_once` the cars were not steered, whatever their replay says."""
        connections = self._connections
        load_kw = connections.load_kw(
            [each for each in settled if each[0].day not in at_once], which
        )
        if unsteered := [each for each in settled if each[0].day in at_once]:
            load_kw = np.fmax(load_kw, connections.load_kw(unsteered, "uncontrolled"))
        return NetworkCost.of(
            network_bill(self._tariffs, connections.sites, connections.quarters, load_kw)
        )

    def lacking(self, settled: Sequence[Settled], which: Load = "uncontrolled") -> list[date]:
        return days_without_load(self._session, settled, which)

    def comparable(self, settled: Sequence[Settled]) -> list[Settled]:
        """Those that hold the load of uncontrolled charging too."""
        lacking = set(self.lacking(settled))
        return [each for each in settled if each[0].day not in lacking]


def about_lacking(days: list[date]) -> str:
    return (
        f"The network's charges cannot be compared for {name_days(days)}, settled before the "
        f"sites' loads were kept. Unless they are pruned, run `aggregator settle --from {days[0]} "
        f"--to {days[-1]}`."
    )
