"""One log, vehicle list and price file, saved in the ways that people and programs save them."""

import gzip
import json
import re
from datetime import date, datetime, time

import numpy as np
import pytest

from aggregator.errors import InputError
from tests.support.entsoe import zipped
from tests.support.inputs import HEADER, Desk, workbook

LOG = HEADER + (
    "Zoë Berg,2024-01-12 18:00:00,2024-01-13 07:30:00,12.345\n"
    "007,2024-07-13 08:05:00,2024-07-13 17:00:00,7.5\n"
    "NA,2024-01-15 18:00:00,,\n"
)
SESSIONS = [
    ("007", "2024-07-13 06:05", "2024-07-13 15:00", 7.5),
    ("NA", "2024-01-15 17:00", None, None),
    ("Zoë Berg", "2024-01-12 17:00", "2024-01-13 06:30", 12.345),
]
VEHICLES = "vehicle_id,charge_kw,max_kwh,efficiency\nZoë Berg,7.4,51.125,0.95\n007,11,,\n"
PRICES = (
    "start_utc,minutes,eur_per_mwh\n2024-01-13 00:00:00,60,1234.5\n2024-01-13 01:00:00,60,-3.25\n"
)


def dates(pattern):
    def respell(match):
        return f"{datetime.fromisoformat(match[0]):{pattern}}"

    return lambda text: re.sub(r"\d{4}-\d\d-\d\d \d\d:\d\d:\d\d", respell, text)


def header(change):
    return lambda text: change(text.partition("\n")[0]) + "\n" + text.partition("\n")[2]


def rows(change):
    return lambda text: "".join(change(line.split(",")) + "\n" for line in text.splitlines())


def european(text):
    return text.replace(",", ";").replace(".", ",")


def serials(text):
    def days(match):
        since = datetime.fromisoformat(match[0]) - datetime.fromisoformat("1899-12-30")
        return f"{since.total_seconds() / 86400:.8f}"

    return re.sub(r"\d{4}-\d\d-\d\d \d\d:\d\d:\d\d", days, text)


def typed(cell):
    if re.fullmatch(r"-?[1-9][\d.]*|0\.\d+", cell):
        return float(cell)
    return datetime.fromisoformat(cell) if ":" in cell else cell or None


def cells(text):
    return [[typed(cell) for cell in line.split(",")] for line in text.splitlines()]


def records(text):
    names, *body = cells(text)
    return [dict(zip(names, row, strict=True)) for row in body]


