"""Whose clock a time with no offset is on, and that clock's offsets from UTC."""

import re
from collections.abc import Iterator
from datetime import UTC, datetime
from zoneinfo import ZoneInfo, available_timezones

import numpy as np
import pandas as pd

from aggregator.arrays import Bools, Floats, Ints
from aggregator.calendar import QUARTER_SECONDS
from jobs.inputs.readers.tables.table import Table
from jobs.inputs.readers.text.names import squashed, unglued
from jobs.inputs.readers.text.shapes import means_nothing

# UTC is last, since "CET (UTC+1)" and "GMT/BST" are clocks with summer time.
_NAMED_CLOCKS = (
    ("(?i:ces?t|mes?z)", "Europe/Brussels"),
    ("(?i:ees?t)", "Europe/Athens"),
    ("WES?T", "Europe/Lisbon"),
    ("BST", "Europe/London"),
    ("E[SD]T", "America/New_York"),
    ("C[SD]T", "America/Chicago"),
    ("M[SD]T", "America/Denver"),
    ("P[SD]T", "America/Los_Angeles"),
    ("(?i:utc|gmt)", "UTC"),
)
_JOINED_UTC = re.compile(r"(?<=^utc)(?=[a-z])|(?=utc$)", re.I)
_SUMMER = re.compile(r"[ECMP]DT|[CEW]EST|MESZ|BST", re.I)
_FIXED_OFFSET = re.compile(r"(?:utc|gmt) ?([-+](?:1[0-2]|0?\d))(?::?00)?(?![\d:])", re.I)
_WINTER_AND_SUMMER = datetime(2025, 1, 1, tzinfo=UTC), datetime(2025, 7, 1, tzinfo=UTC)


def named_clock(text: str) -> ZoneInfo | None:
    """The clock in a title such as "Start (CET)", "startUtc" or "Start (UTC+1)"."""
    words = _JOINED_UTC.sub(" ", unglued(text))
    for names, zone in _NAMED_CLOCKS:
        if re.search(rf"(?<![A-Za-z]){names}(?![A-Za-z])", words):
            offset = _FIXED_OFFSET.search(words) if zone == "UTC" else None
            # In the names of these zones the sign is reversed.
            return ZoneInfo(f"Etc/GMT{-int(offset[1]):+}" if offset else zone)
    return None


def column_clock(table: Table, name: str, prescribed: ZoneInfo | None) -> ZoneInfo:
    """By its title, else another time's title, else the format, else the flag, else the fleet's."""
    own = " ".join(table.titles.get(key, "") for key in (name, f"{name}_date"))
    others = [title for key, title in table.titles.items() if table.layout.column(key).is_time]
    for title in [own] if "local" in own.lower() else [own, *others]:
        if clock := named_clock(title):
            return clock
    if prescribed:
        return prescribed
    if not table.options.timezone:
        _note_other_clocks(table)
    return told_clock(table)


def told_clock(table: Table) -> ZoneInfo:
    """The flag's, else the fleet's."""
    return ZoneInfo(table.options.timezone) if table.options.timezone else table.calendar.timezone


def row_clocks(table: Table, name: str) -> Iterator[tuple[Bools, ZoneInfo, int | None]]:
    """The rows that name their clock in a column beside the time, as ChargePoint's do.

    With each clock comes which pass of the repeated hour is meant, if the names tell. They do not
    give the offset: some files say CET or MDT all year.
    """
    labels = table.text(f"{name}_zone")
    told, named = told_clock(table), sorted(set(labels[table.verdicts.good]))
    tells_seasons = len(set(map(bool, map(_SUMMER.fullmatch, named)))) > 1
    for label in named:
        is_told = label in (told.tzname(day.replace(tzinfo=None)) for day in _WINTER_AND_SUMMER)
        if clock := told if is_told and label != "GMT" else _zone_called(label):
            fold = int(not _SUMMER.fullmatch(label)) if tells_seasons else None
            yield labels == label, clock, fold
        elif not means_nothing(label) and not table.options.timezone:
            table.notes.append(
                f"The time zone {label[:40]!r} is not known, and is read as {told.key}. "
                "If that is wrong, give --timezone."
            )


def _zone_called(name: str) -> ZoneInfo | None:
    return ZoneInfo(name) if "/" in name and name in available_timezones() else named_clock(name)


def utc_offsets(wall_seconds: Floats, clock: ZoneInfo) -> tuple[Ints, Ints]:
    """Each time's offset in seconds, before and after any change of the clock that it falls in."""
    # Offsets change on the quarter-hour, so each quarter is looked up once.
    quarters, which = np.unique(wall_seconds // QUARTER_SECONDS, return_inverse=True)
    naive = pd.to_datetime(quarters.astype(np.int64) * QUARTER_SECONDS, unit="s").to_pydatetime()

    def offsets(fold: int) -> Ints:
        found = [clock.utcoffset(moment.replace(fold=fold)) for moment in naive]
        return np.array(found, "timedelta64[s]").astype(np.int64)[which]

    return offsets(0), offsets(1)


def _note_other_clocks(table: Table) -> None:
    """They are not used: one may be the clock of "Exported at", the other that of the site."""
    named, ours = named_clock(table.header.preamble), table.calendar.timezone
    if named and any(named.utcoffset(day) != ours.utcoffset(day) for day in _WINTER_AND_SUMMER):
        table.notes.append(
            f"The text above the header names another clock, but times were read as {ours.key}. "
            f"If that is wrong, give --timezone {named.key}."
        )
    if "timezone" in map(squashed, table.header.unused):
        table.notes.append(
            f"Its column of time zones is not used, and times were read as {ours.key}. "
            "If that is wrong, give --timezone."
        )
