"""CSV, with whichever separator."""

import csv
import io
from collections.abc import Iterator
from itertools import chain

from jobs.inputs.readers import limits
from jobs.inputs.readers.formats.decoding import Text
from jobs.inputs.readers.formats.grid import Grid, Row

_SEPARATORS = {",": "commas", ";": "semicolons", "\t": "tabs", "|": "bars"}
_ROW_ENDS = ("\n", "\r", '"')


def delimited_grids(text: Text) -> list[Grid]:
    """One for each separator. The header will show which of them is right."""
    line_ends = max(text.text.count("\n"), text.text.count("\r"))
    limits.check_limit(line_ends, limits.ROWS, "rows")
    lines = io.StringIO(text.text, newline="").readlines()
    longest = max(map(len, lines), default=0)
    limits.check_limit(longest, limits.LINE_CHARACTERS, "characters in one line")
    return [
        Grid(
            f"CSV with {name} in {text.encoding}",
            _rows(lines, separator),
            separator=separator,
            guessed_encoding=text.guessed_encoding,
        )
        for separator, name in _SEPARATORS.items()
    ]


def split_again(top: list[Row], grid: Grid) -> list[Grid]:
    """Read as CSV the text of a grid, whose first rows were taken already.

    A spreadsheet that expects another separator puts each whole line into one cell.
    """
    lines: list[str] = []
    for line, cells, _ in chain(top, grid.rows):
        lines += [""] * (line - 1 - len(lines))
        lines.append((grid.separator or ";").join(filter(None, cells)))
    guess = grid.guessed_encoding
    return delimited_grids(Text("\n".join([*lines, ""]), guess or "utf-8", is_guess=bool(guess)))


def _rows(lines: list[str], separator: str) -> Iterator[Row]:
    """A stray quotation mark spoils its own line only, not all that follow."""
    position = 0
    width = 0
    while position < len(lines):
        resumed_at = position
        rest = map(lines.__getitem__, range(position, len(lines)))
        reader = csv.reader(rest, delimiter=separator, skipinitialspace=True, strict=True)
        try:
            for cells in reader:
                end = resumed_at + reader.line_num
                if end > position + 1 and _are_whole_rows(lines[position:end], separator, width):
                    raise csv.Error  # One stray mark opened the cell, and another closed it.
                line, position = position + 1, end
                if "".join(cells).strip(" \t\r\n\x1a\xa0"):
                    is_cut = len(cells) < width and not lines[position - 1].endswith(_ROW_ENDS)
                    yield line, cells, "the file ends in the middle of this row" if is_cut else ""
                    width = len(cells)
        except csv.Error:
            position += 1
            yield _lone_row(position, lines[position - 1].rstrip(), separator)


def _are_whole_rows(lines: list[str], separator: str, width: int) -> bool:
    return all(line.count(separator) >= width - 1 > 1 for line in lines if line.strip())


def _lone_row(line: int, text: str, separator: str) -> Row:
    """A line that is not strict CSV."""
    if len(text) > csv.field_size_limit():
        return line, [text], "the row is too long"
    if text.count('"') % 2:
        return line, [text], "a quotation mark is not closed"
    return line, next(csv.reader([text], delimiter=separator, skipinitialspace=True)), ""
