"""Storing and reading the live meters of the sites' connections."""

from typing import Any

import numpy as np
from sqlalchemy import bindparam, select, update
from sqlalchemy.dialects import postgresql, sqlite
from sqlmodel import Session, col

from aggregator.arrays import Names
from aggregator.calendar import HOUR_SECONDS, QUARTER_SECONDS
from db.access.columns import Moment, Seconds, as_floats, execute_many, is_sqlite
from db.books.live_loads import add_live_load
from db.tables.fleet import Site
from db.tables.live_loads import LiveMeter, LoadSeries

_READ = "read_at", "power_kw", "quarter_kwh", "quarter_seconds"
JUDGED = (
    *("split_at", "building_kw", "chargers_kw"),
    *("expected_kw", "expected_since", "low_kw", "high_kw"),
)
_TIMES = "read_at", "split_at", "expected_since"
# A row of `live_meters` as a record, with times in UTC seconds and NaN for NULL.
METER = np.dtype([(name, float) for name in (*_READ, *JUDGED)])
# Readings this far apart cover the time between them, and a last one holds this long.
HELD_SECONDS = 300
# A quarter-hour is known if readings cover this much of it.
_COVERED_SECONDS = 0.8 * QUARTER_SECONDS

# Built once, since building them would take longer than all else that a reading needs.
_IS_NAMED = col(LiveMeter.site) == bindparam("name")
_READING: dict[str, Any] = {
    "read_at": Moment(bindparam("at")),
    "power_kw": bindparam("kw"),
    "quarter_kwh": bindparam("kwh"),
    "quarter_seconds": bindparam("seconds"),
}
_RENEWAL = update(LiveMeter).where(_IS_NAMED).values(_READING)
_LAST: Any = select(Seconds(col(LiveMeter.read_at)), *(getattr(LiveMeter, n) for n in _READ[1:]))
_LAST = _LAST.where(_IS_NAMED).with_for_update()
_LIMIT = (
    select(col(Site.limit_kw))
    .outerjoin_from(LiveMeter, Site, col(Site.site) == LiveMeter.site)
    .where(_IS_NAMED)
)


def read_meters(session: Session) -> tuple[Names, Any]:
    """The sites that have a live meter, and a `METER` record for each."""
    stored = [getattr(LiveMeter, name) for name in (*_READ, *JUDGED)]
    numbers = (Seconds(each) if each.key in _TIMES else each for each in stored)
    rows = session.connection().execute(select(col(LiveMeter.site), *numbers)).all()
    meters = as_floats([each for row in rows for each in row[1:]]).view(METER)
    return np.array([row[0] for row in rows], dtype=object), meters


def has_meters(session: Session) -> bool:
    return session.scalar(select(col(LiveMeter.site)).limit(1)) is not None


def store_judgements(session: Session, sites: Names, meters: Any) -> None:
    """What a dispatch made of those meters. Readings that came meanwhile stay."""
    bound: dict[str, Any] = {name: bindparam(f"new_{name}") for name in JUDGED}
    values = {name: Moment(each) if name in _TIMES else each for name, each in bound.items()}
    statement = update(LiveMeter).where(_IS_NAMED).values(values)
    given = {f"new_{name}": meters[name] for name in JUDGED}
    execute_many(session, statement, {"name": sites, **given})


def metered_limit_kw(session: Session, site: str) -> float | None:
    """The site's limit, which is NaN where it has none. None if it has no live meter yet."""
    found = session.connection().execute(_LIMIT, {"name": site}).first()
    return float(as_floats(found)[0]) if found else None


def store_reading(session: Session, site: str, read_at: float, power_kw: float) -> None:
    """Make it the site's last, unless there is a later one. Ended quarter-hours are put away."""
    connection, reading = session.connection(), {"name": site, "at": read_at, "kw": power_kw}
    if not (last := connection.execute(_LAST, {"name": site}).first()):
        insert = (sqlite.insert if is_sqlite(session) else postgresql.insert)(LiveMeter)
        first = insert.values(site=bindparam("name"), **_READING).on_conflict_do_nothing()
        connection.execute(first, reading | {"kwh": 0.0, "seconds": 0.0})
        return
    since, last_kw, kwh, seconds = last
    if read_at < since:
        return
    held_until = min(read_at, since + HELD_SECONDS)
    between_kw = (last_kw + power_kw) / 2 if held_until == read_at else last_kw
    while True:
        end = (since // QUARTER_SECONDS + 1) * QUARTER_SECONDS
        more_seconds = max(min(held_until, end) - since, 0)
        kwh, seconds = kwh + between_kw * more_seconds / HOUR_SECONDS, seconds + more_seconds
        if read_at < end:
            break
        if seconds >= _COVERED_SECONDS:
            sites, mean_kw = np.array([site], object), np.array([[HOUR_SECONDS * kwh / seconds]])
            add_live_load(session, LoadSeries.CONNECTION, sites, end - QUARTER_SECONDS, mean_kw)
        since, kwh, seconds = read_at // QUARTER_SECONDS * QUARTER_SECONDS, 0.0, 0.0
    connection.execute(_RENEWAL, reading | {"kwh": kwh, "seconds": seconds})
