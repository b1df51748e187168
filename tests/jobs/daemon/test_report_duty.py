"""The morning's report, through the daemon's own jobs."""

import numpy as np
import pytest

from aggregator.calendar import ONE_DAY, to_seconds
from aggregator.market.prices import PriceSeries
from aggregator.synthetic import generate_prices
from db.market.prices import store_prices
from db.tables.operations import Mail
from db.tables.reports import ReportEdition
from jobs.daemon.lanes import Lanes
from jobs.inputs.imports import import_sessions
from jobs.reports.wording import money
from tests.support.lanes import daemon, go
from tests.support.operations import TODAY, TOMORROW, YESTERDAY, at, place_bid, rows, spare_children

# Reports are only queued here, so nothing connects to it.
MAIL = {"host": "127.0.0.1", "port": 9, "sender": "a@example.org", "recipients": ["b@example.org"]}


@pytest.fixture(autouse=True)
def quick(monkeypatch):
    spare_children(monkeypatch)


def subjects(lanes):
    return [mail.subject for mail in rows(lanes.installation, Mail) if not mail.is_alert]


def page(lanes, day):
    folder = lanes.installation.settings.daemon.reports_folder
    return (folder / f"report-{day}.html").read_text("utf-8")


def test_a_report_goes_out_while_yesterday_waits_and_again_once_it_is_settled(database):
    lanes = daemon(database, at("06:00"), {"prices_until": YESTERDAY - ONE_DAY}, mail=MAIL)
    place_bid(lanes.installation, YESTERDAY)
    go(lanes, at("06:00"), "keep_books")
    lanes = Lanes(lanes.installation, lanes.clock)
    go(lanes, at("08:00"), "keep_books")
    (waiting,) = subjects(lanes)
    assert "Mon 9 Mar waits: its prices are missing" in waiting and "Nothing to do" not in waiting

    with database.writing() as session:
        prices = generate_prices(YESTERDAY, TODAY, lanes.installation.calendar)
        store_prices(session, prices, at("09:00"))
    for clock in ("09:00", "10:00"):
        go(lanes, at(clock), "keep_books")
    _, settled = subjects(lanes)
    assert "Mon 9 Mar cost €" in settled and "Not settled" not in page(lanes, YESTERDAY)


def test_a_spike_that_makes_the_day_dear_is_in_the_subject(database):
    lanes = daemon(database, at("06:00"), mail=MAIL, dispatch={"steering": False})
    for back in range(4):
        place_bid(lanes.installation, YESTERDAY - back * ONE_DAY)
    evening = to_seconds(at("17:00", YESTERDAY)) + 900 * np.arange(24)
    with database.writing() as session:
        spike = PriceSeries(evening, np.full(24, 15), np.full(24, 3000.0))
        store_prices(session, spike, at("05:00"))
    go(lanes, at("06:00"), "keep_books")
    *usual, dear = subjects(lanes)
    assert "Price spike of 3,000.0 €/MWh on Mon 9 Mar; Mon 9 Mar cost several times" in dear
    assert len(usual) == 3 and not any("Mon 9 Mar" in subject for subject in usual)


@pytest.mark.parametrize(("late_kwh", "is_much"), [(40, True), (0.2, False)])
def test_a_changed_day_is_rewritten_and_the_next_report_says_so(
    database, tmp_path, late_kwh, is_much
):
    stocked = {"prices_until": TOMORROW, "log_until": TOMORROW + 3 * ONE_DAY}
    lanes = daemon(database, at("06:00"), stocked, mail=MAIL)
    for day in (YESTERDAY, TODAY, TOMORROW):
        place_bid(lanes.installation, day)
    go(lanes, at("23:00"), "keep_books")
    first_page = page(lanes, YESTERDAY)

    late = tmp_path / "late.csv"
    stay = f"{at('09:00', YESTERDAY).isoformat()},{at('17:00', YESTERDAY).isoformat()}"
    late.write_text(f"vehicle_id,plug_in,plug_out,energy_kwh\nlate,{stay},{late_kwh}\n")
    import_sessions(lanes.installation, at("23:10"), [late])
    go(lanes, at("23:45"), "keep_books")
    assert (page(lanes, YESTERDAY) != first_page) == is_much and len(subjects(lanes)) == 1

    for morning in (TOMORROW, TOMORROW + ONE_DAY):
        go(lanes, at("06:00", morning), "keep_books")
    assert ("Mon 9 Mar, reported as" in page(lanes, TODAY)) == is_much
    assert "Mon 9 Mar, reported as" not in page(lanes, TOMORROW)
    if is_much:
        old, new = rows(lanes.installation, ReportEdition, ReportEdition.day == YESTERDAY)
        told = f"cost from {money(old.cost_eur)} to {money(new.cost_eur)}"
        assert new.need_kwh == pytest.approx(old.need_kwh + 40)
        assert told in page(lanes, YESTERDAY) and told in page(lanes, TODAY)
        assert "The figures of 1 final day changed" in page(lanes, TODAY)
