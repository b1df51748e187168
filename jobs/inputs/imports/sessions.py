"""Importing sessions."""

from contextlib import suppress
from datetime import datetime, timedelta

import numpy as np
from sqlmodel import Session

from aggregator.arrays import Floats, Ints, Names
from aggregator.calendar import HOUR_SECONDS, from_seconds, to_seconds
from aggregator.errors import InputError
from aggregator.fleet.log import Sessions
from aggregator.fleet.merging import same
from aggregator.fleet.screening import CAR_KWH, TOO_MUCH_ENERGY, session_faults
from aggregator.fleet.vehicles import Fleet
from db.fleet.misread_sessions import misread_rows
from db.fleet.sessions import cancelled_among
from db.fleet.sites import stored_spellings
from db.fleet.vehicles import read_vehicles
from jobs.inputs.imports.results import Batch
from jobs.inputs.imports.session_steps import SessionsToStore
from jobs.inputs.readers.cells.ids import read_site_names
from jobs.inputs.readers.kinds.sessions import read_sessions, read_unmended
from jobs.inputs.readers.tables.table import Table
from jobs.inputs.readers.verdicts import DUPLICATE

_FURTHEST_AHEAD = timedelta(days=366)
# A file in which no session reaches this, about a kilometre's driving, is in another unit.
_TINY_KWH = 0.2
_ENOUGH_TO_JUDGE = 5
_STATED_POWER_MARGIN = 1.1
_TOO_LARGE = (
    f"For sessions over {CAR_KWH:g} kWh, state the vehicle's max_kwh first. "
    "If the file is in Wh, give --energy-unit wh."
)


def session_batch(table: Table, now: datetime, *, replace: bool) -> Batch:
    misread = None
    with suppress(InputError):  # What cannot be read without the flags was never stored.
        misread = read_unmended(table)
    ids, sessions = read_sessions(table)
    sites = read_site_names(table)

    def rehearse(session: Session) -> SessionsToStore:
        cancels = _skip_cancelled(session, table)
        fleet = read_vehicles(session).of(ids).fleet
        table.verdicts.reject_each(session_faults(sessions, fleet))
        too_late = np.fmax(sessions.plug_in, sessions.plug_out) > to_seconds(now + _FURTHEST_AHEAD)
        table.verdicts.reject(too_late, "lies more than a year in the future")
        _check_unit(table, sessions)
        rows = _one_row_per_start(table, sessions)
        wrong = misread and misread_rows(session, misread, (ids, sessions.take(rows)))
        named = _as_listed(session, sites) if "ocpi_skip" in table else sites
        to_store = SessionsToStore(table, ids, sessions, named, rows, cancels, wrong, replace)
        to_store.judge(session)
        _describe(table, sessions.take(to_store.rows), fleet, now)
        return to_store

    return Batch.of_rehearsal(table, rehearse, ids[sessions.vehicle])


def _skip_cancelled(session: Session, table: Table) -> set[str]:
    """Gives the OCPI records that the file newly cancels. They may come before or after it."""
    cancels, records = set(table.text("ocpi_cancels")) - {""}, table.text("ocpi_record")
    earlier = cancelled_among(session, cancels.union(records) - {""})
    if cancelled := cancels | earlier:
        is_cancelled = np.array([record in cancelled for record in records], dtype=bool)
        table.verdicts.skip(is_cancelled, "cancelled by a credit or as INVALID")
    return cancels - earlier


def _as_listed(session: Session, sites: Names) -> Names:
    """OCPI's locations ignore case."""
    spellings = stored_spellings(session, sites)
    return np.array([spellings.get(name, "") for name in sites], dtype=object)


def _check_unit(table: Table, sessions: Sessions) -> None:
    """One wild value is that row's fault. Where most are, the whole file is in another unit."""
    judged = table.verdicts.good | (table.verdicts.reasons == TOO_MUCH_ENERGY)
    drew = judged & (sessions.energy_kwh > 0) & ~sessions.is_open
    energy_kwh, unit = sessions.energy_kwh[drew], table.reading["unit"]
    too_large = (~table.verdicts.good[drew] & (energy_kwh > CAR_KWH)).sum()
    if too_large:
        table.notes.append(_TOO_LARGE)
    if table.options.energy_unit:
        return
    if too_large > max(1, len(energy_kwh) / 2):
        size, likely = "large", "kWh" if unit == "MWh" else "Wh"
    elif _are_all_tiny(energy_kwh, unit):
        size, likely = "small", "kWh" if unit == "Wh" else "MWh"
    else:
        return
    raise InputError(
        f"Read as {unit}, its sessions are too {size} for a car: {np.median(energy_kwh):g} kWh is "
        f"typical. The unit looks like {likely}. Give --energy-unit {likely.lower()}, or "
        f"--energy-unit {unit.lower()} if it is right."
    )


def _are_all_tiny(energy_kwh: Floats, unit: str) -> bool:
    """A few tiny sessions are charges that were broken off. Read as Wh, fewer are a sign."""
    enough = _ENOUGH_TO_JUDGE
    if unit == "Wh":
        # Meters count whole Wh, so one session with a fraction of one gives the unit away.
        enough = 2 if same(energy_kwh, np.round(energy_kwh, 3)).all() else 1
    return len(energy_kwh) >= enough and bool(energy_kwh.max() < _TINY_KWH)


def _one_row_per_start(table: Table, sessions: Sessions) -> Ints:
    """The good rows in order of vehicle and start.

    Of several with one start, that with the latest end stays, or else the last in the file.
    """
    rows = np.flatnonzero(table.verdicts.good)
    good = sessions.take(rows)
    rows = rows[np.lexsort((rows, np.nan_to_num(good.plug_out), good.plug_in, good.vehicle))]
    good = sessions.take(rows)
    is_last = np.ones(len(rows), dtype=bool)
    is_last[:-1] = (np.diff(good.vehicle) != 0) | (np.diff(good.plug_in) != 0)
    kept = good.take(np.flatnonzero(is_last)[np.cumsum(is_last) - is_last])
    agrees = good.is_open | (
        same(good.energy_kwh, kept.energy_kwh) & (good.plug_out == kept.plug_out)
    )
    table.verdicts.skip(rows[~is_last & agrees], DUPLICATE)
    table.verdicts.reject(rows[~is_last], "another row corrects this one: same vehicle and start")
    return rows[is_last]


def _describe(table: Table, loaded: Sessions, fleet: Fleet, now: datetime) -> None:
    if not len(loaded):
        return
    first, last = from_seconds(loaded.plug_in.min()), from_seconds(loaded.plug_in.max())
    energy_kwh = loaded.energy_kwh[~loaded.is_open].sum()
    table.reading["loaded"] = (
        f"{len(np.unique(loaded.vehicle))} vehicle(s), {energy_kwh:.2f} kWh, "
        f"plugged in from {first:%Y-%m-%d %H:%M} to {last:%Y-%m-%d %H:%M} UTC"
    )
    hours = (loaded.plug_out - loaded.plug_in) / HOUR_SECONDS
    stated_kwh = _STATED_POWER_MARGIN * fleet.charge_kw[loaded.vehicle] * hours
    for rows, remark in (
        (loaded.is_open, "have no end. They are stored as open until a later row ends them."),
        (loaded.plug_in > to_seconds(now), "start in the future. Are the clock and dates right?"),
        (loaded.energy_kwh > stated_kwh, "drew more than their vehicle's charge_kw allows."),
    ):
        if rows.any():
            table.notes.append(f"{rows.sum()} session(s) {remark}")
