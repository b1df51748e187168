"""Storing and reading day-ahead and imbalance prices."""

from datetime import datetime, timedelta

import numpy as np
from sqlalchemy import bindparam, delete, insert, select
from sqlmodel import Session, col

from aggregator.arrays import Bools, Ints
from aggregator.calendar import from_seconds, to_seconds
from aggregator.fleet.merging import merge_prices, uncovered_quarters
from aggregator.market.prices import ImbalancePrices, PriceSeries
from db.columns import Moment, Seconds, execute_many, read_numbers
from db.reopening import reopen_spans
from db.tables.prices import ImbalancePrice, Price

_Table = type[Price] | type[ImbalancePrice]
_PRICE_COLUMNS: dict[_Table, tuple[str, ...]] = {
    Price: ("eur_per_mwh",),
    ImbalancePrice: ("long_eur_per_mwh", "short_eur_per_mwh"),
}
_LONGEST_INTERVAL = timedelta(hours=1)


def read_prices(session: Session, since: datetime, until: datetime) -> PriceSeries:
    """The day-ahead intervals that overlap [since, until)."""
    return _read(session, Price, since, until)[0]


def read_imbalance(session: Session, since: datetime, until: datetime) -> ImbalancePrices:
    """The imbalance intervals that overlap [since, until)."""
    return ImbalancePrices(*_read(session, ImbalancePrice, since, until))


def last_price_start(session: Session, before: datetime) -> datetime | None:
    start = col(Price.start_utc)
    return session.scalar(select(start).where(start < before).order_by(start.desc()).limit(1))


def store_prices(session: Session, series: PriceSeries, now: datetime) -> Ints:
    """Store what is new or different and reopen its days. Gives each interval's `Fate`."""
    return _store(session, Price, [series], now)


def store_columns(session: Session, prices: list[PriceSeries], now: datetime) -> Ints:
    """Store one series as day-ahead prices, or two as the long and the short imbalance price."""
    return _store(session, Price if len(prices) == 1 else ImbalancePrice, prices, now)


def _read(session: Session, table: _Table, since: datetime, until: datetime) -> list[PriceSeries]:
    start_utc = col(table.start_utc)
    columns = [getattr(table, name) for name in _PRICE_COLUMNS[table]]
    query = (
        select(Seconds(start_utc), col(table.minutes), *columns)
        .where(start_utc > since - _LONGEST_INTERVAL, start_utc < until)
        .order_by(start_utc)
    )
    start, minutes, *prices = read_numbers(session, query)
    kept = start + 60 * minutes > to_seconds(since)
    intervals = start[kept].astype(np.int64), minutes[kept].astype(np.int64)
    return [PriceSeries(*intervals, eur_per_mwh[kept]) for eur_per_mwh in prices]


def _store(session: Session, table: _Table, arriving: list[PriceSeries], now: datetime) -> Ints:
    if not len(arriving[0]):
        return np.zeros(0, dtype=np.int64)
    since, until = from_seconds(arriving[0].start[0]), from_seconds(arriving[0].end[-1])
    stored = _read(session, table, since, until)
    merge = merge_prices(stored, arriving)
    written = [_take(series, merge.written) for series in arriving]
    removed = [_take(series, merge.removed) for series in stored]
    removal = delete(table).where(col(table.start_utc) == Moment(bindparam("start")))
    execute_many(session, removal, {"start": removed[0].start})
    _insert(session, table, written, now)
    _insert(session, table, [uncovered_quarters(series, written[0]) for series in removed], now)
    reopen_spans(session, written[0].start, written[0].end)
    return merge.fates


def _insert(session: Session, table: _Table, prices: list[PriceSeries], now: datetime) -> None:
    statement = insert(table).values(start_utc=Moment(bindparam("start")), stored_at=now)
    named = zip(_PRICE_COLUMNS[table], prices, strict=True)
    columns = {name: series.eur_per_mwh for name, series in named}
    intervals = {"start": prices[0].start, "minutes": prices[0].minutes}
    execute_many(session, statement, intervals | columns)


def _take(series: PriceSeries, rows: Bools) -> PriceSeries:
    return PriceSeries(series.start[rows], series.minutes[rows], series.eur_per_mwh[rows])
