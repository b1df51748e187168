"""Meter readings and trades, stored and read back."""

import numpy as np
import pytest

from aggregator.fleet.merging import Fate
from db.books.meter import Readings, metered_kwh, read_meter, store_meter
from db.books.touched_days import changes_by_day
from db.market.trades import Trades, read_trades, store_trades
from tests.db.test_log import SINCE, UNTIL, write

ADDED, UPDATED, UNCHANGED, _ = Fate
HALF_HOURS = int(SINCE.timestamp()) + 1800 * np.arange(3)


def columns(rows):
    """Each row is the minutes after `SINCE`, some more numbers and a name."""
    start, *numbers = np.array([row[:-1] for row in rows], dtype=float).T
    return SINCE.timestamp() + 60 * start, *numbers, np.array([row[-1] for row in rows], object)


def test_a_reading_takes_the_place_of_those_that_it_overlaps(any_database, caplog):
    write(
        any_database,
        "'2024-03-10T01:00:00+01:00', 60, 8, 'a'",
        "'2024-03-10T00:30:00Z', 15, 1, 'a'",
        "'2024-03-10T00:00:00Z', 7, 1, 'b'",
        table="meter",
    )
    with any_database.writing() as session:
        assert read_meter(session, HALF_HOURS) == {"a": pytest.approx([4, 4])}
        assert "2 row(s) of the meter table are left out" in caplog.text
        new = Readings(*columns([(30, 30, 3, "a"), (0, 60, 2, "b"), (0, 30, 1, "a")]))
        assert store_meter(session, new).tolist() == [ADDED, ADDED, UPDATED]
        assert store_meter(session, new).tolist() == [UNCHANGED] * 3
        assert changes_by_day(session) == {SINCE.date(): 1}
        caplog.clear()
        assert metered_kwh(session, HALF_HOURS) == pytest.approx([2, 4])
        assert not caplog.text


@pytest.mark.parametrize(
    ("rows", "used", "expected"),
    [
        ([(0, 60, 2, ""), (0, 60, 8, "a")], ["a", "b"], [1, 1]),
        ([(0, 30, 2, ""), (0, 60, 8, "a")], ["a"], [4, 4]),
        ([(0, 60, 8, "a")], [""], [4, 4]),
        ([(0, 60, 8, "a")], ["a", ""], None),
        ([(0, 60, 8, "a")], ["a", "b"], None),
        ([(0, 60, 8, "a"), (-60, 60, 8, "b")], [], None),
        ([(0, 30, 8, "a"), (30, 15, 8, "a")], [], None),
        ([(-60, 60, 8, "")], [], None),
    ],
)
def test_a_fleet_is_metered_only_if_all_of_it_is(database, rows, used, expected):
    with database.writing() as session:
        store_meter(session, Readings(*columns(rows)))
        assert metered_kwh(session, HALF_HOURS, used) == (expected and pytest.approx(expected))


def test_trades_add_up_unless_they_repeat_or_correct_one(any_database, caplog):
    def store(*rows, **switches):
        with any_database.writing() as session:
            fates = store_trades(session, Trades(*columns(rows)), **switches).tolist()
            trades = read_trades(session, SINCE, UNTIL)
        return fates, sorted(zip(trades.power_kw, trades.eur_per_mwh, strict=True))

    twice = [(0, 60, 10, 50, "")] * 2
    assert store(*twice) == ([ADDED] * 2, [(10, 50)] * 2)
    assert store(*twice) == ([UNCHANGED] * 2, [(10, 50)] * 2)
    assert store((0, 60, 12, 50, ""), (0, 60, 10, 55, "")) == ([UPDATED] * 2, [(10, 55), (12, 50)])
    assert store((0, 60, -4, 90, "x")) == ([ADDED], [(-4, 90), (10, 55), (12, 50)])
    assert store((0, 60, -5, 95, "x")) == ([UPDATED], [(-5, 95), (10, 55), (12, 50)])
    write(
        any_database,
        "'2024-03-10T05:00:00Z', 60, 1, 1e9",
        table="trades (start_utc, minutes, power_kw, eur_per_mwh)",
    )
    assert store((0, 60, 12, 50, ""), replace=True) == ([UNCHANGED], [(12, 50)])
    assert "1 row(s) of the trades table are left out: the price is beyond" in caplog.text
