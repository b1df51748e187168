"""Queries of live steering."""

import json
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from datetime import date, datetime, timedelta
from typing import Any

from sqlalchemy import delete, exists, func, insert, update
from sqlalchemy.dialects import postgresql, sqlite
from sqlmodel import Session, col, select

from aggregator.calendar import ONE_DAY, market_day, market_moment, to_seconds
from aggregator.dispatch.profiles import FREE, Profile
from db.access.columns import Seconds, is_empty, is_sqlite
from db.tables.fleet import ChargingSession, Declaration, Vehicle
from db.tables.steering import (
    Answer,
    DriverReport,
    OcpiSession,
    SentProfile,
    SteeredDay,
    SteeredSession,
)

_IDS_A_STATEMENT = 5000
_LATEST_RESULT = timedelta(hours=2)


def packed_periods(profile: Profile) -> str:
    """A profile as `SentProfile.periods` holds it."""
    limits_kw = (None if kw == FREE else kw for kw in profile.limits_kw)
    return json.dumps(list(zip(profile.starts, limits_kw, strict=True)), separators=(",", ":"))


def sent_limits(row: SentProfile) -> Profile:
    return unpacked_periods(row.periods)


def unpacked_periods(text: str) -> Profile:
    starts, limits_kw = zip(*json.loads(text), strict=True)
    return Profile(starts, [FREE if kw is None else kw for kw in limits_kw])


def add_profiles(session: Session, values: list[dict[str, Any]]) -> list[SentProfile]:
    statement = insert(SentProfile).returning(SentProfile)
    rows = session.scalars(statement, values).all() if values else []
    session.expunge_all()
    # The order in which rows come back is not promised, and a session is in one order at most.
    by_session = {(row.vehicle_id, row.plug_in): row for row in rows}
    return [by_session[each["vehicle_id"], each["plug_in"]] for each in values]


def store_answers(session: Session, rows: list[SentProfile]) -> None:
    """In one statement for all that were answered alike."""
    alike = defaultdict(list)
    for row in rows:
        alike[row.answer, row.detail, row.result_due].append(row.id)
    for (answer, detail, result_due), ids in alike.items():
        for first in range(0, len(ids), _IDS_A_STATEMENT):
            chosen = update(SentProfile).where(
                col(SentProfile.id).in_(ids[first : first + _IDS_A_STATEMENT])
            )
            session.connection().execute(
                chosen.values(answer=answer, detail=detail, result_due=result_due)
            )


def driver_reports(session: Session, since: datetime) -> dict[str, DriverReport]:
    reports = session.exec(select(DriverReport).where(DriverReport.changed_at >= since))
    return {report.vehicle_id: report for report in reports}


def plugged_since(session: Session, first: datetime, last: datetime) -> tuple[int, float]:
    """How many open sessions began in that time, and a sum that changes when they do."""
    plug_in = Seconds(col(ChargingSession.plug_in))
    query = select(func.count(), func.sum(plug_in)).where(
        is_empty(session, col(ChargingSession.plug_out)),
        plug_in.between(to_seconds(first), to_seconds(last)),
    )
    number, total = session.exec(query).one()
    return number, total or 0.0


def open_summary(session: Session) -> tuple[int, float, float]:
    """How many sessions are open, and sums that change when they or their readings do."""
    sums = func.sum(Seconds(col(ChargingSession.plug_in))), func.sum(ChargingSession.energy_kwh)
    query = select(func.count(), *sums).where(is_empty(session, col(ChargingSession.plug_out)))
    number, starts, kwh = session.exec(query).one()
    return number, starts or 0.0, kwh or 0.0


def has_promises(session: Session, now: datetime) -> bool:
    """Whether any vehicle has a time to be ready by, or a declaration that may still count."""
    is_recent = col(Declaration.end_utc) > now - ONE_DAY
    asked = exists().where(is_recent) | exists().where(col(Vehicle.ready_by).is_not(None))
    return bool(session.scalar(select(asked)))


def sessions_ended(session: Session, first: datetime, last: datetime) -> int:
    ended = col(ChargingSession.plug_out).between(first, last)
    return session.exec(select(func.count()).where(ended)).one()


def latest_news(session: Session, now: datetime) -> tuple[object, ...]:
    """Values that change when a driver speaks or declares, or a charger's result comes in."""
    results = select(func.count(col(SentProfile.result)), func.max(SentProfile.result_at)).where(
        SentProfile.sent_at > now - _LATEST_RESULT
    )
    said = (func.max(DriverReport.changed_at), func.max(Declaration.id))
    return *(session.scalar(select(each)) for each in said), *session.exec(results).one()


def record_result(session: Session, profile_id: int, result: Answer, now: datetime) -> bool:
    """Store the charger's word on a profile. False if no such profile was sent."""
    profile = session.get(SentProfile, profile_id)
    if profile:
        profile.result, profile.result_at = result, now
        if result == Answer.ACCEPTED:
            mark_steered(session, [profile])
    return profile is not None


def mark_steered(session: Session, accepted: Iterable[SentProfile]) -> None:
    mark_days_steered(session, map(market_day, {profile.sent_at for profile in accepted}))


def mark_days_steered(session: Session, days: Iterable[date]) -> None:
    adding = sqlite.insert if is_sqlite(session) else postgresql.insert
    for day in set(days):
        session.connection().execute(adding(SteeredDay).values(day=day).on_conflict_do_nothing())


def steered_days(session: Session, first: date, last: date) -> set[date]:
    """The market days on which at least one limit was accepted."""
    day = col(SteeredDay.day)
    return set(session.exec(select(day).where(day.between(first, last))))


def last_dispatch(session: Session) -> datetime | None:
    """When an open session was last looked at with a channel set."""
    return session.scalar(select(func.max(SteeredSession.seen_at)).where(SteeredSession.is_open))


def profiles_since(session: Session, since: datetime) -> list[SentProfile]:
    """The last hundred that were sent since then, the latest first."""
    query = select(SentProfile).where(SentProfile.sent_at >= since)
    return list(session.exec(query.order_by(col(SentProfile.sent_at).desc()).limit(100)))


def profiles_of_days(
    session: Session, first: date | None, last: date | None
) -> Iterator[Sequence[SentProfile]]:
    """Those that were sent on these market days, in order, some thousand at a time."""
    query = select(SentProfile).order_by(col(SentProfile.id)).execution_options(yield_per=5000)
    if first:
        query = query.where(SentProfile.sent_at >= market_moment(first))
    if last:
        query = query.where(SentProfile.sent_at < market_moment(last + ONE_DAY))
    return session.exec(query).partitions()


def ignoring_chargers(session: Session, start: datetime, end: datetime) -> list[str]:
    """The vehicles whose charger drew more than its limits, or kept refusing them, in that time."""
    query = select(SteeredSession.vehicle_id).where(
        col(SteeredSession.ignored_at).between(start, end)
    )
    return sorted(set(session.exec(query)))


def prune_steering(session: Session, before: datetime) -> None:
    """Delete what was sent and learned before then."""
    session.exec(delete(SentProfile).where(col(SentProfile.sent_at) < before))
    session.exec(delete(SteeredSession).where(col(SteeredSession.seen_at) < before))
    session.exec(delete(OcpiSession).where(col(OcpiSession.updated_at) < before))
