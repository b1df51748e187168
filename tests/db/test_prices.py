from datetime import timedelta

import numpy as np

from aggregator.fleet.merging import Fate
from aggregator.market.prices import PriceSeries
from db.prices import read_prices, store_prices
from tests.support.inputs import NOW


def store(database, minutes, prices, after_minutes=0):
    start = int(NOW.timestamp()) + 60 * (after_minutes + minutes * np.arange(len(prices)))
    series = PriceSeries(start, np.full(len(prices), minutes), np.array(prices, dtype=float))
    with database.writing() as session:
        return store_prices(session, series, NOW).tolist()


def stored(database, after_minutes=0):
    with database.reading() as session:
        series = read_prices(
            session, NOW + timedelta(minutes=after_minutes), NOW + timedelta(hours=3)
        )
    return list(zip(series.minutes.tolist(), series.eur_per_mwh.tolist(), strict=True))


def test_only_what_differs_is_written(any_database):
    store(any_database, 60, [1, 2])
    assert store(any_database, 60, [1, 5, 3]) == [Fate.UNCHANGED, Fate.UPDATED, Fate.ADDED]
    assert stored(any_database, after_minutes=90) == [(60, 5), (60, 3)]


def test_a_quarter_hour_leaves_the_rest_of_its_hour(any_database):
    store(any_database, 60, [1])
    store(any_database, 15, [9], after_minutes=15)
    assert stored(any_database) == [(15, 1), (15, 9), (15, 1), (15, 1)]


def test_an_hour_replaces_its_quarters_unless_it_is_their_mean(database):
    store(database, 15, [1, 2, 3, 4.01])
    assert store(database, 60, [2.5]) == [Fate.UNCHANGED]
    store(database, 60, [7])
    assert stored(database) == [(60, 7)]
