"""Whole nights over HTTP and through the dispatcher, judged by what the cars drew."""

import pytest

from db.fleet.log import read_log
from db.tables.fleet import Vehicle
from jobs.dispatch.steer import dispatch
from tests.support.ocpi import connected, minute, restate, stamp, van

LIMIT_KW, MORNING = 44, 540


def steer_through_the_night(ends, events):
    with ends.installation.database.writing() as session:
        cards = {car.token for car in ends.back_end.cars}
        session.add_all(Vehicle(vehicle_id=f"NL*SIM*{card}", charge_kw=11) for card in cards)
    ends.back_end.page_size = 100
    for minutes in range(0, MORNING + 1, 15):
        ends.go(minutes)
        events.get(minutes, list)()
        ends.pull()
        dispatch(ends.installation, ends.clock())
        for _ in range(4):
            if ends.back_end.results:
                ends.back_end.post_results()
                dispatch(ends.installation, ends.clock(), everyone=False)


def check(ends, vans):
    assert [car.kwh for car in vans] == pytest.approx([car.need_kwh for car in vans], abs=0.01)
    drawn = [span for car in vans for span in car.drawn]
    peak_kw = max(sum(kw for start, end, kw in drawn if start <= at < end) for at, _, _ in drawn)
    assert peak_kw <= LIMIT_KW + 1e-6
    with ends.installation.database.reading() as session:
        log = read_log(session, minute(-60), minute(MORNING))
    assert not log.sessions.is_open.any()
    assert sorted(log.sessions.energy_kwh) == pytest.approx(sorted(car.kwh for car in vans))


def test_eight_vans_are_filled_through_a_feed_with_every_flaw(database):
    vans = [van(f"S{n}", 0, MORNING, card="SHARED" if n < 3 else None) for n in range(8)]
    restate(vans[3], meter_id="<flaw>", location_id="yard")
    restate(vans[4], start_date_time="10/03/2026 18:00")
    # It leaves early, its end is never told, and the next van at its charger gets its id.
    vans[7] = van("S7", 0, 240, need_kwh=5)
    successor = van("S7", 255, MORNING, need_kwh=20, card="S6")
    events = {
        30: lambda: restate(vans[5], start_date_time=stamp(5 / 60)),
        45: lambda: restate(vans[1], start_date_time=stamp(-5 / 60)),
        240: lambda: ends.back_end.cars.__setitem__(7, successor),
    }
    with connected(database, vans, {"YARD": LIMIT_KW}) as ends:
        ends.back_end.spoil = lambda page: page.set_data(
            page.data.replace(b"<flaw>", b"\xe9\\ud83d")
        )
        steer_through_the_night(ends, events)
        check(ends, [*vans, successor])


def test_failed_starts_neither_stay_in_the_log_nor_hide_their_cards_vans(database):
    vans = [van(f"S{n}", 0, MORNING) for n in range(8)]
    failed = [van(f"F{n}", -2, 9000, need_kwh=0, card=f"S{n}") for n in range(4)]
    with connected(database, [*failed, *vans], {"YARD": LIMIT_KW}) as ends:
        ends.back_end.faults = {car.session_id: "UNKNOWN_SESSION" for car in failed}
        steer_through_the_night(ends, {})
        check(ends, vans)
        assert sorted(row.vehicle_id for row in ends.log()) == [f"NL*SIM*S{n}" for n in range(8)]
