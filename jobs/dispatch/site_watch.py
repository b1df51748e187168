"""The sites as they are now: their peaks so far, their buildings by the live meters, their room."""

from dataclasses import dataclass, replace

import numpy as np
from sqlmodel import Session

from aggregator.arrays import Names
from aggregator.calendar import QUARTER_SECONDS
from aggregator.dispatch.drawing import Drawn
from aggregator.dispatch.sites import SitePlan, SiteView
from aggregator.dispatch.step import Step
from aggregator.network.peaks import PaidPeaks
from jobs.dispatch.metering import Metering
from jobs.dispatch.paid import paid_so_far, recent_quarters
from jobs.dispatch.plugged import OpenSessions
from jobs.settings import Settings


@dataclass(frozen=True)
class SiteWatch:
    plan: SitePlan
    paid: PaidPeaks
    metering: Metering
    now: float

    @classmethod
    def read(
        cls,
        session: Session,
        settings: Settings,
        found: OpenSessions,
        step: Step,
        names: Names,
        drawn: list[Drawn],
    ) -> "SiteWatch | None":
        """`drawn` is not stored yet. None with no tariff, no building and no live meter."""
        if not (plan := step.dispatcher.beliefs.drivers.sites):
            return None
        recent = recent_quarters(plan, found.now)
        unstored_kw = np.full((len(names), recent.count), np.nan)
        for each in drawn:
            own = each.by_site(step.site % len(names), len(names)).during(recent)
            unstored_kw = np.where(np.isnan(own), unstored_kw, np.nan_to_num(unstored_kw) + own)
        paid = paid_so_far(session, settings, plan, names, found.now, unstored_kw)
        return cls(plan, paid, Metering(session, plan, names, found, step), found.now)

    def view(self) -> SiteView:
        """A reading's age is taken at the quarter-hour's start, so that room stays as planned."""
        meters, now = self.metering.meters, self.now
        start = now // QUARTER_SECONDS * QUARTER_SECONDS
        building = self.plan.building.given(meters["building_kw"], meters["split_at"], start)
        if (owed_kw := self.metering.owed_kw()).any():
            building = replace(building, margin_kw=building.margin_kw.copy())
            building.margin_kw[:, int(start - building.start) // QUARTER_SECONDS] += owed_kw
        return self.plan.view(now, self.paid, building)
