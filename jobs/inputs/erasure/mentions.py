"""Finding vehicles' ids in text, and taking them out of it."""

import csv
import html
import json
import re
from collections.abc import Collection
from typing import Any

from db.fleet.erasure import PROSE
from jobs.common.spreadsheet_text import unprotect

GONE = "(erased)"
_CELL_ENDS = re.compile(r'[,;\t|"\r\n]')
_NUMBER = re.compile(r"[-+]?\d{1,6}([.,]\d+)?")
_SHORTEST_DISTINCT = 3
# Pictures, styles and the names of tags may hold any letters.
_MARKUP = r"data:[\w/+]+;base64,[^\"')\s]+|<style.*?</style>|</?\w+"
_OCPI_TOKEN = re.compile(r"\w\w\*\w{3}\*(.+)")


def is_distinct(vehicle_id: str) -> bool:
    """Whether text that holds it is about that vehicle, as text that holds "4" need not be."""
    return len(vehicle_id) >= _SHORTEST_DISTINCT and not _NUMBER.fullmatch(vehicle_id)


def is_split(read_id: str) -> bool:
    """Whether the row that this id was read from fell into cells, so that it is the row's id."""
    return bool(read_id) and not _CELL_ENDS.search(read_id)


def possible_ids(row: str, read_id: str) -> set[str]:
    """What may be an id in a rejected row. Any cell may, if the row's own id was not made out."""
    cells = {cell.strip() for cell in _CELL_ENDS.split(row)}
    return set(filter(is_distinct, cells | set(row.split()))) | (
        set() if is_split(read_id) else cells
    )


class Mentions:
    """Of some vehicles, in any case but that of the `spared` ids, which are other vehicles'.

    An id that is not distinct counts only in quotes, or under the name `vehicle_id`.
    """

    def __init__(self, ids: Collection[str], spared: Collection[str] = ()) -> None:
        self.ids, self._spared = set(ids), set(spared)
        self._caseless = {name.casefold() for name in ids}
        # OCPI's own records name a token without its party.
        tokens = [found[1] for name in ids if (found := _OCPI_TOKEN.fullmatch(name))]
        self._distinct = {name.casefold() for name in (*ids, *tokens) if is_distinct(name)}
        plain = {name if is_distinct(name) else repr(name) for name in ids}
        plain |= set(filter(is_distinct, tokens))
        self.spellings = sorted({each for name in plain for each in _escaped(name)}, key=len)[::-1]
        self._any = "|".join(map(re.escape, self.spellings))
        self._pattern = re.compile(rf"(?<![\w-])(?<!\w\.)(?:{self._any})(?![\w-]|\.\w)", re.I)

    def occur_in(self, text: str) -> bool:
        return any(found[0] not in self._spared for found in self._pattern.finditer(text))

    def may_occur_in(self, text: str) -> bool:
        """Also where an id that is not distinct stands by itself, as any figure may."""
        vague = "|".join(re.escape(name) for name in self.ids if not is_distinct(name))
        alone = rf"(?:^|[,;\t|\">]|: ) *(?:{vague}) *(?:$|[,;\t|\"<}}\r])"
        return self.occur_in(text) or bool(vague and re.search(alone, text, re.M))

    def are_in_row(self, row: str, read_id: str) -> bool:
        return self.occur_in(row) or any(map(self._is_one, possible_ids(row, read_id)))

    def without(self, text: str, form: str = "txt") -> str:
        """The text less the ids. If its `form` is csv or json, less their whole rows."""
        if form == "csv":
            return self._without_rows(text)
        if form == "json":
            return self._without_records(text)
        pattern = f"({_MARKUP if form == 'html' else '(?!)'})|{self._pattern.pattern}"
        return re.sub(
            pattern,
            lambda found: found[0] if found[1] or found[0] in self._spared else GONE,
            text,
            flags=re.I | re.S,
        )

    def _is_one(self, value: object, is_id: bool = True) -> bool:
        text = unprotect(str(value)).strip()
        known = self._caseless if is_id else self._distinct
        return text.casefold() in known and text not in self._spared

    def _without_rows(self, text: str) -> str:
        lines = re.findall(r"[^\n]*\n|[^\n]+", text)
        header = next(iter(lines), "").lstrip("\ufeff")
        separator = max(",;\t|", key=header.count)
        titles = _cells(header, separator)
        id_at = titles.index("vehicle_id") if "vehicle_id" in titles else None
        suspect = re.compile("|".join([self._any, *map(re.escape, self.ids)]), re.I)

        def is_theirs(line: str) -> bool:
            cells = _cells(line, separator)
            if len(cells) == 1 < len(titles):
                return self.are_in_row(line, "")
            return any(self._is_one(cell, at == id_at) for at, cell in enumerate(cells))

        return "".join(line for line in lines if not (suspect.search(line) and is_theirs(line)))

    def _without_records(self, text: str) -> str:
        """A record is the innermost entry of a list that names the vehicle."""

        def is_theirs(value: Any, key: str = "") -> bool:
            if isinstance(value, dict):
                return any(is_theirs(inner, name) for name, inner in value.items())
            return not isinstance(value, list) and self._is_one(value, key == "vehicle_id")

        def kept(value: Any, key: str = "") -> Any:
            if isinstance(value, list):
                return [kept(entry) for entry in value if not is_theirs(entry)]
            if isinstance(value, dict):
                return {name: kept(inner, name) for name, inner in value.items()}
            return self.without(value) if key in PROSE and isinstance(value, str) else value

        try:
            document = json.loads(text)
            rest = kept(document)
        except (ValueError, RecursionError):
            return text
        return text if rest == document else json.dumps(rest) + "\n"


def _escaped(name: str) -> set[str]:
    """As it is, and as pages, JSON, CSV and messages write it."""
    in_page = html.escape(name)
    numbered = in_page.replace("&#x27;", "&#39;").replace("&quot;", "&#34;")
    quoted = {json.dumps(name)[1:-1], name.replace('"', '""')}
    return {name, in_page, numbered, *quoted} | ({repr(name)[1:-1]} if "\\" in name else set())


def _cells(line: str, separator: str) -> list[str]:
    try:
        return next(csv.reader([line], delimiter=separator), [])
    except csv.Error:
        return []
