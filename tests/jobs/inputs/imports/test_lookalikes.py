"""Files that look like one thing and mean another. Each is read rightly, or not at all."""

import io
import re
import zipfile
from datetime import datetime

import openpyxl
import pytest

from aggregator.errors import InputError
from tests.support.inputs import HEADER, Desk, workbook

ROW = "a,2024-11-13 18:00,2024-11-13 20:00,9\n"
STORED = [("a", "2024-11-13 17:00", "2024-11-13 19:00", 9)]
UTC_ROW = "a,2024-11-13 17:00,2024-11-13 19:00,9\n"


def formatted(rows, **formats):
    """A workbook whose named cells, such as A2, have these number formats."""
    book = openpyxl.load_workbook(io.BytesIO(workbook(rows)))
    for cell, number_format in formats.items():
        book.active[cell].number_format = number_format
    book.save(saved := io.BytesIO())
    return saved.getvalue()


SAME_SESSION = {
    "clock joined to the name": "car,StartUTC,EndUTC,kWh\n" + UTC_ROW,
    "clock named once": "car,Start (UTC),End,kWh\n" + UTC_ROW,
    "clock in a row of units": "car,start,end,energy\n,UTC,UTC,kWh\n" + UTC_ROW,
    "meters in two units": "car,start,end,meter_start_wh,meter_stop_kwh\n"
    + ROW.replace(",9", ",1000,10"),
    "consumption beside energy": "car,start,end,Energy,Consumption (kWh/100km)\n"
    + ROW.replace(",9", ",9,17"),
    "column of units": "car,start,end,energy,unit\n" + ROW.replace(",9", ",9000,Wh"),
    "column of flats": "car,start,end,energy,unit\n" + ROW.replace(",9", ",9,4B"),
    "Finnish month": HEADER + "a,13. marraskuuta 2024 18.00,13.11.2024 klo 20.00,9",
    "words before the time": HEADER + "a,13 novembre 2024 à 18:00,13.11.2024 kl. 20:00,9",
    "digits only": HEADER + "a,202411131800,20241113200000,9",
    "Go and Java": HEADER
    + "a,2024-11-13 18:00:00 +0100 CET,2024-11-13T20:00+01:00[Europe/Amsterdam],9",
    "invisible marks": HEADER + ROW.replace("a,", "a\u200b,\u200e"),
    "midnight in the date column": "car,date,start,end,kWh\n"
    "a,11/13/2024 12:00:00 AM,6:00 PM,8:00 PM,9",
    "Excel's day zero in the time column": "car,date,start,end,kWh\n"
    "a,2024-11-13,1899-12-30 18:00:00,1899-12-30 20:00:00,9",
    "cells as formulas": HEADER + ROW.replace("a,", '="a",'),
    "each line as one cell": "".join(
        '"' + line.replace('"', '""') + '";;\n'
        for line in (HEADER.strip(), ROW.strip().replace(",9", ',"9,0"'))
    ),
    "each line as one cell of a sheet": workbook([[HEADER.strip()], [ROW.strip()]]),
}


@pytest.mark.parametrize("name", SAME_SESSION)
def test_the_same_session(desk, name):
    assert desk.load("sessions", SAME_SESSION[name]).rejected == 0
    assert desk.sessions() == STORED


@pytest.mark.parametrize(
    ("start", "end", "expected"),
    [("0.25", "6.30", ("23:25", "05:30")), ("0.45", "0.875", ("09:48", "20:00"))],
)
def test_the_column_shows_whether_a_time_is_a_fraction_of_a_day(desk, start, end, expected):
    desk.load("sessions", f"car;date;start;end;kWh\na;13.11.2024;{start};{end};9\n")
    assert tuple(time[-5:] for time in desk.sessions()[0][1:3]) == expected


def test_dates_that_a_spreadsheet_of_another_locale_half_converted(desk):
    swapped = map(datetime.fromisoformat, ("2024-12-11 18:00", "2024-12-11 20:00"))
    rows = [
        HEADER.strip().split(","),
        ["a", *swapped, 9],
        ["a", "13/11/2024 18:00", "13/11/2024 20:00", 9],
    ]
    with pytest.raises(InputError, match="swapped"):
        desk.load("sessions", workbook(rows))
    assert desk.load("sessions", workbook(rows), date_order="day-first").added == 2


