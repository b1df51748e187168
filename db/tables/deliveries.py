"""What was really traded and metered, as the operator imports it."""

from datetime import datetime

from sqlmodel import Field, SQLModel


class MeterReading(SQLModel, table=True):
    """Net energy from the grid in one interval. An empty `site` stands for the whole fleet."""

    __tablename__ = "meter"

    start_utc: datetime = Field(primary_key=True)
    minutes: int
    energy_kwh: float
    site: str = Field(default="", primary_key=True, sa_column_kwargs={"server_default": ""})


class Trade(SQLModel, table=True):
    """Positive power was bought. An interval may have any number of trades."""

    __tablename__ = "trades"

    id: int | None = Field(default=None, primary_key=True)
    start_utc: datetime = Field(index=True)
    minutes: int
    power_kw: float
    eur_per_mwh: float
    trade_id: str | None = None
