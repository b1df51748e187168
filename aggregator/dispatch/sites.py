"""Each site's room, the part of it that is worth paying for, and the network's price for energy.

Arrays have a row for each site and a last one for the sessions at none, and a column for each
quarter-hour.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from aggregator.arrays import Bools, Floats
from aggregator.calendar import QUARTER_SECONDS
from aggregator.dispatch.connection import Connection
from aggregator.network.building import BuildingForecast
from aggregator.network.peaks import PaidPeaks
from aggregator.network.quarters import Quarters
from aggregator.network.tariffs import PeakCharge, Tariffs


@dataclass(frozen=True)
class SiteFacts:
    """What is known of the sites beside the log. The series begin at `start`, some weeks ago."""

    tariffs: Tariffs
    start: float
    building_kw: Floats
    # By hour.
    eur_per_mwh: Floats
    paid: PaidPeaks


class PeakTarget(NamedTuple):
    """Where and when a charge counts, and the import that is worth paying for then."""

    charge: PeakCharge
    counts: Bools
    level_kw: Floats


@dataclass(frozen=True)
class SiteView:
    """The sites as they look at one moment. `planned` is the room that needs no higher peak."""

    connection: Connection
    planned: Connection
    # Where a peak charge counts at some time.
    has_target: Bools
    fee_eur_per_kwh: Floats
    # The solar power that would otherwise be fed in, on which no fee is paid.
    surplus_kw: Floats


@dataclass(frozen=True)
class SitePlan:
    """What was learned of the sites for the quarter-hours `ahead`."""

    ahead: Quarters
    stated: Connection
    timed_kw: Floats
    building: BuildingForecast
    fee_eur_per_kwh: Floats
    paid: PaidPeaks
    targets: tuple[PeakTarget, ...]
    # The power of the chargers that usually have a car, and by site the most that has had one.
    plugged_kw: Floats
    top_kw: Floats

    @cached_property
    def usual(self) -> SiteView:
        """With no reading, and no peak but those that were paid when it was learned."""
        return self.view(self.ahead.start, self.paid, self.building)

    def view(self, now: float, paid: PaidPeaks, building: BuildingForecast) -> SiteView:
        """Below a paid peak the building's margin stays clear, or each surprise would raise it."""
        usual_kw, margin_kw = building.usual_kw, building.margin_kw
        room_kw = (np.minimum(self.stated.import_kw, self.timed_kw) - usual_kw - margin_kw).clip(0)
        export_kw = (self.stated.export_kw + (usual_kw - margin_kw).clip(max=0)).clip(0)
        connection = Connection(room_kw, export_kw, self.stated.parent, self.ahead.start)
        planned_kw, days = room_kw, self.ahead.day
        today = days[min(int(now - self.ahead.start) // QUARTER_SECONDS, len(days) - 1)]
        for charge, counts, level_kw in self.targets:
            free_kw = paid.free_kw(charge, today)[:, None] - margin_kw
            is_paid = charge.period_of(days) == charge.period_of(today)
            own_kw = np.maximum(level_kw, np.where(is_paid, free_kw, 0)) - usual_kw
            planned_kw = np.where(counts, np.minimum(planned_kw, own_kw.clip(0)), planned_kw)
        planned = replace(connection, import_kw=planned_kw)
        surplus_kw = (-usual_kw).clip(0)
        return SiteView(connection, planned, self.has_target, self.fee_eur_per_kwh, surplus_kw)

    @cached_property
    def has_target(self) -> Bools:
        counts = [np.zeros(len(self.top_kw), dtype=bool), *(t.counts.any(1) for t in self.targets)]
        return np.asarray(np.any(counts, axis=0))

    @cached_property
    def mean_fee_eur_per_kwh(self) -> Floats:
        """On a kWh that a site's cars draw together, part of which its solar power may cover."""
        view = self.usual
        drawn_kw = np.minimum(view.planned.import_kw, self.top_kw[:, None]).clip(1e-3)
        return np.asarray(self.fee_eur_per_kwh * (1 - view.surplus_kw / drawn_kw).clip(0))
