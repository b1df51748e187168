"""Storing and reading trades. Rows may have been written by others, so they are checked."""

import logging
from collections import defaultdict
from dataclasses import dataclass
from datetime import datetime, timedelta

import numpy as np
from sqlalchemy import bindparam, delete, insert, select
from sqlmodel import Session, col

from aggregator.arrays import Bools, Floats, Ints, Names
from aggregator.calendar import from_seconds, to_seconds
from aggregator.fleet.merging import Fate, meets
from aggregator.fleet.screening import trade_faults
from db.access.columns import TEXT_MARGIN, Moment, Seconds, as_floats, execute_many
from db.books.touched_days import reopen_spans
from db.tables.deliveries import Trade

logger = logging.getLogger(__name__)

_LONGEST = timedelta(hours=1)


@dataclass(frozen=True)
class Trades:
    """Positive power was bought. Intervals may repeat and overlap. `trade_id` may be empty."""

    start: Floats
    minutes: Floats
    power_kw: Floats
    eur_per_mwh: Floats
    trade_id: Names

    def __len__(self) -> int:
        return len(self.start)

    @property
    def end(self) -> Floats:
        return self.start + 60 * self.minutes

    def take(self, rows: Ints | Bools) -> "Trades":
        return Trades(*(column[rows] for column in vars(self).values()))

    def faults(self) -> Names:
        return trade_faults(self.start, self.minutes, self.power_kw, self.eur_per_mwh)

    def meet(self, others: "Trades") -> Bools:
        """Which share some time with one of the others."""
        others = others.take(np.argsort(others.start))
        times = self.start, self.end, others.start, others.end
        return meets(*(time.astype(np.int64) for time in times))


def read_trades(session: Session, since: datetime, until: datetime) -> Trades:
    """The sound trades that overlap [since, until), in order of their start."""
    trades, _ = read_trade_rows(session, since, until)
    faults = trades.faults()
    if faulty := faults[faults != ""].tolist():
        logger.warning("%d row(s) of the trades table are left out: %s.", len(faulty), faulty[0])
    return trades.take(faults == "")


def read_trade_rows(session: Session, since: datetime, until: datetime) -> tuple[Trades, Ints]:
    """The rows that overlap [since, until), unchecked, and their keys."""
    start_utc, key = col(Trade.start_utc), col(Trade.id)
    figures = col(Trade.minutes), col(Trade.power_kw), col(Trade.eur_per_mwh)
    query = (
        select(key, Seconds(start_utc), *figures, col(Trade.trade_id))
        .where(start_utc.between(since - _LONGEST - TEXT_MARGIN, until + TEXT_MARGIN))
        .order_by(Seconds(start_utc), key)
    )
    rows = session.connection().execute(query).all()
    keys, start, minutes, power_kw, price = (as_floats([row[n] for row in rows]) for n in range(5))
    ids = np.array([str(row.trade_id or "") for row in rows], dtype=object)
    kept = (start < to_seconds(until)) & (start + 60 * np.fmax(minutes, 1) > to_seconds(since))
    return Trades(start, minutes, power_kw, price, ids).take(kept), keys[kept].astype(np.int64)


def store_trades(session: Session, trades: Trades, *, replace: bool = False) -> Ints:
    """Store sound trades, reopen the days that change, and give each one's `Fate`.

    With `replace`, they are the only trades left in the times that they cover.
    """
    if not len(trades):
        return np.zeros(0, dtype=np.int64)
    since, until = from_seconds(trades.start.min()), from_seconds(trades.end.max())
    stored, keys = read_trade_rows(session, since, until)
    sound = stored.faults() == ""
    stored, keys = stored.take(sound), keys[sound]
    fates, twin = _match(stored, trades)
    removed = stored.meet(trades) & replace
    removed[twin[twin >= 0]] = fates[twin >= 0] == Fate.UPDATED
    execute_many(
        session, delete(Trade).where(col(Trade.id) == bindparam("key")), {"key": keys[removed]}
    )
    rows = trades.take(fates != Fate.UNCHANGED)
    columns = vars(rows) | {
        "minutes": rows.minutes.astype(np.int64),
        "trade_id": np.where(rows.trade_id == "", np.array(None), rows.trade_id),
    }
    execute_many(session, insert(Trade).values(start_utc=Moment(bindparam("start"))), columns)
    for changed in (rows, stored.take(removed)):
        reopen_spans(session, changed.start, changed.end)
    return fates


def _match(stored: Trades, arriving: Trades) -> tuple[Ints, Ints]:
    """Each arriving trade's `Fate`, and the stored one that it repeats or corrects, or -1.

    That one has the same interval and id. Without an id it also has the same price or power.
    """
    fates, twin = np.full(len(arriving), Fate.ADDED), np.full(len(arriving), -1)
    for alike in (("power_kw", "eur_per_mwh"), ("eur_per_mwh",), ("power_kw",), ()):
        free = defaultdict(list)
        old, new = _keys(stored, alike), _keys(arriving, alike)
        for row in np.setdiff1d(np.arange(len(stored)), twin)[::-1]:
            free[old[row]].append(row)
        for row in np.flatnonzero((twin < 0) & (bool(alike) | (arriving.trade_id != ""))):
            if free[new[row]]:
                twin[row] = free[new[row]].pop()
                fates[row] = Fate.UNCHANGED if len(alike) == 2 else Fate.UPDATED
    return fates, twin


def _keys(trades: Trades, figures: tuple[str, ...]) -> list[tuple[object, ...]]:
    rounded = (getattr(trades, name).round(6) for name in figures)
    return list(zip(trades.start, trades.minutes, trades.trade_id, *rounded, strict=True))
