"""A world that misbehaves, judged by what its vans drew. Each fault has a site of its own.

Unless said, eight vans of 11 kW need 30 kWh each on 44 kW, and have done so for three weeks.
"""

import math
from contextlib import closing

import pytest
from sqlalchemy import text

from aggregator.errors import AggregatorError
from db.steering.dispatches import ignoring_chargers
from db.tables.fleet import ChargingSession
from db.upkeep.schema import open_database
from jobs import api
from jobs.dispatch.drivers import charge_now
from jobs.dispatch.steer import dispatch
from jobs.inputs.in_force import note_in_force
from tests.support.installations import installation_on
from tests.support.nights import DAY, Night, hour, need, vans
from tests.support.operations import at, rows
from tests.support.world import HOUR, MINUTE, Van

ALWAYS, EVENING = (0, math.inf), (hour(16), hour(23))


def ghosts(site, answer):
    starts = (hour(16.5) + MINUTE * n for n in range(4))
    return [
        Van(f"{site}-ghost{n}", site, at, at + 9 * DAY, 0, trouble=ALWAYS, answer=answer)
        for n, at in enumerate(starts)
    ]


def first(site, number=1, **fault):
    """The first so many of a site's vans have that fault."""
    return [*vans(number, site, **fault), *vans(8, site)[number:]]


HARMLESS = {
    "ghosts": [*ghosts("ghosts", "unknown"), *vans(8, "ghosts")],
    "meek-ghosts": [*ghosts("meek-ghosts", "accepted"), *vans(8, "meek-ghosts")],
    "zero": vans(8, "zero", reports="zero"),
    "unread": vans(8, "unread", reports="missing"),
    "one-zero": first("one-zero", reports="zero"),
    "late": vans(8, "late", late_seconds=28 * MINUTE),
    "dip": vans(8, "dip", dips_at=hour(2)),
    "slow-answers": vans(8, "slow-answers", trouble=ALWAYS, answer="slow"),
    "no-results": first("no-results", 4, trouble=ALWAYS, answer="silent"),
    "lost": first("lost", 2, trouble=(hour(23), hour(1)), answer="lost"),
    "rejects": first("rejects", 2, trouble=EVENING, answer="rejected"),
    "deaf": first("deaf", is_deaf=True),
    "asleep": first("asleep", 3, asleep=(hour(17.05), hour(2))),
    "high-least": first("high-least", 4, least_kw=7.5),
    "tapers": vans(8, "tapers", tapers=True),
    "jump": first("jump", 2, register_shift=(hour(19), 40)),
    "reset": first("reset", 2, register_shift=(hour(1.5), -500)),
    "weak": first("weak", 4, top_kw=3.7, least_kw=1.4),
    "unstated": vans(2, "unstated"),
    "parked": [Van("parked-0", "parked", hour(17) - 4 * DAY, hour(9), 30), *vans(8, "parked")[1:]],
}
TIGHT, NEVER = vans(12, "tight", need_kwh=36), vans(1, "never")
DEAD = first("dead", asleep=(hour(17.05), hour(9)))
MODEST, GREEDY = vans(1, "modest")[0], vans(1, "greedy", plug_out=hour(19), need_kwh=60)[0]
SLOWER = vans(1, "slower", pace=0.96)[0]


@pytest.fixture(scope="module")
def night(tmp_path_factory):
    cars = [*(van for own in HARMLESS.values() for van in own), *TIGHT, *NEVER, *DEAD]
    cars += [MODEST, GREEDY, SLOWER]
    limits_kw = dict.fromkeys([*HARMLESS, "dead"], 44) | {"unstated": 15, "tight": 21, "never": 2.5}
    stated = {van.name: {"charge_kw": 11} for van in HARMLESS["weak"]}
    stated |= {van.name: {} for van in HARMLESS["unstated"]}
    said = [need(MODEST, 10), need(GREEDY, 60), need(DEAD[0], 25), need(SLOWER, 30)]
    # The last has no habit, so that only the margin can help it.
    habits = {
        van.name: van.need_kwh for van in cars[:-1] if van.need_kwh and van.name != "parked-0"
    }
    url = f"sqlite:///{tmp_path_factory.mktemp('faults')}/aggregator.db"
    with closing(open_database(url, create=True)) as database:
        yield Night(database, cars, limits_kw, said=said, stated=stated, habits=habits).run()


