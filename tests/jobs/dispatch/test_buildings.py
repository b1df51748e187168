"""Steering beside a building and under a tariff, judged by what the simulated world drew."""

import threading
from dataclasses import replace

import numpy as np
import pytest

from aggregator.network.quarters import Quarters
from db.books.site_load import building_kw, true_load
from jobs.common.kept import Kept
from jobs.daemon.steering import DispatchDuty
from jobs.dispatch import deciding, learning, paid
from jobs.dispatch.outlook import outlook
from jobs.monitoring.checks.meters import over_by_meter, silent_meters
from tests.support.live_and_replayed import live_and_replayed
from tests.support.metered_nights import MeteredNight, between, store_building
from tests.support.nights import DAY, hour, vans
from tests.support.operations import TODAY, TOMORROW, at, spare_children

YARD = np.array(["yard"], dtype=object)
PEAKS = [{"name": "grid", "peaks": [{"eur_per_kw": 8}]}]


def hurried(database, building, cars=None, usual_kw=20, **given):
    """Strangers, who take all the room of 60 kW that they get from 16:00 on."""
    cars = cars or vans(6, plug_in=hour(16), need_kwh=70)
    sites = {van.site for van in cars}
    buildings = dict.fromkeys(sites, lambda _: usual_kw) | {"yard": building}
    usual = dict.fromkeys(sites if usual_kw else (), lambda _: usual_kw)
    return MeteredNight(
        database, cars, dict.fromkeys(sites, 60), buildings, usual, habits={}, bought=None, **given
    )


def told(night, check):
    with night.here.database.reading() as session:
        return [str(each) for each in check(session, night.here.settings, night.now)]


@pytest.mark.parametrize("faults", [{}, {"lag_minutes": 1, "late_seconds": 900}])
def test_cars_give_way_to_the_building_and_take_its_room_back_without_swinging(database, faults):
    cars = vans(6, plug_in=hour(16), need_kwh=70, **faults)
    night = hurried(database, between(16.3, 16.6, 40, 20), cars)
    night.run(hour(17.05), minutes=1, watched=False)
    quarters_kw = list(night.world.quarters_kw("yard").values())[:4]
    assert max(quarters_kw) <= 60.01 and min(quarters_kw) > 54
    steps_kw = np.diff(np.sum([van.drawn for van in cars], axis=0))
    assert (np.abs(steps_kw) > 1).sum() <= 5
    with database.reading() as session:
        learned_kw = building_kw(session, YARD, Quarters(night.here.calendar, hour(16), 4))
    # Readings that are a quarter-hour late hide a fall for a while, by up to one car's power.
    assert learned_kw[0] == pytest.approx([20, 36, 28, 20], abs=11 if faults else 0.5)


def test_a_meter_stirs_no_other_site(database):
    cars = [van for site in ("yard", "dock") for van in vans(5, site, plug_in=hour(16))]
    night = hurried(database, between(16.3, 17, 40, 20), cars)
    night.world.buildings["dock"] = lambda moment: 20 - moment % 180 / 60
    night.run(hour(16.28), minutes=1, watched=False).wire.profiles.clear()
    night.run(hour(16.48), minutes=1, watched=False)
    assert {van.site for van, _ in night.wire.profiles} == {"yard"}


def test_solar_power_is_room_too_even_on_the_meters_first_day(database):
    cars = vans(10, plug_in=hour(16.05), need_kwh=70)
    night = hurried(database, between(12, 16.55, -40, 0), cars, usual_kw=0)
    night.run(hour(17), minutes=1, watched=False)
    assert sum(van.drawn[20] for van in cars) > 90 and night.most_kw() <= 60.01


def test_once_its_meter_is_silent_a_site_leaves_the_whole_margin_and_says_so(database):
    night = hurried(database, between(12, 19, 10, 40), usual_kw=0)
    restless = lambda moment: 40 if moment // DAY % 3 == 0 else 10  # noqa: E731
    store_building(database, "yard", restless, hour(0) - 15 * DAY, hour(0) - DAY)
    night.read_until = hour(16.5)
    night.run(hour(16.5), watched=False)
    assert night.most_kw() > 50 and not told(night, silent_meters)
    night.run(hour(20), minutes=15, watched=False)
    assert night.most_kw(since=19) <= 60
    assert "1 live meter fell silent: yard" in told(night, silent_meters)[0]


