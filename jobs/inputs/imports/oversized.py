"""Holding readings against the power that their site is known to have."""

from datetime import timedelta

import numpy as np
import pandas as pd
from sqlmodel import Session

from aggregator.calendar import from_seconds
from aggregator.errors import InputError
from aggregator.fleet.log import FleetLog
from aggregator.fleet.usage import mean_power_kw
from db.books.meter import WHOLE_FLEET, Readings
from db.fleet.log import last_event, read_log
from jobs.inputs.readers.tables.table import Table

# A limit may be set below the fuse, and the log may lack some vehicles. Power that is taken for
# the energy of a quarter-hour is four times too much.
_CONNECTION_TIMES, _CHARGERS_TIMES = 2, 3
_UNSTATED_KW = 22
_LOG_MARGIN = timedelta(weeks=4)


def refuse_oversized(
    session: Session, table: Table, readings: Readings, *, of_chargers: bool
) -> None:
    """Stop at a reading far beyond its connection or, if it is `of_chargers`, beyond those."""
    if not len(readings.start):
        return
    first, last = from_seconds(readings.start.min()), from_seconds(readings.start.max())
    since = min(first, last_event(session, last) or first)
    log = read_log(session, since - _LOG_MARGIN, last + _LOG_MARGIN)
    power_kw = np.abs(60 * readings.energy_kwh / readings.minutes)
    bounds = [("connection", _limits_kw(log), _CONNECTION_TIMES, "the limit with `import sites`")]
    if of_chargers:
        bounds += [("chargers", _chargers_kw(log), _CHARGERS_TIMES, "the vehicles and sessions")]
    for name, known, times, remedy in bounds:
        known_kw = known.reindex(readings.site).fillna(np.inf).to_numpy()
        if (beyond := power_kw > times * known_kw).any():
            row = int(np.argmax(power_kw / known_kw))
            whose = f"site {readings.site[row]!r}" if readings.site[row] else "the fleet"
            building = " A meter that counts a building too is for `import site-load`."
            raise InputError(
                f"Read as {table.reading['unit']}, {beyond.sum()} reading(s) are far beyond the "
                f"{known_kw[row]:,g} kW of the {name} of {whose}: line "
                f"{table.lines[table.verdicts.good][row]} makes {power_kw[row]:,.0f} kW. If the "
                f"unit is another, give --energy-unit.{building * (name == 'chargers')} If the "
                f"readings are right, bring {remedy} up to date, or give --trust-size."
            )


def _limits_kw(log: FleetLog) -> "pd.Series[float]":
    """By site. The whole fleet has their sum, if every vehicle is at one of them."""
    limits = pd.Series(log.sites.limit_kw, log.sites.names, dtype=float)
    if len(limits) and (log.sites.home >= 0).all():
        limits[WHOLE_FLEET] = limits.sum()
    return limits


def _chargers_kw(log: FleetLog) -> "pd.Series[float]":
    """By site and for the whole fleet, what all vehicles that may be there could draw at once."""
    fleet, sessions, sites = log.fleet, log.sessions, log.sites
    power_kw = np.fmax(np.nan_to_num(fleet.charge_kw, nan=_UNSTATED_KW), fleet.discharge_kw)
    np.maximum.at(power_kw, sessions.vehicle, mean_power_kw(sessions))
    seen = np.c_[np.r_[sites.home, sites.of(sessions)], np.r_[: len(fleet), sessions.vehicle]]
    site, vehicle = np.unique(seen, axis=0).T
    by_site = pd.Series(power_kw[vehicle]).groupby(np.append(sites.names, WHOLE_FLEET)[site]).sum()
    by_site += by_site.get(WHOLE_FLEET, 0)
    by_site[WHOLE_FLEET] = power_kw.sum() or np.inf
    return by_site
