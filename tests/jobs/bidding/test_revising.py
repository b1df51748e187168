"""What arrives before the gate revises the standing bid."""

import pytest
from sqlalchemy import insert, update

from db.tables.bids import Bid
from db.tables.fleet import ChargingSession, Declaration, Vehicle
from db.tables.operations import Handover, Run
from db.tables.prices import EarlyPrice
from tests.support.lanes import daemon, go, problems
from tests.support.operations import TOMORROW, at, rows, spare_children
from tests.support.trading import execute

AWAY = insert(Declaration).values(
    vehicle_id="EV-1",
    statement="away",
    start_utc=at("00:00", TOMORROW),
    end_utc=at("23:59", TOMORROW),
    declared_at=at("10:35"),
)
CORRECTIONS = {
    "declaration": AWAY,
    "vehicle": update(Vehicle).values(efficiency=0.8, charge_kw=5),
    "sessions": update(ChargingSession).values(energy_kwh=1.1 * ChargingSession.energy_kwh),
}


@pytest.fixture
def lanes(any_database, monkeypatch):
    spare_children(monkeypatch)
    lanes = daemon(any_database, at("10:30"))
    go(lanes, at("10:30"), "fetch", "trade", "shadow")
    return lanes


@pytest.mark.parametrize("what", CORRECTIONS)
def test_a_correction_revises_the_bid_once_and_hands_it_over(lanes, what):
    execute(lanes.installation, CORRECTIONS[what])
    assert problems(lanes, at("11:45")) == {"bid_outdated": False}
    for clock in ("11:45", "11:50"):
        go(lanes, at(clock), "shadow")
    assert [made.revision for made in rows(lanes.installation, Bid)] == [1, 2]
    assert [bool(row.done_at) for row in rows(lanes.installation, Handover)] == [True, True]
    assert problems(lanes, at("11:51")) == {}


def test_only_news_that_moves_the_bid_in_time_is_sent(lanes):
    here = lanes.installation
    this_morning = {"plug_in": at("08:00"), "plug_out": at("10:00"), "energy_kwh": 5}
    execute(here, insert(ChargingSession).values(vehicle_id="guest", **this_morning))
    assert not lanes.rebid.is_due(at("10:40"))
    price = {"start_utc": at("00:00", TOMORROW), "minutes": 60, "eur_per_mwh": 9}
    execute(here, insert(EarlyPrice).values(**price, stored_at=at("10:40")))
    for clock in ("10:45", "10:55"):
        go(lanes, at(clock), "shadow")
    (looked,) = rows(here, Run, Run.job == "daemon.rebid")
    assert "as it is" in looked.detail and len(rows(here, Bid)) == 1
    execute(here, AWAY)
    assert lanes.rebid.is_due(at("11:53")) and not lanes.rebid.is_due(at("11:55"))
