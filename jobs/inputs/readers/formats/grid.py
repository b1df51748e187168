"""The shape that every format is brought into: numbered rows of text cells."""

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from datetime import date, datetime, time, timedelta

# The line number, the cells, and why the row could not be split, if it could not.
Row = tuple[int, list[str], str]

_THREE_DECIMALS = re.compile(r"-?[1-9]\d{0,2}\.\d{3}")


@dataclass(frozen=True)
class Grid:
    """One way to read a file: with one separator, or one of its sheets. Empty rows are left out.

    `guessed_encoding` is set where the text may have been decoded wrongly. In JSON, the first
    row `has_keys`, the last `inherited` columns come from around the list, and `nested` gives the
    lists one level further in.
    """

    description: str
    rows: Iterator[Row]
    separator: str | None = None
    sheet: str | None = None
    guessed_encoding: str | None = None
    has_keys: bool = False
    inherited: int = 0
    nested: Callable[[], list["Grid"]] = list


def cell_text(value: object) -> str:
    """A typed value of JSON or a workbook, as text that can be read in only one way."""
    match value:
        case None:
            return ""
        case float() if value.is_integer():
            return str(int(value))
        case float():
            # As text, 1.234 could also be a thousand and more.
            return f"{value}0" if _THREE_DECIMALS.fullmatch(str(value)) else str(value)
        case datetime():
            rounded = value + timedelta(seconds=0.5) if value.year < date.max.year else value
            return rounded.isoformat(" ", "seconds")
        case time():
            return cell_text(datetime.combine(date(2000, 1, 1), value)).partition(" ")[2]
        case _:
            # JSON can spell half a surrogate pair, which no database takes.
            return str(value).replace("\0", "").encode(errors="replace").decode()
