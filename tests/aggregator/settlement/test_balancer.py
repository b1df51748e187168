"""The load balancer. Unless a test says otherwise, a van needs 40 kWh from 20:00 to 06:00."""

from datetime import date, timedelta

import numpy as np
import pytest

from aggregator.calendar import days_between, market_moment
from aggregator.dispatch.replay import TrueStays
from aggregator.fleet.log import Sessions
from aggregator.network.quarters import Quarters
from aggregator.network.tariffs import NetworkTariff, PeakCharge, Tariffs, TimedLimit, Window
from aggregator.settlement.balancer import Premises, balance
from tests.support.fleets import calendar_of

DAY = date(2026, 2, 10)
QUARTERS = Quarters(calendar_of(), market_moment(date(2025, 12, 1)).timestamp(), 100 * 96)
PEAK = PeakCharge(eur_per_kw=4)


def stays(*rows):
    """Each row is a day, the hours of plug-in and plug-out, the need and the charger's power."""
    midnight = np.array([market_moment(day).timestamp() for day, *_ in rows])
    came, left, need_kwh, charge_kw = np.array([row[1:] for row in rows], dtype=float).T
    site = np.zeros(len(rows), dtype=np.int64)
    sessions = Sessions(site, midnight + 3600 * came, midnight + 3600 * left, need_kwh)
    return TrueStays(sessions, site, charge_kw)


def nights(first=date(2025, 12, 1), last=DAY, need_kwh=40):
    return [(day, 20, 30, need_kwh, 11) for day in days_between(first, last)]


def balanced(rows, day=DAY, stated_kw=np.inf, building_kw=0, **tariff):
    building_kw = np.resize(np.repeat(np.asarray(building_kw, float), 4), (1, QUARTERS.count))
    tariffs = Tariffs((NetworkTariff(**tariff),))
    premises = Premises(np.array([""]), np.array([stated_kw]), tariffs, QUARTERS, building_kw)
    return balance(premises, stays(*rows), day, [day - timedelta(7)])


def hourly_kw(result):
    return result.load_kw.reshape(24, 4).mean(axis=1)


def test_what_a_slow_car_cannot_use_of_its_share_goes_to_the_others():
    result = balanced([(DAY, 1, 2, 20, 2), (DAY, 1, 2, 20, 11), (DAY, 1, 3, 20, 11)], stated_kw=12)
    assert result.lacking_kwh == pytest.approx([20 - 2, 20 - 5, 20 - 5 - 11])
    assert hourly_kw(result)[:4] == pytest.approx([0, 12, 11, 0])


def test_the_building_takes_room_its_sun_gives_room_and_timed_limits_hold():
    limits = (TimedLimit(1, Window(minutes=((180, 240),))),)
    result = balanced([(DAY, 0, 4, 99, 11)], DAY, 6, [2, 9, -3] + [0] * 21, limits=limits)
    assert hourly_kw(result)[:4] == pytest.approx([4, 0, 9, 1])


@pytest.mark.parametrize(
    ("charge", "building_kw", "limit_kw"),
    [
        (PEAK, 0, 4),
        (PEAK, 10, 14),
        (PEAK, [0] * 12 + [30] + [0] * 11, 30),
        (PeakCharge(4, at_least_kw=7), 0, 7),
        (PeakCharge(steps=((2, 10), (5, 20), (10, 30))), 0, 5),
        # Six of the ten hours are free, so that the others need nothing.
        (PeakCharge(4, window=Window(minutes=((360, 0),))), 0, 1),
        (PeakCharge(4, window=Window(months=(2,))), 0, 4),
        (PeakCharge(4, window=Window(months=(1,))), 0, np.inf),
    ],
)
def test_the_installer_sets_the_least_limit_that_served(charge, building_kw, limit_kw):
    result = balanced(nights(), building_kw=building_kw, peaks=(charge,))
    assert result.limit_kw == pytest.approx([limit_kw], rel=0.02)
    assert result.lacking_kwh[-2] == pytest.approx(0, abs=0.04)
    assert result.earlier_kw[DAY - timedelta(7)] == pytest.approx(result.load_kw[0])


def test_the_installer_knows_nothing_of_the_month_itself():
    rows = nights(last=date(2026, 1, 30)) + nights(date(2026, 1, 31), need_kwh=60)
    result = balanced(rows, peaks=(PEAK,))
    assert result.lacking_kwh[-2] == pytest.approx(20, abs=1)
    assert balanced(nights(date(2026, 1, 28)), peaks=(PEAK,)).limit_kw == [np.inf]


def test_no_energy_is_lost_or_made_where_the_limit_changes():
    rows = nights(last=date(2026, 1, 5)) + nights(date(2026, 1, 6), date(2026, 1, 30), 60)
    rows.append((date(2026, 1, 31), 20, 50, 500, 11))
    days = [balanced(rows, date(2026, 1, 31) + timedelta(n), peaks=(PEAK,)) for n in range(3)]
    (january_kw,), (february_kw,) = days[0].limit_kw, days[1].limit_kw
    assert (january_kw, february_kw) == pytest.approx((4, 6), rel=0.02)
    drawn_kwh = hourly_kw(days[0])[20:].sum() + sum(hourly_kw(day).sum() for day in days[1:])
    assert drawn_kwh == pytest.approx(4 * january_kw + 26 * february_kw)
    assert days[-1].lacking_kwh[-1] == pytest.approx(500 - drawn_kwh)


@pytest.mark.parametrize("seed", range(5))
def test_room_is_never_exceeded_nor_wasted(seed):
    random = np.random.default_rng(seed)
    came = random.integers(0, 48, 30) / 4
    left, kw = came + random.integers(1, 48, 30) / 4, random.choice([3.7, 11, 22], 30)
    need_kwh = random.uniform(0, 1, 30) * kw * (left - came)
    result = balanced(list(zip([DAY] * 30, came, left, need_kwh, kw, strict=True)), stated_kw=60)
    assert result.load_kw.max() == pytest.approx(60)
    assert result.load_kw.sum() / 4 == pytest.approx((need_kwh - result.lacking_kwh).sum())
    for car in np.flatnonzero(result.lacking_kwh > 1e-9):
        assert result.load_kw[0, int(4 * came[car]) : int(4 * left[car])].max() == pytest.approx(60)
