"""Importing what was metered and what was traded."""

from dataclasses import dataclass

import numpy as np
from sqlmodel import Session

from aggregator.arrays import Floats, Ints
from aggregator.calendar import HOUR_SECONDS, from_seconds
from aggregator.fleet.merging import Fate
from aggregator.fleet.screening import meter_faults
from db.books.meter import Readings, ReadingTable, foresee_meter, store_meter
from db.market.trades import read_trades as stored_trades
from db.market.trades import store_trades
from db.tables.deliveries import MeterReading, SiteLoadReading
from jobs.inputs.imports.oversized import refuse_oversized
from jobs.inputs.imports.results import Batch, keep_last_of_each
from jobs.inputs.imports.sites import note_unused_sites
from jobs.inputs.readers.kinds.meter import read_meter
from jobs.inputs.readers.kinds.trades import read_trades
from jobs.inputs.readers.tables.series import Series
from jobs.inputs.readers.tables.table import Table


@dataclass(frozen=True)
class _ReadingsToStore:
    """In order of time. A step ends on the hour, which no reading that it replaces can cross."""

    readings: Readings
    into: ReadingTable
    fates: Ints

    def write_step(self, session: Session, first: int, end: int) -> int:
        if first < end:
            hours = self.readings.start // HOUR_SECONDS
            end = int(np.searchsorted(hours, hours[end - 1], "right"))
        some = self.readings.take(np.arange(first, end))
        self.fates[first:end] = store_meter(session, some, self.into)
        return end


def meter_batch(series: Series) -> Batch:
    """Readings of the chargers' meter or of a site's load, as the table's kind says."""
    table = series.table
    readings, is_load = read_meter(series), table.layout.kind == "site-load"

    def rehearse(session: Session) -> _ReadingsToStore:
        table.verdicts.reject_each(
            meter_faults(readings.start, readings.minutes, readings.energy_kwh)
        )
        figures = np.c_[readings.minutes, readings.energy_kwh]
        keep_last_of_each(table, [readings.site, readings.start], figures, "site and start")
        faults = np.full(len(table), "", dtype=object)
        faults[table.verdicts.good] = readings.take(table.verdicts.good).faults()
        table.verdicts.reject_each(faults)
        loaded = readings.take(table.verdicts.good)
        _describe(table, loaded.start, loaded.minutes, loaded.energy_kwh)
        note_unused_sites(session, table, loaded.site)
        if not table.options.trust_size:
            refuse_oversized(session, table, loaded, of_chargers=not is_load)
        loaded, into = (
            loaded.take(np.argsort(loaded.start)),
            SiteLoadReading if is_load else MeterReading,
        )
        return _ReadingsToStore(loaded, into, foresee_meter(session, loaded, into))

    return Batch.of_rehearsal(table, rehearse)


def trade_batch(table: Table, *, replace: bool) -> Batch:
    trades = read_trades(table)

    def store(session: Session) -> Ints:
        table.verdicts.reject_each(trades.faults())
        # Two trades with no id may well be alike, so each is known by its row.
        name = np.where(trades.trade_id == "", np.arange(len(table)), trades.trade_id)
        figures = np.c_[trades.minutes, trades.power_kw, trades.eur_per_mwh]
        keep_last_of_each(table, [name, trades.start], figures, "trade_id and start")
        loaded = trades.take(table.verdicts.good)
        if not len(loaded):
            return np.zeros(0, dtype=np.int64)
        _describe(table, loaded.start, loaded.minutes, loaded.power_kw * loaded.minutes / 60)
        span = from_seconds(loaded.start.min()), from_seconds(loaded.end.max())
        is_unsure = loaded.meet(stored_trades(session, *span)) & (loaded.trade_id == "")
        fates = store_trades(session, loaded, replace=replace)
        for fate, remark in (
            (
                Fate.ADDED,
                "add to stored trades of the same time. To correct those, give --replace.",
            ),
            (
                Fate.UPDATED,
                "correct a stored one of the same price or power. To add to it, give a trade_id.",
            ),
        ):
            if not replace and (rows := (is_unsure & (fates == fate)).sum()):
                table.notes.append(f"{rows} trade(s) {remark}")
        return fates

    return Batch.of_table(table, store)


def _describe(table: Table, start: Floats, minutes: Floats, energy_kwh: Floats) -> None:
    if len(start):
        first, last = from_seconds(start.min()), from_seconds((start + 60 * minutes).max())
        table.reading["loaded"] = (
            f"{energy_kwh.sum():.2f} kWh net, "
            f"from {first:%Y-%m-%d %H:%M} to {last:%Y-%m-%d %H:%M} UTC"
        )
