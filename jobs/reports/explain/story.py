"""Gathering one vehicle's history, parameters, plan and day."""

import json
from dataclasses import dataclass, field
from datetime import date
from zoneinfo import ZoneInfo

import numpy as np
from sqlmodel import Session

from aggregator.arrays import Bools, Floats
from aggregator.calendar import MARKET_TIME, DeliveryDay
from aggregator.errors import InputError
from db.access.packing import unpack
from db.books.settlements import settlement_of
from db.market.bids import current_bids
from db.reporting.lookups import VehicleTotals, pruned_days, vehicle_totals
from db.tables.bids import Bid, BidVehicle, Kind
from db.tables.settlements import Basis, SettlementVehicle
from jobs.bidding.bid_inputs import LogReader
from jobs.common.leading_bids import leading_bids
from jobs.exports.job import check_method
from jobs.installation import Installation
from jobs.settings import Settings
from jobs.settlement.predictions import PredictedStay, predicted_stays

QUARTER_MINUTES = 15


@dataclass(frozen=True)
class PastDay:
    """A day that the bid learned from, on the delivery day's clock."""

    day: date
    plugged: Floats
    driving_kwh: float


@dataclass(frozen=True)
class PlannedDay:
    """α̲, ᾱ, K, ξ and the schedule, as stored with the bid."""

    sure: Bools
    possible: Bools
    available_periods: int
    driving_kwh: float
    schedule_kw: Floats

    @property
    def uncertain(self) -> Bools:
        return self.possible & ~self.sure


@dataclass(frozen=True)
class ActualDay:
    """As it was settled. `quarter_load_kw` is by quarter-hour also under an hourly bid."""

    state: str
    totals: VehicleTotals
    plugged: Floats
    load_kw: Floats
    quarter_load_kw: Floats = field(default_factory=lambda: np.empty(0))
    basis: str = Basis.HINDSIGHT


@dataclass(frozen=True)
class Story:
    """`plan` is None if the bid did not know the vehicle, and `actual` until the day is settled."""

    vehicle_id: str
    bid: Bid
    history: list[PastDay]
    has_declarations: bool
    plan: PlannedDay | None
    actual: ActualDay | None
    stays: list[PredictedStay] = field(default_factory=list)
    timezone: ZoneInfo = MARKET_TIME

    @property
    def delivery(self) -> DeliveryDay:
        return DeliveryDay(self.bid.day, self.bid.minutes)

    @property
    def powers_kw(self) -> Floats:
        """All that was planned or drawn, from which to choose a scale."""
        powers = [self.plan.schedule_kw] if self.plan else []
        return np.concatenate([*powers, self.actual.quarter_load_kw] if self.actual else powers)


def read_story(
    installation: Installation, vehicle_id: str, day: date, method: str | None = None
) -> Story:
    check_method(method)
    settings = installation.settings
    with installation.database.reading() as session:
        bid = leading_bids(current_bids(session, day, day, method=method), settings.method).get(day)
        if bid is None:
            which = f"{method} bid" if method else "bid"
            raise InputError(f"There is no {which} for {day}. `aggregator backfill` can make one.")
        if pruned_days(session, [bid]):
            raise InputError(
                f"The vehicles' plans for {day} have been pruned. "
                f"`aggregator report --day {day}` still shows the fleet's figures."
            )
        plan, actual = _plan(session, bid, vehicle_id), _actual(session, bid, vehicle_id)
        if plan is None and (actual is None or not actual.plugged.any()):
            raise InputError(
                f"No vehicle {vehicle_id!r} has a part in the bid for {day}. "
                f"`aggregator export parameters --day {day}` lists those that do."
            )
        history, has_declarations = _history(session, bid, vehicle_id)
        stays = predicted_stays(session, settings, day, vehicle_id)
    timezone = settings.calendar.timezone
    return Story(vehicle_id, bid, history, has_declarations, plan, actual, stays, timezone)


def _plan(session: Session, bid: Bid, vehicle_id: str) -> PlannedDay | None:
    row = session.get(BidVehicle, (bid.id, vehicle_id))
    if row is None:
        return None
    periods = DeliveryDay(bid.day, bid.minutes).periods
    sure, possible, schedule_kw = unpack([row.sure, row.possible, row.schedule_kw], periods)
    return PlannedDay(sure > 0, possible > 0, row.available_periods, row.driving_kwh, schedule_kw)


def _actual(session: Session, bid: Bid, vehicle_id: str) -> ActualDay | None:
    settlement = settlement_of(session, bid)
    if settlement is None:
        return None
    periods = DeliveryDay(bid.day, bid.minutes).periods
    row = session.get(SettlementVehicle, (settlement.id, vehicle_id))
    totals, (plugged, load_kw) = VehicleTotals(vehicle_id), np.zeros((2, periods))
    if row:  # A vehicle with no plan that stayed away has none.
        totals = vehicle_totals(session, settlement, vehicle_id)
        plugged, load_kw = unpack([row.plugged_share, row.load_kw], periods)
    quarters_kw = load_kw.repeat(bid.minutes // QUARTER_MINUTES)
    if row and row.quarter_load_kw:
        (quarters_kw,) = unpack([row.quarter_load_kw], len(quarters_kw))
    return ActualDay(settlement.state, totals, plugged, load_kw, quarters_kw, settlement.basis)


def _history(session: Session, bid: Bid, vehicle_id: str) -> tuple[list[PastDay], bool]:
    """The past days that the bid learned from, and whether a declaration overrode them.

    They are not stored, so the log is read again as of the bid's moment, with the bid's settings.
    """
    used = json.loads(bid.settings_json) | {"period_minutes": bid.minutes}
    settings = Settings.model_validate(used)
    moment = settings.calendar.gate(bid.day) if bid.kind == Kind.BACKFILL else bid.made_at
    evidence = LogReader(settings).evidence(session, bid.day, bid.method, moment)
    is_it = evidence.record.fleet.ids == vehicle_id
    past_days = evidence.past_days(settings.estimation.weeks)
    days = sorted(day for day, learners in past_days if learners[is_it].any())
    usages = ((day, evidence.replayed(day).take(is_it)) for day in days)
    history = [PastDay(day, usage.plugged[0], usage.driving_kwh.sum()) for day, usage in usages]
    return history, bool(is_it[evidence.overrides.vehicle].any())
