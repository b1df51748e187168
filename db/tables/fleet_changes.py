"""What the operator has stated about the size of the fleet."""

from datetime import date, datetime

from sqlmodel import Field, SQLModel


class StatedChange(SQLModel, table=True):
    """The fleet, or one site, is `scale` times its usual size. With no `last_day`, for good."""

    __tablename__ = "fleet_changes"

    id: int = Field(default=None, primary_key=True)
    first_day: date
    last_day: date | None = None
    scale: float
    site: str | None = None
    stated_at: datetime
