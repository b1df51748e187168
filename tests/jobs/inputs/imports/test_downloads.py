"""Small files in the layouts that network operators and chargers hand out, through the command."""

import json
import re
import shlex
from pathlib import Path

import pandas as pd
import pytest

from aggregator.errors import InputError
from jobs import api
from tests.support.commands_in_process import command
from tests.support.inputs import Desk, workbook

FOLDER = Path(__file__).with_name("downloads")
# The zone, the first start in UTC, the minutes, each kWh, and the rows skipped and rejected.
METERS = {
    "long-period-as-one-hour": ("DK_1", "02-17 00:00", 60, [1.5, 2.5], 0, 1),
    "totals-among-readings": ("DK_1", "12-31 23:00", 60, [1.5, 2.5, 0.5, 1, 0.25, 0.25], 1, 0),
    "end-stamps": ("AT", "02-09 23:00", 15, [1.1, 2.2, 0.3, 1.4], 0, 0),
    "watts-unit-above": ("FR", "02-16 23:00", 30, [3.5, 3.6, 1.8, 0.1], 0, 0),
    "kw-in-header": ("PT", "02-17 00:00", 15, [2, 1, 2.75, 0.25], 0, 0),
    "offtake-injection-rows": ("BE", "02-17 17:00", 15, [2, 2.5, 0.25, 1], 4, 0),
    "hours-1-to-24": ("ES", "02-17 20:00", 60, [1, 2, 3, 1.5, 0.5], 0, 0),
    "plain-names": ("AT", "02-16 23:00", 15, [1.25, 0.75, 2], 0, 0),
    "header-on-line-5": ("AT", "02-16 23:00", 15, [1.5, 0.5, 2], 0, 0),
    "empty-readings": ("AT", "02-17 22:30", 15, [1.5, 0.5], 2, 0),
}
ASKED_ABOUT_ENDS = "end-stamps", "watts-unit-above", "kw-in-header"
# Two quarter-hours from 2025-02-17 17:00 UTC, with 2 and 1 kWh net.
SPANS = "17.02.2025 18:00;17.02.2025 18:15", "17.02.2025 18:15;17.02.2025 18:30"


def stored(desk, kind="meter"):
    rows = api.table(desk.installation, kind)
    return f"{rows.start_utc[0]:%m-%d %H:%M}", *set(rows.minutes), rows.energy_kwh.tolist()


def imported(desk, kind, name, *flags):
    return json.loads(command(desk, "import", kind, FOLDER / f"{name}.csv", *flags, "--json"))


def table(titles, *figures):
    """Each pair of figures makes a row for each of the `SPANS`."""
    rows = [f"{span};{cells}" for pair in figures for span, cells in zip(SPANS, pair, strict=True)]
    return "\n".join([f"Von;Bis;{titles}", *rows, ""])


@pytest.mark.parametrize("kind", ["meter", "site-load"])
@pytest.mark.parametrize("name", METERS)
def test_each_meter_download_reads_right(database, tmp_path, name, kind):
    zone, first, minutes, energy_kwh, skipped, rejected = METERS[name]
    desk, flags = Desk(database, tmp_path, zone=zone), []
    if name in ASKED_ABOUT_ENDS:
        with pytest.raises(InputError) as question:
            imported(desk, kind, name)
        flags = shlex.split(
            re.search("is the end of its period, give (.*?);", str(question.value))[1]
        )
    result = imported(desk, kind, name, *flags)
    assert stored(desk, kind) == (first, minutes, pytest.approx(energy_kwh))
    assert (result["skipped"], result["rejected"]) == (skipped, rejected)
    assert "swapped" not in str(result)


def test_a_trade_of_25_hours_is_rejected(desk):
    assert imported(desk, "trades", "long-trade-as-one-hour")["rejected"] == 1
    assert api.table(desk.installation, "trades").start_utc.dt.hour.tolist() == [0, 1]


@pytest.mark.parametrize(
    ("name", "flags", "energy_kwh", "vehicles"),
    [
        ("badge-unused", [], [9, 8, 12, 7], {"AA000000000001", "AA000000000002"}),
        ("french-charger", [], [10, 15, 20], {"charger:BORNE-01/1", "charger:BORNE-01/2"}),
        ("one-charger", ["--charger", "home"], [21.25, 7.25, 14.5], {"charger:home"}),
    ],
)
def test_each_log_reads_right(desk, name, flags, energy_kwh, vehicles):
    if flags:
        with pytest.raises(InputError, match=f"{flags[0]} NAME"):
            imported(desk, "sessions", name)
    imported(desk, "sessions", name, *flags)
    ids, _, _, found_kwh = zip(*desk.sessions(), strict=True)
    assert (set(ids), list(found_kwh)) == (vehicles, energy_kwh)


