"""Charging sessions, from our own format and from others'."""

from copy import deepcopy
from dataclasses import replace
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from aggregator.arrays import Floats, Names
from aggregator.fleet.log import Sessions
from jobs.inputs.readers.cells.flags import read_flags
from jobs.inputs.readers.kinds.session_columns import SESSIONS
from jobs.inputs.readers.kinds.session_energy import read_energy_kwh
from jobs.inputs.readers.kinds.session_vehicles import session_vehicles
from jobs.inputs.readers.kinds.systems import recognise_system
from jobs.inputs.readers.tables.table import Table
from jobs.inputs.readers.text.contents import Content
from jobs.inputs.readers.text.shapes import means_nothing
from jobs.inputs.readers.times.durations import read_durations
from jobs.inputs.readers.times.instants import Times, read_times, require_time_of_day
from jobs.inputs.readers.times.split_columns import join_dates_and_times

__all__ = ["SESSIONS", "read_sessions", "read_unmended"]


def read_sessions(table: Table) -> tuple[Names, Sessions]:
    """The vehicles' ids, and a session for each row. An open one has its energy so far."""
    for reason in set(table.text("ocpi_skip")) - {""}:
        table.verdicts.skip(table.text("ocpi_skip") == reason, reason)
    table.verdicts.skip(np.isin(table.text("voided"), ("True", "true", "TRUE")), "it was voided")
    clock = recognise_system(table)
    length = _length_column(table)
    plug_in, plug_out = _start_and_length(table, length, clock) if length else _times(table, clock)
    vehicle, ids = pd.factorize(session_vehicles(table, plug_in, plug_out))
    energy_kwh = read_energy_kwh(table, np.isnan(plug_out))
    was_full = read_flags(table, "was_full")
    if "was_full" in table:  # A later row for the same session need not state it again.
        by_session = pd.Series(was_full).groupby([vehicle, plug_in, np.isnan(plug_out)])
        was_full = np.array(by_session.ffill(), dtype=np.float64)
    figures = plug_in, plug_out, energy_kwh, was_full
    return np.asarray(ids), Sessions(vehicle.astype(np.int64), *figures)


def read_unmended(table: Table) -> tuple[Names, Sessions] | None:
    """The sessions that an import without the flags that move times would have stored.

    None if no such flag is given. It must come before `read_sessions`, which changes the table.
    """
    if not (table.options.ignore_offsets or table.options.swap_day_month):
        return None
    plain = table.options.model_copy(update={"ignore_offsets": None, "swap_day_month": None})
    cells, titles, verdicts = deepcopy((table.cells, table.titles, table.verdicts))
    copy = replace(table, cells=cells, titles=titles, verdicts=verdicts, notes=[], reading={})
    ids, sessions = read_sessions(replace(copy, options=plain))
    return ids, sessions.take(verdicts.good & np.isfinite(sessions.plug_in))


def _length_column(table: Table) -> str | None:
    """The duration that gives the end: one that the user names, or any where no end has a time."""
    lengths = [name for name in ("duration", "charging_time") if name in table]
    header, mapped = table.header, table.options.columns
    has_end = "plug_out" in table or (
        "plug_out_date" in table
        and Content.DATE not in header.match.content(header.found["plug_out_date"])
    )
    named = [name for name in lengths if name in mapped and "plug_out" not in mapped]
    return next(iter(named if named or has_end else lengths), None)


def _start_and_length(table: Table, length: str, clock: ZoneInfo | None) -> tuple[Floats, Floats]:
    join_dates_and_times(table, {"plug_in": "plug_in_date"})
    (start,) = read_times(table, "plug_in", clock=clock)
    require_time_of_day(table, "plug_in", start)
    _note_clock_changes(table, start, start)
    note = f"Each session's end is its start plus {table.titles[length]!r}."
    if length == "charging_time":
        note += " Charging time understates the stay, and so the room to shift energy."
    table.notes.append(note)
    return start.early, start.early + read_durations(table, length)


def _times(table: Table, clock: ZoneInfo | None) -> tuple[Floats, Floats]:
    has_one_date = "plug_out_date" not in table
    end_dates = "plug_in_date" if has_one_date else "plug_out_date"
    joined = join_dates_and_times(table, {"plug_in": "plug_in_date", "plug_out": end_dates})
    start, end = read_times(table, "plug_in", "plug_out", clock=clock)
    if not has_one_date:
        _reject_ends_with_no_time(table)
    require_time_of_day(table, "plug_in", start)
    require_time_of_day(table, "plug_out", end)
    # With one date for both times, an end before the start is on the next day.
    if (overnight := has_one_date & joined["plug_out"] & (end.late < start.early)).any():
        (end,) = read_times(table, "plug_out", clock=clock, days_later=overnight)
    _note_clock_changes(table, start, end)
    return start.early, np.where(end.early <= start.early, end.late, end.early)


def _reject_ends_with_no_time(table: Table) -> None:
    """They would pass for sessions that are still open."""
    no_date, no_time = (
        np.array([means_nothing(cell) for cell in table.cells[name]], dtype=bool)
        for name in ("plug_out_date", "plug_out")
    )
    table.verdicts.reject(no_time & ~no_date, "the end has a date but no time")


def _note_clock_changes(table: Table, start: Times, end: Times) -> None:
    if repeated := ((start.late > start.early) | (end.late > end.early)).sum():
        table.notes.append(
            f"{repeated} row(s) have a time in autumn's repeated hour. It is read as the first, "
            "unless the session would then end before it starts."
        )
    if skipped := (start.in_skipped_hour | end.in_skipped_hour).sum():
        table.notes.append(
            f"{skipped} row(s) have a time in spring's skipped hour. It is read as an hour later."
        )
