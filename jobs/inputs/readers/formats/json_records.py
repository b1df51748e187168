"""JSON: a record, a list of them, a list inside an envelope, or one of those on each line."""

import json
import re
from collections.abc import Iterator
from typing import Any

from aggregator.errors import InputError
from jobs.inputs.readers import limits
from jobs.inputs.readers.formats.decoding import Text
from jobs.inputs.readers.formats.grid import Grid, Row, cell_text
from jobs.inputs.readers.formats.ocpi import is_ocpi, ocpi_fields

_START = re.compile(r'\s*(\{|\[\s*[\[{\]"\d])')
_SPACE = re.compile(r"\s*")
_ENVELOPES = {"data", "_items", "items", "result", "results", "records", "rows", "value"}
_ENVELOPES |= {"sessions", "cdrs", "transactions", "vehicles", "prices", "declarations"}


def is_json(text: str) -> bool:
    return bool(_START.match(text))


def json_grid(text: Text, usual_keys: list[str]) -> Grid:
    """A column for each key. A row's line is the number of its record.

    An empty list shows no keys, and is read as having the usual ones.
    """
    limits.check_limit(text.text.count(","), limits.JSON_VALUES, "JSON values")
    try:
        records = [record for value in _values(text.text) for record in _records(value)]
    except RecursionError:
        raise limits.beyond_limit(limits.NESTING, "levels of nesting") from None
    except ValueError as error:
        raise InputError(f"It is not valid JSON: {error}. Export it again.") from None
    limits.check_limit(len(records), limits.ROWS, "records")
    flat = [_flat(record) if isinstance(record, dict) else None for record in records]
    keys = list(dict.fromkeys(key for fields in flat for key in fields or ()))
    limits.check_limit(len(keys), limits.COLUMNS, "different keys")
    rows = _rows(keys if records else usual_keys, records, flat)
    return Grid("JSON", rows, guessed_encoding=text.guessed_encoding)


def _values(text: str) -> Iterator[Any]:
    decoder, position = json.JSONDecoder(), 0
    while (space := _SPACE.match(text, position)) and space.end() < len(text):
        value, position = decoder.raw_decode(text, space.end())
        _check_nesting(value)
        yield value


def _check_nesting(value: Any) -> None:
    level, depth = [value], 0
    while level:
        depth += 1
        limits.check_limit(depth, limits.NESTING, "levels of nesting")
        inner = (one.values() if isinstance(one, dict) else one for one in level if _nests(one))
        level = [one for values in inner for one in values if _nests(one)]


def _nests(value: Any) -> bool:
    return isinstance(value, dict | list)


def _records(value: Any) -> list[Any]:
    if isinstance(value, dict):
        for key, inner in value.items():
            if key.lower() in _ENVELOPES and _nests(inner):
                return _records(inner)
    return value if isinstance(value, list) else [value]


def _flat(record: dict[str, Any]) -> dict[str, Any]:
    """An object within the record gives keys such as `user.id`. Anything deeper is left out."""
    fields: dict[str, Any] = {}
    for key, value in record.items():
        if isinstance(value, dict):
            fields |= {f"{key}.{name}": one for name, one in value.items() if not _nests(one)}
        elif not _nests(value):
            fields[key] = value
    return ocpi_fields(record, fields) if is_ocpi(record) else fields


def _rows(keys: list[str], records: list[Any], flat: list[dict[str, Any] | None]) -> Iterator[Row]:
    if keys:
        yield 0, [cell_text(key) for key in keys], ""
    for number, (record, fields) in enumerate(zip(records, flat, strict=True), 1):
        if fields is None:
            yield number, [cell_text(record)], "the record is not an object"
        else:
            yield number, [cell_text(fields.get(key)) for key in keys], ""
