from contextlib import closing
from datetime import timedelta

import numpy as np
import pytest
from alembic import command
from alembic.config import Config
from sqlalchemy import create_engine, text

from aggregator.fleet.merging import Fate
from aggregator.market.prices import PriceSeries
from db.market.prices import read_imbalance, read_prices, store_prices
from db.upkeep.schema import MIGRATIONS, open_database
from tests.support.inputs import ALWAYS, NOW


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


@pytest.mark.parametrize("dialect", ["sqlite", "postgresql"])
def test_the_first_releases_newest_imbalance_prices_count_as_provisional(
    request, tmp_path, dialect
):
    url = f"sqlite:///{tmp_path}/old.db"
    if dialect == "postgresql":
        url = request.getfixturevalue("postgres").new_url(migrated=False)
    engine, config = create_engine(url.replace("postgresql:", "postgresql+psycopg:")), Config()
    config.set_main_option("script_location", str(MIGRATIONS))
    with engine.begin() as connection:
        config.attributes["connection"] = connection
        command.upgrade(config, "0001")
        for month in (1, 5, 6):
            at = f"'2025-0{month}-01 00:00:00.000000'"
            connection.execute(
                text(f"INSERT INTO imbalance_prices VALUES ({at}, 15, {month}, 0, {at})")
            )
    engine.dispose()
    with closing(open_database(url)) as database, database.reading() as session:
        by_status = [read_imbalance(session, *ALWAYS, final=final).long for final in (True, False)]
    assert [series.eur_per_mwh.tolist() for series in by_status] == [[1], [5, 6]]
