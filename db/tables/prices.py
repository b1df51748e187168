"""Published prices: those of the installation's zone, and of an auction that clears before it."""

from datetime import datetime

from sqlalchemy import true
from sqlmodel import Field, SQLModel


class Price(SQLModel, table=True):
    __tablename__ = "prices"

    start_utc: datetime = Field(primary_key=True)
    minutes: int
    eur_per_mwh: float
    stored_at: datetime


class EarlyPrice(SQLModel, table=True):
    """Only the forecast reads these. Nothing is traded or settled at them."""

    __tablename__ = "early_prices"

    start_utc: datetime = Field(primary_key=True)
    minutes: int
    eur_per_mwh: float
    stored_at: datetime


class ImbalancePrice(SQLModel, table=True):
    __tablename__ = "imbalance_prices"

    start_utc: datetime = Field(primary_key=True)
    minutes: int
    long_eur_per_mwh: float
    short_eur_per_mwh: float
    stored_at: datetime
    # Until it is, `fetch` asks for it again.
    is_final: bool = Field(default=True, sa_column_kwargs={"server_default": true()})