def test_an_unknown_limit_leaves_the_stored_one(desk):
    desk.load("sites", "site,limit_kw\nnorth,50\n")
    assert imported(desk, "sites", "na-lifts-limit")["rejected"] == 1
    assert api.table(desk.installation, "sites").limit_kw.tolist() == [50, 22, 80]


@pytest.mark.parametrize(
    ("name", "value", "unknown"),
    [
        ("charge_kw", "11", "n/a"),
        ("retired_at", "2025-01-14", "NULL"),
        ("ready_by", "06:30", "-"),
        ("site", "north", "#N/A"),
    ],
)
def test_only_an_empty_cell_clears_a_vehicle_s_value(desk, name, value, unknown):
    def load(cell):
        result = desk.load("vehicles", f"vehicle_id,{name}\nvan,{cell}\nnew,{unknown}\n")
        return result.rejected, result.updated

    assert load(value) == (0, 0)
    assert load(unknown) == (1, 0)
    assert load("") == (0, 1)


READ = {
    "directions": table("Bezug (kWh);Einspeisung (kWh)", ["2,5;0,5", "1;0"]),
    "negative feed-in": table("Import kWh;Export kWh", ["2,5;-0,5", "1;"]),
    "a unit for one of two": table("Verbruik (kWh);Teruglevering", ["2,5;0,5", "1;0"]),
    "a net column": table("Import kWh;Export kWh;Net kWh", ["2,5;0,5;2", "1;0;1"]),
    "kWh an hour": table("Effekt kWh/h", ["8", "4"]),
    "a peak": table("Mean (kW);Peak power (kW)", ["8;9", "4;7"]),
    "tariffs": table("Levering T1 kWh;Levering T2 kWh", ["2;0", "0;1"]),
    "phases": table("L1 [W];L2 [W];L3 [W]", ["4000;3000;1000", "0;0;4000"]),
    "phases and their total": table("L1 kWh;L2 kWh;Alle kWh", ["1,5;0,5;2", "0,5;0,5;1"]),
    "numbered phases": table("Phase;kWh", ["1;1,5", "1;0,5"], ["2;0,5", "2;0,5"]),
    "OBIS codes": table(
        "Kennzahl;Wh", ["1-1:1.8.0;2500", "1-1:1.8.0;1000"], ["1-1:2.8.0;500", "1-1:2.8.0;0"]
    ),
    "reactive rows": table("Arvo;Unit", ["2;kWh", "1;kWh"], ["7;kVArh", "8;kVArh"]),
    "energy beside power": table("Moc (kW);Zużycie (kWh);Koszt (PLN)", ["8;2;3", "4;1;2"]),
    "a register": table("Zählerstand (kWh);Verbrauch (kWh)", ["9002;2", "9003;1"]),
    "a status like a unit": table("Menge (kWh);Art", ["2;W", "1;W"]),
    "a status like a phase": table("Wert (kWh);Güte", ["2;L1", "1;L2"]),
    "a unit in the cells": table("Väärtus", ["8 kW", "4 kW"]),
    "a row of units": table("Wert\n;;kW", ["8", "4"]),
    "two-row titles": ";;Bezug;Einspeisung\n" + table("kWh;kWh", ["2,5;0,5", "1;0"]),
    "two tables": table("Bezug kWh", ["2,5", "1"]) + "\n" + table("Einspeisung kWh", ["0,5", "0"]),
    "a sum below": table("kWh", ["2", "1"]) + "Summe;;3\n",
    "zeros marked as missing": table("kWh;Status", ["2;ok", "1;invalid"])
    + "17.02.2025 18:30;17.02.2025 18:45;0;invalid\n",
    "a plain time": "timestamp,kWh\n2025-02-17 18:00,2\n2025-02-17 18:15,1\n",
    "usual names with no unit": "start,energy\n2025-02-17 18:00,2\n2025-02-17 18:15,1\n",
    "a row of clocks": "start,energy\n[UTC],[kWh]\n2025-02-17 17:00,2\n2025-02-17 17:15,1\n",
    "ours with more beside it": "start_utc,energy_kwh,production_kwh,note\n"
    "2025-02-17T17:00Z,2,5,export late\n2025-02-17T17:15Z,1,4,\n",
    "ours beside a longer sheet": workbook(
        [["start_utc", "energy_kwh"], ["2025-02-17T17:00Z", 2], ["2025-02-17T17:15Z", 1]],
        [["when", "price"], *([f"2025-02-17 0{hour}:00", 50] for hour in range(5))],
    ),
    "ranges": "Datum;Intervall;kWh\n17.02.2025;18:00-18:15;2\n17.02.2025;18:15-18:30;1\n",
    "nameless ends": "Ka;Kb;kWh\n" + f"{SPANS[0]};2\n{SPANS[1]};1\n",
    "lengths": "Tunnus;Resoluutio;Yksikkö;Alkuaika;Määrä\n"
    "64300696602279;PT15M;kWh;2025-02-17T17:00Z;2\n"
    "64300696602279;PT15M;kWh;2025-02-17T17:15Z;1\n",
    "a workbook": workbook(
        [["Notes"]], [["From", "Wh"], ["2025-02-17 18:00", 2000], ["2025-02-17 18:15", 1000]]
    ),
    "nested JSON": '{"unit": "kW", "total": 3, "day": "2025-02-17", "values": ['
    '{"start": 1739811600, "value": 8}, {"start": 1739812500, "value": 4}]}',
}


