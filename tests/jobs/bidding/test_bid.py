import json
from datetime import time, timedelta
from functools import partial

import numpy as np
import pytest
from sqlalchemy import delete, select, update

from aggregator.calendar import market_moment
from aggregator.errors import SolverError, TryLaterError
from db.market.bids import bid_schedules
from db.tables.bids import Bid, BidVehicle
from db.tables.fleet import ChargingSession, Vehicle
from db.tables.prices import Price
from db.tables.settlements import Settlement
from jobs.bidding import attempt as attempts
from jobs.bidding.attempt import Attempt, GateClosedError
from jobs.bidding.bid import bid, bid_again, bid_shadows
from jobs.bidding.method_choice import live_method
from jobs.settlement.backfill import backfill
from jobs.settlement.settle import settle
from tests.support import broken_planners
from tests.support.installations import installation_on
from tests.support.operations import place_bid, spare_children
from tests.support.trading import BID_TIME, DAY, EVE, LATER, execute, position_of, stocked, stored

GATE = market_moment(EVE, time(12))


@pytest.fixture
def in_process(monkeypatch):
    spare_children(monkeypatch)


def test_a_bid_records_what_made_it_and_its_schedules_add_up(any_database):
    here = stocked(any_database, feeder_kw=20)
    made = bid(here, BID_TIME)
    assert (made.day, made.kind, made.method, made.status) == (DAY, "live", "hf", "optimal")
    assert (made.fallback, made.stale_log, made.stale_prices) == (None, None, None)
    assert made.gap <= 1e-4 < made.seconds
    assert json.loads(made.settings_json)["feeder_kw"] == 20
    position_kw = position_of(here, made)
    assert len(position_kw) == 25
    assert max(position_kw) == pytest.approx(20)
    with any_database.reading() as session:
        _, schedule_kw = bid_schedules(session, made, 25)
    assert schedule_kw.sum(axis=0) == pytest.approx(position_kw, abs=1e-4)


@pytest.mark.usefixtures("in_process")
class TestLiveBid:
    def test_it_can_be_revised_until_the_gate_and_not_after(self, database):
        here = stocked(database)
        bid(here, BID_TIME)
        bid(here, GATE - timedelta(minutes=5), method="df")
        with pytest.raises(GateClosedError, match="closed on 2024-10-26 12:00 CEST"):
            bid(here, GATE)
        revisions = [(b.revision, b.method, b.is_current) for b in stored(here, Bid)]
        assert sorted(revisions) == [(1, "hf", False), (2, "df", True)]

    def test_a_solve_that_ends_after_the_gate_stores_nothing(self, database, monkeypatch):
        here, store, real_clock = stocked(database), attempts.store_live, attempts.monotonic

        def store_slowly(*arguments):
            monkeypatch.setattr(attempts, "monotonic", lambda: real_clock() + 7200)
            return store(*arguments)

        monkeypatch.setattr(attempts, "store_live", store_slowly)
        with pytest.raises(GateClosedError):
            bid(here, BID_TIME)
        assert stored(here, Bid) == []

    def test_old_prices_and_a_silent_log_still_give_a_labelled_bid(self, database):
        here = stocked(database)
        usual_kwh = bid(here, BID_TIME).need_kwh
        execute(here, delete(Price).where(Price.start_utc > BID_TIME - timedelta(8)))
        execute(
            here, delete(ChargingSession).where(ChargingSession.plug_in > BID_TIME - timedelta(20))
        )
        made = bid(here, BID_TIME)
        assert "2024-10-18" in made.stale_prices
        assert "silent since 2024-10-0" in made.stale_log
        assert made.need_kwh > 0.5 * usual_kwh

    def test_a_retired_vehicle_is_left_out(self, database):
        here = stocked(database)
        gone = stored(here, Vehicle)[0].vehicle_id
        execute(here, update(Vehicle).where(Vehicle.vehicle_id == gone).values(retired_at=BID_TIME))
        assert bid(here, BID_TIME).vehicles == 7
        assert gone not in {row.vehicle_id for row in stored(here, BidVehicle)}

    def test_the_position_is_stored_in_whole_lots_and_a_small_fleet_is_told(self, database):
        here = stocked(database, orders={"lot_kw": 100})
        made = bid(here, BID_TIME)
        assert not (np.array(position_of(here, made)) % 100).any()
        assert "too small for lots of 100 kW" in made.note

    def test_a_feeder_that_is_no_multiple_of_the_lot_costs_no_energy(self, database):
        exact = stocked(database, v2g_share=0, feeder_kw=19)
        in_lots = installation_on(database, feeder_kw=19, orders={"lot_kw": 10})
        exact_kw, lots_kw = (position_of(here, bid(here, BID_TIME)) for here in (exact, in_lots))
        assert (max(exact_kw), max(lots_kw)) == pytest.approx((19, 10))
        assert sum(lots_kw) == pytest.approx(sum(exact_kw), abs=5)

    def test_a_method_that_goes_live_is_no_longer_its_own_shadow(self, database):
        here = stocked(database, shadow_methods=["df"])
        for live, shadow in (("hf", "df"), ("df", "hf"), ("hf", "df")):
            bid(here, BID_TIME, method=live)
            bid_shadows(here, BID_TIME, DAY)
            current = [(b.kind, b.method) for b in stored(here, Bid, Bid.is_current)]
            assert sorted(current) == [("live", live), ("shadow", shadow)]

    @pytest.mark.parametrize("job", [partial(bid_again, seconds=60), partial(bid_shadows, day=DAY)])
    def test_a_solve_that_an_operators_revision_overtakes_is_dropped(
        self, database, monkeypatch, job
    ):
        def overtaken(attempt, *arguments):
            monkeypatch.setattr(Attempt, "solve", solve)
            bid(here, BID_TIME, method="df")
            return solve(attempt, *arguments)

        here, solve = stocked(database, shadow_methods=["df"]), Attempt.solve
        bid(here, BID_TIME)
        monkeypatch.setattr(Attempt, "solve", overtaken)
        with pytest.raises(TryLaterError, match="revised in the meantime"):
            job(here, BID_TIME)
        assert [(b.kind, b.method) for b in stored(here, Bid, Bid.is_current)] == [("live", "df")]

    def test_shadows_are_made_once_and_settled_like_the_live_bid(self, database):
        here = stocked(database, shadow_methods=["pooled", "hf", "df"])
        bid(here, BID_TIME)
        assert [b.method for b in bid_shadows(here, BID_TIME, DAY)] == ["pooled", "df"]
        assert bid_shadows(here, BID_TIME, DAY) == []
        settled = {(b.kind, b.method) for b, _ in settle(here, LATER).settled}
        assert settled == {("live", "hf"), ("shadow", "pooled"), ("shadow", "df")}

    def test_auto_changes_to_the_cheaper_method_once_there_is_evidence_and_then_holds(
        self, database
    ):
        auto = {"max_short_share": 0.5}
        here = stocked(database, vehicles=25, habit="sparse", v2g_share=0, method="auto", auto=auto)
        assert bid(here, BID_TIME - timedelta(1)).method == "hf"
        backfill(here, BID_TIME, DAY - timedelta(10), DAY - timedelta(3))
        assert bid(here, BID_TIME).method == "pooled"
        assert [b.method for b in bid_shadows(here, BID_TIME, DAY)] == ["hf"]

        of_hf = Settlement.bid_id.in_(select(Bid.id).where(Bid.method == "hf"))
        execute(here, update(Settlement).where(of_hf).values(cost_eur=0, replay_cost_eur=0))

        def tomorrow(**auto):
            strict = installation_on(database, method="auto", auto=auto)
            with database.reading() as session:
                return live_method(session, strict.settings, DAY + timedelta(1), None)

        assert (tomorrow(), tomorrow(hold_days=0)) == ("pooled", "hf")