def told(night, site):
    """What was mailed about that site, and at which hour from midnight."""
    own = [(at, f) for at, f in night.alerts.values() if f"site {site} " in f.headline]
    return [(round((at - hour(0)) / HOUR, 1), str(finding)) for at, finding in own]


@pytest.mark.parametrize("site", HARMLESS)
def test_every_van_is_filled_and_the_site_keeps_its_limit(night, site):
    assert [van.name for van in HARMLESS[site] if van.short_kwh > 0.5] == []
    assert night.world.overloads[site] == 0
    # Only a charger that disobeys puts its site over, and only until its readings show it.
    assert night.world.excused[site] <= 45 * (site in ("deaf", "lost"))
    assert max(van.pauses for van in HARMLESS[site]) <= 5


def test_only_chargers_that_ignore_or_refuse_their_limits_are_accused(night):
    with night.here.database.reading() as session:
        named = ignoring_chargers(session, at("12:00"), night.now)
    assert {name.rpartition("-")[0] for name in named} - {"lost"} == {"deaf", "rejects"}


@pytest.mark.parametrize(
    "site",
    [
        "ghosts",
        "zero",
        "unread",
        "late",
        "dip",
        "slow-answers",
        "tapers",
        "modest",
        "jump",
        "reset",
    ],
)
def test_a_fault_that_costs_nothing_raises_no_alarm(night, site):
    assert told(night, site) == []


def test_a_shortage_is_shared_and_announced_once_in_the_evening_with_its_remedies(night):
    shares = [van.kwh / van.need_kwh for van in TIGHT]
    assert min(shares) > 0.8 * sum(shares) / 12 and sum(van.kwh for van in TIGHT) > 0.95 * 21 * 13
    assert night.world.overloads["tight"] == 0
    [(hours, said)] = told(night, "tight")
    assert hours <= -4 and "tight-7" in said and "kW more than its 21 kW, or tight-" in said


def test_a_van_that_cannot_or_does_not_charge_is_named(night):
    [(hours, said)] = told(night, "never")
    assert hours <= -6 and "never-0 at site never can never charge there" in said
    [(hours, said)] = told(night, "dead")
    assert hours < 5 and "dead-0 at site dead should be drawing and is not" in said
    assert sum(van.short_kwh for van in DEAD[1:]) < 0.5
    [(hours, said)] = told(night, "greedy")
    assert hours <= -6.5 and "too little time" in said and GREEDY.kwh == pytest.approx(22, abs=0.2)


def test_a_declared_need_is_met_with_a_margin_and_habit_holds_above_it(night):
    assert MODEST.short_kwh == pytest.approx(0) and SLOWER.short_kwh == pytest.approx(0)
    assert sum(MODEST.drawn[: 6 * 60]) / 60 < 1, "it did not wait for the night"


def test_the_log_says_which_vans_left_full(night):
    ended = rows(night.here, ChargingSession, ChargingSession.plug_in > at("12:00"))
    was_full = {row.vehicle_id: row.was_full for row in ended}
    for site in ("ghosts", "zero", "late", "dip", "tapers", "one-zero"):
        verdicts = [was_full[van.name] for van in HARMLESS[site] if van.need_kwh]
        assert verdicts.count(True) >= 6 and verdicts.count(False) <= 1, site
    assert {was_full[van.name] for van in (*TIGHT, DEAD[0], GREEDY)} == {False}


def test_behind_a_limit_every_profile_is_a_cap_and_gives_its_van_a_turn(night):
    for van, profile in night.wire.profiles:
        if van.site in ("tight", "unstated"):
            assert math.isfinite(max(profile.limits_kw)) and len(profile.starts) <= 12
            assert max(profile.limits_kw) > 4 or profile is not last_of(night, van, profile)


def last_of(night, van, profile):
    """The profile that the van had when that one's dispatch was through."""
    return [p for v, p in night.wire.profiles if v is van and p.starts[0] == profile.starts[0]][-1]


