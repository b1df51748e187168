"""What happens when a bid, a feed, a charger or a driver does not do as planned."""

from datetime import timedelta

import numpy as np
import pytest

from aggregator.errors import InputError
from db.steering.dispatches import ignoring_chargers
from db.tables.fleet import ChargingSession
from db.tables.steering import SteeredSession
from jobs.dispatch.drivers import charge_now, report_battery
from jobs.dispatch.steer import dispatch
from tests.support.operations import rows
from tests.support.steering import (
    EVENING,
    later,
    limits_of,
    meter,
    plug,
    script,
    take_outbox,
    with_outbox,
)


def first_limits(batches):
    return [{each["vehicle_id"]: each["limits"][0]["limit_kw"] for each in b} for b in batches]


def test_only_changes_are_sent_and_a_pause_is_renewed_before_it_ends(database, monkeypatch):
    script(monkeypatch, {})
    here = with_outbox(database)
    plug(here, "van")
    assert [len(dispatch(here, later(m)).sent) for m in (0, 1, 15, 30, 45, 60)] == [
        1,
        0,
        0,
        0,
        1,
        0,
    ]


def test_a_limit_rises_only_after_another_has_fallen(database, monkeypatch):
    script(monkeypatch, wishes := {"a": 7.4})
    here = with_outbox(database, {"yard": 8})
    for name in "ab":
        plug(here, name, site="yard")
    dispatch(here, EVENING)
    take_outbox(here)
    wishes.update(a=0, b=7.4)
    dispatch(here, later(15))
    *lowering, last = first_limits(take_outbox(here))
    assert last["b"] == 7.4 and lowering[0]["a"] == 0
    assert not any(batch.get("b") for batch in lowering)


def test_a_plug_in_draws_at_once_and_stirs_nobody_who_is_not_in_its_way(database, monkeypatch):
    script(monkeypatch, wishes := {})
    here = with_outbox(database)
    plug(here, "old")
    dispatch(here, EVENING)
    take_outbox(here)
    wishes["old"] = 3.0
    plug(here, "new", minutes=2)
    done = dispatch(here, later(2.5), everyone=False)
    assert (limits_of(done)["new"], done.sent, done.again_at) == ([7.4, 0, 0, 0], [], later(5))
    dispatch(here, later(5), everyone=False)
    assert first_limits(take_outbox(here)) == [{"new": 0}]
    plug(here, "late", minutes=14)
    assert limits_of(dispatch(here, later(15)))["late"] == [1.4, 0, 0, 0]


def test_a_dispatcher_that_keeps_changing_its_mind_costs_four_pauses(database, monkeypatch):
    script(monkeypatch, wishes := {})
    here = with_outbox(database)
    plug(here, "van")
    seen = []
    for quarter in range(12):
        wishes["van"] = [7.4, 0] if quarter % 2 else [0, 0, 7.4]
        # As in life, the dispatch comes a moment after the quarter-hour has begun.
        seen.append(limits_of(dispatch(here, later(15 * quarter + 0.1)))["van"][0])
    assert seen == [0, 7.4] * 4 + [1.4, 7.4] * 2
    assert [state.pauses for state in rows(here, SteeredSession)] == [4]


def test_charge_now_lasts_for_the_session_and_can_be_taken_back(database, monkeypatch):
    script(monkeypatch, {"b": 7.4})
    here = with_outbox(database, {"yard": 10})
    plug(here, "a", site="yard")
    plug(here, "b", minutes=-90, site="yard")
    dispatch(here, EVENING)
    charge_now(here, later(2), "a")
    assert limits_of(dispatch(here, later(3), everyone=False)) == {"a": [7.4] * 4, "b": [2.6] * 4}
    assert first_limits(take_outbox(here))[-1] == {"a": 7.4}
    charge_now(here, later(4), "a", cancel=True)
    assert limits_of(dispatch(here, later(5)))["a"] == [0] * 4
    charge_now(here, later(6), "a")
    plug(here, "a", minutes=120, site="yard")
    assert limits_of(dispatch(here, later(135)))["a"] == [0] * 4
    with pytest.raises(InputError, match="no vehicle 'c'"):
        charge_now(here, later(140), "c")


