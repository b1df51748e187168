"""Storing and reading day-ahead, early and imbalance prices."""

from datetime import datetime, timedelta

import numpy as np
from sqlalchemy import ColumnElement, bindparam, delete, insert, select, update
from sqlmodel import Session, col

from aggregator.arrays import Ints
from aggregator.calendar import from_seconds, to_seconds
from aggregator.fleet.merging import Fate, meets, merge_prices, uncovered_quarters
from aggregator.market.prices import ImbalancePrices, PriceSeries
from db.access.columns import Moment, Seconds, execute_many, read_numbers
from db.books.touched_days import reopen_spans
from db.tables.prices import EarlyPrice, ImbalancePrice, Price

_Table = type[Price] | type[EarlyPrice] | type[ImbalancePrice]
_PRICE_COLUMNS: dict[_Table, tuple[str, ...]] = {
    Price: ("eur_per_mwh",),
    EarlyPrice: ("eur_per_mwh",),
    ImbalancePrice: ("long_eur_per_mwh", "short_eur_per_mwh"),
}
_LONGEST_INTERVAL = timedelta(hours=1)


def read_prices(session: Session, since: datetime, until: datetime) -> PriceSeries:
    """The day-ahead intervals that overlap [since, until)."""
    return _read(session, Price, since, until)[0]


def read_early_prices(session: Session, since: datetime, until: datetime) -> PriceSeries:
    """The early auction's intervals that overlap [since, until)."""
    return _read(session, EarlyPrice, since, until)[0]


def read_imbalance(
    session: Session, since: datetime, until: datetime, *, final: bool | None = None
) -> ImbalancePrices:
    """The imbalance intervals that overlap [since, until): all, the `final` ones or the rest."""
    chosen = [] if final is None else [col(ImbalancePrice.is_final) == final]
    return ImbalancePrices(*_read(session, ImbalancePrice, since, until, *chosen))


def last_price_start(session: Session, before: datetime) -> datetime | None:
    start = col(Price.start_utc)
    return session.scalar(select(start).where(start < before).order_by(start.desc()).limit(1))


def store_prices(session: Session, series: PriceSeries, now: datetime) -> Ints:
    """Store what is new or different and reopen its days. Gives each interval's `Fate`."""
    return _store(session, Price, [series], now)


def store_early_prices(session: Session, series: PriceSeries, now: datetime) -> Ints:
    return _store(session, EarlyPrice, [series], now)


def store_columns(
    session: Session, prices: list[PriceSeries], now: datetime, *, final: bool = True
) -> Ints:
    """Store one series as day-ahead prices, or two as the long and the short imbalance price.

    An imbalance price that is not `final` leaves a final one unchanged.
    """
    first = prices[0]
    if len(prices) == 1 or not len(first):
        return store_prices(session, first, now)
    if final:
        fates = _store(session, ImbalancePrice, prices, now)
        confirmed = first.take(fates == Fate.UNCHANGED)
        start = col(ImbalancePrice.start_utc)
        within = start >= Moment(bindparam("since")), start < Moment(bindparam("until"))
        confirming = update(ImbalancePrice).where(*within).values(is_final=True)
        execute_many(session, confirming, {"since": confirmed.start, "until": confirmed.end})
        return fates
    settled = read_imbalance(session, *span_of(first), final=True).long
    is_open = ~meets(first.start, first.end, settled.start, settled.end)
    fates = np.full(len(first), Fate.UNCHANGED)
    arriving = [series.take(is_open) for series in prices]
    fates[is_open] = _store(session, ImbalancePrice, arriving, now, is_final=False)
    return fates


def span_of(series: PriceSeries) -> tuple[datetime, datetime]:
    return from_seconds(series.start[0]), from_seconds(series.end[-1])


def _read(
    session: Session, table: _Table, since: datetime, until: datetime, *chosen: ColumnElement[bool]
) -> list[PriceSeries]:
    start_utc = col(table.start_utc)
    columns = [getattr(table, name) for name in _PRICE_COLUMNS[table]]
    query = (
        select(Seconds(start_utc), col(table.minutes), *columns)
        .where(start_utc > since - _LONGEST_INTERVAL, start_utc < until, *chosen)
        .order_by(start_utc)
    )
    start, minutes, *prices = read_numbers(session, query)
    kept = start + 60 * minutes > to_seconds(since)
    intervals = start[kept].astype(np.int64), minutes[kept].astype(np.int64)
    return [PriceSeries(*intervals, eur_per_mwh[kept]) for eur_per_mwh in prices]


def _store(
    session: Session, table: _Table, arriving: list[PriceSeries], now: datetime, **fields: bool
) -> Ints:
    if not len(arriving[0]):
        return np.zeros(0, dtype=np.int64)
    stored = _read(session, table, *span_of(arriving[0]))
    merge = merge_prices(stored, arriving)
    written = [series.take(merge.written) for series in arriving]
    removed = [series.take(merge.removed) for series in stored]
    removal = delete(table).where(col(table.start_utc) == Moment(bindparam("start")))
    execute_many(session, removal, {"start": removed[0].start})
    for prices in (written, [uncovered_quarters(series, written[0]) for series in removed]):
        _insert(session, table, prices, stored_at=now, **fields)
    if table is not EarlyPrice:
        reopen_spans(session, written[0].start, written[0].end)
    return merge.fates


def _insert(session: Session, table: _Table, prices: list[PriceSeries], **fields: object) -> None:
    statement = insert(table).values(start_utc=Moment(bindparam("start")), **fields)
    named = zip(_PRICE_COLUMNS[table], prices, strict=True)
    columns = {name: series.eur_per_mwh for name, series in named}
    intervals = {"start": prices[0].start, "minutes": prices[0].minutes}
    execute_many(session, statement, intervals | columns)
