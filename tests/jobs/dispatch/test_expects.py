"""A driver's own word: its time is kept, and the rest counts as far as it has held."""

import numpy as np
import pytest
from sqlmodel import select

from aggregator.calendar import from_seconds
from aggregator.estimation.credibility import Credibility
from aggregator.fleet.log import Declarations, Sessions
from db.tables.fleet import ChargingSession, Declaration
from jobs.inputs.vehicles import parse_end, withdraw
from tests.support.installations import installation_on
from tests.support.nights import DAY, Night, hour, need, vans
from tests.support.world import HOUR


def credibility(*drivers, statement="expects"):
    """For 30 days each says 8 hours and 20 kWh, and then stays and takes as given."""
    vehicle, came = np.arange(len(drivers)).repeat(30), np.tile(np.arange(30.0), len(drivers)) * DAY
    hours, kwh = np.array(drivers, float)[vehicle].T
    words = np.full(len(came), statement, object)
    said = Declarations(vehicle, words, came, came + 8 * HOUR, 0 * came + 20, came)
    sessions = Sessions(vehicle, came, came + hours * HOUR, kwh)
    return Credibility.learned(len(drivers) + 1, sessions, said)


def test_each_driver_is_believed_as_far_as_they_were_right():
    trust = credibility(*[(8, 20)] * 10, (4, 10), (9, 40))
    assert trust.sure_stay[[0, 10, 11]] == pytest.approx([1, 0.5, 1])
    assert trust.usual_energy[[0, 10, 11]] == pytest.approx([1, 0.5, 2])
    assert trust.ample_energy[[0, 11]] == pytest.approx([1, np.inf])
    assert trust.tells_energy.tolist() == [True] * 10 + [False] * 3


def test_without_a_record_nothing_is_counted_on():
    trust = credibility((8, 20), statement="withdraws")
    assert trust.sure_stay.max() <= 0.05
    assert not trust.is_energy_exact.any()


def run(database, *said, **given):
    (van,) = vans(1, **given)
    words = [need(van, kwh, hour(by), statement="expects") for by, kwh in said]
    return van, Night(database, [van], {}, said=words, habits={van.name: 30})


@pytest.mark.parametrize(
    ("said", "need_kwh"),
    [([(23, None)], 30), ([(23, 5)], 30), ([(23, 55)], 55), ([(9, None), (23, None)], 30)],
)
def test_the_time_is_kept_whatever_energy_is_said(database, said, need_kwh):
    van, night = run(database, *said, plug_out=hour(23), need_kwh=need_kwh)
    assert night.run(minutes=15, watched=False).short_kwh < 0.01
    assert van.drawn


def test_a_late_time_does_not_outweigh_the_habit(database):
    _, night = run(database, (11.5, 5))
    assert night.run(minutes=15, watched=False).short_kwh < 0.01


def test_a_trusted_driver_who_needs_more_than_was_said_still_gets_it(database):
    _, night = run(database, (11, 10), plug_out=hour(11))
    with database.writing() as session:
        for past in session.exec(select(ChargingSession)).all():
            times = {
                "start_utc": past.plug_in,
                "end_utc": past.plug_out,
                "declared_at": past.plug_in,
            }
            same = past.model_dump(include={"vehicle_id", "energy_kwh"})
            session.add(Declaration(statement="expects", **same, **times))
    assert night.run(minutes=15, watched=False).short_kwh < 0.01


def test_a_withdrawal_is_a_later_statement_and_lets_the_car_wait(database):
    van, night = run(database, (21, None))
    span = from_seconds(hour(16)), from_seconds(hour(23))
    assert [withdraw(night.here, van.name, *span, night.now) for _ in range(2)] == [1, 0]
    night.run(hour(21), minutes=15, watched=False)
    assert van.kwh < 5
    with database.reading() as session:
        assert session.exec(select(Declaration.statement)).all() == ["expects", "withdraws"]


@pytest.mark.parametrize(
    ("start", "end"),
    [
        ("2025-03-14T05:59Z", "2025-03-14T06:00Z"),
        ("2025-03-14T06:00Z", "2025-03-15T06:00Z"),
        ("2025-03-29T18:00Z", "2025-03-30T05:00Z"),
    ],
)
def test_a_plain_time_is_the_next_on_the_drivers_clock(database, start, end):
    start, end = map(from_seconds(0).fromisoformat, (start, end))
    assert parse_end(installation_on(database), "--to", "7:00", start) == end
