"""Storing and reading the live meters of the sites' connections."""

from datetime import datetime
from typing import Any

import numpy as np
from sqlalchemy import bindparam, select, update
from sqlalchemy.dialects import postgresql, sqlite
from sqlmodel import Session, col

from aggregator.arrays import Names
from aggregator.calendar import HOUR_SECONDS, QUARTER_SECONDS, to_seconds
from db.access.columns import Moment, Seconds, as_floats, execute_many, is_sqlite
from db.books.live_loads import add_live_load
from db.tables.live_loads import LiveMeter, LoadSeries

_READ = "read_at", "power_kw", "quarter_kwh", "quarter_seconds"
_JUDGED = (
    *("split_at", "building_kw", "chargers_kw"),
    *("expected_kw", "expected_since", "low_kw", "high_kw"),
)
_TIMES = "read_at", "split_at", "expected_since"
# A row of `live_meters` as a record, with times in UTC seconds and NaN for NULL.
METER = np.dtype([(name, float) for name in (*_READ, *_JUDGED)])
# A reading holds until the next one, but no longer than this.
HELD_SECONDS = 300
# A quarter-hour is known if readings cover this much of it.
_COVERED_SECONDS = 0.8 * QUARTER_SECONDS


def read_meters(session: Session) -> tuple[Names, Any]:
    """The sites that have a live meter, and a `METER` record for each."""
    stored = [getattr(LiveMeter, name) for name in (*_READ, *_JUDGED)]
    numbers = (Seconds(each) if each.key in _TIMES else each for each in stored)
    rows = session.connection().execute(select(col(LiveMeter.site), *numbers)).all()
    meters = np.array([tuple(as_floats(row[1:])) for row in rows], METER)
    return np.array([row[0] for row in rows], dtype=object), meters


def store_judgements(session: Session, sites: Names, meters: Any) -> None:
    """What a dispatch made of those meters. Readings that came meanwhile stay."""
    bound: dict[str, Any] = {name: bindparam(f"new_{name}") for name in _JUDGED}
    values = {name: Moment(each) if name in _TIMES else each for name, each in bound.items()}
    statement = update(LiveMeter).where(col(LiveMeter.site) == bindparam("name")).values(values)
    given = {f"new_{name}": meters[name] for name in _JUDGED}
    execute_many(session, statement, {"name": sites, **given})


def store_reading(session: Session, site: str, read_at: datetime, power_kw: float) -> None:
    """Make it the site's last, unless there is a later one. Ended quarter-hours are put away."""
    meter = session.get(LiveMeter, site, with_for_update=True)
    if meter is None:
        insert = (sqlite.insert if is_sqlite(session) else postgresql.insert)(LiveMeter)
        first = LiveMeter(site=site, read_at=read_at, power_kw=power_kw)
        session.connection().execute(insert.values(first.model_dump()).on_conflict_do_nothing())
    elif read_at >= meter.read_at:
        _count_until(session, meter, to_seconds(read_at))
        meter.read_at, meter.power_kw = read_at, power_kw


def _count_until(session: Session, meter: LiveMeter, moment: int) -> None:
    since = to_seconds(meter.read_at)
    held_until = min(moment, since + HELD_SECONDS)
    while True:
        end = (since // QUARTER_SECONDS + 1) * QUARTER_SECONDS
        seconds = max(min(held_until, end) - since, 0)
        meter.quarter_kwh += meter.power_kw * seconds / HOUR_SECONDS
        meter.quarter_seconds += seconds
        if moment < end:
            return
        if meter.quarter_seconds >= _COVERED_SECONDS:
            mean_kw = np.array([[HOUR_SECONDS * meter.quarter_kwh / meter.quarter_seconds]])
            sites = np.array([meter.site], dtype=object)
            add_live_load(session, LoadSeries.CONNECTION, sites, end - QUARTER_SECONDS, mean_kw)
        meter.quarter_kwh = meter.quarter_seconds = 0.0
        since = moment // QUARTER_SECONDS * QUARTER_SECONDS
