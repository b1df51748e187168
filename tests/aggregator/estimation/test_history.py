from datetime import date, timedelta

import numpy as np
import pytest

from aggregator.calendar import days_between
from aggregator.estimation.alike_days import AlikeDays
from aggregator.estimation.demand import expected_needs
from aggregator.estimation.robust import estimate
from aggregator.methods.registry import METHODS, best_plan
from tests.support.fleets import DAY, brief_from, brief_of, evidence_of, fleet_of, log_of, nightly

LONG_AGO, EVE = DAY - timedelta(weeks=7), DAY - timedelta(1)
NIGHT = [True] * 7 + [False] * 11 + [True] * 6
PRICES = 50 + np.arange(24.0)


def parameters(sessions, day=DAY):
    return estimate(evidence_of(log_of(sessions), day).history(4))


def test_the_papers_example_gives_the_floor_of_the_mean():
    weeks = [[period < hours for period in range(24)] for hours in (18, 13, 14, 11)]
    history = brief_of(fleet_of(), [weeks], np.array([[4], [6], [8], [10]]), PRICES).history
    bounds = estimate(history)
    assert (bounds.available_periods[0], bounds.driving_kwh[0]) == (14, 7)
    assert (bounds.sure.sum(), bounds.possible.sum()) == (11, 18)
    offsets = [estimate(history, offset).available_periods[0] for offset in (-5, -1, 2, 5)]
    assert offsets == [11, 13, 16, 18]


def test_weeks_before_a_vehicle_joined_are_unknown_not_away():
    bounds = parameters(nightly([0], LONG_AGO, EVE) + nightly([1], DAY - timedelta(10), EVE))
    assert bounds.sure.tolist() == [NIGHT, NIGHT]
    assert bounds.driving_kwh.tolist() == [10, 10]


def test_a_vehicle_newer_than_a_week_is_judged_by_its_latest_days():
    bounds = parameters(nightly([0], LONG_AGO, EVE) + nightly([1], DAY - timedelta(4), EVE))
    assert bounds.possible[1].tolist() == NIGHT
    assert 5 < bounds.driving_kwh[1] <= 10


def test_a_vehicle_that_left_fades_out():
    stays = nightly([0], LONG_AGO, EVE)
    left = [parameters(stays + nightly([1], LONG_AGO, DAY - timedelta(d))) for d in (16, 31)]
    assert [bounds.driving_kwh[1] for bounds in left] == [5, 0]


def test_days_on_which_the_feed_was_down_are_replaced_by_earlier_ones():
    down = {DAY - timedelta(days) for days in (7, 8)}
    evidence = evidence_of(log_of(nightly(range(4), LONG_AGO, EVE, skip=down)))
    assert evidence.silent_days == down
    assert evidence.same_weekdays(4) == [DAY - timedelta(weeks=w) for w in (2, 3, 4, 5)]
    assert estimate(evidence.history(4)).driving_kwh.tolist() == [10] * 4


def test_the_morning_after_an_outage_does_not_count_as_away():
    bounds = parameters(nightly(range(4), LONG_AGO, EVE, skip={DAY - timedelta(8)}))
    assert bounds.sure.tolist() == [NIGHT] * 4
    assert bounds.driving_kwh.tolist() == [10] * 4


def test_an_outage_that_began_before_the_weeks_read_is_one_too():
    down = set(days_between(DAY - timedelta(60), DAY - timedelta(50)))
    evidence = evidence_of(log_of(nightly(range(4), DAY - timedelta(90), EVE, skip=down)))
    assert evidence.silent_days == {day for day in down if day >= DAY - timedelta(weeks=8)}


@pytest.mark.parametrize("rests", [{6}, {4, 5, 6}, {2}])
def test_a_day_on_which_the_fleet_always_rests_is_not_an_outage(rests):
    quiet = {day for day in days_between(LONG_AGO, EVE) if day.weekday() in rests}
    assert not evidence_of(log_of(nightly(range(9), LONG_AGO, EVE, skip=quiet))).silent_days


def test_quiet_weekends_and_a_lone_car_away_are_not_an_outage():
    days = [LONG_AGO + timedelta(n) for n in range(48)]
    office = [(v, f"{d} 09:00", f"{d} 17:00", 8) for d in days if d.weekday() < 5 for v in range(9)]
    assert evidence_of(log_of(office)).silent_days == set()
    lone = nightly([0], LONG_AGO, EVE, skip={DAY - timedelta(7)})
    assert evidence_of(log_of(lone)).silent_days == set()


@pytest.mark.parametrize(("day", "night"), [(date(2025, 10, 26), 8), (date(2025, 3, 30), 6)])
def test_habits_keep_their_wall_time_on_a_clock_change(day, night):
    bounds = parameters(nightly([0], day - timedelta(40), day), day)
    assert bounds.sure[0].tolist() == [True] * night + NIGHT[7:]
    assert bounds.driving_kwh[0] == 10


