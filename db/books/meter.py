"""Storing and reading meter readings. Rows may have been written by others, so they are checked."""

import logging
from collections.abc import Collection
from dataclasses import dataclass, field
from datetime import datetime, timedelta

import numpy as np
import pandas as pd
from sqlalchemy import bindparam, delete, false, insert, select, type_coerce
from sqlalchemy.types import NullType
from sqlmodel import Session, col

from aggregator.arrays import Bools, Floats, Ints, Names
from aggregator.calendar import DAY_SECONDS, from_seconds, to_seconds
from aggregator.fleet.log import Sessions
from aggregator.fleet.merging import Fate, meets, merge_sessions
from aggregator.fleet.screening import in_order, meter_faults, overlapping, timeline
from db.access.columns import TEXT_MARGIN, Moment, Seconds, as_floats, execute_many, read_batches
from db.books.touched_days import reopen_spans
from db.tables.deliveries import MeterReading, SiteLoadReading

logger = logging.getLogger(__name__)

WHOLE_FLEET = ""
OVERLAP = "overlaps another reading of the same site"
ReadingTable = type[MeterReading] | type[SiteLoadReading]
_LONGEST = timedelta(hours=1)


@dataclass(frozen=True)
class Readings:
    """Intervals and their net energy from the grid. `site` may be `WHOLE_FLEET`.

    `includes_chargers` is said only of a site's load, and is false unless it is given.
    """

    start: Floats
    minutes: Floats
    energy_kwh: Floats
    site: Names
    includes_chargers: Bools = field(default_factory=lambda: np.empty(0, dtype=bool))

    def __post_init__(self) -> None:
        if not self.includes_chargers.size:
            object.__setattr__(self, "includes_chargers", np.zeros(len(self.start), dtype=bool))

    def take(self, rows: Ints | Bools) -> "Readings":
        return Readings(*(column[rows] for column in vars(self).values()))

    def spans(self, sites: Names) -> Sessions:
        """As sessions of the `sites`, so that the same rules of order and overlap apply."""
        meter = pd.Index(sites).get_indexer(pd.Index(self.site))
        return Sessions(meter, self.start, self.start + 60 * self.minutes, self.energy_kwh)

    def faults(self) -> Names:
        """Why each row cannot be used, or nothing. Of two that overlap, the later gives way."""
        faults = meter_faults(self.start, self.minutes, self.energy_kwh)
        spans = self.spans(_sites_of(self))
        rows = in_order(spans, faults == "")
        faults[rows[overlapping(spans.take(rows))]] = OVERLAP
        return faults


def read_meter(session: Session, edges: Ints) -> dict[str, Floats]:
    """Each metered site's kWh in the periods with these edges; NaN where one is not fully read.

    A reading that is longer than a period is spread evenly.
    """
    return _kwh_by_site(_sound_readings(session, edges), edges)


def _sound_readings(session: Session, edges: Ints) -> Readings:
    """The meter's rows between the first edge and the last, less the faulty ones."""
    readings, _ = read_meter_rows(session, from_seconds(edges[0]), from_seconds(edges[-1]))
    faults = readings.faults()
    if faulty := faults[faults != ""].tolist():
        logger.warning("%d row(s) of the meter table are left out: %s.", len(faulty), faulty[0])
    return readings.take(faults == "")


