"""What the jobs did, and whom they told."""

from datetime import date, datetime
from enum import StrEnum

from sqlalchemy import Index
from sqlmodel import Field, SQLModel

from aggregator.moved import keep_old_names


class MarketZone(SQLModel, table=True):
    """One row: the zone that every price and bid in this database belongs to."""

    __tablename__ = "market"

    zone: str = Field(primary_key=True)


class RunOutcome(StrEnum):
    DONE = "done"
    WAITING = "waiting"
    FAILED = "failed"
    REFUSED = "refused"
    MISSED = "missed"


class Run(SQLModel, table=True):
    __tablename__ = "runs"
    __table_args__ = (Index("ix_runs_job_started_at", "job", "started_at"),)

    id: int = Field(default=None, primary_key=True)
    job: str
    day: date | None = Field(default=None, index=True)
    started_at: datetime
    seconds: float
    outcome: str
    detail: str = ""


class Handover(SQLModel, table=True):
    """One channel's progress with one live bid: the outbox, the command or the webhook."""

    __tablename__ = "handovers"

    bid_id: int = Field(foreign_key="bids.id", primary_key=True)
    channel: str = Field(primary_key=True)
    attempts: int = 0
    done_at: datetime | None = None
    error: str | None = None


class Alert(SQLModel, table=True):
    """`occasion` is usually a day. The pair is the key, so no alert is raised twice."""

    __tablename__ = "alerts"

    kind: str = Field(primary_key=True)
    occasion: str = Field(primary_key=True)
    raised_at: datetime
    text: str
    acknowledged_at: datetime | None = None
    note: str | None = None


class Mail(SQLModel, table=True):
    """A queued message. `content` is emptied once it is sent."""

    __tablename__ = "mail"

    id: int = Field(default=None, primary_key=True)
    subject: str
    is_alert: bool
    content: bytes
    queued_at: datetime
    attempts: int = 0
    tried_at: datetime | None = None
    sent_at: datetime | None = Field(default=None, index=True)
    # Once the others have it: the recipients whom the server put off, one a line.
    put_off: str | None = None
    error: str | None = None


keep_old_names(__name__)
