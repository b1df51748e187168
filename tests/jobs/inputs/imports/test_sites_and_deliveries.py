"""Importing sites, ready-by times, meter readings and trades."""

import json
from datetime import time

import numpy as np
import pytest

from aggregator.errors import InputError
from aggregator.fleet.screening import NEGATIVE_ENERGY, NO_READY_BY
from db.books.meter import read_meter_rows
from db.market.trades import read_trades
from jobs import api
from jobs.inputs.inbox import import_inbox
from tests.support.commands_in_process import command
from tests.support.inputs import ALWAYS, HEADER, NOW, Desk, utc, workbook

TRADES = "start_utc,minutes,power_kw,eur_per_mwh"
FILES = {
    "vehicles": "vehicle_id,site,ready_by\na,'=yard,07:30\n",
    "sessions": "vehicle_id,plug_in,plug_out,energy_kwh,site\na,2024-03-04T18:00:00Z,,3.5,depot\n",
    "sites": "site,limit_kw\ndepot,50.5\n",
    "meter": "start_utc,minutes,energy_kwh,site\n2024-03-04T18:00:00Z,15,2.5,depot\n",
    "trades": f"{TRADES}\n2024-03-04T18:00:00Z,60,-2.5,80.5\n",
}
PRICES = "start_utc,minutes,eur_per_mwh\n2024-03-04T18:00:00Z,60,80.5\n"


def readings(desk):
    with desk.database.reading() as session:
        rows, _ = read_meter_rows(session, *ALWAYS)
    return sorted(zip(rows.site, map(utc, rows.start), rows.minutes, rows.energy_kwh, strict=True))


def test_each_kind_comes_back_from_its_export_and_imports_again_unchanged(any_desk):
    for kind, text in FILES.items():
        assert "1 added" in command(any_desk, "import", kind, any_desk.file(text))
    before = any_desk.everything()
    for kind, text in FILES.items():
        exported = command(any_desk, "export", kind)
        assert set(text.split()[1].split(",")) <= set(exported.split()[1].split(","))
        result = json.loads(command(any_desk, "import", kind, any_desk.file(exported), "--json"))
        assert (result["rows"], result["unchanged"]) == (1, 1)
    assert any_desk.everything() == before
    log = any_desk.log()
    assert (list(log.sites.names), log.ready_by[0]) == (["=yard", "depot"], 27_000)
    assert log.sites.limit_kw[log.sites.of(log.sessions)] == [50.5]


def test_the_inbox_tells_each_kind_and_early_prices_by_their_name(database, tmp_path):
    desk = Desk(database, tmp_path, inbox={"quiet_seconds": 0})
    files = {str(number): (kind, text) for number, (kind, text) in enumerate(FILES.items())}
    files |= dict.fromkeys(("EXAA_de", "early/today"), ("early-prices", PRICES))
    files["yearly"] = "prices", PRICES.replace("80.5", "75")
    files["desk"] = "trades", f"{TRADES},book\n2024-03-05T18:00:00Z,60,1,9,day-ahead\n"
    (tmp_path / "inbox/early").mkdir(parents=True)
    for name, (_, text) in files.items():
        (tmp_path / "inbox" / name).write_text(text)
    taken = {one.file: one.results[0].kind for one in import_inbox(desk.installation, NOW)}
    assert taken == {name: kind for name, (kind, _) in files.items()}
    assert desk.prices() == [("2024-03-04 18:00", 60, 75)]


def test_trades_are_not_taken_for_prices(desk):
    path = desk.file(FILES["trades"])
    with pytest.raises(InputError, match="It holds trades, not prices"):
        api.import_prices(desk.installation, NOW, [path])
    assert api.import_trades(desk.installation, NOW, [path])[0].added == 1


def test_ready_by_is_read_as_people_write_it(desk):
    written = ["7:30", "07.30", "7h30", "7:30 PM", "12 am", "24:00", "", "25:00", "7", "early"]
    desk.load("vehicles", "id,Ready by\n" + "".join(f"{n},{t}\n" for n, t in enumerate(written)))
    np.testing.assert_equal(desk.log().ready_by / 3600, [7.5, 7.5, 7.5, 19.5, 0, 0, np.nan])
    assert desk.rejects() == dict.fromkeys((9, 10, 11), NO_READY_BY)
    desk.load("vehicles", workbook([["vehicle_id", "ready_by"], ["0", time(6, 15)]]))
    desk.load("vehicles", "vehicle_id,site\n0,depot\n")
    assert desk.log().ready_by[0] == 6.25 * 3600


