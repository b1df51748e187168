"""Closing a month. tests/support/books.py has the prices; its DAY is the 30th of March."""

from datetime import date

import pytest

from aggregator.errors import InputError
from db.books.months import corrections
from jobs.settlement.closing import close_month
from tests.support.books import (
    DAY,
    SETTINGS,
    at,
    buy,
    cells,
    charge,
    configured,
    depot,
    keep_books,
    table,
)
from tests.support.operations import install, run_at, spare_children

MARCH = date(2026, 3, 1), date(2026, 3, 31)


@pytest.fixture
def here(any_database, monkeypatch):
    spare_children(monkeypatch)
    here = depot(configured(any_database))
    for days in range(3):
        buy(here, 10, days)
    return here


def test_a_closed_month_stays_and_a_late_session_is_a_correction_in_the_next(here):
    keep_books(here, at(9, 4))
    charge(here, "early", 14, 15, 1)
    keep_books(here, at(10, 4))
    assert close_month(here, at(11, 4), DAY)["cost_eur"] == pytest.approx(4.13)
    closed = table(here, "ledger", *MARCH), table(here, "months", *MARCH)

    charge(here, "late", 16, 17, 5)
    days = keep_books(here, at(9, 5))
    assert (table(here, "ledger", *MARCH), table(here, "months", *MARCH)) == closed
    (line,) = table(here, "corrections")
    assert cells(line, "booked_on day cost_eur short_kwh") == (
        "2026-04-04",
        "2026-03-30",
        "0.65",
        "5",
    )
    months = [cells(row, "month days corrections_eur cost_eur") for row in table(here, "months")]
    assert months == [("2026-03", "2", "0", "4.13"), ("2026-04", "1", "0.65", "2.65")]
    assert sum(float(day["cost_eur"]) for day in days) == pytest.approx(4.13 + 2.65)
    assert close_month(here, at(11, 5), DAY)["closed_at"] == at(11, 4)
    with here.database.reading() as session:
        assert corrections(session, at(8, 5))[0].day_cost_eur == pytest.approx(2.78)
        assert corrections(session, at(9, 5)) == []


def test_a_month_is_closed_only_when_it_is_over_and_final_or_forced(here):
    with pytest.raises(InputError, match="can be closed from 2026-04-01"):
        close_month(here, at(23, 1), DAY)
    with pytest.raises(InputError, match="nothing to close"):
        close_month(here, at(9, 2), DAY)
    keep_books(here, at(11, 1))
    with pytest.raises(InputError, match=r"not final.*2026-03-31.*--force"):
        close_month(here, at(9, 2), DAY)
    assert close_month(here, at(9, 2), DAY, force=True)["days"] == 1
    keep_books(here, at(9, 4))
    assert [cells(line, "day cost_eur") for line in table(here, "corrections")] == [
        ("2026-03-31", "2")
    ]


def test_the_installed_command_books_a_meter_that_arrives_after_the_close(tmp_path):
    with install(tmp_path, **SETTINGS) as here:
        buy(depot(here), 10)
        keep_books(here, at(9, 2))
        readings = (f"{at(hour).isoformat()},60,{12 * (hour in (10, 11))}\n" for hour in range(24))
        (tmp_path / "meter.csv").write_text("start_utc,minutes,energy_kwh\n" + "".join(readings))
        assert "at 2.00 EUR for 1 day." in run_at(tmp_path, at(10, 2), "close", "2026-03").stdout
        run_at(tmp_path, at(9, 3), "import", "meter", "meter.csv")
        settled = run_at(tmp_path, at(10, 3), "settle").stdout
        assert "2.52 EUR, 4.0 kWh underbought" in settled
        assert "the replay expected 2.00 EUR" in settled
        lines = table(here, "ledger")
        assert [cells(line, "entry basis cost_eur") for line in lines] == [
            ("day", "replay", "2"),
            ("correction", "metered", "0.52"),
        ]
