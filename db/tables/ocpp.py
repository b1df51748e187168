"""The chargers that connect over OCPP, and their transactions."""

from datetime import datetime

from sqlalchemy import JSON, Index
from sqlmodel import Field, SQLModel


class OcppCharger(SQLModel, table=True):
    """One charger: what the operator said of it, what it told us, and what it holds of ours."""

    __tablename__ = "ocpp_chargers"

    charger_id: str = Field(primary_key=True)
    password_hash: str
    site: str | None = None
    # The operator's word, which overrides what we find. A DC charger has 0 phases.
    unit: str | None = None
    kind: str | None = None
    phases: int | None = None
    keeps_settings: bool = False
    # It is admitted only to have our profiles cleared, and then deleted.
    is_removed: bool = False

    version: str | None = None
    # Until when the central system vouches for its connection, in the database's own UTC seconds.
    online_until: float | None = None
    seen_at: datetime | None = None
    # By connector, where 0 is the whole charger: its status, and since when in UTC seconds.
    statuses: dict[str, tuple[str, int]] = Field(default_factory=dict, sa_type=JSON)
    # Whether it has been asked what it supports since it last booted, and its answers.
    is_asked: bool = False
    abilities: dict[str, str] = Field(default_factory=dict, sa_type=JSON)
    was_offered_measurands: bool = False

    # The unit in which it has accepted a profile, and once it took a car's own, also the kind.
    wording: list[str] = Field(default_factory=list, sa_type=JSON)
    last_answer: str | None = None
    # Every profile of ours that it may hold.
    profile_ids: list[int] = Field(default_factory=list, sa_type=JSON)
    # The share of its site that it was last offered, and whether it refused that as its default.
    offered_share: str = ""
    refuses_share: bool = False
    # The most that its default profile allows each connector, if it has one.
    default_kw: float | None = None


class OcppTransaction(SQLModel, table=True):
    """One transaction as its messages so far describe it. `record_id` is as in `sessions`."""

    __tablename__ = "ocpp_transactions"
    __table_args__ = (Index("ix_ocpp_transactions_charger", "charger_id", "started_at"),)

    record_id: str = Field(primary_key=True)
    charger_id: str
    site: str | None = None
    # As on the wire. In 1.6 it is ours or the upstream back end's, in 2.0.1 the charger's.
    transaction_id: str | None = Field(default=None, index=True)
    # In 2.0.1 `connector` is the EVSE, and `plug` which of its cables is in use.
    connector: int | None = None
    plug: int | None = None
    # The card, or without one the connector's name.
    vehicle_id: str = Field(index=True)
    has_card: bool = False

    # The start's time and register as they were written, by which a repeat is known.
    start_mark: str | None = None
    # Added to the charger's times, if its clock was wrong at the start.
    clock_error_seconds: float = 0.0
    started_at: datetime
    ended_at: datetime | None = Field(default=None, index=True)
    # Without a stop, the end is only inferred and may be revised.
    has_stop: bool = False
    sequence_number: int = 0
    state: str | None = None
    # Since when the car has taken nothing although it may.
    rested_at: datetime | None = None

    # The register from which energy counts. It has a time while an earlier one may yet come.
    first_wh: float | None = None
    first_at: datetime | None = None
    has_own_readings: bool = False
    read_at: datetime | None = None
    energy_kwh: float = 0.0
    power_kw: float | None = None
    charge_percent: float | None = None
    measured_phases: int | None = None

    # Rows of `sent_profiles`: the one that waits to be sent, and the one that the charger holds.
    due_profile_id: int | None = Field(default=None, index=True)
    due_phases: int = 3
    held_profile_id: int | None = None
    held_phases: int = 3
    # When the held profile gives way to the charger's default, unless it is sent again.
    held_until: datetime | None = None
    # False once another was sent, or this one again, and was not accepted.
    is_renewable: bool = False
    # The charger has booted since, and may have lost it.
    is_held_in_doubt: bool = False