@pytest.mark.parametrize("layout", READ)
def test_figures_are_netted_and_converted_wherever_they_stand(desk, layout):
    assert desk.load("meter", READ[layout]).rejected == 0
    assert stored(desk) == ("02-17 17:00", 15, [2, 1])


ASKED = {
    "no unit": (table("Verbrauch", ["8", "4"]), "--energy-unit kw", {"energy_unit": "kw"}),
    "usual names over watts": (
        "start,consumption\n2025-02-17 18:00,8000\n2025-02-17 18:15,4000\n",
        "--energy-unit kw, w",
        {"energy_unit": "w"},
    ),
    "a contract's unit": (
        "Anschlussleistung (kW);11\nDepot;;11 kW\n" + table("Wert", ["2", "1"]),
        "--energy-unit kwh",
        {"energy_unit": "kwh"},
    ),
    "unknown directions": (
        table("Mewn kWh;Allan kWh", ["2,5;0", "1;0,5"]).replace("2,5", "2").replace(";1;", ";1,5;"),
        "--drawn NAME",
        {"drawn": ["Mewn kWh"], "fed_in": ["Allan kWh"]},
    ),
    "energy beside feed-in": (
        table("Energy (kWh);Feed-in (kWh)", ["2,5;0,5", "1;0"]),
        "--drawn NAME",
        {"drawn": ["Energy (kWh)"], "fed_in": ["Feed-in (kWh)"]},
    ),
    "directions that take turns": (
        table("Richting;kWh", ["In;2", "Uit;1"]),
        "'kWh, In', 'kWh, Uit'",
        {"drawn": ["kWh, In", "kWh, Uit"]},
    ),
    "two meters": (
        table("Meter;kWh", ["a;1,5", "a;0,5"], ["b;0,5", "b;0,5"]),
        "'kWh, a', 'kWh, b'",
        {"drawn": ["kWh, a", "kWh, b"]},
    ),
    "feed-in alone": (
        table("Injection kWh", ["2", "1"]),
        "--fed-in 'Injection kWh'",
        {"drawn": ["Injection kWh"]},
    ),
}


@pytest.mark.parametrize("layout", ASKED)
def test_what_cannot_be_known_is_asked(desk, layout):
    text, advice, options = ASKED[layout]
    with pytest.raises(InputError, match=advice):
        desk.load("meter", text)
    desk.load("meter", text, **options)
    assert stored(desk) == ("02-17 17:00", 15, [2, 1])


def test_a_column_that_is_mapped_to_our_energy_is_in_kwh_with_a_note(desk):
    result = desk.load("meter", table("Wert", ["200,5", "1"]), columns={"energy_kwh": "Wert"})
    assert stored(desk) == ("02-17 17:00", 15, [200.5, 1])
    assert "It is read as kWh" in result.notes[0]


