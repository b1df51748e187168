"""Settlements. Settling a bid again adds a revision and keeps the earlier ones."""

from datetime import date, datetime
from enum import StrEnum

from sqlalchemy import ColumnElement, UniqueConstraint, exists, false
from sqlalchemy.orm import aliased
from sqlmodel import Field, SQLModel, col

from db.tables.bids import Bid, Kind

# A day whose gate was missed is settled on a stand-in: a live bid of zero that is never current.
MISSED_REVISION, MISSED_METHOD = 0, "none"


def is_booked() -> ColumnElement[bool]:
    """For a query on bids: it is current, or stands in for a live bid that the day still lacks."""
    real = aliased(Bid)
    has_live = exists().where(
        col(real.day) == Bid.day, col(real.kind) == Kind.LIVE, col(real.is_current)
    )
    return col(Bid.is_current) | ((col(Bid.revision) == MISSED_REVISION) & ~has_live.correlate(Bid))


class State(StrEnum):
    PROVISIONAL = "provisional"
    FINAL = "final"


class Basis(StrEnum):
    """Where a settlement's load comes from. Only the first release stored `hindsight`."""

    METERED = "metered"
    REPLAY = "replay"
    HINDSIGHT = "hindsight"


class Source(StrEnum):
    """Where a settlement's position comes from. After a missed gate there is `none`."""

    BID = "bid"
    EARLIER_REVISION = "earlier_revision"
    TRADES = "trades"
    NONE = "none"


class DayChanges(SQLModel, table=True):
    """How often imports have changed a delivery day's prices or sessions."""

    __tablename__ = "day_changes"

    day: date = Field(primary_key=True)
    changes: int


class Settlement(SQLModel, table=True):
    """`cost_eur` is the sum of `day_ahead_eur`, `imbalance_eur`, `wear_eur` and `left_behind_eur`.

    The optional columns are empty in a `hindsight` row.
    """

    __tablename__ = "settlements"
    __table_args__ = (UniqueConstraint("bid_id", "revision", name="uq_settlements_revision"),)

    id: int = Field(default=None, primary_key=True)
    bid_id: int = Field(foreign_key="bids.id")
    revision: int = 1
    is_current: bool = True
    # The day is reopened when `DayChanges` has counted more.
    changes_seen: int = 0
    state: str
    settled_at: datetime
    fingerprint: str
    gap: float
    need_kwh: float
    bought_kwh: float
    sold_kwh: float
    unmet_kwh: float
    undelivered_kwh: float
    short_kwh: float
    surplus_kwh: float
    cost_eur: float
    day_ahead_eur: float
    imbalance_eur: float
    wear_eur: float
    # What the log shows was drawn, although the feeder or the vehicles' limits do not allow it.
    beyond_limits_kwh: float = 0.0
    # The share of the day's periods that had a published imbalance price.
    published_share: float
    forecast_mae_eur_per_mwh: float
    forecast_loss_eur: float
    uncontrolled_cost_eur: float
    uncontrolled_bought_kwh: float
    uncontrolled_short_kwh: float
    uncontrolled_surplus_kwh: float
    perfect_cost_eur: float
    perfect_bought_kwh: float
    perfect_sold_kwh: float
    basis: str = Field(default=Basis.REPLAY.value, sa_column_kwargs={"server_default": "hindsight"})
    # Counts the releases whose settlement gives other figures for the same day.
    model_version: int = Field(default=1, sa_column_kwargs={"server_default": "1"})
    # What drivers left without, and its price at the day's mean plus the spread.
    left_behind_kwh: float | None = None
    left_behind_eur: float | None = None
    # The same position, if every car had charged at once.
    unsteered_cost_eur: float | None = None
    # The same position, if every driver had stated a true departure at plug-in.
    informed_cost_eur: float | None = None
    # What the replay cost. It compares methods, as `cost_eur` may rest on meters and real cars.
    replay_cost_eur: float | None = None
    # Digests of what the cars that stayed over midnight had taken, at the day's start and its end.
    start_fingerprint: str | None = None
    end_fingerprint: str | None = None
    position_source: str = Field(Source.BID.value, sa_column_kwargs={"server_default": "bid"})
    position_revision: int | None = None
    # The part of `day_ahead_eur` by which the trades were dearer than the auction.
    trading_eur: float = Field(0.0, sa_column_kwargs={"server_default": "0"})
    metered_kwh: float | None = None
    # On a metered day, where `short_kwh` and `surplus_kwh` are the meter's.
    replay_short_kwh: float | None = None
    replay_surplus_kwh: float | None = None
    # A live day is settled by the settings, vehicles and site limits of this moment.
    rules_at: datetime | None = None
    # What looks incomplete: the log, the trades or the meter's readings.
    note: str | None = None
    # The operator has said, with `--idle`, that the log lacks nothing on this day.
    is_vouched: bool = Field(False, sa_column_kwargs={"server_default": false()})
    # Of the position and the readings. Empty for a bid that stood as it is, with no readings.
    booking_fingerprint: str = Field("", sa_column_kwargs={"server_default": ""})
    # On a steered live day, where `left_behind_kwh` is the real cars'.
    replay_left_behind_kwh: float | None = None
    # The market's part for a plain load balancer. Empty where no limit or peak charge holds.
    balancer_cost_eur: float | None = None
    balancer_bought_kwh: float | None = None
    balancer_short_kwh: float | None = None
    balancer_surplus_kwh: float | None = None
    balancer_left_behind_kwh: float | None = None


