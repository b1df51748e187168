"""What the reports look up."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date, datetime

from sqlalchemy import case, distinct, exists, func, select
from sqlmodel import Session, col

from db.reporting.exports import Query
from db.tables.bids import Bid, BidVehicle, Kind
from db.tables.fleet import RejectedRow
from db.tables.operations import Run
from db.tables.settlements import Settlement, SettlementSite, SettlementVehicle

# Less than this rounds to nothing in a report.
NOTICEABLE_KWH = 0.05
_VEHICLE_ID = col(SettlementVehicle.vehicle_id)


@dataclass(frozen=True)
class VehicleTotals:
    """One vehicle's figures, summed over some settlements.

    Three are from the bids: `weeks_known`, the past days that they knew of it; `usual_kwh`, its
    mean driving energy (ξ); and `unplannable_kwh`, how much of that they could not plan for.
    """

    vehicle_id: str
    plugged_hours: float = 0
    planned_kwh: float = 0
    need_kwh: float = 0
    unmet_kwh: float = 0
    undelivered_kwh: float = 0
    short_kwh: float = 0
    surplus_kwh: float = 0
    cost_eur: float = 0
    weeks_known: int = 0
    usual_kwh: float = 0
    unplannable_kwh: float = 0
    left_behind_kwh: float = 0

    @property
    def deviates(self) -> bool:
        return self.left_behind_kwh + self.short_kwh + self.surplus_kwh >= NOTICEABLE_KWH


@dataclass(frozen=True)
class SiteTotals:
    """One site's figures over some settlements. The limit is the highest that it had."""

    site: str
    energy_kwh: float
    cost_eur: float
    left_behind_kwh: float
    peak_kw: float
    limit_kw: float | None


def has_gone_live(session: Session) -> bool:
    """Whether a live bid was ever made or the daemon ever ran."""
    signs = col(Bid.kind) == Kind.LIVE, col(Run.job).startswith("daemon.")
    return any(session.scalar(select(exists().where(sign))) for sign in signs)


def last_bid_day(session: Session, latest: date) -> date | None:
    return session.scalar(select(func.max(Bid.day)).where(col(Bid.day) <= latest))


def rejected_rows_since(session: Session, since: datetime) -> int:
    return session.scalar(select(func.count()).where(col(RejectedRow.rejected_at) >= since)) or 0


def pruned_days(session: Session, bids: Sequence[Bid]) -> list[date]:
    """The days of those bids that were made for vehicles, and have lost all their rows."""
    has_rows = exists().where(col(BidVehicle.bid_id) == Bid.id)
    named = col(Bid.id).in_([bid.id for bid in bids])
    return list(
        session.scalars(select(col(Bid.day)).where(named, col(Bid.vehicles) > 0, ~has_rows))
    )


def vehicles_short(session: Session, settlements: Sequence[Settlement]) -> tuple[int, int]:
    """How many vehicles left without some of their energy, and how many there were."""
    vehicles = func.count(distinct(_VEHICLE_ID))
    is_short = col(SettlementVehicle.left_behind_kwh) >= NOTICEABLE_KWH
    query = select(vehicles.filter(is_short), vehicles).where(
        col(SettlementVehicle.settlement_id).in_([each.id for each in settlements])
    )
    short, total = session.connection().execute(query).one()
    return short, total


def vehicle_totals(session: Session, settlement: Settlement, vehicle_id: str) -> VehicleTotals:
    query = _totals([settlement]).where(col(SettlementVehicle.vehicle_id) == vehicle_id)
    return VehicleTotals(*session.connection().execute(query).one())


def largest_deviations(
    session: Session, settlements: Sequence[Settlement], limit: int
) -> list[VehicleTotals]:
    """Drivers who went short come first, then those with most imbalance."""
    actual = SettlementVehicle
    left = func.coalesce(func.sum(actual.left_behind_kwh), 0)
    size = left + func.sum(col(actual.short_kwh) + actual.surplus_kwh)
    noticed = case((left >= NOTICEABLE_KWH, left), else_=0)
    query = _totals(settlements).having(size >= NOTICEABLE_KWH)
    query = query.order_by(noticed.desc(), size.desc(), _VEHICLE_ID).limit(limit)
    return [VehicleTotals(*row) for row in session.connection().execute(query)]


def site_totals(session: Session, settlements: Sequence[Settlement]) -> list[SiteTotals]:
    site = SettlementSite
    sums = map(func.sum, (site.energy_kwh, site.cost_eur, site.left_behind_kwh))
    query: Query = (
        select(col(site.site), *sums, func.max(site.peak_kw), func.max(site.limit_kw))
        .where(col(site.settlement_id).in_([each.id for each in settlements]))
        .group_by(col(site.site))
        .order_by(col(site.site))
    )
    return [SiteTotals(*row) for row in session.connection().execute(query)]


def _totals(settlements: Sequence[Settlement]) -> Query:
    actual, planned = SettlementVehicle, BidVehicle
    figures = (
        *(actual.plugged_hours, actual.planned_kwh, actual.need_kwh, actual.unmet_kwh),
        *(actual.undelivered_kwh, actual.short_kwh, actual.surplus_kwh, actual.cost_eur),
        *(planned.weeks_known, planned.driving_kwh, planned.unmet_kwh, actual.left_behind_kwh),
    )
    same = (col(planned.bid_id) == Settlement.bid_id) & (col(planned.vehicle_id) == _VEHICLE_ID)
    return (
        select(_VEHICLE_ID, *(func.coalesce(func.sum(each), 0) for each in figures))
        .select_from(actual)
        .join(Settlement)
        .outerjoin(planned, same)
        .where(col(actual.settlement_id).in_([each.id for each in settlements]))
        .group_by(_VEHICLE_ID)
    )
