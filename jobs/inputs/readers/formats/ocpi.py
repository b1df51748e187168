"""OCPI 2.2.1 charge detail records (CDRs) and sessions."""

from functools import partial
from typing import Any

from aggregator.errors import InputError
from jobs.inputs.readers.formats.grid import cell_text

# The specification spells a reservation both ways.
NOT_BEGUN = ("PENDING", "RESERVATION", "RESERVED")
# Sessions and CDRs are numbered apart, so their ids may be equal.
_SESSION = "session:"
_RESERVED = "RESERVATION_TIME"
_PATCHED = {"last_updated", "total_cost", "charging_periods", "kwh", "status", "end_date_time"}


def is_ocpi(record: dict[str, Any]) -> bool:
    is_patch = "last_updated" in record and record.keys() <= _PATCHED
    return "cdr_token" in record or is_patch


def ocpi_fields(record: dict[str, Any], fields: dict[str, Any]) -> dict[str, Any]:
    """The record under our own column names, with its token's fields for `--column` to choose.

    `fields` is the same record made flat. `ocpi_record` is the key by which a later record may
    withdraw this one, in its `ocpi_cancels`.
    """
    if "cdr_token" not in record:
        raise InputError(
            "It holds an OCPI PATCH, with no id, token or start. Export whole sessions or CDRs."
        )
    key = partial(_key, fields)
    energy_kwh = fields.get("total_energy", fields.get("kwh"))
    # An ad-hoc token is used once, so only its charger has a history.
    has_history = key("cdr_token.uid") and key("cdr_token.type") != "AD_HOC_USER"
    token = key("cdr_token.country_code", "cdr_token.party_id", "cdr_token.uid")
    place = key("cdr_location.id", "cdr_location.evse_uid", "location_id", "evse_uid")
    arrival = _arrival(record)
    return {
        "vehicle_id": token if has_history else "",
        "plug_in": arrival or fields.get("start_date_time"),
        "plug_out": _end(fields),
        "energy_kwh": energy_kwh,
        "charger": place if key("cdr_token.uid") else "",
        "site": fields.get("cdr_location.id", fields.get("location_id")),
        "ocpi_record": _record_key(fields),
        "ocpi_cancels": _cancelled_key(fields),
        "ocpi_skip": _reason_to_skip(fields, is_unused=arrival is None and not energy_kwh),
    } | {name: value for name, value in fields.items() if name.startswith("cdr_token.")}


def _end(fields: dict[str, Any]) -> Any:
    """A session that is completed need not state its end, and was then last updated at it."""
    status, end = _key(fields, "status"), fields.get("end_date_time")
    if status == "COMPLETED":
        return end or fields.get("last_updated")
    return None if status == "ACTIVE" else end


def _key(fields: dict[str, Any], *names: str) -> str:
    """The fields joined by stars, and in upper case, since OCPI's ids ignore case."""
    parts = (cell_text(fields.get(name)).strip().upper() for name in names)
    return "*".join(filter(None, parts))


def _party_key(fields: dict[str, Any], id_name: str, prefix: str = "") -> str:
    """An id is unique only within the party that gave it."""
    key = _key(fields, "country_code", "party_id", id_name)
    return prefix + key if _key(fields, id_name) else ""


def _record_key(fields: dict[str, Any]) -> str:
    """A session that is completed is never changed again, so it needs none."""
    if _key(fields, "status") == "ACTIVE":
        return _party_key(fields, "id", _SESSION)
    return _party_key(fields, "id") if "total_energy" in fields else ""


def _cancelled_key(fields: dict[str, Any]) -> str:
    if _key(fields, "status") == "INVALID":
        return _party_key(fields, "id", _SESSION)
    return _party_key(fields, "credit_reference_id") if _key(fields, "credit") == "TRUE" else ""


def _reason_to_skip(fields: dict[str, Any], *, is_unused: bool) -> str:
    if _key(fields, "credit") == "TRUE":
        return "a credit, which cancels the CDR that it names"
    if (status := _key(fields, "status")) in (*NOT_BEGUN, "INVALID"):
        return f"the session's status is {status}, so no vehicle has charged"
    return "a reservation that no vehicle used" if is_unused else ""


def _arrival(record: dict[str, Any]) -> Any:
    """When the vehicle came: a record may start with a reservation. None if it never did."""
    periods = objects_in(record.get("charging_periods"))
    used = [period for period in periods if not _is_reservation(period)]
    if not periods or not _is_reservation(periods[0]):
        return record.get("start_date_time") or ""
    return used[0].get("start_date_time") if used else None


def _is_reservation(period: dict[str, Any]) -> bool:
    types = [dimension.get("type") for dimension in objects_in(period.get("dimensions"))]
    return _RESERVED in types and "ENERGY" not in types


def objects_in(value: Any) -> list[dict[str, Any]]:
    return [one for one in value if isinstance(one, dict)] if isinstance(value, list) else []