def test_a_site_s_limit_is_checked_and_can_be_lifted(desk):
    desk.load("vehicles", "vehicle_id,site\na,north\n")
    result = desk.load("sites", "Location;Limit (MW)\nnorth;0,05\nNorth;0,001\n;1\neast;0\n")
    assert desk.log().sites.limit_kw.tolist() == [1, 50]
    assert sorted(desk.rejects()) == [4, 5]
    assert [note[:26] for note in result.notes] == ["1 site(s), such as 'North'"] * 2
    assert "lose their limit" in desk.load("sites", "site,limit_kw\nnorth,\n").notes[0]
    assert desk.log().sites.limit_kw.tolist() == [1, np.inf]


def test_a_meter_s_local_times_run_through_the_repeated_hour_at_each_site(desk):
    rows = [f"{s};27.10.2024;{h}:00;{n}500" for n, h in enumerate("1223", 1) for s in "ab"]
    result = desk.load("meter", "\n".join(["Site;Date;Time;Energy (Wh)", *rows]))
    assert "2 site(s), such as 'a', are no vehicle's" in result.notes[-1]
    hours = ["2024-10-26 23:00", *(f"2024-10-27 0{hour}:00" for hour in "012")]
    assert readings(desk) == [(s, h, 60, n + 1.5) for s in "ab" for n, h in enumerate(hours)]


def test_faulty_readings_are_rejected_and_a_running_total_is_refused(desk):
    rows = ["18:00Z,60,4", "18:00Z,60,4", "18:15Z,15,1", "19:05Z,15,1", "20:00Z,7,1", "21:00Z,15,"]
    header = "start_utc,minutes,energy_kwh\n"
    result = desk.load("meter", header + "".join(f"2024-03-04T{row}\n" for row in rows))
    assert (result.skipped, result.rejected) == (2, 3)
    assert readings(desk) == [("", "2024-03-04 18:00", 60, 4)]
    rising = header + "".join(f"2024-03-05T{h:02}:00Z,60,{9000 + h}\n" for h in range(24))
    with pytest.raises(InputError, match="running total"):
        desk.load("meter", rising)
    assert desk.load("meter", rising, energy_unit="wh").added == 24


def test_an_exchange_s_trades_have_sides_and_megawatts(desk):
    header = "Trade ID,Delivery start,Delivery end,Side,Quantity (MW),Price\n"
    span = "2024-03-04 23:00,2024-03-05 00:00"
    sides = ["1,{},Buy,0.2,50", "2,{},SELL,0.1,90", "2,{},SELL,0.1,90", "3,{},hold,1,1"]
    result = desk.load("trades", header + "\n".join(row.format(span) for row in sides))
    assert (result.added, result.skipped, result.rejected) == (2, 1, 1)
    with desk.database.reading() as session:
        trades = read_trades(session, *ALWAYS)
    assert (trades.power_kw.tolist(), utc(trades.end[0])) == ([200, -100], "2024-03-04 23:00")
    (note,) = desk.load("trades", f"{TRADES}\n2024-03-04T22:00Z,60,7,1\n").notes
    assert "--replace" in note


def test_a_session_that_fed_back_needs_a_vehicle_that_can_and_is_bid_through(desk):
    days = [f"2024-02-{day:02}" for day in range(1, 30)]
    rows = [f"a,{d}T08:00Z,{d}T16:00Z,{-6 if n % 2 else 10}\n" for n, d in enumerate(days)]
    assert desk.load("sessions", HEADER + "".join(rows)).reasons[0].reason == NEGATIVE_ENERGY
    desk.load("vehicles", "vehicle_id,discharge_kw,efficiency\na,7,1\n")
    assert desk.load("sessions", HEADER + "".join(rows)).added == 14
    prices = [f"{day}T{hour:02}:00Z,50\n" for day in days for hour in range(24)]
    desk.load("prices", "time,price\n" + "".join(prices))
    morning = NOW.replace(2024, 2, 28)
    for method, expected_kwh in (("hf", 5), ("df", 5), ("sf", 10)):
        api.bid(desk.installation, morning, method=method)
        bids = api.table(desk.installation, "bids", method=method)
        # Of four Thursdays, two needed 10 kWh and two nothing. SF covers the worst.
        assert (bids["power_kw"] * bids["minutes"] / 60).sum() == pytest.approx(expected_kwh, 0.01)
