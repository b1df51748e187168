"""Vehicles and what they did. An operator's back end may write `vehicles` and `sessions`."""

from datetime import datetime

from sqlalchemy import Index, UniqueConstraint, text
from sqlmodel import Field, SQLModel


class Vehicle(SQLModel, table=True):
    __tablename__ = "vehicles"

    vehicle_id: str = Field(primary_key=True)
    charge_kw: float | None = None
    discharge_kw: float | None = None
    min_kwh: float | None = None
    max_kwh: float | None = None
    efficiency: float | None = None
    wear_eur_per_kwh: float | None = None
    initial_kwh: float | None = None
    retired_at: datetime | None = None
    site: str | None = None
    # HH:MM on the drivers' clock.
    ready_by: str | None = None
    # The least power at which it charges at all.
    min_kw: float | None = None
    phases: int | None = None


class Site(SQLModel, table=True):
    """A grid connection. It needs no row unless it has a limit."""

    __tablename__ = "sites"

    site: str = Field(primary_key=True)
    limit_kw: float | None = None


class ChargingSession(SQLModel, table=True):
    """One plug-in. Its vehicle needs no row in `vehicles`."""

    __tablename__ = "sessions"
    __table_args__ = (
        UniqueConstraint("vehicle_id", "plug_in", name="uq_sessions_start"),
        Index("ix_sessions_span", "plug_in", "plug_out"),
        Index(
            "ix_sessions_record_id",
            "record_id",
            sqlite_where=text("record_id IS NOT NULL"),
            postgresql_where=text("record_id IS NOT NULL"),
        ),
        Index(
            "ix_sessions_site",
            "plug_in",
            sqlite_where=text("site IS NOT NULL"),
            postgresql_where=text("site IS NOT NULL"),
        ),
    )

    id: int | None = Field(default=None, primary_key=True)
    vehicle_id: str
    plug_in: datetime
    plug_out: datetime | None = Field(default=None, index=True)
    # While `plug_out` is empty, what it has taken so far.
    energy_kwh: float | None = None
    # The source's own key, where it has a way to cancel a record later, as OCPI does.
    record_id: str | None = None
    # Overrides the vehicle's.
    site: str | None = None
    # False if it left while it was drawing or paused, and so needed at least `energy_kwh`.
    was_full: bool | None = None


class CancelledRecord(SQLModel, table=True):
    """A record that its source withdrew. It stays out even if its file is imported again."""

    __tablename__ = "cancelled_records"

    record_id: str = Field(primary_key=True)


class UnfinishedImport(SQLModel, table=True):
    """A file that is stored in steps, from the first of them until the last."""

    __tablename__ = "unfinished_imports"

    file_sha256: str = Field(primary_key=True)
    file: str
    started_at: datetime


class ErasedVehicle(SQLModel, table=True):
    """Keyed hashes of an erased id as it was written and in lower case. See `db.fleet.erased`."""

    __tablename__ = "erased_vehicles"

    digest: str = Field(primary_key=True)
    caseless_digest: str
    salt: str


class Declaration(SQLModel, table=True):
    __tablename__ = "declarations"

    id: int | None = Field(default=None, primary_key=True)
    vehicle_id: str = Field(index=True)
    statement: str
    start_utc: datetime
    end_utc: datetime = Field(index=True)
    energy_kwh: float | None = None
    declared_at: datetime


class RejectedRow(SQLModel, table=True):
    """A row of an imported file that was not loaded. `line` counts records in JSON and XML."""

    __tablename__ = "rejected_rows"

    id: int | None = Field(default=None, primary_key=True)
    rejected_at: datetime
    kind: str
    file: str
    file_sha256: str = Field(index=True)
    line: int
    vehicle_id: str | None = None
    reason: str
    content: str
