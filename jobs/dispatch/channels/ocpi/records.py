"""What one OCPI session object says. Each field is read by itself, so a bad one costs no other."""

import math
from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from typing import Any

from pydantic import TypeAdapter

from aggregator.fleet.log import LONGEST_SESSION_SECONDS
from aggregator.fleet.screening import EARLIEST, LATEST
from db.tables.steering import SessionStage
from jobs.inputs.readers.formats.grid import cell_text
from jobs.inputs.readers.formats.ocpi import NOT_BEGUN, objects_in, ocpi_fields
from jobs.inputs.readers.limits import ID_CHARACTERS

Document = dict[str, Any]

_MOMENT = TypeAdapter(datetime)
_LONGEST = timedelta(seconds=LONGEST_SESSION_SECONDS)
_CLOCK_SLACK, _WRONG_CLOCK = timedelta(minutes=1), timedelta(days=1)
_STAGES = {
    "ACTIVE": SessionStage.OPEN,
    "COMPLETED": SessionStage.ENDED,
    "INVALID": SessionStage.VOID,
    **dict.fromkeys(NOT_BEGUN, SessionStage.WAITING),
}


@dataclass(frozen=True)
class SessionRecord:
    """None, or an empty text, stands for what is missing or cannot be believed."""

    document: Document
    country_code: str
    party_id: str
    session_id: str
    stage: SessionStage
    card: str
    site: str
    outlet: str
    plug_in: datetime | None
    plug_out: datetime | None
    updated_at: datetime | None
    kwh: float | None

    @property
    def address(self) -> str:
        return address_of(self.country_code, self.party_id, self.session_id)


def address_of(country_code: str, party_id: str, session_id: str) -> str:
    """A session's id is unique only within its party, and ignores case."""
    return f"{country_code}*{party_id}*{session_id}".upper()


def read_record(document: Document, now: datetime) -> SessionRecord:
    token = document.get("cdr_token")
    named = {f"cdr_token.{key}": value for key, value in _as_object(token).items()}
    fields = ocpi_fields(document | {"cdr_token": token}, document | named)
    site, evse = _text(document.get("location_id")), _text(document.get("evse_uid"))
    place = "*".join(filter(None, (site, evse))).upper()
    kwh, end = _number(document.get("kwh")), read_moment(document.get("end_date_time"))
    stage = _STAGES.get(_text(document.get("status")).upper())
    # Whatever may draw has to count against its site.
    if stage is None or (stage == SessionStage.WAITING and kwh):
        stage = SessionStage.ENDED if end else SessionStage.OPEN
    elif stage == SessionStage.ENDED and fields["ocpi_skip"]:
        stage = SessionStage.VOID
    updated_at, start = read_moment(document.get("last_updated")), read_moment(fields["plug_in"])
    latest = now + (_WRONG_CLOCK if stage == SessionStage.ENDED else _CLOCK_SLACK)
    end = end if end and end <= latest else None
    if start and not min(end or updated_at or now, now) - _LONGEST <= start <= latest:
        start = None
    return SessionRecord(
        document,
        country_code=_text(document.get("country_code")),
        party_id=_text(document.get("party_id")),
        session_id=_text(document.get("id")),
        stage=stage,
        card=_text(fields["vehicle_id"] or (place and f"charger:{place}")),
        site=site,
        outlet=f"{place}*{_text(document.get('connector_id')).upper()}",
        plug_in=start,
        plug_out=end if stage == SessionStage.ENDED else None,
        updated_at=updated_at and min(updated_at, now),
        kwh=kwh,
    )


def unreadable_field(document: Document) -> str | None:
    """The first field that steering needs, and that is not as the specification has it."""
    end = document.get("end_date_time")
    checks = {
        "status": _text(document.get("status")).upper() in _STAGES,
        "start_date_time": read_moment(document.get("start_date_time")),
        "end_date_time": end is None or read_moment(end),
        "last_updated": read_moment(document.get("last_updated")),
        "kwh": _number(document.get("kwh")) is not None,
        "cdr_token": _text(_as_object(document.get("cdr_token")).get("uid")),
    }
    return next((name for name, is_sound in checks.items() if not is_sound), None)


def state_of_charge(record: SessionRecord) -> tuple[float, float | None] | None:
    """The latest in percent, and the session's kWh when it held, if the periods tell that.

    A charging period gives the state of charge as of its own start.
    """
    periods = objects_in(record.document.get("charging_periods"))
    starts = [read_moment(period.get("start_date_time")) for period in periods]
    if all(starts):
        periods = [periods[n] for n in sorted(range(len(periods)), key=lambda n: str(starts[n]))]
    since_kwh: list[float] = []
    for period in reversed(periods):
        dimensions = objects_in(period.get("dimensions"))
        volumes = {str(each.get("type")): _number(each.get("volume")) for each in dimensions}
        since_kwh += [] if (kwh := volumes.get("ENERGY")) is None else [kwh]
        if (percent := volumes.get("STATE_OF_CHARGE")) is not None and 0 <= percent <= 100:
            if record.plug_in and read_moment(period.get("start_date_time")) == record.plug_in:
                return percent, 0.0
            return percent, record.kwh - sum(since_kwh) if since_kwh and record.kwh else None
    return None


def read_moment(text: object) -> datetime | None:
    """To the second. OCPI's times are in UTC, and need not say so."""
    with suppress(ValueError, OverflowError):
        moment = _MOMENT.validate_python(text)
        moment = moment.replace(tzinfo=moment.tzinfo or UTC, microsecond=0).astimezone(UTC)
        return moment if EARLIEST <= moment.timestamp() < LATEST else None
    return None


def _number(value: Any) -> float | None:
    with suppress(TypeError, ValueError, OverflowError):
        return float(value) if math.isfinite(float(value)) and not isinstance(value, bool) else None
    return None


def _text(value: object) -> str:
    return cell_text(value).strip()[:ID_CHARACTERS]


def _as_object(value: object) -> Document:
    return value if isinstance(value, dict) else {}
