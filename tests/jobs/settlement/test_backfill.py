from datetime import timedelta

import pytest
from sqlalchemy import delete, update

from aggregator.calendar import market_moment
from aggregator.errors import InputError, SolverError
from aggregator.fleet.changes import FleetChange
from aggregator.methods.registry import METHODS
from db.market.bids import bid_periods, current_bids
from db.tables.bids import Bid
from db.tables.fleet import ChargingSession
from db.tables.operations import Run
from db.tables.prices import Price
from db.tables.settlements import Settlement
from db.upkeep.pruning import prune
from jobs.bidding.bid import bid
from jobs.bidding.fleet_changes import expect
from jobs.reports.compare import comparison
from jobs.settlement import backfill_day
from jobs.settlement.backfill import backfill
from tests.support.entsoe import TOKEN, EntsoeServer
from tests.support.installations import installation_on
from tests.support.operations import spare_children
from tests.support.trading import BID_TIME, DAY, EVE, LATER, execute, position_of, stocked, stored

LAST = DAY + timedelta(2)


def bids_of(here):
    with here.database.reading() as session:
        return {
            (each.day, each.method): [
                (row.power_kw, row.forecast_eur_per_mwh) for row in bid_periods(session, each)
            ]
            for each in current_bids(session, kind="backfill")
        }


def test_every_day_is_bid_and_settled_and_a_second_run_changes_nothing(any_database):
    here = stocked(any_database)
    first = backfill(here, LATER, EVE, LAST)
    assert (first.bids, first.settlements, first.waiting) == (4, 4, {})
    assert [len(periods) for periods in bids_of(here).values()] == [24, 25, 24, 24]
    before = [stored(here, table) for table in (Bid, Settlement, Run)]
    again = backfill(here, LATER + timedelta(1), EVE, LAST)
    assert (again.bids, again.settlements) == (0, 0)
    assert [stored(here, table) for table in (Bid, Settlement, Run)] == before


@pytest.mark.parametrize("model", ["learned", "four_day_mean"])
def test_no_bid_or_forecast_changes_when_everything_after_the_gate_is_removed(database, model):
    here = stocked(database, forecast={"model": model}, feeder_kw=25)
    backfill(here, LATER, DAY, DAY, list(METHODS))
    with_hindsight, gate = bids_of(here), here.calendar.gate(DAY)
    execute(here, delete(Price).where(Price.start_utc >= market_moment(DAY)))
    execute(here, delete(ChargingSession).where(ChargingSession.plug_in > gate))
    still_open = update(ChargingSession).where(ChargingSession.plug_out > gate)
    execute(here, still_open.values(plug_out=None, energy_kwh=None))
    execute(here, update(Bid).values(fingerprint="so that all is solved again"))
    assert backfill(here, LATER, DAY, DAY, list(METHODS)).bids == 4
    assert bids_of(here) == with_hindsight


def test_an_interrupted_backfill_resumes_to_the_same_bids(database):
    here = stocked(database)

    def interrupt(day):
        if day == DAY:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        backfill(here, LATER, EVE, LAST, ["pooled"], on_day=interrupt)
    assert backfill(here, LATER, EVE, LAST, ["pooled"]).bids == 2
    assert backfill(here, LATER, EVE - timedelta(3), LAST, ["pooled"]).bids == 3


def test_changed_settings_make_new_revisions_and_the_live_bid_is_untouched(database, monkeypatch):
    spare_children(monkeypatch)
    here = stocked(database)
    live = bid(here, BID_TIME)
    backfill(here, LATER, DAY, DAY)
    backfill(installation_on(database, feeder_kw=9), LATER, DAY, DAY)
    current = {b.kind: b for b in stored(here, Bid, Bid.is_current)}
    assert (current["live"].id, current["backfill"].revision) == (live.id, 2)
    assert max(position_of(here, current["backfill"])) == pytest.approx(9)
    assert live.id not in {settlement.bid_id for settlement in stored(here, Settlement)}


def test_a_day_without_prices_is_bid_and_is_settled_once_they_are_fetched(database):
    here = stocked(database)
    execute(here, delete(Price).where(Price.start_utc >= market_moment(DAY)))
    assert list(backfill(here, LATER, DAY, DAY).waiting) == [DAY]
    with EntsoeServer() as server:
        online = installation_on(database, entsoe={"url": server.url, "token": TOKEN})
        assert backfill(online, LATER, DAY, DAY).settlements == 1


def test_a_solver_failure_is_labelled_and_does_not_stop_the_backfill(database, monkeypatch):
    def fail(*_):
        raise SolverError("CBC gave up.")

    monkeypatch.setattr(backfill_day, "plan_day", fail)
    here = stocked(database)
    assert backfill(here, LATER, EVE, DAY).settlements == 2
    assert {(b.fallback, b.fallback_cause[-12:]) for b in stored(here, Bid)} == {
        ("solver_free", "CBC gave up.")
    }


def test_a_pruned_day_is_not_settled_again_without_its_plans(database):
    here = stocked(database)
    backfill(here, LATER, DAY, DAY)
    prune(database, LAST)
    execute(here, update(Price).where(Price.start_utc >= market_moment(DAY)).values(eur_per_mwh=5))
    again = backfill(here, LATER, DAY, DAY)
    assert (again.bids, again.settlements) == (0, 0)


def test_a_day_whose_gate_is_open_is_refused(database):
    with pytest.raises(InputError, match="still open"):
        backfill(stocked(database), BID_TIME, EVE, DAY)


def test_methods_are_compared_over_the_days_they_share(any_database):
    here = stocked(any_database)
    backfill(here, LATER, EVE, LAST, ["hf"])
    backfill(here, LATER, DAY, LAST, ["df"])
    table = comparison(here, EVE, LAST).set_index("method")
    assert table.days.to_dict() == {"df": 3, "hf": 3, "uncontrolled": 3, "perfect_foresight": 3}
    planned = stored(here, Bid, Bid.method == "hf", Bid.day >= DAY)
    objective_eur = sum(b.objective_eur - 2000 * b.unmet_kwh for b in planned)
    assert table.total_cost_eur["hf"] == pytest.approx(objective_eur)
    assert table.cost_eur.idxmin() == "perfect_foresight"
    assert comparison(here, LATER.date(), LATER.date()).empty


def test_a_statement_shapes_the_days_whose_gates_were_open_and_says_so_of_the_others(
    database, caplog
):
    here = stocked(database)
    backfill(here, LATER, DAY, DAY + timedelta(1), ["df"])
    usual = [sum(kw for kw, _ in periods) for periods in bids_of(here).values()]
    expect(here, BID_TIME + timedelta(hours=3), FleetChange(DAY, None, 2))
    assert caplog.text.count(f"stated after the gate of {DAY}, so") == 1
    backfill(here, LATER, DAY, DAY + timedelta(1), ["df"])
    assert caplog.text.count(f"stated after the gate of {DAY}, so") == 2
    stated = [sum(kw for kw, _ in periods) for periods in bids_of(here).values()]
    assert stated == pytest.approx([usual[0], 2 * usual[1]], rel=0.01)