SPELLINGS = {
    "clean": lambda text: text,
    **{
        name: lambda text, name=name: text.encode(name)
        for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252")
    },
    "accents apart": lambda text: text.replace("ë", "e\u0308"),
    "no-break space": lambda text: text.replace("ë ", "ë\xa0"),
    "crlf": lambda text: text.replace("\n", "\r\n"),
    "cr": lambda text: text.replace("\n", "\r"),
    "no last line end": str.rstrip,
    "empty rows": lambda text: text.replace("\n", "\n\n,,\n  \n"),
    "title": lambda text: "Report, March\nVehicle,all\n\n" + text,
    "sep line": lambda text: "sep=;\n" + european(text),
    "code fence": lambda text: f"```csv\n{text}```\n",
    "totals": lambda text: text + "Total,,19.8\n",
    "joined with itself": lambda text: text + text,
    "tabs": lambda text: text.replace(",", "\t").encode("utf-16"),
    "bars": lambda text: text.replace(",", "|"),
    "european": european,
    "quoted decimal commas": rows(lambda row: ",".join(f'"{european(cell)}"' for cell in row)),
    "spaces": rows(lambda row: " , ".join(row)),
    "quotes and spaces": rows(lambda row: " , ".join(f'"{cell}"' for cell in row)),
    "reversed columns": rows(lambda row: ",".join(reversed(row))),
    "trailing separator": rows(lambda row: ",".join(row) + ","),
    "header in words": header(lambda line: line.replace("_", " ").upper()),
    "day first": dates("%d/%m/%Y %H:%M"),
    "month first": dates("%-m/%-d/%y %-I:%M:%S %p"),
    "dots": dates("%d.%m.%Y %H.%M"),
    "month names": dates('"%a, %d %b %Y %H:%M:%S"'),
    "american names": dates('"%B %-d, %Y %-I:%M %p"'),
    "compact": dates("%Y%m%dT%H%M%S"),
    "fractions": dates("%Y/%m/%dT%H:%M:%S.000"),
    "serial numbers": serials,
    "exponents": lambda text: text.replace("12.345", "1.2345E+01").replace("7.4", "74e-1"),
    "typographic minus": lambda text: text.replace("-3.25", "−3.25"),
    "accountant's minus": lambda text: text.replace("-3.25", "(3.25)"),
    "thousands": lambda text: european(text).replace("1234", "1.234"),
    "spaced thousands": lambda text: european(text).replace("1234", "1\u202f234"),
    "units in cells": lambda text: text.replace("7.5", "7500 Wh").replace("0.95", "95%"),
    "gzip": lambda text: gzip.compress(text.encode()),
    "zip": lambda text: zipped(text, suffix="csv"),
    "xlsx": lambda text: workbook([["Notes"]], [[], *([None, *row] for row in cells(text))]),
    "json": lambda text: json.dumps({"data": records(text)}, default=str),
    "json lines": lambda text: "\n".join(json.dumps(one, default=str) for one in records(text)),
}


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_every_spelling_gives_the_rows_of_the_clean_file(desk, spelling):
    for kind, text in (("vehicles", VEHICLES), ("sessions", LOG), ("prices", PRICES)):
        assert desk.load(kind, SPELLINGS[spelling](text)).rejected == 0
    assert desk.sessions() == SESSIONS
    assert desk.prices() == [("2024-01-13 00:00", 60, 1234.5), ("2024-01-13 01:00", 60, -3.25)]
    fleet = desk.log().fleet
    np.testing.assert_equal(
        [fleet.charge_kw, fleet.max_kwh, fleet.efficiency],
        [[11, np.nan, 7.4], [np.nan, np.nan, 51.125], [np.nan, np.nan, 0.95]],
    )


@pytest.mark.parametrize(
    "content",
    [
        "User ID;Start Date;Start Time;End Date;End Time;Total kWh\n"
        "a;13.1.24;22:00;14.1.24;6:30;9,5",
        "Car,Date,Start,End,Energy (Wh)\na,2024-01-13,22:00,06:30,9500",
        "car,date,start,end,energy\n,,,,[Wh]\na,45304,0.916666667,0.270833333,9500",
        "idTag,start,stop,meterStart,meterStop\n"
        "a,2024-01-13T21:00Z,2024-01-14T11:00+0530,500,10000",
        "ev,Start (UTC),End (UTC),Meter start [kWh],Meter end [kWh]\n"
        "a,2024-01-13 21:00,2024-01-14 05:30,7000.1,7009.6",
        "ev,Start (UTC+2),End (UTC+2),kWh\na,2024-01-13 23:00,2024-01-14 07:30,9.5",
        "ev,start,end,Energy (%),Energy (kWh)\na,1705179600,1705210200000,20,9.5",
        "Fahrzeug;Beginn;Ende;Energie\na;13. Januar 2024 22:00 Uhr;14. Jan. 2024 06:30 MEZ;9,5",
        "userId,startTime,endTime,created,ended,kwhTotal\n"
        "a,22,6,0024-01-13 22:00:00,0024-01-14 06:30:00,9.5",
        workbook(
            [
                ["Vehicle", "Start date", "Start time", "End date", "End time", "kWh"],
                ["a", date(2024, 1, 13), time(22), date(2024, 1, 14), time(6, 30), 9.5],
            ]
        ),
    ],
    ids=range(10),
)
def test_other_columns_for_the_same_session(desk, content):
    desk.load("sessions", content)
    assert desk.sessions() == [("a", "2024-01-13 21:00", "2024-01-14 05:30", 9.5)]


ONE = "a,2024-02-01 18:00,2024-02-01 20:00,9\n"
STORED = [("a", "2024-02-01 17:00", "2024-02-01 19:00", 9)]


