"""What becomes of rows that arrive when others are stored already."""

from dataclasses import dataclass
from enum import IntEnum

import numpy as np

from aggregator.arrays import Bools, Floats, Ints
from aggregator.fleet.log import Sessions
from aggregator.fleet.screening import CLOCKS_DIFFER_SECONDS, overlapping, timeline
from aggregator.market.prices import PriceSeries

# Prices are published to the cent, so a mean of quarter-hours may be off by half of one.
_SAME_EUR_PER_MWH = 0.00501
_QUARTER_MINUTES = 15


class Fate(IntEnum):
    """What became of a row that arrived."""

    ADDED = 0
    UPDATED = 1
    UNCHANGED = 2
    REFUSED = 3


@dataclass(frozen=True)
class Merge:
    """A `Fate` for each row that arrived, and which stored rows make way."""

    fates: Ints
    removed: Bools

    @property
    def written(self) -> Bools:
        return self.fates <= Fate.UPDATED


def same(left: Floats, right: Floats) -> Bools:
    """Equal but for the last digits, which spreadsheets and changes of unit do not keep."""
    return np.isclose(left, right, rtol=1e-12, atol=1e-9, equal_nan=True)


def merge_sessions(stored: Sessions, arriving: Sessions, *, replace: bool = False) -> Merge:
    """Both are sound, in order of vehicle and start, and hold no start of a vehicle twice.

    A row corrects the stored one with the same vehicle and start, but never opens it again. One
    that overlaps any other stored session is refused, or with `replace` takes its place.
    """
    stored_start, stored_end = timeline(stored)
    start, end = timeline(arriving)
    known = among(start, stored_start)
    twin = np.searchsorted(stored_start, start[known])
    unchanged = known.copy()
    unchanged[known] = arriving.is_open[known] | (
        same(arriving.energy_kwh[known], stored.energy_kwh[twin])
        & (arriving.plug_out[known] == stored.plug_out[twin])
    )
    written = ~unchanged
    yielding = replace & ~among(stored_start, start[unchanged])
    # A refused correction leaves its stored row standing, which may refuse further rows.
    while True:
        corrected = among(stored_start, start[written])
        standing = ~corrected & ~yielding & ~stored.is_open
        others = stored_start[standing], stored_end[standing]
        refused = written & meets(start, end, *others) & ~_follows(arriving, *others)
        if not refused.any():
            refused[written] = overlapping(arriving.take(written))
        if not refused.any():
            break
        written &= ~refused
    covered = meets(stored_start, stored_end, start[written], end[written])
    covered &= ~_follows(stored, start[written], end[written])
    # An open session that began inside a closed one was the same start, sent again.
    removed = corrected | (covered & (yielding | stored.is_open))
    return Merge(_fates(unchanged, written, known), removed)


def _follows(sessions: Sessions, other_start: Ints, other_end: Ints) -> Bools:
    """The open sessions that begin in another's last minutes, by a clock that differs.

    Their cars are drawing, so they have to count against their sites.
    """
    rows = np.flatnonzero(sessions.is_open)
    start, follows = timeline(sessions.take(rows))[0], np.zeros(len(sessions), dtype=bool)
    before, after = (
        meets(at, at + 1, other_start, other_end)
        for at in (start - CLOCKS_DIFFER_SECONDS, start + CLOCKS_DIFFER_SECONDS)
    )
    follows[rows] = before & ~after
    return follows


def merge_prices(stored: list[PriceSeries], arriving: list[PriceSeries]) -> Merge:
    """Each list holds the same intervals once per price: day-ahead, or long and short.

    What arrives replaces what it overlaps, but an hour's mean leaves its quarter-hours be.
    """
    old, new = stored[0], arriving[0]
    known = meets(new.start, new.end, old.start, old.end)
    unchanged = known.copy()
    if known.any():
        old_minutes = old.minutes[(np.searchsorted(old.start, new.start, "right") - 1).clip(0)]
        tolerance = np.where(old_minutes < new.minutes, _SAME_EUR_PER_MWH, 1e-9)
        unchanged &= old_minutes <= new.minutes
        for before, after in zip(stored, arriving, strict=True):
            unchanged &= np.abs(_means(before, new.start, new.end) - after.eur_per_mwh) <= tolerance
    written = ~unchanged
    removed = meets(old.start, old.end, new.start[written], new.end[written])
    return Merge(_fates(unchanged, written, known), removed)


