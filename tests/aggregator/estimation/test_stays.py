"""The prediction of departures and needs."""

from datetime import timedelta

import numpy as np
import pytest

from aggregator.calendar import days_between
from aggregator.estimation.stays import Habits
from aggregator.fleet.vehicles import VehicleDefaults
from aggregator.synthetic import generate_fleet
from tests.support.fleets import DAY, calendar_of, log_of, seconds


def test_each_driver_is_expected_to_leave_at_their_own_hour_and_later_on_days_off():
    calendar, sessions = calendar_of(), []
    for day in days_between(DAY - timedelta(56), DAY - timedelta(1)):
        for vehicle, hour in enumerate((5, 8)):
            hour += 4 * calendar.is_day_off(day)
            sessions.append(
                (vehicle, f"{day - timedelta(1)} 18:00", f"{day} {hour:02}:30", 5 + 10 * vehicle)
            )
    log = log_of(sessions)
    habits, both = Habits.learned(log.fleet, log.sessions, calendar), np.arange(2)
    for ahead, expected in ((0, [5.5, 8.5]), (2, [9.5, 12.5])):
        midnight = seconds(f"{DAY + timedelta(ahead)} 00:00")
        came = midnight - 6 * 3600
        hours = (habits.departure(both, np.full(2, came), came, 0.5) - midnight) / 3600
        assert hours == pytest.approx(expected, abs=0.6)
    assert habits.mean_kwh(both) == pytest.approx([5, 15], rel=0.1)


@pytest.mark.parametrize("share", [0.1, 0.5])
def test_the_predicted_chances_come_true_on_days_that_were_not_learned_from(share):
    calendar, now = calendar_of(), seconds(f"{DAY} 00:00")
    log = generate_fleet(150, DAY - timedelta(56), DAY + timedelta(20), calendar, habit="sparse")
    fleet = log.fleet.completed(VehicleDefaults(), np.zeros(150), np.zeros(150))
    habits = Habits.learned(fleet, log.sessions.take(log.sessions.plug_out < now), calendar)
    later = log.sessions.take(
        (log.sessions.plug_in > now) & (log.sessions.plug_in < now + 14 * 86400)
    )
    predicted = [
        habits.departure(later.vehicle[[row]], later.plug_in[[row]], later.plug_in[row], share)[0]
        for row in range(len(later))
    ]
    assert (later.plug_out < predicted).mean() == pytest.approx(share, abs=0.07)
