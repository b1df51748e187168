import pytest

from db.reporting.lookups import VehicleTotals
from jobs.reports.vehicles import reason

AS_PLANNED = {"weeks_known": 4, "plugged_hours": 9, "usual_kwh": 10}
AS_PLANNED |= {"need_kwh": 10, "planned_kwh": 10}


@pytest.mark.parametrize(
    ("change", "method", "words"),
    [
        ({"left_behind_kwh": 2}, "hf", "before it was full"),
        ({"weeks_known": 0}, "hf", "no history"),
        ({"unplannable_kwh": 3, "short_kwh": 3}, "hf", "did not fit"),
        ({"unplannable_kwh": 3, "plugged_hours": 0}, "hf", "never plugged in"),
        ({"unplannable_kwh": 3, "need_kwh": 2, "surplus_kwh": 8}, "hf", "less than was planned"),
        ({"need_kwh": 30}, "hf", "more than was planned"),
        ({"planned_kwh": 30}, "hf", "a hedge"),
        ({"planned_kwh": 30}, "pooled", "less than was planned"),
        ({"planned_kwh": 47, "need_kwh": 47}, "hf", "other times"),
        ({}, "hf", "other times"),
    ],
)
def test_each_deviation_gets_its_reason(change, method, words):
    assert words in reason(VehicleTotals("car", **AS_PLANNED | change), method)
