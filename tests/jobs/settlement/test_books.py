"""A live day is billed on what was traded and metered. tests/support/books.py has the prices."""

import sys
from datetime import timedelta
from itertools import product

import pytest
from sqlalchemy import update

from aggregator.errors import InputError
from db.tables.fleet import ChargingSession, Vehicle
from db.tables.settlements import Settlement
from jobs.bidding.handover import hand_over
from jobs.daemon.trading import MissedGates
from jobs.reports.compare import comparison
from jobs.settlement.ledger import read_ledger
from jobs.settlement.settle import settle
from tests.support.books import (
    DAY,
    at,
    buy,
    cells,
    charge,
    configured,
    depot,
    keep_books,
    meter,
    table,
    trade,
)
from tests.support.operations import spare_children
from tests.support.reported import add_settlement
from tests.support.trading import execute, stored
from tests.support.webhook import Webhook

POSITION = "position_source position_revision bought_kwh short_kwh cost_eur"


@pytest.fixture
def here(database, monkeypatch):
    spare_children(monkeypatch)
    return depot(configured(database))


@pytest.mark.parametrize(
    ("statuses", "expected"),
    [
        ((200, 200), ("bid", "2", "20", "0", "2")),
        ((200, 500), ("earlier_revision", "1", "12", "8", "2.24")),
        ((500, 500), ("none", "", "0", "20", "2.6")),
    ],
)
def test_the_position_is_the_revision_that_the_webhook_took(here, statuses, expected):
    with Webhook() as hook:
        here = configured(here.database, handover={"webhook_url": hook.url})
        for power_kw, hook.status in zip((6, 10), statuses, strict=True):
            buy(here, power_kw)
            hand_over(here, at(11, -1))
    (day,) = keep_books(here, at(9, 2))
    assert cells(day, POSITION) == expected


def test_one_channel_beyond_the_outbox_is_enough(here):
    with Webhook() as hook:
        hook.status = 500
        channels = {"webhook_url": hook.url, "command": [sys.executable, "-I", "-S", "-c", ""]}
        buy(here, 10)
        assert hand_over(configured(here.database, handover=channels), at(11, -1)).failures
    assert keep_books(here, at(9, 2))[0]["cost_eur"] == "2"


def test_the_outbox_alone_hands_over_and_so_does_a_program_that_never_uses_it(here):
    buy(here, 6)
    hand_over(here, at(11, -1))
    buy(here, 6, days=1)
    buy(here, 10, days=1)
    assert [day["cost_eur"] for day in keep_books(here, at(9, 3))] == ["2.24", "2"]


def test_the_operator_can_vouch_for_a_revision_that_was_passed_on_by_hand(here):
    here = configured(here.database, handover={"command": [sys.executable, "-I", "-c", "1/0"]})
    buy(here, 6)
    buy(here, 10)
    hand_over(here, at(11, -1))
    assert keep_books(here, at(9, 2))[0]["cost_eur"] == "2.6"
    for revision, cost_eur in [(2, "2"), (1, "2.24")]:
        settle(here, at(10, 2), DAY, traded_revision=revision)
        assert keep_books(here, at(11, 2))[0]["cost_eur"] == cost_eur
    with pytest.raises(InputError, match=r"no live bid of revision 3\. It has: 1, 2"):
        settle(here, at(10, 2), DAY, traded_revision=3)


def test_a_missed_gate_puts_the_whole_load_on_imbalance(any_database, monkeypatch):
    spare_children(monkeypatch)
    here = depot(configured(any_database))
    buy(here, 10)
    MissedGates(here).run(at(13))
    _, missed = keep_books(here, at(9, 3))
    assert cells(missed, f"day method {POSITION}") == (
        "2026-03-31",
        "none",
        "none",
        "",
        "0",
        "20",
        "2.6",
    )
    assert [line["cost_eur"] for line in table(here, "ledger")] == ["2", "2.6"]
    assert {row["day"] for row in table(here, "bids")} == {"2026-03-30"}
    with any_database.reading() as session:
        ledger = read_ledger(session, DAY, DAY + timedelta(1), "hf")
    assert (ledger.followed.name, ledger.fair_days) == ("hf", [DAY])
    assert ledger.followed.total().cost_eur == pytest.approx(4.6)
    assert set(comparison(here, DAY, DAY + timedelta(1)).days) == {1}

    buy(here, 10, days=1)  # As when a restore finds it in the outbox.
    assert [day["cost_eur"] for day in keep_books(here, at(10, 3))] == ["2", "2"]
    assert [line["cost_eur"] for line in table(here, "ledger")] == ["2", "2"]


def test_without_the_daemon_a_gate_is_missed_between_two_bids_but_not_after_the_last(here):
    buy(here, 10)
    buy(here, 10, days=2)
    assert [day["cost_eur"] for day in keep_books(here, at(9, 6))] == ["2", "2.6", "2"]


def test_trades_replace_the_bid_at_their_own_prices(here):
    buy(here, 10)
    keep_books(here, at(8, 2))
    trade(here, (at(11), 15, -4, 200))
    assert "less than half of the bid" in keep_books(here, at(9, 2))[0]["note"]
    # 10 kWh at 90 and 8 at 110 were bought, and 1 sold again at 200: 1.58 EUR. 3 kWh are short.
    trade(here, (at(10), 60, 10, 90), (at(11), 60, 8, 110), (at(11), 15, -4, 200))
    (day,) = keep_books(here, at(10, 2))
    assert cells(day, POSITION) == ("trades", "", "17", "3", "1.97")
    assert cells(day, "day_ahead_eur trading_eur note") == ("1.58", "-0.12", "")
    assert comparison(here, DAY, DAY).cost_eur[0] == pytest.approx(1.7 + 0.39)
    assert keep_books(here, at(11, 2))[0]["revision"] == "3"


