"""Pulling the back end's sessions into the log."""

import json
import logging
from contextlib import suppress
from datetime import UTC, datetime, timedelta
from typing import Any

from pydantic import BaseModel, Field, TypeAdapter, ValidationError
from sqlalchemy import delete
from sqlmodel import col, select

from aggregator.errors import AggregatorError
from db.access.columns import listed
from db.access.locks import job_lock
from db.tables.steering import OcpiSession
from jobs.common.failures import describe
from jobs.dispatch.channels.ocpi.link import connect, read_link, update_link
from jobs.inputs.imports.pipeline import import_content
from jobs.inputs.readers.formats.ocpi import ocpi_fields
from jobs.inputs.readers.options import ReadOptions
from jobs.installation import Installation

logger = logging.getLogger(__name__)

# A back end may stamp a change some time before it shows it.
_OVERLAP = timedelta(minutes=5)
_RECORDS_AN_IMPORT = 5000
_AS_SESSIONS = ReadOptions(kind="sessions", energy_unit="kwh", timezone="UTC")
_MOMENT = TypeAdapter(datetime)

Record = dict[str, Any]


class _Address(BaseModel, coerce_numbers_to_str=True):
    """What a session needs for us to address it. The import judges the rest."""

    country_code: str = Field(pattern="^[A-Za-z]{2}$")
    party_id: str = Field(pattern="^[!-~]{3}$")
    id: str = Field(pattern=r"^[ -~]*[!-\-/-~][ -~]*$", max_length=255)


def pull_sessions(installation: Installation, now: datetime) -> int:
    """Import the sessions that have changed since the last pull, and count them.

    A pull that fails half way is repeated from its start, which changes nothing that it stored.
    """
    with job_lock(installation.database, "pull"):
        try:
            return _pull(installation, now)
        except AggregatorError as error:
            # Its endpoints may have moved, so they are looked up again.
            update_link(installation, error=describe(error), sessions_url=None)
            raise


def _pull(installation: Installation, now: datetime) -> int:
    with installation.database.reading() as session:
        until = read_link(session, installation.settings).pulled_until
    first_pull = now - timedelta(days=installation.settings.ocpi.history_days)
    began_at, pulled = None, 0
    records: dict[str, Record] = {}
    with connect(installation) as peer:
        for page in peer.session_pages(until - _OVERLAP if until else first_pull):
            began_at = began_at or min(_moment(page.timestamp) or now, now)
            for record in page.data:
                if isinstance(record, dict) and "cdr_token" in record:
                    records[_record_id(record) or json.dumps(record)] = record
                else:
                    logger.warning("The back end sent a session with no cdr_token. It is left out.")
            if len(records) >= _RECORDS_AN_IMPORT:
                pulled += _store(installation, now, records)
                records = {}
    pulled += _store(installation, now, records)
    update_link(installation, pulled_until=began_at, pulled_at=now, error=None)
    return pulled


def _store(installation: Installation, now: datetime, records: dict[str, Record]) -> int:
    if not records:
        return 0
    active = [_active(key, record, now) for key, record in records.items()]
    # The addresses go first, so that no dispatch finds a session that it cannot reach.
    with installation.database.writing() as session:
        names = select(listed(session, list(records)).c.value)
        session.exec(delete(OcpiSession).where(col(OcpiSession.record_id).in_(names)))
        session.add_all(filter(None, active))
    content = json.dumps(list(records.values())).encode()
    result = import_content(installation, now, "OCPI sessions", content, _AS_SESSIONS)
    logger.log(logging.WARNING if result.rejected else logging.DEBUG, "%s", result.describe())
    return len(records)


def _record_id(record: Record) -> str:
    """The key under which the import stores the session while it is active."""
    return str(ocpi_fields(record, record | {"status": "ACTIVE"})["ocpi_record"])


def _active(record_id: str, record: Record, now: datetime) -> OcpiSession | None:
    if record.get("status") != "ACTIVE":
        return None
    try:
        address = _Address.model_validate(record)
    except ValidationError:
        logger.warning("An active session has no usable id or party, and cannot be steered.")
        return None
    return OcpiSession(
        record_id=record_id,
        country_code=address.country_code,
        party_id=address.party_id,
        session_id=address.id,
        updated_at=min(_moment(record.get("last_updated")) or now, now),
        charge_percent=_charge_percent(record),
    )


def _charge_percent(record: Record) -> float | None:
    """The state of charge in the latest charging period, if it is there."""
    with suppress(KeyError, IndexError, TypeError):
        for dimension in record["charging_periods"][-1]["dimensions"]:
            if dimension["type"] == "STATE_OF_CHARGE" and 0 <= dimension["volume"] <= 100:
                return float(dimension["volume"])
    return None


def _moment(text: object) -> datetime | None:
    """OCPI's times are in UTC, and need not say so."""
    try:
        moment = _MOMENT.validate_python(text)
    except ValidationError:
        return None
    return moment.replace(tzinfo=moment.tzinfo or UTC) if moment.year >= 2000 else None
