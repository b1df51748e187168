"""JSON: a record, a list of them, lists nested in those, or one of them on each line."""

import json
import re
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from itertools import islice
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

# A record, and the plain values of the objects around it.
_Placed = tuple[Any, dict[str, Any]]


def is_json(text: str) -> bool:
    return bool(_START.match(text))


def json_grid(text: Text, usual_keys: list[str]) -> Grid:
    """A column for each key. A row's line is the number of its record.

    An empty list shows no keys, and is read as having the usual ones.
    """
    limits.check_limit(text.text.count(","), limits.JSON_VALUES, "JSON values")
    # Two characters of text make an object of some hundred bytes, so count before parsing.
    limits.check_limit(
        sum(map(text.text.count, "{[")), limits.JSON_OBJECTS, "JSON objects and lists"
    )
    try:
        values = list(islice(_values(text.text), limits.ROWS + 1))
    except RecursionError:
        raise limits.beyond_limit(limits.NESTING, "levels of nesting") from None
    except ValueError as error:
        raise InputError(f"It is not valid JSON: {error}. Export it again.") from None
    records = [record for value in values for record in _records(value, {})]
    if not records:
        return Grid("JSON", iter([(0, usual_keys, "")]), has_keys=True)
    return _grid(text, "", records, [(value, {}) for value in values])


def _grid(text: Text, path: str, records: list[_Placed], parents: list[_Placed]) -> Grid:
    """`parents` are where to look for further lists."""
    limits.check_limit(len(records), limits.ROWS, "records")

    def nested() -> list[Grid]:
        lists: dict[str, list[_Placed]] = defaultdict(list)
        for value, around in parents:
            for inner_path, inner in _lists_in(value, path, around):
                lists[inner_path] += inner
        limits.check_limit(len(lists), limits.COLUMNS, "different lists")
        return [_grid(text, name, inner, inner) for name, inner in lists.items()]

    grid = Grid(
        f"JSON list {path!r}" if path else "JSON",
        _array_rows(records),
        sheet=path or None,
        guessed_encoding=text.guessed_encoding,
        nested=nested,
    )
    if all(isinstance(record, list) for record, _ in records):
        return grid
    flat = [_flat(record) if isinstance(record, dict) else None for record, _ in records]
    own = dict.fromkeys(key for fields in flat for key in fields or ())
    limits.check_limit(len(own), limits.COLUMNS, "different keys")
    inherited = dict.fromkeys(key for _, around in records for key in around)
    keys = [*(own | inherited)][: limits.COLUMNS]
    rows = _rows(keys, records, flat)
    return replace(grid, rows=rows, has_keys=True, inherited=len(keys) - len(own))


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


def _records(value: Any, around: dict[str, Any]) -> list[_Placed]:
    """Those that the file seems to be about: itself, or what its envelope holds."""
    if isinstance(value, dict):
        for key, inner in value.items():
            if key.lower() in _ENVELOPES and _nests(inner):
                return _records(inner, around | _scalars(value))
    return _placed(value if isinstance(value, list) else [value], around)


def _placed(records: list[Any], around: dict[str, Any]) -> list[_Placed]:
    limits.check_limit(len(records), limits.ROWS, "records")
    return [(record, around) for record in records]


def _lists_in(value: Any, path: str, around: dict[str, Any]) -> Iterator[tuple[str, list[_Placed]]]:
    """The lists within a value, each with its path. Lists of plain values are columns of one."""
    if isinstance(value, list):
        yield from (found for one in value for found in _lists_in(one, path, around))
    elif isinstance(value, dict):
        around, columns = around | _scalars(value), {}
        for key, inner in value.items():
            inner_path = cell_text(f"{path}.{key}".lstrip("."))
            if isinstance(inner, dict):
                yield from _lists_in(inner, inner_path, around)
            elif isinstance(inner, list) and any(map(_nests, inner)):
                yield inner_path, _placed(inner, around)
            elif isinstance(inner, list) and inner:
                columns[key] = inner
        longest = max(map(len, columns.values()), default=0)
        columns = {key: cells for key, cells in columns.items() if len(cells) == longest}
        if len(columns) > 1:
            limits.check_limit(longest, limits.ROWS, "records")
            records = ({key: cells[at] for key, cells in columns.items()} for at in range(longest))
            yield f"{path}.*".lstrip("."), [(record, around) for record in records]


def _scalars(record: dict[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in record.items() if not _nests(value)}


def _flat(record: dict[str, Any]) -> dict[str, Any]:
    """An object within the record gives keys such as `user.id`. Anything deeper is left out."""
    fields: dict[str, Any] = {}
    for key, value in record.items():
        if isinstance(value, dict):
            fields |= {f"{key}.{name}": one for name, one in value.items() if not _nests(one)}
        elif not _nests(value):
            fields[key] = value
    return ocpi_fields(record, fields) if is_ocpi(record) else fields


def _rows(
    keys: list[str], records: list[_Placed], flat: list[dict[str, Any] | None]
) -> Iterator[Row]:
    yield 0, [cell_text(key) for key in keys], ""
    own = {key for fields in flat for key in fields or ()}
    for number, ((record, around), fields) in enumerate(zip(records, flat, strict=True), 1):
        if fields is None:
            yield number, [cell_text(record)], "the record is not an object"
        else:
            yield (
                number,
                [cell_text((fields if key in own else around).get(key)) for key in keys],
                "",
            )


def _array_rows(records: list[_Placed]) -> Iterator[Row]:
    for number, (record, _) in enumerate(records, 1):
        yield number, [cell_text(value) for value in record] or [""], ""
