"""The request by which a live meter reports a connection's power."""

import json
from contextlib import closing
from datetime import timedelta

import requests

from db.tables.live_loads import LiveMeter
from jobs.web.receiver import listen
from tests.support.nights import Night, vans
from tests.support.ocpi import free_port
from tests.support.operations import rows


def test_a_reading_is_kept_and_a_bad_one_refused_with_its_remedy(any_database):
    chargers = {"port": free_port(), "receiver_token": "token"}
    night = Night(any_database, vans(1), {"yard": 50}, chargers=chargers, bought=None)

    def post(body, path="/sites/yard/power", token="token"):
        url, headers = (
            f"http://127.0.0.1:{chargers['port']}{path}",
            {"Authorization": f"Bearer {token}"},
        )
        answer = requests.post(url, body, headers=headers, timeout=30)
        return f"{answer.status_code} {answer.text}"

    def dated(kw, minutes):
        return json.dumps({"power_kw": kw, "time": str(night.now + timedelta(minutes=minutes))})

    with closing(listen(night.here, lambda: night.now)):
        assert post(dated(-12, -1), "/sites/YARD/power") == post(dated(7, -2)) == "204 "
        assert post('{"power_kw": 3}', "/power") == "204 "
        assert post('{"power_kw": 3}', token="other").startswith("401")
        for site in ("south", "a%00b"):
            assert post('{"power_kw": 3}', f"/sites/{site}/power").startswith("404")
        for body, remedy in {
            '{"power_kw": 31000}': "not in W",
            '{"power_kw": NaN}': "power_kw: Input should be a finite number",
            '{"power_kw": "3"}': "power_kw: Input should be a valid number",
            '{"power_kw": 3, "time": "2024-01-01T10:00"}': "time: Input should have timezone",
            '{"power_kw": 3, "time": "0001-01-01T00:00+14:00"}': "Set the meter's clock",
            '{"power_kw": 3, "at": 0}': "at: Extra inputs",
            dated(3, 60): "Set the meter's clock",
            dated(3, -60): "import site-load",
            "3 kW": "Invalid JSON",
        }.items():
            assert (answer := post(body)).startswith("400") and remedy in answer
    assert {each.site: each.power_kw for each in rows(night.here, LiveMeter)} == {
        "yard": -12,
        "": 3,
    }