@pytest.mark.parametrize(
    ("content", "flag", "options"),
    [
        (
            HEADER + "a,01/02/2024 18:00,01/02/2024 20:00,9",
            "--day-first",
            {"date_order": "day-first"},
        ),
        (
            HEADER + "a,2/1/2024 18:00,2/1/2024 20:00,9",
            "--month-first",
            {"date_order": "month-first"},
        ),
        (
            HEADER + "a,24-02-01 18:00,24-02-01 20:00,9",
            "--year-first",
            {"date_order": "year-first"},
        ),
        (
            "car,in,out,kWh\n" + ONE,
            "--column plug_in=",
            {"columns": {"plug_in": "IN", "plug_out": "out"}},
        ),
        (
            european(HEADER.replace("kwh", "wh") + ONE[:-1]) + ".000",
            "--decimal",
            {"decimal": "comma"},
        ),
        (HEADER.replace("kwh", "wh") + ONE * 2, "--energy-unit kwh", {"energy_unit": "kwh"}),
        (workbook(cells(HEADER), cells(HEADER + ONE)), "--sheet", {"sheet": "sheet 1"}),
    ],
    ids=range(7),
)
def test_a_file_that_cannot_tell_names_the_flag_that_mends_it(desk, content, flag, options):
    with pytest.raises(InputError, match=f"file-0: .*{flag}"):
        desk.load("sessions", content)
    assert desk.sessions() == []
    desk.load("sessions", content, **options)
    assert desk.sessions() == STORED


def test_dates_that_contradict_each_other_stop_the_import(desk):
    log = HEADER + "a,13/02/2024 18:00,,\nb,02/13/2024 18:00,,\n"
    with pytest.raises(InputError, match="contradict"):
        desk.load("sessions", log)


def test_one_mistyped_date_does_not_outvote_the_file(desk):
    log = HEADER + "".join(f"a,{day}/03/2024 18:00,,\n" for day in range(1, 30))
    assert desk.load("sessions", log + "b,03/13/2024 18:00,,\n").added == 29
    assert "is not a date" in desk.rejects()[31]


def test_a_code_page_that_garbles_an_id_must_be_named(desk):
    content = (HEADER + ONE.replace("a", "Łódź")).encode("cp1250")
    with pytest.raises(InputError, match="--encoding"):
        desk.load("sessions", content)
    desk.load("sessions", content, encoding="cp1250")
    assert desk.sessions()[0][0] == "Łódź"


def test_the_zone_suggests_the_code_page_and_the_summary_says_so(database, tmp_path):
    desk = Desk(database, tmp_path, zone="PL")
    result = desk.load("sessions", (HEADER + ONE.replace("a", "Michał")).encode("cp1250"))
    assert desk.sessions()[0][0] == "Michał"
    assert "cp1250" in result.notes[0]


def test_timezone_moves_only_times_without_an_offset(desk):
    desk.load(
        "sessions", HEADER + "a,2024-02-01 12:00,2024-02-01T19:00Z,9", timezone="America/New_York"
    )
    assert desk.sessions() == STORED


def test_dates_without_times_are_refused(desk):
    with pytest.raises(InputError, match="no time of day"):
        desk.load("sessions", HEADER + "a,2024-02-01,2024-02-02,9")


def test_an_end_with_a_date_but_no_time_is_not_an_open_session(desk):
    log = "ev,start date,start time,end date,end time,kWh\na,2024-02-01,18:00,2024-02-01,20:00,9\n"
    desk.load("sessions", log + "b,2024-02-01,18:00,2024-02-02,,9\n")
    assert (desk.sessions(), list(desk.rejects())) == (STORED, [3])


@pytest.mark.parametrize("content", [HEADER, "[]", '{"data": []}'])
def test_a_feed_with_nothing_new_is_no_failure(desk, content):
    assert desk.load("sessions", content).rows == 0


def test_ids_come_back_from_our_own_exports(desk):
    desk.load("vehicles", "vehicle_id\n'=1+1\n''-a\n'plain\n1.23457E+15\n")
    assert set(desk.log().fleet.ids) == {"=1+1", "'-a", "'plain"}
    assert "rounded by a spreadsheet" in desk.rejects()[5]
