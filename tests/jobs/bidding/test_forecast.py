from datetime import UTC, date, datetime, time, timedelta

import numpy as np
import pytest

from aggregator.calendar import market_moment
from aggregator.market.forecast import forecast_prices
from aggregator.synthetic import generate_prices
from db.market.prices import store_early_prices, store_prices
from jobs.bidding.forecast import forecast_for, forecast_table
from jobs.exports.writing import as_csv
from tests.support.installations import installation_on
from tests.support.reported import rows_of


def with_prices(database, first, last, **settings):
    installation = installation_on(database, **settings)
    prices = generate_prices(first, last, installation.calendar)
    with database.writing() as session:
        store_prices(session, prices, datetime(2026, 1, 1, tzinfo=UTC))
    return installation, prices


@pytest.mark.parametrize("day", [date(2024, 2, 20), date(2026, 6, 1)])
def test_the_forecast_stands_on_all_earlier_stored_prices_however_old(any_database, day):
    installation, prices = with_prices(any_database, date(2023, 1, 1), date(2024, 3, 1))
    calendar = installation.calendar
    with any_database.reading() as session:
        stored = forecast_for(session, installation.settings, day)
    direct = forecast_prices(prices, calendar.delivery(day), calendar, "learned")
    assert stored.model == "learned"
    assert np.array_equal(stored.eur_per_mwh, direct.eur_per_mwh)


def test_the_table_has_each_days_periods_and_warns_of_stand_ins(database, caplog):
    installation, _ = with_prices(database, date(2025, 9, 25), date(2025, 9, 29))
    table = forecast_table(installation, date(2025, 9, 30), date(2025, 10, 1))
    rows = rows_of(b"".join(as_csv(table)))
    assert list(rows[0]) == ["start_utc", "minutes", "eur_per_mwh"]
    assert rows[0]["start_utc"] == "2025-09-29T22:00:00Z"
    assert [row["minutes"] for row in rows] == ["60"] * 24 + ["15"] * 96
    assert "2 of 2 days have too few earlier prices" in caplog.text
    assert "1 of 2 days lack the prices of the day before" in caplog.text


def test_it_sees_only_what_was_published_by_then(any_database):
    day = date(2024, 3, 1)
    installation, prices = with_prices(any_database, date(2024, 1, 1), day + timedelta(5))
    with any_database.writing() as session:
        store_early_prices(session, prices, datetime(2026, 1, 1, tzinfo=UTC))

    def seen(days_before=None, *clock):
        known_at = days_before and market_moment(day - timedelta(days_before), time(*clock))
        with any_database.reading() as session:
            forecast = forecast_for(session, installation.settings, day, known_at)
        return forecast.model, (day - forecast.newest_day).days

    assert seen(2, 12, 59) == ("learned", 2)
    assert seen(2, 13) == seen(1, 10, 14) == ("learned", 1)
    assert seen(1, 10, 15) == seen(1, 23) == seen() == ("learned_early", 1)