@pytest.mark.parametrize(
    ("planner", "fallback", "cause"),
    [
        (broken_planners.crashes_after_a_plan, "best_so_far", "crashed with exit code 139"),
        (broken_planners.is_killed, "solver_free", "want of memory"),
        (broken_planners.exhausts_memory, "solver_free", "ran out of memory"),
    ],
)
def test_a_failing_solver_leaves_a_labelled_fallback(database, planner, fallback, cause):
    here = stocked(database)
    made = bid(here, BID_TIME, planner=planner)
    assert made.fallback == fallback
    assert cause in made.fallback_cause
    assert sum(position_of(here, made)) >= 0.9 * made.need_kwh > 0


def test_a_hanging_solver_is_stopped_and_never_replaces_a_proper_bid(database):
    bid(stocked(database), BID_TIME)
    impatient = installation_on(database, solver={"deadline_seconds": 0.5})
    with pytest.raises(SolverError, match=r"stopped after .* earlier bid for 2024-10-27 stands"):
        bid(impatient, BID_TIME, planner=broken_planners.hangs)
    assert len(stored(impatient, Bid)) == 1


@pytest.mark.usefixtures("in_process")
def test_when_nothing_can_be_planned_the_last_comparable_day_is_repeated(database, monkeypatch):
    here = stocked(database)
    last_sunday = bid(here, BID_TIME - timedelta(7))
    bid(here, BID_TIME - timedelta(2))
    monkeypatch.setattr(attempts, "forecast_for", lambda *_: 1 / 0)
    quarters = installation_on(database, period_minutes=15)
    made = bid(quarters, BID_TIME)
    assert (made.fallback, made.note) == ("previous_day", "It repeats the position of 2024-10-20.")
    hours = position_of(here, last_sunday)
    assert position_of(here, made) == pytest.approx(np.repeat(hours[:3] + hours[2:], 4))
    assert settle(here, LATER, DAY).settled[0][1].bought_kwh > 0
    assert bid(quarters, BID_TIME - timedelta(20)).fallback == "nothing"


@pytest.mark.usefixtures("in_process")
def test_a_fallback_is_never_replaced_by_a_worse_one(database, monkeypatch):
    here = stocked(database)
    place_bid(here, DAY, fallback="solver_free")
    monkeypatch.setattr(attempts, "forecast_for", lambda *_: 1 / 0)
    with pytest.raises(SolverError, match="earlier bid for 2024-10-27 stands"):
        bid(here, BID_TIME)
    assert [b.fallback for b in stored(here, Bid)] == ["solver_free"]


def test_a_shadow_whose_solve_was_cut_short_is_labelled(database, monkeypatch):
    monkeypatch.setattr("jobs.bidding.bid.plan_day", broken_planners.crashes_after_a_plan)
    (shadow,) = bid_shadows(stocked(database, shadow_methods=[]), BID_TIME, DAY)
    assert shadow.fallback == "best_so_far"
    assert "crashed" in shadow.fallback_cause
