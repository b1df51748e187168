"""What belongs to the drivers' pages."""

from datetime import datetime

from sqlmodel import Field, SQLModel


class DriverLink(SQLModel, table=True):
    """A private link to one vehicle's page. Its secret is not stored, only the SHA-256 of it."""

    __tablename__ = "driver_links"

    digest: str = Field(primary_key=True)
    vehicle_id: str = Field(index=True)
    made_at: datetime


class WeekdayTime(SQLModel, table=True):
    """When a driver wants the car ready on one day of the week. Monday is 0."""

    __tablename__ = "weekday_times"

    vehicle_id: str = Field(primary_key=True)
    weekday: int = Field(primary_key=True)
    # HH:MM on the drivers' clock.
    ready_by: str
    energy_kwh: float | None = None