@pytest.mark.parametrize("method", METHODS)
class TestDeclarations:
    def bought_kw(self, method, *declared):
        spans = [(0, what, f"{DAY} {a}", f"{DAY} {b}", kwh) for what, a, b, kwh in declared]
        evidence = evidence_of(log_of(nightly([0], LONG_AGO, EVE), spans))
        prices = np.where(np.arange(24) == 12, 10, PRICES)
        return best_plan(method, brief_from(evidence, prices)).position_kw

    def test_history_alone(self, method):
        assert self.bought_kw(method)[0] == pytest.approx(10, abs=0.1)

    def test_away_all_day_buys_nothing(self, method):
        assert self.bought_kw(method, ("away", "00:00", "23:59:59", np.nan)).sum() < 0.01

    def test_plugged_in_opens_a_cheap_hour(self, method):
        bought_kw = self.bought_kw(method, ("plugged", "11:00", "14:00", np.nan))
        # Only on the paper's ring can a night's energy move to another stay.
        assert bought_kw[0 if method == "pooled" else 12] == pytest.approx(10, abs=0.1)

    def test_a_stated_need_above_the_usual_one_is_bought(self, method):
        assert self.bought_kw(method, ("needs", "00:00", "07:00", 35)).sum() == pytest.approx(
            35, 0.01
        )

    def test_a_stated_need_is_bought_before_it_is_due_although_the_evening_is_cheaper(self, method):
        said = (0, "needs", f"{EVE} 18:00", f"{DAY} 07:00", 35)
        evidence = evidence_of(log_of(nightly([0], LONG_AGO, EVE), [said]))
        bought_kw = best_plan(method, brief_from(evidence, 100 - np.arange(24))).position_kw
        # Pooled leaves it to the evening before, and buys for the usual stay that begins today.
        expected = (0, 10) if method == "pooled" else (35, 0)
        assert (bought_kw[:7].sum(), bought_kw[7:].sum()) == pytest.approx(expected, abs=0.4)

    def test_a_need_at_an_unusual_time_brings_the_car(self, method):
        bought_kw = self.bought_kw(method, ("needs", "12:00", "13:00", 8))
        assert bought_kw[12] > 7.9
        assert bought_kw.sum() - self.bought_kw(method).sum() == pytest.approx(8, abs=0.2)

    @pytest.mark.parametrize(
        "said",
        [
            ("needs", "00:00", "07:00", 3),
            ("needs", "00:00", "07:00", 0),
            ("needs", "02:00", "02:30", 3),
            ("plugged", "02:00", "02:30", np.nan),
        ],
    )
    def test_saying_less_than_habit_buys_no_less_than_silence(self, method, said):
        silent_kwh = self.bought_kw(method).sum()
        assert self.bought_kw(method, said).sum() == pytest.approx(silent_kwh, abs=0.2)

    def test_a_later_absence_does_not_hide_an_earlier_one(self, method):
        said = [("away", "00:00", "03:00", np.nan), ("away", "20:00", "23:00", np.nan)]
        assert self.bought_kw(method, *said)[[0, 1, 2, 20, 21, 22]].sum() < 0.01

    def test_the_later_statement_holds(self, method):
        said = [("plugged", "11:00", "14:00", np.nan), ("away", "12:00", "13:00", np.nan)]
        assert self.bought_kw(method, *said)[12] == 0


@pytest.mark.parametrize(("deadline", "kwh"), [("07:00", 15), ("03:00", 35)])
def test_a_need_corrects_only_one_with_the_same_deadline(deadline, kwh):
    needs = [("07:00", 35), (deadline, 15)]
    said = [(0, "needs", f"{DAY} 00:00", f"{DAY} {end}", need) for end, need in needs]
    past = evidence_of(log_of(nightly([0], LONG_AGO, EVE), said))
    record = past.record
    days = AlikeDays.of(past, record.sessions, 1).as_declared(
        record.declarations, record.fleet.charge_kw
    )
    assert days.sessions.energy_kwh.max() == estimate(past.history(4)).driving_kwh[0] == kwh


def test_the_expected_need_follows_the_weekday_and_the_recent_level():
    age = np.arange(2, 58)
    weekday = -age % 7
    need_kwh = np.where(weekday >= 5, 40.0, 100.0)
    assert expected_needs(need_kwh, age, weekday, 6)[1] == pytest.approx(40, rel=0.02)
    doubled_kwh = need_kwh * np.where(age < 30, 2, 1)
    assert expected_needs(doubled_kwh, age, weekday, 0)[1] == pytest.approx(200, rel=0.05)
