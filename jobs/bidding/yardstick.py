"""What a live bid is held against: recent sound bids, and what the fleet really needed."""

from dataclasses import dataclass, replace
from datetime import date, timedelta

import numpy as np
from sqlmodel import Session

from aggregator.estimation.training_days import TrainingDays
from db.market.bids import record_of, sound_bids
from db.tables.bids import Bid
from jobs.bidding.profile import BidProfile, FleetProfile

_RECENT_DAYS = 28
_ALIKE_DAYS = 4


@dataclass(frozen=True)
class Yardstick:
    """`logged` is the log as it stands, and `evidence` what the bid learned from.

    `recent` has the same method's sound bids, one a day, and `last` is the latest of any method.
    `needs_kwh` is what the fleet took on days like this one, at the size that was stated.
    """

    logged: TrainingDays
    evidence: TrainingDays
    fleet: FleetProfile
    recent: list[BidProfile]
    last: Bid | None
    needs_kwh: list[float]

    @classmethod
    def read(
        cls, session: Session, method: str, logged: TrainingDays, evidence: TrainingDays
    ) -> "Yardstick":
        day = logged.delivery.day
        bids = [bid for bid in sound_bids(session, day) if bid.status != "unknown"]
        by_day = {bid.day: bid for bid in reversed(bids) if bid.method == method}
        recent = [
            BidProfile.of(record_of(session, bid, with_vehicles=False), bid.minutes)
            for bid in list(by_day.values())[-_RECENT_DAYS:]
        ]
        last = max(bids, key=lambda bid: bid.fleet_json is not None, default=None)
        fleet = FleetProfile.of(replace(logged, set_aside=evidence.set_aside))
        return cls(logged, evidence, fleet, recent, last, _needs_kwh(evidence))

    @property
    def fleet_before(self) -> FleetProfile | None:
        stored = self.last and self.last.fleet_json
        return FleetProfile.model_validate_json(stored) if stored else None

    @property
    def stated_range(self) -> tuple[float, float]:
        """The factors by which the operator's statements may have changed the log since `last`."""
        since = (self.last.day if self.last else date.max) - timedelta(weeks=4)
        changes = [each for each in self.logged.record.changes if (each.last or date.max) >= since]
        scales = np.array([change.scale for change in changes])
        return float(scales.clip(max=1).prod()), float(scales.clip(min=1).prod())


def _needs_kwh(evidence: TrainingDays) -> list[float]:
    """On the latest same weekdays, and on the latest days that a holiday makes it resemble."""
    acts_as, target = evidence.record.calendar.acts_as, evidence.delivery.day
    alike = [day for day in evidence.days if acts_as(day) == acts_as(target)][:_ALIKE_DAYS]
    days = {*evidence.same_weekdays(_ALIKE_DAYS), *alike} or evidence.days
    return [evidence.record.need_kwh(day) for day in days]