def repeated_prices(start: Ints, minutes: Ints, eur_per_mwh: Floats) -> tuple[Bools, Bools]:
    """Which intervals of one source only repeat others, and which contradict others.

    `eur_per_mwh` has a column per price. Of two that agree, the shorter or else the first stays.
    """
    repeats = np.zeros(len(start), dtype=bool)
    disputed = np.zeros(len(start), dtype=bool)
    kept = np.zeros(0, dtype=np.int64)
    for length in np.unique(minutes):
        rows = np.flatnonzero(minutes == length)
        _, first, twin = np.unique(start[rows], return_index=True, return_inverse=True)
        expected = eur_per_mwh[rows[first]]
        begin, end = start[rows[first]], start[rows[first]] + 60 * length
        split = meets(begin, end, start[kept], start[kept] + 60 * minutes[kept])
        for column, prices in enumerate(eur_per_mwh.T):
            shorter = PriceSeries(start[kept], minutes[kept], prices[kept])
            expected[split, column] = _means(shorter, begin, end)[split]
        tolerance = np.where(split, _SAME_EUR_PER_MWH, 1e-9)[twin, None]
        differs = ~(np.abs(eur_per_mwh[rows] - expected[twin]) <= tolerance).all(axis=1)
        repeats[rows] = split[twin] | (rows != rows[first][twin])
        wrong = np.unique(twin[differs])
        disputed |= meets(start, start + 60 * minutes, begin[wrong], end[wrong])
        kept = np.r_[kept, rows[first][~split]]
        kept = kept[np.argsort(start[kept])]
    return repeats & ~disputed, disputed


def uncovered_quarters(removed: PriceSeries, arriving: PriceSeries) -> PriceSeries:
    """What is left of replaced intervals where shorter ones cover only a part of them."""
    counts = removed.minutes // _QUARTER_MINUTES
    rows = np.repeat(np.arange(len(removed)), counts)
    within = np.arange(len(rows)) - (np.cumsum(counts) - counts)[rows]
    start = removed.start[rows] + within * _QUARTER_MINUTES * 60
    left = ~meets(start, start + 1, arriving.start, arriving.end)
    minutes = np.full(left.sum(), _QUARTER_MINUTES)
    return PriceSeries(start[left], minutes, removed.eur_per_mwh[rows[left]])


def meets(start: Ints, end: Ints, other_start: Ints, other_end: Ints) -> Bools:
    """Which spans overlap any of the others, which are in order of their start."""
    reach = np.maximum.accumulate(np.r_[np.iinfo(np.int64).min, other_end])
    return np.asarray(reach[np.searchsorted(other_start, end)] > start)


def overlap_groups(start: Ints | Floats, end: Ints | Floats) -> Ints:
    """A number for each span, in order of time, which it shares with all that it overlaps."""
    order = np.argsort(start, kind="stable")
    group = np.zeros(len(start), dtype=np.int64)
    group[order[1:]] = np.cumsum(start[order][1:] >= np.maximum.accumulate(end[order])[:-1])
    return group


def among(values: Ints, ordered: Ints) -> Bools:
    """`np.isin` for when the others are in order, and several times faster."""
    return meets(values, values + 1, ordered, ordered + 1)


def _means(series: PriceSeries, start: Ints, end: Ints) -> Floats:
    edges = np.union1d(start, end)
    return series.mean_between(edges)[np.searchsorted(edges, start)]


def _fates(unchanged: Bools, written: Bools, known: Bools) -> Ints:
    cases = [Fate.UNCHANGED, Fate.REFUSED, Fate.UPDATED]
    return np.select([unchanged, ~written, known], cases, Fate.ADDED)
