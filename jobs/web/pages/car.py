"""What a driver is told of their car: what it is doing and why, and whether it will be ready."""

import math
from dataclasses import dataclass
from datetime import datetime, timedelta

import numpy as np
from sqlmodel import Session

from aggregator.dispatch.profiles import FREE
from aggregator.fleet.log import Statement
from db.steering.dispatches import sent_limits
from db.steering.drivers import last_word, open_stay, steered_stay
from db.tables.fleet import Declaration, Site, Vehicle
from db.tables.steering import DriverReport
from jobs.dispatch.outlook import SiteOutlook, VehicleOutlook
from jobs.dispatch.plugged import EARLY_SECONDS
from jobs.settings import Settings
from jobs.web.pages.overview import Overview

_HOUR, _EARLY = timedelta(hours=1), timedelta(seconds=EARLY_SECONDS)
_NOTABLE_KWH = 0.5


@dataclass(frozen=True)
class CarView:
    """All is read at once but for `plan` and `site`, which come from the kept overview."""

    now: datetime
    is_plugged: bool
    taken_kwh: float
    # The most that it can draw, with its site to itself, and that its battery can take.
    top_kw: float
    battery_kwh: float
    limit_kw: float
    wish: Declaration | None
    asked_now: bool
    plan: VehicleOutlook | None
    site: SiteOutlook | None
    # Whether the plan was made after the driver's last change, and is not stale.
    is_planned: bool

    @classmethod
    def read(
        cls,
        session: Session,
        settings: Settings,
        now: datetime,
        vehicle_id: str,
        overview: Overview | None,
    ) -> "CarView":
        stay, word = open_stay(session, vehicle_id), last_word(session, vehicle_id, now)
        since = stay.plug_in if stay else now
        steered, profile = steered_stay(session, vehicle_id, since)
        stated = session.get(Vehicle, vehicle_id) or Vehicle(vehicle_id=vehicle_id)
        report = session.get(DriverReport, vehicle_id)
        plan = overview.cars.get(vehicle_id) if overview and stay else None
        top_kw = (steered and steered.top_kw) or stated.charge_kw or settings.vehicle.charge_kw
        site = session.get(Site, (plan.site if plan else stated.site) or "")
        room_kw = site.limit_kw if site and site.limit_kw is not None else FREE
        if overview and plan and (rooms_kw := overview.sites[plan.site][0].room_kw):
            room_kw = max(FREE if kw is None else kw for kw in rooms_kw) or room_kw
        stands = word and word.statement == Statement.EXPECTS and word.end_utc > since
        changes = since, word.declared_at if word else since, report.changed_at if report else since
        taken_kwh = steered.taken_kwh if steered else plan.taken_kwh if plan else 0.0
        return cls(
            now,
            stay is not None,
            stay.read_kwh if stay and stay.read_kwh > 0 else taken_kwh,
            min(top_kw, room_kw, settings.feeder_kw or FREE),
            (stated.max_kwh or math.inf) / (stated.efficiency or settings.vehicle.efficiency),
            sent_limits(profile).at(np.array([now.timestamp()]))[0] if profile else FREE,
            word if stands else None,
            bool(report and report.charge_now_at and report.charge_now_at >= since - _EARLY),
            plan,
            overview.sites[plan.site][0] if overview and plan else None,
            bool(plan and overview and overview.made_at >= max(changes))
            and not (overview and overview.is_stale(now)),
        )

    @property
    def wanted_kwh(self) -> float:
        """As the driver said, or else as is expected."""
        return (self.wish and self.wish.energy_kwh) or (self.plan.need_kwh if self.plan else 0.0)

    @property
    def is_full(self) -> bool:
        return self.plan is not None and self.plan.need_kwh <= self.plan.taken_kwh

    @property
    def is_waiting(self) -> bool:
        return self.is_plugged and self.limit_kw <= 0

    @property
    def waits_for_room(self) -> bool:
        site = self.site
        room_kw = site.room_kw[0] if site and site.room_kw else None
        return bool(site and room_kw is not None and site.load_kw[0] + self.top_kw / 2 > room_kw)

    @property
    def most_kwh(self) -> float:
        """What it could have at the wished time, if it began now."""
        hours = (self.wish.end_utc - self.now) / _HOUR if self.wish else math.inf
        return min(self.taken_kwh + self.top_kw * max(hours, 0), self.battery_kwh)

    @property
    def is_impossible(self) -> bool:
        is_open = self.wish is not None and self.wish.end_utc > self.now and not self.is_full
        return is_open and self.wanted_kwh > self.most_kwh + _NOTABLE_KWH

    @property
    def earliest(self) -> datetime | None:
        """When it could have what is wanted, if ever."""
        if self.wanted_kwh > self.battery_kwh or not self.top_kw:
            return None
        return self.now + (self.wanted_kwh - self.taken_kwh) / self.top_kw * _HOUR
