"""Importing text in tests, and seeing what was stored."""

import io
from datetime import UTC, datetime
from itertools import count

import numpy as np
import openpyxl
from sqlmodel import SQLModel, select

from aggregator.calendar import from_seconds
from db.fleet.log import read_log
from db.market.prices import read_imbalance, read_prices
from db.tables.fleet import RejectedRow
from jobs.inputs.imports import ReadOptions, import_files
from jobs.inputs.readers.tables.reading import read_table
from tests.support.installations import installation_on

NOW = datetime(2026, 12, 1, 9, tzinfo=UTC)
ALWAYS = datetime(2000, 1, 1, tzinfo=UTC), datetime(2100, 1, 1, tzinfo=UTC)
HEADER = "vehicle_id,plug_in,plug_out,energy_kwh\n"


def utc(seconds):
    return None if np.isnan(seconds) else f"{from_seconds(seconds):%Y-%m-%d %H:%M}"


def workbook(*sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for number, content in enumerate(sheets):
        sheet = book.create_sheet(f"sheet {number}")
        for row in content:
            sheet.append(row)
    book.save(saved := io.BytesIO())
    return saved.getvalue()


class Desk:
    """An installation, and a folder for the files that are put into it."""

    def __init__(self, database, folder, **settings):
        self.installation = installation_on(database, **settings)
        self.database, self.folder = database, folder
        self._numbers = count()

    def file(self, content):
        path = self.folder / f"file-{next(self._numbers)}"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    def load(self, kind, content, *, dry_run=False, strict=False, replace=False, **options):
        """Import one file, and hold its counts against its rows."""
        switches = {"dry_run": dry_run, "strict": strict, "replace": replace}
        options = ReadOptions(kind=kind, **options)
        (result,) = import_files(self.installation, NOW, [self.file(content)], options, **switches)
        loaded = result.added + result.updated + result.unchanged
        assert result.rows == loaded + result.skipped + result.rejected
        return result

    def table(self, layout, text):
        """The text as the readers see it. Nothing is stored."""
        return read_table(text.encode(), layout, ReadOptions(), self.installation.calendar)

    def log(self):
        with self.database.reading() as session:
            return read_log(session, *ALWAYS)

    def sessions(self):
        """(vehicle, plug-in, plug-out, kWh), with times in UTC to the minute."""
        log = self.log()
        found = log.sessions
        kwh = [None if np.isnan(value) else value for value in found.energy_kwh.tolist()]
        times = (map(utc, column) for column in (found.plug_in, found.plug_out))
        return list(zip(log.fleet.ids[found.vehicle], *times, kwh, strict=True))

    def series(self):
        with self.database.reading() as session:
            return read_prices(session, *ALWAYS)

    def prices(self):
        series = self.series()
        columns = map(utc, series.start), series.minutes.tolist(), series.eur_per_mwh.tolist()
        return list(zip(*columns, strict=True))

    def imbalance(self):
        with self.database.reading() as session:
            found = read_imbalance(session, *ALWAYS)
        prices = (series.eur_per_mwh.tolist() for series in (found.long, found.short))
        return list(zip(map(utc, found.long.start), *prices, strict=True))

    def rejects(self):
        """Each kept row's reason by its line."""
        with self.database.reading() as session:
            return {row.line: row.reason for row in session.exec(select(RejectedRow))}

    def everything(self):
        """Every row of every table."""
        with self.database.engine.connect() as connection:
            tables = SQLModel.metadata.sorted_tables
            return {t.name: sorted(map(repr, connection.execute(t.select()))) for t in tables}
