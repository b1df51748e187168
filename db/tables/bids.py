"""Bids. A revision is a new row; its position never changes."""

from datetime import date, datetime
from enum import StrEnum

from sqlalchemy import UniqueConstraint
from sqlmodel import Field, SQLModel


class Kind(StrEnum):
    LIVE = "live"
    SHADOW = "shadow"
    BACKFILL = "backfill"


class Fallback(StrEnum):
    """What stood in for a finished solve, best first."""

    BEST_SO_FAR = "best_so_far"
    SOLVER_FREE = "solver_free"
    PREVIOUS_DAY = "previous_day"
    NOTHING = "nothing"


class Bid(SQLModel, table=True):
    """A day has one current live bid, and one current shadow and backfill bid per method."""

    __tablename__ = "bids"
    __table_args__ = (
        UniqueConstraint("day", "kind", "method", "revision", name="uq_bids_revision"),
    )

    id: int = Field(default=None, primary_key=True)
    day: date
    kind: str
    method: str
    revision: int = 1
    is_current: bool = True
    minutes: int
    made_at: datetime
    version: str
    settings_json: str
    # A digest of all that went in, by which a backfill knows that it has nothing to redo.
    fingerprint: str
    forecast_model: str
    status: str
    gap: float | None
    seconds: float
    fallback: str | None = None
    fallback_cause: str | None = None
    # Set where the bid stands on old prices or on a log that has gone silent.
    stale_prices: str | None = None
    stale_log: str | None = None
    # Advice that needs no alert, such as a fleet too small for its lot size.
    note: str | None = None
    vehicles: int
    need_kwh: float
    unmet_kwh: float
    wear_eur: float
    objective_eur: float | None
    # A digest of the inputs that can still change before the gate, to tell when to revise it.
    basis: str | None = None
    # The size of the fleet that it was made for, which later bids are held against.
    fleet_json: str | None = None
    # Why a live bid looks wrong. The doubt stands until someone approves the bid.
    doubt: str | None = None
    approved_at: datetime | None = None

    @property
    def is_doubted(self) -> bool:
        return self.doubt is not None and self.approved_at is None


class BidPeriod(SQLModel, table=True):
    """The position, and how many vehicles history says are surely, on average or maybe there."""

    __tablename__ = "bid_periods"

    bid_id: int = Field(foreign_key="bids.id", primary_key=True)
    start_utc: datetime = Field(primary_key=True)
    power_kw: float
    forecast_eur_per_mwh: float
    sure_vehicles: int
    expected_vehicles: float
    possible_vehicles: int


class BidVehicle(SQLModel, table=True):
    """K, ξ, the availability bounds and the plan. Bytes hold a packed value per period."""

    __tablename__ = "bid_vehicles"

    bid_id: int = Field(foreign_key="bids.id", primary_key=True)
    vehicle_id: str = Field(primary_key=True)
    weeks_known: int
    available_periods: int
    driving_kwh: float
    planned_kwh: float
    unmet_kwh: float
    sure: bytes
    possible: bytes
    schedule_kw: bytes
