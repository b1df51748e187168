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
    # The network tariffs by which its live days are billed.
    tariffs_json: str = Field("[]", sa_column_kwargs={"server_default": "[]"})


class StatementLine(SQLModel, table=True):
    """What is booked for a site in `month`. It is stored when that month is closed.

    A line for an earlier month is a correction, and holds the change in each figure.
    """

    __tablename__ = "statement_lines"

    month: date = Field(primary_key=True)
    site: str = Field(primary_key=True)
    for_month: date = Field(primary_key=True)
    market_eur: float = 0.0
    network_energy_eur: float = 0.0
    peak_eur: float = 0.0
    fixed_eur: float = 0.0
    peak_kw: float = 0.0
    import_kwh: float = 0.0
    metered_share: float | None = None

    @property
    def network_eur(self) -> float:
        return self.network_energy_eur + self.peak_eur + self.fixed_eur

    @property
    def total_eur(self) -> float:
        return self.market_eur + self.network_eur
