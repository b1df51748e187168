import csv
import json

import pytest
import time_machine
from typer.testing import CliRunner

from aggregator.errors import InputError
from jobs.bidding.handover import hand_over
from jobs.cli import app
from jobs.daemon.lanes import Lanes
from tests.support.lanes import go
from tests.support.operations import (
    TODAY,
    TOMORROW,
    YESTERDAY,
    Clock,
    at,
    install,
    place_bid,
    stock,
)


@pytest.fixture
def command(tmp_path):
    """In an installation that has missed the gate for tomorrow, and said so."""

    def run(*words, code=0):
        config = ["--config", str(tmp_path / "aggregator.toml")]
        with time_machine.travel(at("12:30"), tick=False):
            done = CliRunner().invoke(app, [*config, *words], catch_exceptions=False)
        assert done.exit_code == code, done.output
        return done.stdout

    with install(tmp_path) as installation:
        place_bid(stock(installation), TODAY)
        hand_over(installation, at("10:31", YESTERDAY))
        go(Lanes(installation, Clock(None)), at("12:05"))
    return run


def test_an_acknowledged_alert_stays_on_record_but_asks_nobody_to_act(command):
    assert f"2026-03-10 12:05 CET  missed_gate {TOMORROW}\n" in command("alerts")
    command("status", code=1)
    taken = command("alerts", "ack", "missed_gate", str(TOMORROW), "--note", "=Bought intraday")
    assert taken == "Acknowledged 1 alert.\n"
    assert "was missed" in command("status", code=0)
    assert json.loads(command("alerts", "--json")) == []
    assert "12:30 CET. =Bought intraday" in command("alerts", "list", "--all")
    assert command("alerts", "ack", "--all") == "Acknowledged 0 alerts.\n"
    (row,) = csv.DictReader(command("export", "alerts").splitlines())
    assert (row["kind"], row["acknowledged_at"]) == ("missed_gate", "2026-03-10T11:30:00Z")
    assert row["note"] == "'=Bought intraday"


def test_a_slip_acknowledges_nothing(command):
    for words in ([], ["missed_gates"], ["missed_gate", str(TODAY)], ["missed_gate", "--all"]):
        with pytest.raises(InputError, match="`aggregator alerts` lists them"):
            command("alerts", "ack", *words)
    assert len(json.loads(command("alerts", "--json"))) == 1
