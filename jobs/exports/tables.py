"""The exports that are tables of stored records."""

from collections.abc import Callable, Iterator
from functools import partial
from itertools import groupby, islice
from typing import Any

import numpy as np
from sqlmodel import Session

from aggregator.calendar import DeliveryDay, from_seconds
from db.access.columns import Seconds, read_batches
from db.access.packing import unpack
from db.reporting import exports
from db.reporting.exports import Query, Selection
from jobs.exports import books
from jobs.exports.limits import limits
from jobs.exports.writing import Batch, ExportTable

_VEHICLES_A_BATCH = 500
_POWER = ("day", "method", "kind", "vehicle_id", "start_utc", "minutes", "power_kw")
# Less than this would be printed as zero.
_LEAST_KW = 5e-7


def _stored(
    query_of: Callable[[Selection], Query],
    session: Session,
    selection: Selection,
    *,
    exact: bool = False,
) -> ExportTable:
    """A query's rows as they are, but for times, which arrive as seconds."""
    query = query_of(selection)
    columns = query.selected_columns
    is_time = [isinstance(getattr(column, "element", None), Seconds) for column in columns]
    batches = (
        [_moments(values) if time else values for time, values in zip(is_time, batch, strict=True)]
        for batch in read_batches(session, query)
    )
    return ExportTable(columns.keys(), batches, exact)


def _parameters(session: Session, selection: Selection) -> ExportTable:
    """The two availability bounds become a letter a period: Sure, Uncertain or Away."""
    table = _stored(exports.parameters, session, selection)

    def availability(sure: bytes, possible: bytes) -> str:
        levels = unpack([sure, possible], 1).reshape(2, -1)
        return "".join("AUS"[int(level)] for level in levels.sum(axis=0).tolist())

    batches = ([*batch[:-2], list(map(availability, *batch[-2:]))] for batch in table.batches)
    return ExportTable([*table.header[:-2], "availability"], batches)


def schedules(session: Session, selection: Selection) -> ExportTable:
    """Each vehicle's packed schedule becomes a row a period."""
    packed = _stored(exports.schedules, session, selection).batches
    return ExportTable(_POWER, (batch for each in packed for batch in _by_period(each, zeros=True)))


def _loads(session: Session, selection: Selection) -> ExportTable:
    """Each vehicle's replayed power, in the quarter-hours in which it has any."""
    packed = _stored(exports.loads, session, selection).batches
    return ExportTable(
        _POWER, (batch for each in packed for batch in _by_period(each, zeros=False))
    )


def _vehicle_months(session: Session, selection: Selection) -> ExportTable:
    """The query's year and month become one column."""
    table = _stored(exports.vehicle_months, session, selection)
    batches = ([list(map("{}-{:02}".format, *batch[:2])), *batch[2:]] for batch in table.batches)
    return ExportTable(table.header[1:], batches)


def _by_period(packed: Batch, *, zeros: bool) -> Iterator[Batch]:
    for (day, method, kind, minutes), rows in groupby(
        zip(*packed, strict=True), key=lambda row: (*row[:3], row[4])
    ):
        starts = np.array(DeliveryDay(day, minutes).starts)
        while some := list(islice(rows, _VEHICLES_A_BATCH)):
            power_kw = unpack((row[5] for row in some), len(starts))
            vehicle, period = np.nonzero(zeros | (np.abs(power_kw) > _LEAST_KW))
            ids = np.array([row[3] for row in some], dtype=object)[vehicle].tolist()
            *key, length = ([value] * len(ids) for value in (day, method, kind, minutes))
            yield [*key, ids, starts[period].tolist(), length, power_kw[vehicle, period].tolist()]


def _moments(seconds: Any) -> list[Any]:
    return [None if each is None else from_seconds(each) for each in seconds]


TABLES: dict[str, Callable[[Session, Selection], ExportTable]] = {
    "vehicles": partial(_stored, exports.vehicles, exact=True),
    "sessions": partial(_stored, exports.sessions, exact=True),
    "declarations": partial(_stored, exports.declarations, exact=True),
    "prices": partial(_stored, exports.prices, exact=True),
    "early-prices": partial(_stored, exports.early_prices, exact=True),
    "imbalance-prices": partial(_stored, exports.imbalance_prices, exact=True),
    "sites": partial(_stored, exports.sites, exact=True),
    "meter": partial(_stored, exports.meter, exact=True),
    "site-load": partial(_stored, exports.site_load, exact=True),
    "trades": partial(_stored, exports.trades, exact=True),
    "rejects": partial(_stored, exports.rejects),
    "bids": partial(_stored, exports.bids),
    "bid-records": partial(_stored, exports.bid_records),
    "parameters": _parameters,
    "schedules": schedules,
    "settlements": partial(_stored, exports.settlements),
    "period-deviations": partial(_stored, exports.period_deviations),
    "vehicle-deviations": partial(_stored, exports.vehicle_deviations),
    "vehicle-months": _vehicle_months,
    "loads": _loads,
    "site-days": partial(_stored, exports.site_days),
    "ledger": books.ledger,
    "corrections": partial(books.ledger, only_corrections=True),
    "months": books.months,
    "alerts": partial(_stored, exports.alerts),
    "limits": limits,
    "runs": partial(_stored, exports.runs),
}
