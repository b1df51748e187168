import json

import pytest

from aggregator.errors import InputError
from jobs.daemon.lanes import Lanes
from jobs.dispatch.channels.ocpp.accounts import add_chargers, list_chargers, remove_charger
from jobs.inputs.readers.kinds.chargers import NewCharger, read_chargers
from jobs.monitoring.alerts import raise_alert
from jobs.monitoring.findings import find_problems
from tests.support.installations import installation_on, run_command
from tests.support.ocpp import EVENING, CheckedCharger, rejecting
from tests.support.operations import Clock, install, wait_for
from tests.support.steering import later


def test_the_command_gives_what_to_type_into_a_charger(tmp_path):
    with install(tmp_path, ocpp={"port": 8480, "public_url": "wss://fleet.example.org/ocpp/"}):
        added = json.loads(run_command(tmp_path, "charger", "add", "Bay 7", "--json").stdout)
    assert added["url"] == "wss://fleet.example.org/ocpp/Bay%207"
    assert len(added["password"]) == 20 and added["password"].isalnum()
    assert added["password"].encode() not in (tmp_path / "aggregator.db").read_bytes()


@pytest.mark.parametrize(
    ("content", "problem"),
    [
        ("charger_id,site\nA,X\n,X\n", "line 3: '' is no charger id"),
        ("charger_id,site\nA,X\nA,Y\n", "line 3: 'A' is in an earlier row"),
        ("charger_id,password\nA,short\n", "line 2: The password of 'A' must have 16"),
        ("site,password\nX,\n", "no column for charger_id.*'password'. Save it as UTF-8"),
        ("charger_id\n", "lists no charger"),
    ],
)
def test_a_faulty_list_names_its_line(database, tmp_path, content, problem):
    (path := tmp_path / "list.csv").write_text(content)
    with pytest.raises(InputError, match=problem):
        read_chargers(path, installation_on(database).calendar, None)


def test_a_list_is_added_whole_or_not_at_all_and_may_bring_its_passwords(yard, tmp_path):
    here, password = yard.installation, "00FF" * 8
    (path := tmp_path / "list.csv").write_text(f"ChargeBoxId;Location;Password\n007;;{password}\n")
    (login,) = add_chargers(here, read_chargers(path, here.calendar, "YARD"))
    with pytest.raises(InputError, match="'007' is there already"):
        add_chargers(here, [NewCharger("NEW"), NewCharger("007")])
    yard.chargers.append(charger := CheckedCharger("007", login.url, password, "2.0.1", yard.clock))
    charger.connect()
    charger.start("CAR")
    charger.report(6.9)
    (listed,) = list_chargers(here)
    assert listed.items() >= {"site": "YARD", "status": "Charging", "power_kw": 6.9}.items()
    with pytest.raises(InputError, match="no charger 'NEW'"):
        remove_charger(here, EVENING, "NEW")


def test_status_names_the_chargers_that_would_not_keep_their_site(yard):
    yard.add("STUBBORN", quirk=rejecting(lambda _: True))
    yard.add("WILLING")
    yard.settle()
    (found,) = (f for f in find_problems(yard.installation, EVENING) if "default" in f.headline)
    assert "STUBBORN" in found.advice and "WILLING" not in found.advice


def test_a_charger_that_is_gone_for_good_is_forgotten_at_the_second_removal(yard):
    charger = yard.add("A")
    yard.settle()
    charger.disconnect()
    wait_for(lambda: not yard.is_online(charger))
    for statuses in (["Removed"], []):
        remove_charger(yard.installation, EVENING, "A")
        assert [each["status"] for each in list_chargers(yard.installation)] == statuses


def test_a_charger_that_goes_offline_reaches_the_outlook_and_its_card_no_log(yard, caplog):
    charger = yard.add("A")
    charger.start("04A1B2C3")
    yard.order("04A1B2C3", 0)
    charger.disconnect()
    wait_for(lambda: not yard.is_online(charger))
    found = [f for f in find_problems(yard.installation, EVENING) if "04A1B2C3" in str(f)]
    assert [f.problem for f in found if "is offline" in str(f)] == ["vehicles_at_risk"]
    assert found[0].occasion is None, "it may only be restarting"
    found = [f for f in find_problems(yard.installation, later(15)) if "04A1B2C3" in str(f)]
    raise_alert(yard.installation, later(15), found[0])
    assert "vehicles_at_risk" in caplog.text and "04A1B2C3" not in caplog.text


def test_a_port_that_is_taken_is_reported_and_stops_nothing_else(yard):
    Lanes(yard.installation, Clock(EVENING)).host_chargers()
    said = " ".join(map(str, find_problems(yard.installation, EVENING)))
    assert "Chargers cannot connect on 127.0.0.1" in said and "Check ocpp.listen" in said