def test_a_clock_named_above_the_header_is_pointed_out(desk):
    log = "All times in UTC\n" + HEADER + UTC_ROW
    assert "--timezone UTC" in desk.load("sessions", log, dry_run=True).notes[0]
    assert desk.load("sessions", log, timezone="UTC").notes == []


def test_a_column_of_time_zones_is_pointed_out(desk):
    result = desk.load("sessions", f"{HEADER.strip()},Time zone\n{ROW.strip()},UTC\n")
    assert "--timezone" in result.notes[0]


def test_two_stray_quotation_marks_do_not_swallow_the_rows_between_them(desk):
    notes = {"a": '"old', "b": "", "c": '5"'}
    rows = [f"{ROW.strip().replace('a', name)},{note}\n" for name, note in notes.items()]
    result = desk.load("sessions", f"{HEADER.strip()},note\n{''.join(rows)}")
    assert (result.rows, desk.sessions()[0][0]) == (3, "b")


def test_a_comment_or_a_footer_is_not_a_vehicle(desk):
    desk.load("vehicles", "vehicle_id,charge_kw\n# north\na,11\nvan 7\nExported on 4 March\n")
    assert list(desk.log().fleet.ids) == ["a", "van 7"]


def test_a_decimal_comma_does_not_let_a_car_discharge(desk):
    desk.load("vehicles", "vehicle_id,charge_kw,discharge_kw\na,7,4,\nb,11,\nc,3.7,2,\n")
    assert list(desk.log().fleet.ids) == ["b", "c"]


def test_a_byte_order_mark_outranks_a_saved_encoding(desk):
    desk.load("vehicles", "vehicle_id\nZoë\n".encode("utf-8-sig"), encoding="cp1252")
    assert list(desk.log().fleet.ids) == ["Zoë"]


@pytest.mark.parametrize("content", ["vehicle_id;\na;\n", "vehicle_id;(note)\na;new\n"])
def test_the_separator_is_not_part_of_an_id(desk, content):
    desk.load("vehicles", content)
    assert list(desk.log().fleet.ids) == ["a"]


def test_a_failed_lookup_is_not_a_vehicle(desk):
    desk.load("sessions", HEADER + ROW + ROW.replace("a,", "#N/A,") + ROW.replace("a,", "#NV,"))
    assert (desk.sessions(), list(desk.rejects())) == (STORED, [3, 4])


def test_a_workbook_is_read_as_it_is_shown(desk):
    rows = [["vehicle_id", "Efficiency (%)"], [7, 0.95], [8, 90]]
    desk.load("vehicles", formatted(rows, A2="000", B2="0%"))
    fleet = desk.log().fleet
    assert (list(fleet.ids), list(fleet.efficiency)) == (["007", "8"], [0.95, 0.9])


def test_a_share_under_a_header_in_percent_is_not_a_hundredth(desk):
    desk.load("vehicles", "vehicle_id,Efficiency (%)\na,0.95\nb,95\n")
    assert list(desk.rejects()) == [2]


def test_a_formula_that_was_never_calculated_is_not_an_empty_cell(desk):
    rows = [HEADER.strip().split(","), ROW.split(","), ["b", "2024-11-13 18:00", "=B3+0.1", 9]]
    desk.load("sessions", workbook(rows))
    assert (desk.sessions(), list(desk.rejects())) == (STORED, [3])


def test_a_formula_is_read_as_its_stored_result(desk):
    saved = workbook([["vehicle_id", "charge_kw", "max_kwh"], ["a", "=5+6", '=""']])
    with (
        zipfile.ZipFile(io.BytesIO(saved)) as book,
        zipfile.ZipFile(out := io.BytesIO(), "w") as new,
    ):
        for name in book.namelist():
            text = re.sub(r"(5\+6</f>)<v ?/?>(</v>)?", r"\1<v>11</v>", book.read(name).decode())
            new.writestr(name, text.replace('<c r="C2"', '<c r="C2" t="str"'))
    assert desk.load("vehicles", out.getvalue()).rejected == 0
    assert list(desk.log().fleet.charge_kw) == [11]


def test_min_is_not_minutes(desk):
    desk.load("vehicles", "vehicle_id,Min energy (kWh)\na,5\n")
    assert list(desk.log().fleet.min_kwh) == [5]


