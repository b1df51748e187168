"""What a car may say is in its battery."""

import pytest

from aggregator.errors import InputError
from db.tables.steering import DriverReport
from jobs.dispatch.drivers import report_battery
from tests.support.inputs import NOW, Desk
from tests.support.operations import rows


@pytest.mark.parametrize(("max_kwh", "most_kwh"), [("", 300), (40, 80), (600, 1200)])
def test_more_than_the_battery_can_hold_is_refused(database, tmp_path, max_kwh, most_kwh):
    desk = Desk(database, tmp_path)
    desk.load("vehicles", f"vehicle_id,max_kwh\nvan,{max_kwh}\n")
    report_battery(desk.installation, NOW, "van", most_kwh)
    for stored_kwh in (most_kwh + 1, 1e308):
        with pytest.raises(InputError, match="cannot hold"):
            report_battery(desk.installation, NOW, "van", stored_kwh)
    assert [report.stored_kwh for report in rows(desk.installation, DriverReport)] == [most_kwh]