@pytest.mark.parametrize(
    ("title", "first", "minutes", "rows", "start"),
    [
        ("Hora", "00:15", 15, 100, None),
        ("timestamp", "01:00", 60, 30, None),
        ("timestamp", "00:15", 15, 4, None),
        ("timestamp", "23:15", 15, 4, None),
        ("timestamp", "00:15", 15, 96, "02-16 23:00"),
        ("timestamp", "02:00", 60, 30, "02-17 01:00"),
    ],
)
def test_a_lone_time_is_told_by_its_name_and_edges(desk, title, first, minutes, rows, start):
    times = pd.date_range(f"2025-02-17 {first}", periods=rows, freq=f"{minutes}min")
    text = f"{title},kWh\n" + "".join(f"{time},1\n" for time in times)
    if start:
        desk.load("meter", text)
        assert stored(desk) == (start, minutes, [1] * rows)
    else:
        with pytest.raises(InputError, match="the start or the end"):
            desk.load("meter", text)


@pytest.mark.parametrize(("title", "hours"), [("Stunde", range(24)), ("Time", range(18, 21))])
def test_hours_of_the_clock_beside_a_date_are_starts(desk, title, hours):
    desk.load("meter", f"Date,{title},kWh\n" + "".join(f"2025-02-17,{h},1.5\n" for h in hours))
    found = api.table(desk.installation, "meter").start_utc.dt.tz_convert("Europe/Amsterdam")
    assert found.dt.hour.tolist() == [*hours]


def test_a_plain_time_beside_an_end_is_the_start(desk):
    desk.load("meter", "timestamp,end,kWh\n2025-02-17 18:00,2025-02-17 18:30,2\n")
    assert stored(desk) == ("02-17 17:00", 30, [2])


def test_an_interval_that_lacks_a_part_is_not_stored_short(desk):
    assert desk.load("meter", table("L1 kWh;L2 kWh", ["1;1", "1;"])).rejected == 1
    rows = table("Art;kWh", ["Bezug;2", "Bezug;1"], ["Einspeisung;0", "Einspeisung;?"])
    assert desk.load("meter", rows).rejected == 2
    assert stored(desk) == ("02-17 17:00", 15, [2])


@pytest.mark.parametrize(
    ("figures", "net_kwh"), [("2; ;1 ;3", [2, -1, -3]), ("2;1 ;1 0;3", [1, -3])]
)
def test_an_empty_direction_is_zero_only_where_that_is_the_file_s_habit(desk, figures, net_kwh):
    rows = (f"2025-02-17 0{hour}:00;{cells}\n" for hour, cells in enumerate(figures.split()))
    desk.load("meter", "start;Import kWh;Export kWh\n" + "".join(rows))
    assert stored(desk)[-1] == net_kwh


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("start;kW\n2025-02-17 00:00;980\n2025-02-17 00:15;1.020\n", "--decimal"),
        (
            "start;kWh\n" + "".join(f"2025-02-17 0{n}:00;900{n}\n" for n in range(4)),
            "running total",
        ),
        ("end;kW\n2025-02-17 00:15;9\n", "how long its period is"),
        ("day;kWh\n2025-02-17;9\n2025-02-18;8\n", "not days"),
        ("Dear customer;\nno data;sorry\n", "No column holds dates"),
    ],
)
def test_what_would_be_misread_is_refused(desk, text, message):
    with pytest.raises(InputError, match=message):
        desk.load("meter", text)


def test_the_unit_s_flag_does_not_let_a_running_total_in(desk):
    rows = "".join(f"2025-02-17T{hour:02}:00Z,{9000 + hour}\n" for hour in range(24))
    with pytest.raises(InputError, match="running total"):
        desk.load("meter", "start,value\n" + rows, energy_unit="kwh")


def test_energy_in_spring_s_skipped_hour_shows_another_clock(desk):
    text = "start,kwh\n" + "".join(f"2025-03-30 0{hour}:00,1\n" for hour in range(4))
    with pytest.raises(InputError, match="--timezone UTC"):
        desk.load("meter", text)
    desk.load("meter", text, timezone="UTC")
    assert stored(desk) == ("03-30 00:00", 60, [1] * 4)


def test_a_meter_that_changes_its_step_keeps_each_period_s_length(desk):
    hours = [f"2025-02-17T{hour:02}:00Z" for hour in range(24)]
    quarters = [f"2025-02-18T{n // 4:02}:{n % 4 * 15:02}Z" for n in range(96)]
    desk.load("meter", "start,kW\n" + "".join(f"{time},4\n" for time in hours + quarters))
    assert api.table(desk.installation, "meter").energy_kwh.tolist() == [4] * 24 + [1] * 96
