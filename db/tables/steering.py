"""Live steering: what is known of each session, what was sent to it, and the OCPI link."""

from datetime import date, datetime
from enum import StrEnum

from sqlalchemy import Index, text
from sqlmodel import Field, SQLModel


class Answer(StrEnum):
    """What became of a profile. One that is `unanswered` or `failed` may yet have arrived."""

    UNANSWERED = "unanswered"
    FAILED = "failed"
    ACCEPTED = "accepted"
    REJECTED = "rejected"
    TOO_OFTEN = "too_often"
    NOT_SUPPORTED = "not_supported"
    UNKNOWN_SESSION = "unknown_session"
    # As a result: the charger has dropped it, and now holds no profile of ours for the session.
    CANCELLED = "cancelled"


class SteeredSession(SQLModel, table=True):
    """What the dispatches so far have learned about one session, and what they planned for it.

    `aggregator.dispatch.evidence` explains the columns that it shares with a track.
    """

    __tablename__ = "steered_sessions"

    vehicle_id: str = Field(primary_key=True)
    plug_in: datetime = Field(primary_key=True)
    # Until the market period in which it ended is over.
    is_open: bool = Field(default=True, index=True)
    seen_at: datetime
    top_kw: float | None = None
    taken_kwh: float = 0.0
    # What it has drawn in the market period of `seen_at`.
    period_kwh: float = 0.0
    stored_kwh: float | None = None
    drew_at: datetime | None = None
    idle_seconds: float = 0.0
    idle_at: datetime | None = None
    credit_kwh: float = 0.0
    overdraws: bool = False
    ignored_at: datetime | None = Field(default=None, index=True)
    is_paused: bool = False
    pauses: int = 0
    # Its next profile waits until others at its site have made room.
    is_waiting: bool = False
    # The last profile that it is known to have taken. Earlier ones can be in force no more.
    first_profile_id: int = 0
    read_kwh: float | None = None
    unused_kwh: float | None = None
    unused_kw: float | None = None
    drawn_kw: float | None = None
    offered_kw: float | None = None
    starts_kw: float | None = None
    is_fading: bool | None = None
    is_slow: bool | None = None
    exceeds: bool | None = None
    # It should be drawing and is not.
    is_stuck: bool | None = None
    planned_at: datetime | None = None
    # Its own room in that quarter-hour. Its limits, packed: for its first minutes, for the rest
    # of that quarter-hour, and for the next three.
    held_kw: float | None = None
    plan_kw: bytes | None = None


class SentProfile(SQLModel, table=True):
    """One session's limits as they were sent. `answer` is the back end's, `result` the charger's.

    `periods` is JSON: pairs of a start in UTC seconds and a limit in kW, or null for no limit.
    """

    __tablename__ = "sent_profiles"
    __table_args__ = (Index("ix_sent_profiles_session", "vehicle_id", "plug_in"),)

    id: int = Field(default=None, primary_key=True)
    vehicle_id: str
    plug_in: datetime
    sent_at: datetime = Field(index=True)
    channel: str
    periods: str
    answer: str = Answer.UNANSWERED
    detail: str = ""
    # With no result by then, the back end's answer stands.
    result_due: datetime | None = None
    result: str | None = None
    result_at: datetime | None = None


class SteeredDay(SQLModel, table=True):
    """A market day on which a limit was accepted. It outlives the pruning of the profiles."""

    __tablename__ = "steered_days"

    day: date = Field(primary_key=True)


class DriverReport(SQLModel, table=True):
    """The latest word from a driver or a car, which may come before the log has its session."""

    __tablename__ = "driver_reports"

    vehicle_id: str = Field(primary_key=True)
    changed_at: datetime = Field(index=True)
    charge_now_at: datetime | None = None
    stored_kwh: float | None = None
    stored_at: datetime | None = None


class OcpiLink(SQLModel, table=True):
    """Our standing with one back end, which is keyed by a digest of its versions URL."""

    __tablename__ = "ocpi_links"

    back_end: str = Field(primary_key=True)
    token: str | None = None
    # Digests of the tokens that it may call us with: two while they are being exchanged.
    admitted: str = ""
    sessions_url: str | None = None
    profiles_url: str | None = None
    # On the back end's clock.
    pulled_until: datetime | None = None
    pulled_at: datetime | None = None
    error: str | None = None
    # Those that are asked for sessions, as in "NL*ABC BE*ABC", and as JSON how far each was.
    parties: str = ""
    cursors: str | None = None
    # Where the back end has named one of its own in place of the configured one.
    versions_url: str | None = None
    pushed_at: datetime | None = None
    # Digests of the configured tokens with which it ended the link.
    revoked: str = ""


class SessionStage(StrEnum):
    """Where an OCPI session stands. A `lost` one is taken for over, though it never said so."""

    WAITING = "waiting"
    OPEN = "open"
    LOST = "lost"
    ENDED = "ended"
    VOID = "void"


_IS_KEPT = text("document IS NOT NULL")


class OcpiSession(SQLModel, table=True):
    """What the back end last said of one session. `record_id` is as in `sessions`."""

    __tablename__ = "ocpi_sessions"
    __table_args__ = (
        Index(
            "ix_ocpi_sessions_kept", "updated_at", sqlite_where=_IS_KEPT, postgresql_where=_IS_KEPT
        ),
    )

    record_id: str = Field(primary_key=True)
    country_code: str
    party_id: str
    session_id: str
    updated_at: datetime
    charge_percent: float | None = None
    # The three ids together in upper case, which sessions share if the back end reuses ids.
    address: str = Field(default="", index=True)
    stage: str = Field(default=SessionStage.OPEN, index=True)
    # Its card. Its row in `sessions` may count for another car on that card.
    vehicle_id: str | None = None
    outlet: str | None = None
    plug_in: datetime | None = None
    plug_out: datetime | None = None
    kwh: float | None = None
    read_at: datetime | None = None
    # The session's energy when `charge_percent` held.
    percent_at_kwh: float | None = None
    # How many its last profile was meant for.
    phases: int | None = None
    # Since when its profiles have been answered with UNKNOWN_SESSION.
    disowned_at: datetime | None = None
    # The session object as JSON, until some days after its end.
    document: str | None = None
