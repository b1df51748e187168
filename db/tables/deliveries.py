"""What was really traded and metered, as the operator imports it."""

from datetime import datetime

from sqlalchemy import false
from sqlmodel import Field, SQLModel


class MeterReading(SQLModel, table=True):
    """Net energy from the grid in one interval. An empty `site` stands for the whole fleet."""

    __tablename__ = "meter"

    start_utc: datetime = Field(primary_key=True)
    minutes: int
    energy_kwh: float
    site: str = Field(default="", primary_key=True, sa_column_kwargs={"server_default": ""})


class SiteLoadReading(SQLModel, table=True):
    """Net energy of all that is behind a site's connection in one interval, but for the chargers.

    If it `includes_chargers`, it is the connection's own meter. An empty `site` stands for the
    place of the sessions that name none.
    """

    __tablename__ = "site_load"

    start_utc: datetime = Field(primary_key=True)
    minutes: int
    energy_kwh: float
    site: str = Field(default="", primary_key=True, sa_column_kwargs={"server_default": ""})
    includes_chargers: bool = Field(default=False, sa_column_kwargs={"server_default": false()})


class Trade(SQLModel, table=True):
    """Positive power was bought. An interval may have any number of trades."""

    __tablename__ = "trades"

    id: int | None = Field(default=None, primary_key=True)
    start_utc: datetime = Field(index=True)
    minutes: int
    power_kw: float
    eur_per_mwh: float
    trade_id: str | None = None
