"""Timed limits and buildings, where room is needed with nothing learned of the drivers."""

from datetime import timedelta

import pytest

from aggregator.calendar import from_seconds
from db.fleet.declarations import read_declarations
from db.tables.ocpp import OcppCharger
from jobs.dispatch.channels.ocpp.shares import share_out
from jobs.inputs.impossible_needs import impossible_needs
from jobs.inputs.rooms import sure_rooms
from tests.support.metered_nights import MeteredNight
from tests.support.nights import hour, need, vans

TIMED = [{"name": "grid", "limits": [{"limit_kw": 30, "hours": "18:00-20:00"}]}]


def beside_20_kw(database, cars, **given):
    usual = {"yard": lambda _: 20}
    return MeteredNight(
        database, cars, {"yard": 60}, {}, usual, tariffs=TIMED, bought=None, **given
    )


@pytest.mark.parametrize(("kwh", "warnings"), [(24, 0), (26, 1)])
def test_needs_are_held_against_the_room_of_each_hour(database, kwh, warnings):
    # From 17:00 to 21:00 there is room for 40 + 10 + 10 + 40 kWh.
    cars = vans(4, plug_in=hour(17), plug_out=hour(21))
    night = beside_20_kw(database, cars, said=[need(van, kwh) for van in cars])
    with database.reading() as session:
        said = read_declarations(session, night.now, from_seconds(hour(6)))
        told = impossible_needs(session, night.here.settings, *said)
    assert len(told) == warnings and all("at most 100 kWh are possible" in each for each in told)


def test_default_shares_fit_the_least_room(database):
    night = beside_20_kw(database, vans(2))
    settings, until = night.here.settings, night.now + timedelta(days=7)
    with database.reading() as session:
        names, connection = sure_rooms(session, settings, night.now, until, ["Yard"])
    chargers = [OcppCharger(charger_id=name, site="Yard", password_hash="") for name in "ab"]
    shares = share_out(chargers, connection, names, 11, settings.chargers)
    assert 9 < sum(share.kw for share in shares.values()) <= 10
