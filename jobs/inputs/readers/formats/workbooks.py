"""XLSX workbooks. openpyxl parses them with defusedxml, so entities are never expanded."""

import io
import re
import warnings
import zipfile
from datetime import datetime, time
from typing import Any

from aggregator.errors import InputError
from jobs.inputs.readers import limits
from jobs.inputs.readers.formats.archives import check_unpacked_size
from jobs.inputs.readers.formats.grid import Grid, Row, cell_text

# In the style of a spreadsheet's own errors, so that no reader takes it for a value.
_UNCALCULATED = "#UNCALCULATED!"
_PERCENT_FORMAT = re.compile(r"[0#]%|[0#] %")


def workbook_grids(content: bytes, sheet_name: str | None) -> list[Grid]:
    """One for each sheet, or for the one that was named."""
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            check_unpacked_size(archive)
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="openpyxl")  # About styles and extensions.
            book = _open(content, results=False)
            chosen = [sheet for sheet in book.worksheets if sheet_name in (None, sheet.title)]
            sheets = {sheet.title: _rows(sheet, content) for sheet in chosen}
    except (InputError, MemoryError):
        raise
    except Exception:  # openpyxl lets through whatever its parsers happen to raise.
        raise InputError(
            "It is not a sound XLSX workbook, or it has XML entities. Save it again, or as CSV."
        ) from None
    if not sheets:
        raise InputError(f"--sheet {sheet_name!r} is not among its sheets: {book.sheetnames}.")
    return [Grid(f"XLSX sheet {name!r}", iter(rows), sheet=name) for name, rows in sheets.items()]


def _open(content: bytes, *, results: bool) -> Any:
    """openpyxl shows either the formulas or their stored results, never both."""
    import openpyxl  # Slow to import, and most files are not workbooks.

    book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=results)
    for sheet in book.worksheets:
        sheet.reset_dimensions()  # Some programs state them wrongly, which would hide rows.
    return book


def _rows(sheet: Any, content: bytes) -> list[Row]:
    texts = []
    for line, row in enumerate(sheet.iter_rows(), 1):
        limits.check_limit(line, limits.ROWS, "rows")
        texts.append([_text(cell) for cell in row[: limits.COLUMNS]])
    if any(_UNCALCULATED in row for row in texts):
        _fill_in_results(texts, _open(content, results=True)[sheet.title])
    return [(line, cells, "") for line, cells in enumerate(texts, 1) if "".join(cells).strip()]


def _fill_in_results(texts: list[list[str]], results: Any) -> None:
    """A program that writes formulas may store no result. One that is empty has the type "str"."""
    for row, cells in zip(texts, results.iter_rows(), strict=True):
        for at, cell in enumerate(cells[: len(row)]):
            if cell.value is not None or cell.data_type == "str":
                row[at] = _text(cell)


def _text(cell: Any) -> str:
    """The value, with what only its format tells: no time of day, a percentage, leading zeros."""
    match value := cell.value:
        case _ if cell.data_type == "f":
            return _UNCALCULATED
        case datetime() if value.time() == time(0) and "h" not in cell.number_format.lower():
            return cell_text(value.date())
        case int() | float() if _PERCENT_FORMAT.search(cell.number_format):
            return f"{cell_text(round(100 * value, 10))}%"
        case int() if set(cell.number_format) == {"0"}:
            return cell_text(value).zfill(len(cell.number_format))
        case _:
            return cell_text(value)