class SettlementPeriod(SQLModel, table=True):
    __tablename__ = "settlement_periods"

    settlement_id: int = Field(foreign_key="settlements.id", primary_key=True)
    start_utc: datetime = Field(primary_key=True)
    position_kw: float
    load_kw: float
    plugged_vehicles: float
    eur_per_mwh: float
    short_eur_per_mwh: float
    long_eur_per_mwh: float
    unmet_kwh: float
    undelivered_kwh: float
    short_kwh: float
    surplus_kwh: float
    # On a metered day, where `load_kw` is the meter's.
    replay_load_kw: float | None = None


class SettlementVehicle(SQLModel, table=True):
    """A vehicle's part of the fleet's figures. Bytes hold a packed value per period."""

    __tablename__ = "settlement_vehicles"

    settlement_id: int = Field(foreign_key="settlements.id", primary_key=True)
    vehicle_id: str = Field(primary_key=True)
    plugged_hours: float
    need_kwh: float
    planned_kwh: float
    charged_kwh: float
    discharged_kwh: float
    unmet_kwh: float
    undelivered_kwh: float
    short_kwh: float
    surplus_kwh: float
    cost_eur: float
    plugged_share: bytes
    load_kw: bytes
    unmet_by_period_kwh: bytes
    left_behind_kwh: float | None = None
    # A value for each quarter-hour, also under an hourly bid.
    quarter_load_kw: bytes | None = None
    # Of a stay that outlasts the day: its plug-in in UTC seconds, and what it has taken by then in
    # the replay and in the informed one. The next day's replays start from these.
    carried_plug_in: float | None = None
    carried_kwh: float | None = None
    carried_informed_kwh: float | None = None
    # What the step knew of it then, packed. `jobs.settlement.carried` names the values.
    carried_track: bytes | None = None


class SettlementSite(SQLModel, table=True):
    """A site's part of a settlement. Sessions at no site are counted under an empty name.

    Bytes hold the chargers' packed power in each quarter-hour. Energy and peak are the meter's
    where the site has one, and else the replay's.
    """

    __tablename__ = "settlement_sites"

    settlement_id: int = Field(foreign_key="settlements.id", primary_key=True)
    site: str = Field(primary_key=True)
    limit_kw: float | None
    energy_kwh: float
    peak_kw: float
    cost_eur: float
    left_behind_kwh: float
    load_kw: bytes | None = None
    metered_load_kw: bytes | None = None
    uncontrolled_load_kw: bytes | None = None
    balancer_load_kw: bytes | None = None
    # What the load balancer held the whole connection to, for the sake of a peak charge.
    balancer_limit_kw: float | None = None
