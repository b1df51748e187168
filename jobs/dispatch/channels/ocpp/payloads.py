"""Taking values out of a charger's JSON, which may break its schema anywhere."""

import math
from contextlib import suppress
from datetime import UTC, datetime
from typing import Any

from jobs.common.logs import printable

Json = dict[str, Any]

V16, V201 = "1.6", "2.0.1"
_LONGEST_TEXT = 100
_MOST_CONNECTORS = 64


def part(payload: object, *path: str) -> Any:
    for key in path:
        payload = payload.get(key) if isinstance(payload, dict) else None
    return payload


def entries(payload: object, key: str) -> list[Json]:
    found = part(payload, key)
    return [each for each in found if isinstance(each, dict)] if isinstance(found, list) else []


def text(payload: object, *path: str) -> str | None:
    """Fit to be stored and shown, and None if empty."""
    found = part(payload, *path)
    if not isinstance(found, str | int | float):
        return None
    return printable(str(found).strip()[:_LONGEST_TEXT], keep="") or None


def number(payload: object, *path: str) -> float | None:
    with suppress(TypeError, ValueError, OverflowError):
        if math.isfinite(found := float(part(payload, *path))):
            return found
    return None


def connector_number(payload: object, *path: str) -> int | None:
    found = number(payload, *path)
    return int(found) if found is not None and 0 <= found <= _MOST_CONNECTORS else None


def moment(stamp: str | None) -> datetime | None:
    """In whole seconds. A time with no offset is in UTC."""
    with suppress(ValueError, OverflowError):
        found = datetime.fromisoformat((stamp or "").upper())
        return found.replace(tzinfo=found.tzinfo or UTC, microsecond=0).astimezone(UTC)
    return None