def test_a_connection_that_the_building_overloads_is_named(database):
    night = hurried(database, between(16.2, 16.7, 75, 20)).run(hour(16.75), watched=False)
    assert "Site yard was over its limit by its meter" in told(night, over_by_meter)[0]


@pytest.mark.parametrize("fails", [False, True])
def test_a_timed_limit_and_the_building_hold_while_nobody_steers(database, monkeypatch, fails):
    tariffs = [{"name": "grid", "limits": [{"limit_kw": 35, "hours": "19:00-23:00"}]}]
    night = hurried(database, lambda _: 20, tariffs=tariffs)
    night.read_until = 0
    if fails:
        monkeypatch.setattr(deciding, "todays_knowledge", None)
    with night.wired():
        night.wire.report(database)
        night.duty.attempt(lambda: night.now, threading.Event())
    night.run(hour(3), minutes=60, steered=False, watched=False)
    assert 30 < night.most_kw(since=19, until=23) <= 35 and 55 < night.most_kw() <= 60


def test_the_outlook_has_the_room_that_a_new_file_leaves(database):
    night = MeteredNight(database, vans(6, plug_in=hour(16)), {"yard": 30}, {})
    night.run(hour(16.25), watched=False)
    (before,) = told(night, lambda *given: [outlook(*given).sites[0].at_risk])
    store_building(database, "yard", lambda _: 22, hour(0) - 8 * DAY, hour(0) - DAY)
    with database.reading() as session:
        (site,) = outlook(session, night.here.settings, night.now).sites
    assert before == "[]" and site.at_risk and (site.limit_kw, *set(site.room_kw)) == (30, 8)
    assert max(site.load_kw) <= 8 and 5 < site.more_kw < 15


@pytest.mark.parametrize(("strangers", "least_kw", "most_kw"), [(0, 20, 45), (5, 50, 55.01)])
def test_a_peak_that_was_paid_for_is_used_after_a_restart(
    database, monkeypatch, strangers, least_kw, most_kw
):
    early = vans(strangers, plug_in=hour(16), plug_out=hour(16.5))
    early = [replace(van, name=f"guest-{n}") for n, van in enumerate(early)]
    cars = vans(plug_in=hour(23))
    habits = {van.name: van.need_kwh for van in cars}
    night = MeteredNight(database, cars + early, {}, {}, habits=habits, tariffs=PEAKS)
    night.run(hour(16.75), minutes=15, watched=False).world.now = hour(23)
    monkeypatch.setattr(learning, "_learned", {})
    monkeypatch.setattr(paid, "_earlier", Kept())
    night.duty = DispatchDuty(night.here)
    night.run(hour(3.5), minutes=15, watched=False)
    assert least_kw < night.most_kw(since=0) < most_kw


def test_while_nobody_steers_cars_get_their_need_under_no_needless_peak(database):
    cars = vans(plug_in=hour(17))
    night = MeteredNight(database, cars, {}, {}, tariffs=PEAKS).run(
        hour(18), minutes=15, watched=False
    )
    night.run(minutes=60, steered=False, watched=False)
    assert night.most_kw() < 45 and night.short_kwh < 1
    with database.reading() as session:
        seen_kw = true_load(session, YARD, Quarters(night.here.calendar, hour(17), 3)).chargers_kw
    assert seen_kw[0] == pytest.approx(list(night.world.quarters_kw("yard").values())[:3], abs=0.01)


@pytest.mark.long
def test_under_a_tariff_cars_draw_as_replayed(database, monkeypatch):
    spare_children(monkeypatch)
    tariff = PEAKS[0] | {"energy": [{"eur_per_kwh": 0.1, "hours": "01:00-04:00"}]}
    live_kwh, replayed_kwh = live_and_replayed(
        database, 8, [TODAY, TOMORROW], until=at("07:00", TOMORROW), tariffs=[tariff]
    )
    assert replayed_kwh.sum() > 20 and np.abs(live_kwh - replayed_kwh).max() < 0.01
