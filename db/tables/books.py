"""What was in force when, and which months are closed."""

from datetime import date, datetime

from sqlmodel import Field, SQLModel


class RulesVersion(SQLModel, table=True):
    """The settings that a settlement depends on, and the sites' limits, from `since` on."""

    __tablename__ = "rules_versions"

    since: datetime = Field(primary_key=True)
    settings_json: str
    site_limits_json: str


class VehicleVersion(SQLModel, table=True):
    """What was stated about a vehicle from `since` on."""

    __tablename__ = "vehicle_versions"

    vehicle_id: str = Field(primary_key=True)
    since: datetime = Field(primary_key=True, index=True)
    stated_json: str


class ClosedMonth(SQLModel, table=True):
    """`month` is its first day. Its settlements after `last_settlement` are corrections."""

    __tablename__ = "closed_months"

    month: date = Field(primary_key=True)
    closed_at: datetime
    last_settlement: int