def test_without_a_bid_or_with_a_silent_log_cars_charge_within_their_site(database, monkeypatch):
    script(monkeypatch, {})
    here = with_outbox(database, {"yard": 10})
    plug(here, "a", site="yard")
    plug(here, "b", minutes=-30, site="yard")
    done = dispatch(here, EVENING + timedelta(hours=49))
    assert limits_of(done) == {"a": [7.4] * 4, "b": [2.6] * 4} and "silent" in done.notes[0]
    monkeypatch.undo()
    done = dispatch(here, EVENING + timedelta(hours=50))
    assert sum(kw[0] for kw in limits_of(done).values()) == 10 and "No live bid" in done.notes[0]


def test_a_charger_that_ignores_its_limits_is_fixed_load_and_is_named(database, monkeypatch):
    calls = script(monkeypatch, {"good": 7.4})
    here = with_outbox(database, {"yard": 10})
    for name in ("deaf", "good"):
        plug(here, name, site="yard", kwh=1)
    for quarter in range(3):
        for name in ("deaf", "good"):
            meter(here, name, 1 + 1.85 * quarter)
        done = dispatch(here, later(15 * quarter))
    assert limits_of(done) == {"deaf": [7.4] * 4, "good": [2.6] * 4}
    assert calls[-1][0].fixed_kw == pytest.approx([7.4, np.nan], nan_ok=True)
    with database.reading() as session:
        assert ignoring_chargers(session, EVENING, later(60)) == ["deaf"]


def test_readings_that_come_late_accuse_nobody(database, monkeypatch):
    script(monkeypatch, wishes := {"van": 7.0})
    here = with_outbox(database)
    plug(here, "van", kwh=1)
    for quarter in range(10):
        wishes["van"] = 7.0 * (quarter < 6)
        if quarter == 8:
            meter(here, "van", 1 + 6 * 1.75)
        dispatch(here, later(15 * quarter))
    assert [state.overdraws for state in rows(here, SteeredSession)] == [False]


def test_a_car_is_full_once_it_rests_although_it_may_draw(database, monkeypatch):
    calls = script(monkeypatch, {"done": 7.0, "unread": 7.0, "zero": 7.0})
    here = with_outbox(database)
    for name, kwh in (("done", 5), ("paused", 5), ("unread", None), ("zero", 0)):
        plug(here, name, kwh=kwh)
    for minutes in (0, 15, 30):
        dispatch(here, later(minutes))
    assert [call.is_full.tolist() for call, _ in calls[1:]] == [[False] * 4, [True] + [False] * 3]
    meter(here, "done", 6)
    dispatch(here, later(45))
    assert not calls[-1][0].is_full.any()


def test_the_hours_energy_counts_cars_that_have_left_and_the_battery_follows_the_meter(
    database, monkeypatch
):
    calls = script(monkeypatch, {"v2g": -4.0, "gone": 7.4})
    here = with_outbox(database)
    plug(here, "gone", kwh=3)
    plug(here, "v2g", kwh=2, discharge_kw=7.4, efficiency=0.8)
    assert limits_of(dispatch(here, EVENING))["v2g"] == [0] * 4
    report_battery(here, EVENING, "v2g", 30)
    assert limits_of(dispatch(here, EVENING))["v2g"] == [-4] * 4
    meter(here, "v2g", 1)
    (gone,) = rows(here, ChargingSession, ChargingSession.vehicle_id == "gone")
    with database.writing() as session:
        session.add(gone.sqlmodel_update({"plug_out": later(10), "energy_kwh": 4.2}))
    for minutes in (15, 30, 60):
        dispatch(here, later(minutes))
    assert [drawn_kwh for _, drawn_kwh in calls[-3:]] == pytest.approx([0.2, 0.2, 0])
    assert calls[-1][0].stored_kwh == pytest.approx([30 - 1 / 0.8])