def test_when_the_dispatcher_dies_the_vans_take_turns_within_the_limit(database):
    night = Night(database, cars := vans(12), {"yard": 21}).run(hour(19), watched=False)
    night.run(steered=False, watched=False)
    assert night.world.overloads["yard"] == 0 and min(van.kwh for van in cars) > 8


def test_when_nothing_can_be_planned_the_vans_share_their_site_and_the_error_is_told(database):
    night = Night(database, cars := vans(8), {"yard": 44})
    night.run(hour(18.5), steered=False, watched=False)
    with database.writing() as session:
        session.exec(text("ALTER TABLE trades RENAME TO mislaid"))
    with night.wired(), pytest.raises(AggregatorError, match=r"share their sites evenly.*trades"):
        dispatch(night.here, night.now)
    assert [van.limit(hour(19)) for van in cars] == [5.5] * 8


def test_charge_now_is_heard_at_once_whatever_the_readings_and_can_be_taken_back(database):
    cars = vans(2, late_seconds=28 * MINUTE)
    night = Night(database, cars, {"yard": 12}).run(hour(19.1), watched=False)
    assert [van.drawn[-1] for van in cars] == [0, 0]
    charge_now(night.here, night.now, "yard-1")
    night.run(hour(20.1), watched=False)
    assert cars[1].drawn[-55:] == [11] * 55
    charge_now(night.here, night.now, "yard-1", cancel=True)
    night.run(hour(20.25), watched=False)
    assert cars[1].drawn[-1] == 0


def test_with_no_position_or_history_vans_charge_at_once_and_fairly(any_database):
    cars = vans(4, plug_out=hour(20))
    night = Night(any_database, cars, {"yard": 22}, habits={}, bought=None).run(watched=False)
    assert sum(van.kwh for van in cars) > 0.9 * 22 * 3 and min(van.kwh for van in cars) > 11
    assert night.world.peak_kw["yard"] <= 22 + 1e-6


def test_a_van_whose_clock_is_ahead_or_whose_site_is_spelled_otherwise_counts(database):
    night = Night(database, [], {"yard": 15}, bought=None)
    with database.writing() as session:
        for name, site, start in (("early", "yard", "18:10"), ("odd", "YARD", "17:00")):
            session.add(ChargingSession(vehicle_id=name, site=site, plug_in=at(start)))
    night.wire.reaches_all = True
    night.wire.send = lambda *_: []
    with night.wired():
        limits = dispatch(night.here, at("18:00")).limits[::4]
    assert {each.site for each in limits} == {"yard"} and len(limits) == 2
    assert 14 < sum(each.limit_kw for each in limits) <= 15


def test_a_van_that_is_plugged_in_again_is_not_owed_its_need_twice(database):
    (before,), (after,) = vans(1, plug_out=hour(22)), vans(1, plug_in=hour(22.25), need_kwh=0.0)
    cars, said = [before, after, vans(2)[1]], [need(before, 30, by=hour(6.5))]
    night = Night(database, cars, {"yard": 22}, said=said, bought=None).run(minutes=15)
    assert night.short_kwh == pytest.approx(0) and night.alerts == {}


def test_a_site_whose_row_is_spoilt_keeps_its_limit(database):
    night = Night(database, vans(4), {"yard": 22}, bought=None)
    note_in_force(night.here, night.now)
    with database.writing() as session:
        session.exec(text("UPDATE sites SET limit_kw = '22 kW'"))
    assert night.run(hour(19), watched=False).world.peak_kw["yard"] == pytest.approx(22)


def test_an_open_session_that_begins_in_the_last_minutes_of_another_is_kept(database, tmp_path):
    here, times = installation_on(database), ("15:00Z,2026-03-10T17:02Z,9", "17:00Z,,", "16:00Z,,")
    lines = [
        "vehicle_id,plug_in,plug_out,energy_kwh",
        *(f"van,2026-03-10T{each}" for each in times),
    ]
    for number in (3, 4):
        (tmp_path / "log.csv").write_text("\n".join(lines[:number]))
        api.import_sessions(
            here, at("19:00"), [tmp_path / "log.csv"], api.ReadOptions(partial=True)
        )
    assert sorted(row.plug_in.hour for row in rows(here, ChargingSession)) == [15, 17]