def test_a_metered_day_is_billed_on_the_meter_and_compared_on_the_replay(here):
    buy(here, 10)
    buy(here, 6, method="pooled", kind="shadow")
    meter(here, {10: 7, 11: 10, 12: 15}, hours=range(23))
    (day,) = keep_books(here, at(9, 2))
    assert cells(day, "basis cost_eur") == ("replay", "2")
    assert "do not cover every period" in day["note"]

    meter(here, {}, hours=[23])
    (day,) = keep_books(here, at(10, 2))
    # 2 EUR for the position, 15 kWh short at 0.13, and 3 over at 0.07.
    names = "basis cost_eur replay_cost_eur metered_kwh short_kwh surplus_kwh note"
    assert cells(day, names) == ("metered", "3.74", "2", "32", "15", "3", "")
    hour = table(here, "period-deviations", kind="live")[10]
    assert cells(hour, "load_kw replay_load_kw surplus_kwh") == ("7", "10", "3")
    assert table(here, "settlements", kind="shadow")[0]["basis"] == "replay"
    compared = comparison(here, DAY, DAY).set_index("method")
    assert list(compared.cost_eur[["hf", "pooled"]]) == pytest.approx([2, 2.24])
    assert compared.short_kwh["hf"] == pytest.approx(0, abs=1e-6)
    with here.database.reading() as session:
        assert read_ledger(session, DAY, DAY, "hf").cheapest.name == "hf"


def test_the_sites_meters_count_once_every_site_that_charged_is_read(here):
    execute(here, update(Vehicle).values(site="north"))
    with here.database.writing() as session:
        session.add(Vehicle(vehicle_id="guest", site="south"))
    charge(here, "guest", 14, 15, 5)
    buy(here, 10)
    meter(here, {10: 10, 11: 10}, "north")
    assert cells(keep_books(here, at(9, 2))[0], "basis cost_eur") == ("replay", "2.65")
    meter(here, {14: 6}, "south")
    assert cells(keep_books(here, at(10, 2))[0], "basis cost_eur") == ("metered", "2.78")
    sites = [cells(row, "site energy_kwh peak_kw") for row in table(here, "site-days")]
    assert sites == [("north", "20", "10"), ("south", "6", "6")]


def test_a_silent_site_keeps_its_days_provisional_until_it_is_heard_or_vouched_for(here):
    names = [f"bus {number}" for number in range(8)]

    def buses_charge(*days):
        with here.database.writing() as session:
            for name, day in product(names, days):
                stay = {"plug_in": at(14, day), "plug_out": at(15, day), "energy_kwh": 1}
                session.add(ChargingSession(vehicle_id=name, site="south", **stay))

    def states(now):
        return [day["state"] for day in keep_books(here, now)]

    for days in range(-28, -7):
        charge(here, "van", 10, 12, 20, days)
    buses_charge(*range(-28, 0))
    buy(here, 10)
    buy(here, 10, days=1)
    assert states(at(9, 4)) == ["provisional", "provisional"]
    assert "site 'south' since 2026-03-30" in table(here, "settlements")[0]["note"]
    settle(here, at(10, 4), DAY, idle=True)
    assert states(at(11, 4)) == ["final", "provisional"]
    buses_charge(1, 2, 3)
    assert states(at(12, 4)) == ["final", "final"]


class TestHindsight:
    @pytest.fixture
    def here(self, here):
        for days in (0, 1):
            add_settlement(
                here, buy(here, 10, days), basis="hindsight", cost_eur=1, fingerprint="a:b"
            )
        with here.database.writing() as session:
            session.connection().exec_driver_sql("DELETE FROM day_changes")
        return here

    def test_it_stays_until_it_is_asked_for_or_its_day_changes(self, here):
        def bases():
            return [cells(day, "basis cost_eur") for day in keep_books(here, at(9, 3))]

        assert bases() == [("hindsight", "1")] * 2
        settle(here, at(9, 3), DAY + timedelta(1))
        assert bases() == [("hindsight", "1"), ("replay", "2")]
        charge(here, "guest", 14, 15, 5)
        assert bases() == [("replay", "2.65"), ("replay", "2")]
        assert len(stored(here, Settlement)) == 4

    def test_it_is_never_mixed_with_replays_unannounced(self, here, caplog):
        days = DAY, DAY + timedelta(1)
        assert comparison(here, *days).hindsight_days[0] == 2
        add_settlement(here, buy(here, 10, method="pooled", kind="shadow"), basis="hindsight")
        settle(here, at(9, 3), days[1])
        compared = comparison(here, *days).set_index("method")
        assert (compared.cost_eur["hf"], "pooled" in compared.index) == (pytest.approx(2), False)
        assert "hindsight and left out: 2 settlements" in caplog.text
        table(here, "settlements")
        assert "2 of these 3 settlements were made with hindsight" in caplog.text
        assert table(here, "months")[0]["hindsight_days"] == "1"
        with here.database.reading() as session:
            ledger = read_ledger(session, *days, "hf")
        assert (ledger.hindsight_days, ledger.fair_days, ledger.rivals) == (1, [days[1]], [])
