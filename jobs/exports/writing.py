"""Tables as CSV or JSON, a batch at a time, so that no export has to fit in memory."""

import csv
import json
import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from datetime import datetime
from types import SimpleNamespace
from typing import Any

from aggregator.moved import keep_old_names
from jobs.common.spreadsheet_text import protect

Batch = Sequence[Sequence[Any]]
_DECIMALS = 6


@dataclass(frozen=True)
class ExportTable:
    """Each batch holds a sequence per column, and can be read once.

    Figures are rounded to six decimals, unless they must be `exact` to import unchanged.
    """

    header: Sequence[str]
    batches: Iterable[Batch]
    exact: bool = False


def as_csv(table: ExportTable) -> Iterator[bytes]:
    def cell(value: Any) -> Any:
        if isinstance(value, float):
            return repr(value) if table.exact else f"{value:z.{_DECIMALS}f}".rstrip("0").rstrip(".")
        # The flags of the other exports were released with a capital.
        if isinstance(value, bool) and "was_full" in table.header:
            return str(value).lower()
        return protect(value) if isinstance(value, str) else _plain(value)

    yield _csv_lines([table.header])
    for batch in table.batches:
        yield _csv_lines(_rows(batch, cell))


def as_json(table: ExportTable) -> Iterator[bytes]:
    def cell(value: Any) -> Any:
        if isinstance(value, float):
            figure = value if table.exact else round(value, _DECIMALS) + 0.0
            return figure if math.isfinite(figure) else None
        return _plain(value)

    rows = (row for batch in table.batches for row in _rows(batch, cell))
    return json_array(dict(zip(table.header, row, strict=True)) for row in rows)


def json_array(items: Iterable[object]) -> Iterator[bytes]:
    """One JSON document with an item on each line."""
    yield b"["
    for number, item in enumerate(items):
        yield (b",\n" if number else b"\n") + json.dumps(item, default=str).encode()
    yield b"\n]\n"


def iso_time(moment: datetime) -> str:
    return moment.isoformat(timespec="seconds").replace("+00:00", "Z")


def _plain(value: Any) -> Any:
    return iso_time(value) if isinstance(value, datetime) else value


def _rows(batch: Batch, cell: Callable[[Any], Any]) -> Iterator[tuple[Any, ...]]:
    """Most columns repeat a few values, so each distinct one is converted once."""
    columns = [map({value: cell(value) for value in set(each)}.get, each) for each in batch]
    return zip(*columns, strict=True)


def _csv_lines(rows: Iterable[Sequence[Any]]) -> bytes:
    # Told to end lines with LF alone, Python 3.11 would leave a CR inside a cell unquoted.
    lines: list[str] = []
    csv.writer(SimpleNamespace(write=lines.append)).writerows(rows)
    return "".join(f"{line[:-2]}\n" for line in lines).encode()


keep_old_names(__name__)
