"""Reading and storing, in bulk, what is known of each steered session and what it was sent."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from sqlalchemy import bindparam, exists, select, update
from sqlalchemy.dialects import postgresql, sqlite
from sqlmodel import Session, col

from aggregator.arrays import Bools, Floats, Ints, Names
from aggregator.calendar import to_seconds
from aggregator.dispatch.evidence import TRACK
from aggregator.dispatch.profiles import Profile
from db.access.columns import Moment, Seconds, as_floats, execute_many, is_sqlite
from db.steering.dispatches import unpacked_periods
from db.tables.fleet import ChargingSession
from db.tables.steering import SentProfile, SteeredSession

# A vehicle's id, and its plug-in in UTC seconds.
SessionKey = tuple[str, float]

_TRACKED = [(name, TRACK[name]) for name in TRACK.names or ()]
# A row of `steered_sessions` as a record, with times in UTC seconds and NaN for NULL.
STATE = np.dtype(
    [
        *_TRACKED,
        *((name, float) for name in ("top_kw", "period_kwh", "stored_kwh", "ignored_at")),
        *((name, float) for name in ("planned_at", "held_kw")),
        *((name, bool) for name in ("is_open", "is_waiting", "is_stuck")),
        ("first_profile_id", int),
        ("plan_kw", object),
    ]
)
_NAMES = STATE.names or ()
_TIMES = ("plug_in", "seen_at", "drew_at", "idle_at", "ignored_at", "planned_at")
# What a row from before a column was added, or before the first reading, stands for.
_ZERO_IF_EMPTY = ("unused_kwh", "unused_kw", "starts_kw", "held_kw")


class ProfileRecord(NamedTuple):
    """One row of `sent_profiles`. Times are UTC seconds."""

    id: int
    sent_at: float
    channel: str
    answer: str
    result: str | None
    result_due: float | None
    profile: Profile

    @classmethod
    def of(cls, row: SentProfile, profile: Profile) -> "ProfileRecord":
        due = row.result_due.timestamp() if row.result_due else None
        return cls(
            row.id, to_seconds(row.sent_at), row.channel, row.answer, row.result, due, profile
        )


def read_states(session: Session, *conditions: Any) -> tuple[list[SessionKey], Any]:
    """The keys and records of the sessions that are still followed, or that meet the conditions."""
    stored = [getattr(SteeredSession, name) for name in ("vehicle_id", "plug_in", *_NAMES)]
    query = select(*(Seconds(each) if each.key in _TIMES else each for each in stored))
    rows = (
        session.connection()
        .execute(query.where(*conditions or [col(SteeredSession.is_open)]))
        .all()
    )
    ids, plug_in, *columns = zip(*rows, strict=True) if rows else [()] * len(stored)
    states = np.zeros(len(rows), STATE)
    for name, values in zip(_NAMES, columns, strict=True):
        states[name] = as_floats(values) if STATE[name] == np.float64 else values
    for name in _ZERO_IF_EMPTY:
        states[name] = np.nan_to_num(states[name])
    for name in ("drew_at", "idle_at"):
        states[name] = np.where(np.isnan(states[name]), states["seen_at"], states[name])
    return list(zip(ids, plug_in, strict=True)), states


def store_states(session: Session, ids: Names, plug_in: Floats, states: Any) -> None:
    insert = (sqlite.insert if is_sqlite(session) else postgresql.insert)(SteeredSession)
    given = {"vehicle_id": ids, "plug_in": plug_in} | {name: states[name] for name in _NAMES}
    given["pauses"] = given["pauses"].astype(np.int64)
    bound: dict[str, Any] = {name: bindparam(f"new_{name}") for name in given}
    values = {name: Moment(each) if name in _TIMES else each for name, each in bound.items()}
    statement = insert.values(values).on_conflict_do_update(
        index_elements=["vehicle_id", "plug_in"], set_={n: insert.excluded[n] for n in _NAMES}
    )
    execute_many(session, statement, {f"new_{name}": each for name, each in given.items()})


def close_states(session: Session, keys: Sequence[SessionKey]) -> None:
    """Stop following sessions that the log no longer has."""
    statement = update(SteeredSession).where(
        col(SteeredSession.vehicle_id) == bindparam("name"),
        Seconds(col(SteeredSession.plug_in)) == bindparam("came"),
    )
    for name, came in keys:
        session.connection().execute(statement.values(is_open=False), {"name": name, "came": came})


def recent_profiles(session: Session) -> Mapping[SessionKey, list[ProfileRecord]]:
    """For each followed session, in the order sent, the profiles that may still be in force."""
    sent = SentProfile
    query = select(
        *(col(sent.vehicle_id), Seconds(col(sent.plug_in)), col(sent.periods), col(sent.id)),
        *(Seconds(col(sent.sent_at)), col(sent.channel), col(sent.answer), col(sent.result)),
        Seconds(col(sent.result_due)),
    ).where(
        col(SteeredSession.is_open),
        col(sent.vehicle_id) == SteeredSession.vehicle_id,
        col(sent.plug_in) == SteeredSession.plug_in,
        col(sent.id) >= SteeredSession.first_profile_id,
    )
    profiles = defaultdict(list)
    for name, came, periods, *row in session.connection().execute(query.order_by(col(sent.id))):
        profiles[name, came].append(ProfileRecord._make([*row, unpacked_periods(periods)]))
    return profiles


def gives_results(session: Session, channel: str) -> bool:
    """Whether that channel has ever passed on a charger's own word on a profile."""
    answered = exists().where(
        col(SentProfile.channel) == channel, col(SentProfile.result).is_not(None)
    )
    return bool(session.scalar(select(answered)))


def note_fullness(session: Session, keys: Ints, was_full: Bools) -> None:
    """For those rows of `sessions`, unless their feed has said it."""
    statement = update(ChargingSession).where(
        col(ChargingSession.id) == bindparam("key"), col(ChargingSession.was_full).is_(None)
    )
    execute_many(
        session, statement.values(was_full=bindparam("full")), {"key": keys, "full": was_full}
    )
