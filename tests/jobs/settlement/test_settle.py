from datetime import time, timedelta

import pytest
from sqlalchemy import delete, insert, update

from aggregator.calendar import market_moment
from aggregator.errors import InputError
from db.books.touched_days import reopen_days, reopened_days
from db.tables.fleet import ChargingSession
from db.tables.prices import ImbalancePrice, Price
from db.tables.settlements import Settlement, SettlementPeriod, SettlementVehicle
from db.upkeep.pruning import prune
from jobs.bidding.bid import bid
from jobs.settlement.rows import settlement_records
from jobs.settlement.settle import settle
from tests.support.installations import installation_on
from tests.support.operations import spare_children
from tests.support.trading import BID_TIME, DAY, LATER, execute, stocked, stored

START, END = market_moment(DAY), market_moment(DAY + timedelta(1))
MORNING = market_moment(DAY + timedelta(1), time(9))
NOON = market_moment(DAY, time(12))


@pytest.fixture
def here(any_database, monkeypatch):
    spare_children(monkeypatch)
    installation = stocked(any_database)
    bid(installation, BID_TIME)
    return installation


def settled(here, now=LATER, day=None, **options):
    return [settlement for _, settlement in settle(here, now, day, **options).settled]


def add_session(here, plug_out, energy_kwh):
    row = {"plug_in": NOON, "plug_out": plug_out, "energy_kwh": energy_kwh}
    execute(here, insert(ChargingSession).values(vehicle_id="guest", **row))


def test_periods_and_vehicles_add_up_to_the_day_and_settling_again_changes_nothing(here):
    (day,) = settled(here)
    assert day.state == "final"
    assert day.cost_eur == pytest.approx(day.day_ahead_eur + day.imbalance_eur + day.wear_eur)
    assert day.perfect_cost_eur < min(day.cost_eur, day.uncontrolled_cost_eur)
    for name in ("unmet_kwh", "undelivered_kwh", "short_kwh", "surplus_kwh"):
        for table in (SettlementPeriod, SettlementVehicle):
            total = sum(getattr(row, name) for row in stored(here, table))
            assert total == pytest.approx(getattr(day, name), abs=1e-6)
    assert sum(row.cost_eur for row in stored(here, SettlementVehicle)) == pytest.approx(
        day.cost_eur
    )
    assert settled(here) == settled(here, day=DAY) == []


def test_a_day_is_provisional_until_its_open_session_ends_and_keeps_its_revisions(here):
    add_session(here, None, None)
    (first,) = settled(here, END + timedelta(hours=30))
    closed = {"plug_out": END - timedelta(hours=1), "energy_kwh": 30}
    execute(
        here, update(ChargingSession).where(ChargingSession.vehicle_id == "guest").values(closed)
    )
    (second,) = settled(here, END + timedelta(hours=60))
    assert (first.state, second.state, second.revision) == ("provisional", "final", 2)
    assert second.need_kwh >= first.need_kwh + 30 - 1e-9
    assert sorted(row.is_current for row in stored(here, Settlement)) == [False, True]


def test_a_session_that_never_ends_stops_holding_the_day_open(here):
    add_session(here, None, None)
    assert [s.state for s in settled(here, MORNING) + settled(here)] == ["provisional", "final"]


def test_a_late_row_written_straight_to_the_table_reopens_a_final_day(here):
    (first,) = settled(here)
    add_session(here, NOON + timedelta(hours=2), 12)
    (second,) = settled(here)
    assert second.need_kwh == pytest.approx(first.need_kwh + 12)


def test_new_settings_rewrite_a_final_day_only_when_it_is_asked_for(here):
    (first,) = settled(here)
    dearer = installation_on(here.database, settlement={"spread_eur_per_mwh": 90})
    with here.database.writing() as session:
        reopen_days(session, [DAY])
    assert settled(dearer) == settled(dearer, day=DAY) == []
    assert settled(dearer, day=DAY, current_settings=True)[0].cost_eur > first.cost_eur


