"""What the saved reports said."""

from datetime import date, datetime

from sqlmodel import Field, SQLModel


class ReportEdition(SQLModel, table=True):
    """One writing of a settled day's report, with the figures that it gave."""

    __tablename__ = "report_editions"

    id: int = Field(default=None, primary_key=True)
    day: date = Field(index=True)
    written_at: datetime
    state: str
    basis: str
    cost_eur: float
    need_kwh: float
    left_behind_kwh: float
