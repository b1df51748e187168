"""Following each OCPI session through its records, pulled or pushed, into one row of the log.

An id alone does not tell the session, since back ends use ids again. Nor does the start, since they
correct it.
"""

import hashlib
import json
import logging
from collections import defaultdict
from collections.abc import Sequence
from datetime import datetime, timedelta
from itertools import chain, pairwise

from sqlmodel import Session

from aggregator.calendar import to_seconds
from db.access.locks import take_turns
from db.fleet.erased import are_erased
from db.fleet.live_sessions import ReportedSession, store_reported, withdraw_reported
from db.fleet.rejects import store_rejects
from db.fleet.sites import respell_open_sites, stored_spellings
from db.steering import ocpi
from db.tables.steering import OcpiSession, SessionStage
from jobs.dispatch.channels.ocpi.records import SessionRecord, read_record, state_of_charge

logger = logging.getLogger(__name__)

_CHANNEL = "ocpi:"
_SAME_START = timedelta(minutes=5)
# A back end may ask for an ended session, or patch it, for this long.
_DOCUMENTS_KEPT = timedelta(days=3)
_HAS_ENDED = (SessionStage.ENDED, SessionStage.VOID)


def take_documents(
    session: Session, now: datetime, documents: Sequence[object], *, are_readings: bool = True
) -> list[str]:
    """Store session objects. Those that cannot be used are kept as rejects, and say why.

    Without `are_readings` their energy is an earlier one, and keeps the time that it had.
    """
    take_turns(session, "sessions")
    records = [read_record(each if isinstance(each, dict) else {}, now) for each in documents]
    erased = are_erased(session, [record.card for record in records])
    sites = stored_spellings(session, [record.site for record in records])
    by_address = defaultdict(list)
    for tracked in ocpi.with_addresses(session, [record.address for record in records]):
        by_address[tracked.address].append(tracked)
    faults, numbers = {}, {}
    changed: dict[str, tuple[OcpiSession, str | None]] = {}
    for number, record in enumerate(records):
        if erased[number]:
            continue
        known = _same_session(record, by_address[record.address])
        if fault := _why_unusable(record, known):
            faults[number] = fault
        elif not (known and _is_old_news(record, known)):
            tracked = known or _begin(session, record, by_address[record.address], now)
            _follow(tracked, record, now, is_reading=are_readings)
            changed[tracked.record_id] = tracked, sites.get(record.site)
            numbers[tracked.record_id] = number
    for tracked in chain.from_iterable(map(_replaced, by_address.values())):
        changed.setdefault(_lose(tracked).record_id, (tracked, None))
    stored = _into_log(session, list(changed.values()))
    faults |= {number: stored[key] for key, number in numbers.items() if stored.get(key)}
    _keep_rejects(session, now, [(documents[n], records[n].card, faults[n]) for n in faults])
    return list(faults.values())


def give_up(session: Session, lost: Sequence[OcpiSession]) -> None:
    """End sessions at their last reading. One that draws again, or tells its end, is corrected."""
    _into_log(session, [(_lose(tracked), None) for tracked in lost])


def tidy_up(session: Session, now: datetime) -> None:
    """What no record brings about: sites that were listed since, and documents that grow old."""
    take_turns(session, "sessions")
    respell_open_sites(session, _CHANNEL)
    ocpi.forget_documents(session, now - _DOCUMENTS_KEPT)


def _lose(tracked: OcpiSession) -> OcpiSession:
    tracked.stage, tracked.disowned_at = SessionStage.LOST, None
    if tracked.plug_in:
        earliest = tracked.plug_in + timedelta(seconds=1)
        tracked.plug_out = max(tracked.read_at or tracked.updated_at, earliest)
    return tracked


def _replaced(with_one_id: list[OcpiSession]) -> list[OcpiSession]:
    """The open ones that were not heard of since a later session took their id."""
    begun = sorted((each.plug_in, n) for n, each in enumerate(with_one_id) if each.plug_in)
    followed = ((with_one_id[n], next_start) for (_, n), (next_start, _) in pairwise(begun))
    return [
        earlier
        for earlier, next_start in followed
        if earlier.stage == SessionStage.OPEN and earlier.updated_at <= next_start + _SAME_START
    ]


def _same_session(record: SessionRecord, with_its_id: list[OcpiSession]) -> OcpiSession | None:
    start = record.plug_in or record.updated_at

    def distance(known: OcpiSession) -> float:
        return abs(known.plug_in - start).total_seconds() if known.plug_in and start else 0

    return min(
        (known for known in with_its_id if _is_same(record, known)), key=distance, default=None
    )


def _is_same(record: SessionRecord, known: OcpiSession) -> bool:
    if known.stage == SessionStage.WAITING or known.plug_in is None:
        return True
    has_card = record.card in ("", known.vehicle_id) or "cdr_token" not in record.document
    has_outlet = not (known.outlet and record.site) or known.outlet == record.outlet
    if record.plug_in == known.plug_in:
        return has_card or has_outlet
    has_ended = known.stage in _HAS_ENDED
    heard_until = (has_ended and known.plug_out) or known.updated_at
    if record.plug_in is None:
        is_news = (
            record.stage not in _HAS_ENDED and (record.updated_at or heard_until) > heard_until
        )
        return (has_card or has_outlet) and not (has_ended and is_news)
    if has_ended and record.plug_in >= heard_until:
        return False
    if abs(record.plug_in - known.plug_in) <= _SAME_START:
        return has_outlet
    lasts_until = record.plug_out or record.updated_at or known.plug_in
    overlaps = record.plug_in < heard_until and known.plug_in <= lasts_until
    # A start that lay in the future was not believed when it was first stated.
    stated_before = json.loads(known.document or "{}").get("start_date_time")
    is_restated = stated_before == record.document.get("start_date_time")
    return has_card and has_outlet and (overlaps or is_restated)


