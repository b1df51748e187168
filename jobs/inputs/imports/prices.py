"""Importing day-ahead, early and imbalance prices."""

import codecs
from datetime import datetime
from functools import partial

import numpy as np
from sqlmodel import Session

from aggregator.arrays import Ints
from aggregator.calendar import from_seconds
from aggregator.errors import InputError
from jobs.inputs.entsoe.curves import read_curves
from jobs.inputs.entsoe.documents import parse_document
from jobs.inputs.imports.results import Batch
from jobs.inputs.price_comparison import compare_with_stored
from jobs.inputs.readers.formats.archives import SourceFile
from jobs.inputs.readers.formats.decoding import decode
from jobs.inputs.readers.intervals import PriceIntervals
from jobs.inputs.readers.kinds.prices import read_prices
from jobs.inputs.readers.tables.table import Table
from jobs.inputs.storing_prices import doubtful_zeros, store_intervals
from jobs.installation import Installation

_BEFORE_XML = codecs.BOM_UTF8 + codecs.BOM_UTF16 + b"\0 \t\r\n"


def is_xml(source: SourceFile) -> bool:
    return source.content[:1000].lstrip(_BEFORE_XML).startswith(b"<")


def price_batch(table: Table, now: datetime, *, replace: bool = False) -> Batch:
    """With `replace`, prices are stored even over those that they are far from."""
    rows = read_prices(table)
    if len(table) and rows.verdicts.skipped.all():
        raise _nothing_usable(rows)
    table.reading["loaded"] = _described(rows)
    return Batch.of_table(table, partial(_store, rows, table.notes, now, replace))


def document_batch(
    installation: Installation,
    source: SourceFile,
    now: datetime,
    *,
    replace: bool = False,
    early: bool = False,
) -> Batch:
    """An ENTSO-E document, with a row for each interval."""
    zone, entsoe = installation.calendar.zone, installation.settings.entsoe
    document = parse_document(decode(source.content, None, zone).text.lstrip())
    rows = read_curves([document], zone, entsoe.control_area, entsoe.exchange_rates, early=early)
    if not rows.verdicts.good.any():
        raise _nothing_usable(rows)
    contents = [
        f"{from_seconds(start):%Y-%m-%dT%H:%MZ},{minutes:g},{','.join(map(str, prices))}"
        for start, minutes, prices in zip(rows.start, rows.minutes, rows.eur_per_mwh, strict=True)
    ]
    reading = {"format": f"ENTSO-E {document.tag}", "loaded": _described(rows)}
    lines = np.arange(1, len(contents) + 1)
    notes: list[str] = []
    store = partial(_store, rows, notes, now, replace)
    return Batch(lines, contents, rows.verdicts, reading, notes, store)


def _nothing_usable(rows: PriceIntervals) -> InputError:
    reasons = "; ".join(sorted(set(rows.verdicts.reasons))) or "it has no points"
    return InputError(f"It holds no {rows.market} price that can be used: {reasons}.")


def _store(
    rows: PriceIntervals, notes: list[str], now: datetime, replace: bool, session: Session
) -> Ints:
    notes += [*doubtful_zeros(rows), *compare_with_stored(session, rows, replace)]
    return store_intervals(session, rows, now)


def _described(rows: PriceIntervals) -> str:
    series = rows.series()[0]
    if not len(series):
        return "nothing"
    return (
        f"{rows.market} prices from "
        f"{from_seconds(series.start[0]):%Y-%m-%d %H:%M} to "
        f"{from_seconds(series.end[-1]):%Y-%m-%d %H:%M} UTC"
    )
