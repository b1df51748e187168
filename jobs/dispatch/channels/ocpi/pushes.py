"""Sessions that the back end pushes to us."""

import json
from datetime import datetime

from sqlmodel import Session

from aggregator.errors import InputError
from db.access.locks import take_turns
from db.steering.ocpi import with_addresses
from jobs.dispatch.channels.ocpi.link import read_link
from jobs.dispatch.channels.ocpi.records import Document, read_record, unreadable_field
from jobs.dispatch.channels.ocpi.tracking import take_documents
from jobs.inputs.readers.formats.ocpi import objects_in
from jobs.installation import Installation


def stored_document(session: Session, address: str) -> Document | None:
    """The latest session with that id, as the back end last stated it."""
    known = with_addresses(session, [address])
    latest = max(known, key=lambda each: each.plug_in or each.updated_at, default=None)
    return json.loads(latest.document) if latest and latest.document else None


def put_session(installation: Installation, now: datetime, address: str, body: Document) -> bool:
    """Take a whole session, and say whether it is new."""
    with installation.database.writing() as session:
        is_new = stored_document(session, address) is None
        _take(session, installation, now, address, body, body)
    return is_new


def patch_session(installation: Installation, now: datetime, address: str, body: Document) -> bool:
    """Change some fields, and add any charging periods. False if there is no such session."""
    if "last_updated" not in body:
        raise InputError("A PATCH needs last_updated.")
    with installation.database.writing() as session:
        take_turns(session, "sessions")
        if (before := stored_document(session, address)) is None:
            return False
        periods = objects_in(before.get("charging_periods"))
        periods += [
            each for each in objects_in(body.get("charging_periods")) if each not in periods
        ]
        after = before | body | ({"charging_periods": periods} if periods else {})
        _take(session, installation, now, address, after, body)
    return True


def _take(
    session: Session,
    installation: Installation,
    now: datetime,
    address: str,
    document: Document,
    body: Document,
) -> None:
    """Unlike a pull, a push can be told what is wrong with it, and so is not mended."""
    if read_record(document, now).address != address:
        raise InputError("Its country_code, party_id and id are not those in the URL.")
    if (name := unreadable_field(document)) and (document is body or name in body):
        raise InputError(f"Its {name} is missing or cannot be read.")
    if faults := take_documents(session, now, [document], are_readings="kwh" in body):
        raise InputError(f"It cannot be used: {faults[0]}.")
    session.add(read_link(session, installation.settings).sqlmodel_update({"pushed_at": now}))