@pytest.mark.parametrize(
    ("kind", "content", "actual"),
    [
        ("prices", "car,start,end,kWh,price\n" + ROW.replace(",9", ",9,2.5"), "sessions"),
        ("sessions", "car,statement,start,end,kWh\n" + ROW.replace("a,", "a,needs,"), "declar"),
    ],
)
def test_a_file_of_another_kind_is_refused(desk, kind, content, actual):
    with pytest.raises(InputError, match=f"aggregator import {actual}"):
        desk.load(kind, content)


@pytest.mark.parametrize("header", ["Holder,Start,End,kWh,Price", "Car,In,Out,kWh,Power"])
def test_a_log_with_unknown_columns_is_not_taken_for_prices_or_vehicles(desk, header):
    with pytest.raises(InputError, match="--column"):
        desk.load(None, f"{header}\n{ROW.strip()},2.5\n")


@pytest.mark.parametrize("title", ["Prix (c€/kWh)", "Price (snt/kWh)", "Price (ct€/kWh)"])
def test_cents_are_not_euros(desk, title):
    desk.load("prices", f"time;{title}\n2024-03-04T00:00Z;8,5\n")
    assert desk.prices()[0][2] == 85


@pytest.mark.parametrize(
    ("header", "cause"),
    [
        ("time,Price (p/kWh)", "--price-unit"),
        ("time,Price (lei/MWh)", "--price-unit"),
        ("time,price\nCET,NOK/MWh", "NOK"),
        ("time,Price (SpotDKK)", "DKK"),
        ("BZN|FI\ntime,price", "zone"),
    ],
)
def test_prices_of_another_currency_or_zone(desk, header, cause):
    with pytest.raises(InputError, match=cause):
        desk.load("prices", f"{header}\n2024-03-04T00:00Z,8.5\n")


@pytest.mark.parametrize("layout", ["Date,Time,Price\n{0}", "Time,Price\n{1}"])
def test_the_end_of_a_range_is_not_an_offset(desk, layout):
    hours = ["00:00-01:00,5\n", "01:00-02:00,6\n"]
    rows = ("".join(f"04.03.2024{gap}{hour}" for hour in hours) for gap in ", ")
    desk.load("prices", layout.format(*rows))
    assert desk.prices() == [("2024-03-03 23:00", 60, 5), ("2024-03-04 00:00", 60, 6)]


@pytest.mark.parametrize(
    "content",
    [
        "MTU (UTC),Price (EUR/MWhe)\n04/11/2025 00:00:00 - 04/11/2025 00:15:00,85",
        "start,end,price,unit\n2025-11-04T00:00Z,2025-11-04T00:15Z,8.5,ct/kWh",
        "start,minutes,price\n2025-11-03T19:00-05:00,15,85",
        "start,minutes,price\n2025-11-03 19:00:00-05:00,15,85",
    ],
)
def test_a_lone_quarter_hour_is_not_an_hour(desk, content):
    desk.load("prices", content)
    assert desk.prices() == [("2025-11-04 00:00", 15, 85)]


def test_a_web_export_may_name_its_clock_above_the_header(desk):
    rows = [["04/03/2024 00:00 - 05/03/2024 00:00 (UTC)"], ["MTU", "Day-ahead (EUR/MWh)"]]
    desk.load("prices", workbook([*rows, ["04/03/2024 00:00:00 - 04/03/2024 01:00:00", 5]]))
    assert desk.prices() == [("2024-03-04 00:00", 60, 5)]


def test_germanys_quarter_hours_were_exaas_until_october_2025(database, tmp_path):
    desk = Desk(database, tmp_path, zone="DE_LU")
    export = '"MTU (CET/CEST)","Day-ahead Price [EUR/MWh]","Currency","BZN|DE-LU"\n' + "".join(
        f'"04.11.2024 00:{start:02} - 04.11.2024 00:{start + 15}","{start}","EUR"\n'
        for start in (0, 15, 30)
    )
    with pytest.raises(InputError, match="EXAA"):
        desk.load("prices", export)
    assert desk.load("prices", export.replace("2024", "2025")).added == 3


@pytest.mark.parametrize("envelope", ["vehicles", "value", "records"])
def test_an_envelope_with_an_id_is_not_a_vehicle(desk, envelope):
    desk.load("vehicles", f'{{"id": "page-1", "{envelope}": [{{"vehicle_id": "a"}}]}}')
    assert list(desk.log().fleet.ids) == ["a"]
