"""What was seen live of each site's load. An empty `site` is that of sessions that name none."""

from datetime import date, datetime
from enum import StrEnum

from sqlmodel import Field, SQLModel


class LiveMeter(SQLModel, table=True):
    """The last reading of a connection's power, and what the last dispatch made of its site."""

    __tablename__ = "live_meters"

    site: str = Field(primary_key=True)
    read_at: datetime
    power_kw: float
    # The energy in the quarter-hour of `read_at` until then, and the time that readings cover.
    quarter_kwh: float = 0.0
    quarter_seconds: float = 0.0
    # The building's part of the reading of `split_at`, and the chargers'.
    split_at: datetime | None = None
    building_kw: float | None = None
    chargers_kw: float | None = None
    # What the chargers should draw under their limits, and since when.
    expected_kw: float | None = None
    expected_since: datetime | None = None
    # The site's plan holds while the building's power stays between these.
    low_kw: float | None = None
    high_kw: float | None = None


class LoadSeries(StrEnum):
    CONNECTION = "connection"
    # What the cars' readings show and their limits allowed.
    CHARGERS = "chargers"
    # What they may have drawn beyond that, if readings were late.
    UNSHOWN = "unshown"


class LiveLoad(SQLModel, table=True):
    """The mean power in each quarter-hour of a day in UTC, packed, with NaN where it is unknown."""

    __tablename__ = "live_loads"

    day: date = Field(primary_key=True)
    series: str = Field(primary_key=True)
    site: str = Field(primary_key=True)
    power_kw: bytes