def _kwh_by_site(readings: Readings, edges: Ints) -> dict[str, Floats]:
    """Sound readings spread over the periods with these edges; NaN where one is not fully read."""
    sites = _sites_of(readings)
    spans = readings.spans(sites)
    # Every reading and every period is made of whole minutes.
    kw = np.full((len(sites), int(edges[-1] - edges[0]) // 60), np.nan)
    first = ((spans.plug_in - edges[0]) // 60).astype(np.int64)
    for offset in range(int(readings.minutes.max(initial=0))):
        minute = first + offset
        rows = (offset < readings.minutes) & (minute >= 0) & (minute < kw.shape[1])
        kw[spans.vehicle[rows], minute[rows]] = (60 * readings.energy_kwh / readings.minutes)[rows]
    energy_kwh = np.add.reduceat(kw, ((edges[:-1] - edges[0]) // 60).astype(np.int64), axis=1) / 60
    return dict(zip(sites, energy_kwh, strict=True))


def metered_kwh(session: Session, edges: Ints, used_sites: Collection[str] = ()) -> Floats | None:
    """The whole fleet's kWh in each period, or None unless all of it is metered throughout.

    Without readings for the whole fleet it is the sum of the sites. That needs each of the
    `used_sites`, at which cars charged, and each site that was metered on the day before. An empty
    name among them, for cars with no site, needs a meter that no other car accounts for.
    """
    by_site = read_meter(session, edges)
    whole = by_site.pop(WHOLE_FLEET, None)
    if whole is not None and not np.isnan(whole).any():
        return whole
    if not by_site.keys() - set(used_sites) and (WHOLE_FLEET in used_sites or not by_site):
        return None
    before = read_meter(session, np.array([edges[0] - DAY_SECONDS, edges[0]]))
    total: Floats = np.sum(list(by_site.values()), axis=0)
    missing = {*used_sites, *before} - {*by_site, WHOLE_FLEET}
    return None if missing or np.isnan(total).any() else total


def read_meter_rows(
    session: Session, since: datetime, until: datetime, table: ReadingTable = MeterReading
) -> tuple[Readings, Names]:
    """The rows that overlap [since, until), unchecked, and each one's start as it is stored."""
    time, flag = col(table.start_utc), getattr(table, "includes_chargers", false())
    numbers = Seconds(time), col(table.minutes), col(table.energy_kwh), flag
    query = select(col(table.site), type_coerce(time, NullType()), *numbers).where(
        time.between(since - _LONGEST - TEXT_MARGIN, until + TEXT_MARGIN)
    )
    batches = []
    for sites, keys, *columns in read_batches(session, query):
        start, minutes, energy_kwh, flags = map(as_floats, columns)
        kept = (start < to_seconds(until)) & (start + 60 * np.fmax(minutes, 1) > to_seconds(since))
        rest = np.array([str(site) for site in sites], object), flags == 1, np.array(keys, object)
        batches.append([column[kept] for column in (start, minutes, energy_kwh, *rest)])
    *columns, keys = (np.concatenate(parts) for parts in zip(*batches, strict=True))
    return Readings(*columns), keys


def store_meter(session: Session, readings: Readings, table: ReadingTable = MeterReading) -> Ints:
    """Store sound readings in place of those that they overlap, and give each one's `Fate`.

    The days whose meter readings change are reopened.
    """
    if not len(readings.start):
        return np.zeros(0, dtype=np.int64)
    fates, stored, keys = _merge(session, readings, table)
    sites = _sites_of(readings)
    new, old = readings.spans(sites), stored.spans(sites)
    written = in_order(new, fates != Fate.UNCHANGED)
    # A faulty row makes way too, whatever length it states.
    ends = old.plug_in + 60 * np.nan_to_num(stored.minutes).clip(1, 60)
    reach = timeline(Sessions(old.vehicle, old.plug_in, ends, old.energy_kwh))
    removed = meets(*reach, *timeline(new.take(written)))
    is_row = (
        type_coerce(col(table.start_utc), NullType()) == bindparam("key"),
        col(table.site) == bindparam("name"),
    )
    removal = {"key": keys[removed], "name": stored.site[removed]}
    execute_many(session, delete(table).where(*is_row), removal)
    rows = readings.take(written)
    statement = insert(table).values(start_utc=Moment(bindparam("start")))
    columns = vars(rows) | {"minutes": rows.minutes.astype(np.int64)}
    if table is MeterReading:
        del columns["includes_chargers"]
        reopen_spans(session, rows.start, rows.start + 60 * rows.minutes)
    execute_many(session, statement, columns)
    return fates


def foresee_meter(session: Session, readings: Readings, table: ReadingTable) -> Ints:
    """What `store_meter` would give. It only reads."""
    return _merge(session, readings, table)[0] if len(readings.start) else np.zeros(0, np.int64)


def _merge(
    session: Session, readings: Readings, table: ReadingTable
) -> tuple[Ints, Readings, Names]:
    """Each reading's `Fate`, and the stored rows of that time with their keys."""
    sites, fates = _sites_of(readings), np.zeros(len(readings.start), dtype=np.int64)
    new = readings.spans(sites)
    stored, keys = read_meter_rows(
        session, from_seconds(new.plug_in.min()), from_seconds(new.plug_out.max()), table
    )
    old = stored.spans(sites)
    sound = in_order(old, (stored.faults() == "") & (old.vehicle >= 0))
    order = in_order(new, np.ones(len(new), dtype=bool))
    fates[order] = merge_sessions(old.take(sound), new.take(order), replace=True).fates
    included = meets(*timeline(new), *timeline(old.take(sound[stored.includes_chargers[sound]])))
    fates[(fates == Fate.UNCHANGED) & (included != readings.includes_chargers)] = Fate.UPDATED
    return fates, stored, keys


def _sites_of(readings: Readings) -> Names:
    return np.array(sorted(set(readings.site)), dtype=object)