def _why_unusable(record: SessionRecord, known: OcpiSession | None) -> str | None:
    if not record.session_id.strip("."):
        return "it is no session with an id"
    if not (known or record.card):
        return "it names neither a token nor a location"
    if record.stage == SessionStage.ENDED and not (record.plug_in or (known and known.plug_in)):
        return "its start_date_time is no time at which it can have begun"
    return None


def _begin(
    session: Session, record: SessionRecord, with_its_id: list[OcpiSession], now: datetime
) -> OcpiSession:
    record_id = f"{_CHANNEL}{record.address}@{to_seconds(record.plug_in or now)}"
    while any(other.record_id == record_id for other in with_its_id):
        record_id += "+"
    tracked = OcpiSession(
        record_id=record_id,
        address=record.address,
        country_code=record.country_code,
        party_id=record.party_id,
        session_id=record.session_id,
        updated_at=now,
        stage=SessionStage.WAITING,
    )
    session.add(tracked)
    with_its_id.append(tracked)
    return tracked


def _is_old_news(record: SessionRecord, known: OcpiSession) -> bool:
    """A push may overtake a pull, and each pull repeats some of the last."""
    if known.document == json.dumps(record.document):
        return True
    updated_at = record.updated_at or known.updated_at
    if known.stage in _HAS_ENDED:
        is_tied = updated_at == known.updated_at and record.stage not in _HAS_ENDED
        return updated_at < known.updated_at or is_tied
    has_news = record.stage in _HAS_ENDED or (record.kwh or 0) > (known.kwh or 0)
    return updated_at < known.updated_at and not has_news


def _follow(
    tracked: OcpiSession, record: SessionRecord, now: datetime, *, is_reading: bool
) -> None:
    has_drawn = (record.kwh or 0) > (tracked.kwh or 0)
    tracked.stage = _next_stage(tracked, record, has_drawn=has_drawn)
    tracked.updated_at = record.updated_at or now
    is_recent = tracked.stage not in _HAS_ENDED or tracked.updated_at > now - _DOCUMENTS_KEPT
    tracked.document = json.dumps(record.document) if is_recent else None
    if "cdr_token" in record.document or not tracked.vehicle_id:
        tracked.vehicle_id = record.card or tracked.vehicle_id
    tracked.outlet = record.outlet if record.site else tracked.outlet
    if tracked.stage in (SessionStage.WAITING, SessionStage.LOST):
        return
    tracked.plug_in = record.plug_in or tracked.plug_in or tracked.updated_at
    tracked.plug_out = None
    if tracked.stage == SessionStage.ENDED:
        tracked.plug_out = record.plug_out or tracked.updated_at
        # A meter that is reset as the car leaves must not undo what it has counted.
        tracked.kwh = record.kwh or tracked.kwh or record.kwh
    elif record.kwh is not None:
        if record.kwh != tracked.kwh or (is_reading and record.updated_at):
            tracked.read_at = tracked.updated_at
        tracked.kwh = record.kwh
    if has_drawn:
        tracked.disowned_at = None
    if tracked.stage == SessionStage.OPEN and (charge := state_of_charge(record)):
        percent, at_kwh = charge
        if at_kwh is not None or percent != tracked.charge_percent:
            tracked.percent_at_kwh = tracked.kwh if at_kwh is None else at_kwh
        tracked.charge_percent = percent


def _next_stage(tracked: OcpiSession, record: SessionRecord, *, has_drawn: bool) -> str:
    if record.stage == SessionStage.WAITING:
        return tracked.stage
    if record.stage == SessionStage.OPEN and tracked.stage == SessionStage.LOST and not has_drawn:
        return tracked.stage
    if record.stage == SessionStage.ENDED and not (record.kwh or tracked.kwh):
        never_began = tracked.stage == SessionStage.VOID or (
            tracked.document and not tracked.plug_in
        )
        end = record.plug_out or record.updated_at
        if never_began or (record.plug_in and end and end <= record.plug_in):
            return SessionStage.VOID
    return record.stage


def _into_log(session: Session, changed: list[tuple[OcpiSession, str | None]]) -> dict[str, str]:
    """Write or remove each session's row, with its site if that is given. Gives their faults."""
    reports, withdrawn = [], []
    for each, site in changed:
        if each.stage == SessionStage.VOID or (each.stage == SessionStage.LOST and not each.kwh):
            withdrawn.append(each.record_id)
        elif each.plug_in and each.vehicle_id:
            times = each.plug_in, each.plug_out
            reports.append(ReportedSession(each.record_id, each.vehicle_id, *times, each.kwh, site))
    withdraw_reported(session, withdrawn)
    faults = store_reported(session, reports)
    return {report.record_id: fault for report, fault in zip(reports, faults, strict=True)}


def _keep_rejects(session: Session, now: datetime, rejects: list[tuple[object, str, str]]) -> None:
    if not rejects:
        return
    documents, cards, reasons = map(list, zip(*rejects, strict=True))
    contents = [json.dumps(document) for document in documents]
    columns: dict[str, list[object]] = {
        "line": list(range(1, len(rejects) + 1)),
        "vehicle_id": [card or None for card in cards],
        "reason": reasons,
        "content": list(contents),
    }
    sha256 = hashlib.sha256("".join(contents).encode()).hexdigest()
    store_rejects(session, now, "sessions", "OCPI sessions", sha256, columns)
    logger.warning(
        "%d OCPI session(s) were set aside, the first because %s. See `aggregator export rejects`.",
        len(rejects),
        reasons[0],
    )