def test_a_change_that_arrives_while_the_day_is_being_settled_is_not_lost(here, monkeypatch):
    def interrupted(*arguments):
        add_session(here, NOON + timedelta(hours=2), 12)
        with here.database.writing() as session:
            reopen_days(session, [DAY])
        return settlement_records(*arguments)

    forgetful = installation_on(here.database, settlement={"recheck_days": 0})
    with monkeypatch.context() as patch:
        patch.setattr("jobs.settlement.settling.settlement_records", interrupted)
        (first,) = settled(forgetful)
    (second,) = settled(forgetful)
    assert second.need_kwh == pytest.approx(first.need_kwh + 12)
    with here.database.reading() as session:
        assert reopened_days(session, DAY, DAY) == set()


def test_published_imbalance_prices_replace_the_spread_when_they_arrive(here):
    (first,) = settled(here)
    for quarter in range(100):
        prices = {"long_eur_per_mwh": 0, "short_eur_per_mwh": 1000, "stored_at": LATER}
        start = START + timedelta(minutes=15 * quarter)
        execute(here, insert(ImbalancePrice).values(start_utc=start, minutes=15, **prices))
    (second,) = settled(here)
    assert (first.published_share, second.published_share) == (0, 1)
    assert second.imbalance_eur == pytest.approx(first.short_kwh)


def test_a_day_waits_for_delivery_and_for_its_prices(here):
    assert "not been delivered" in settle(here, NOON, DAY).waiting[DAY]
    execute(here, delete(Price).where(Price.start_utc == NOON))
    assert "prices are missing" in settle(here, LATER).waiting[DAY]
    assert stored(here, Settlement) == []
    with pytest.raises(InputError, match="no bid for 2024-10-28"):
        settle(here, LATER, DAY + timedelta(1))


def test_a_day_with_no_log_is_never_settled_as_zero_unless_the_operator_vouches(here):
    touches = (ChargingSession.plug_in < END) & (ChargingSession.plug_out > START)
    execute(here, delete(ChargingSession).where(touches))
    assert "--idle" in settle(here, LATER).waiting[DAY]
    (idle,) = settled(here, day=DAY, idle=True)
    assert (idle.state, idle.need_kwh, idle.surplus_kwh) == (
        "final",
        0,
        pytest.approx(idle.bought_kwh),
    )
    assert settle(here, LATER).waiting == {}


def test_a_car_parked_through_an_outage_of_the_feed_does_not_stand_for_the_fleet(here):
    touches = (ChargingSession.plug_in < END) & (ChargingSession.plug_out > START)
    execute(here, delete(ChargingSession).where(touches))
    parked = {"plug_in": START - timedelta(2), "plug_out": END + timedelta(2), "energy_kwh": 9}
    execute(here, insert(ChargingSession).values(vehicle_id="guest", **parked))
    assert "--idle" in settle(here, LATER).waiting[DAY]
    assert stored(here, Settlement) == []
    execute(here, update(ChargingSession).where(touches).values(plug_out=NOON))
    (vouched,) = settled(here, day=DAY, idle=True)
    assert (vouched.state, vouched.need_kwh) == ("final", pytest.approx(9))
    assert settle(here, LATER).waiting == {}


def test_the_day_on_which_the_feed_is_back_is_not_settled_as_zero(here):
    lost = (ChargingSession.plug_in > START - timedelta(2)) & (ChargingSession.plug_out <= END)
    execute(
        here, delete(ChargingSession).where(lost | ChargingSession.plug_out.between(START, END))
    )
    execute(
        here,
        delete(ChargingSession).where(ChargingSession.plug_in.between(START - timedelta(1), START)),
    )
    add_session(here, END + timedelta(hours=7), 9)
    assert "lacks the night before" in settle(here, LATER).waiting[DAY]
    assert [day.need_kwh for day in settled(here, day=DAY, idle=True)] == [0]


def test_a_day_is_provisional_until_the_log_has_passed_its_end(here):
    execute(here, delete(ChargingSession).where(ChargingSession.plug_out >= END))
    assert [s.state for s in settled(here)] == ["provisional"]


def test_a_pruned_day_keeps_its_settlement(here):
    settled(here)
    prune(here.database, DAY + timedelta(5))
    add_session(here, NOON + timedelta(hours=2), 12)
    assert settled(here, day=DAY) == []
