"""Which column is which, by names and by values."""

import json
import random
import re
import shlex
from dataclasses import replace

import pytest

from aggregator.errors import InputError
from jobs.inputs.readers.cells.ids import read_site_names
from jobs.inputs.readers.kinds.sessions import SESSIONS, read_sessions
from tests.support.inputs import HEADER

START, END = "2024-11-13 18:00", "2024-11-13 20:30"
TIMES = f"{START},{END}"
IN_UTC = "2024-11-13 17:00", "2024-11-13 19:30"
OTHER = "2024-11-13 18:07"

SAME_SESSION = {
    "glued clock": f"Card,UTCSessionStart,UTCSessionStop,kWh\na,{','.join(IN_UTC)},9",
    "glued in lower case": f"card,utcstart,utcend,kwh\na,{','.join(IN_UTC)},9",
    "known words": f"RFID Card No.,EV plugged in at,Time of end,Session energy\na,{TIMES},9",
    "meters as times": f"car,Start Wh,End Wh,Tx begin,Tx end\na,1700000000,1700009000,{TIMES}",
    "numbers named like times": f"car,Start,End,Tx begin,Tx end,kWh\na,270000,279000,{TIMES},9",
    "the stay beside the charge": "car,Charge start,Charge end,Plug in date and time,"
    f"Unplug date and time,kWh\na,{OTHER},{OTHER},{TIMES},9",
    "the charge alone": f"car,Charging start time,Charging end time,kWh\na,{TIMES},9",
    "a record's own time": f"car,Created at,Start date,End date,kWh\na,{OTHER},{TIMES},9",
    "evcc's order by chance": "start,end,user,door,town,cost,From (kWh),To (kWh),Energy (kWh)\n"
    f"{TIMES},a,b,c,1,100,109,9",
    "a reservation": f"car,Reservation start,Real start,Real end,kWh\na,{OTHER},{TIMES},9",
    "other energies": "car,start,end,Energy cost,Solar energy (kWh),Session energy (kWh)\n"
    f"a,{TIMES},3,4,9",
    "traits of the user": f"User type,Vehicle model,Card number,start,end,kWh\nx,y,a,{TIMES},9",
    "dates and times by words": "car,Tx start day,Tx start clock,Tx end day,Tx end clock,kWh\n"
    "a,2024-11-13,18:00,2024-11-13,20:30,9",
    "a duration named like a time": "car,Date,Connection time,Start time,End time,kWh\n"
    "a,2024-11-13,02:30,18:00,20:30,9",
    "two rows of names": "Car,Start,,End,,Energy\n,Date,Time,Date,Time,kWh\n"
    "a,2024-11-13,18:00,2024-11-13,20:30,9",
    "times with no name": f",car,end,kWh\n{START},a,{END},9",
    "a remark with no name": f"car,start,end,kWh,cost,,\na,{TIMES},9,0,,pool car",
    "a remark right behind": f"car,start,end,kWh,site,\na,{TIMES},9,North,pool car",
    "snake case": f"car,start,end,energy_k_wh\na,{TIMES},9",
    "capitals": f"STARTCARD,CHARGERNAME,START,END,KWH\na,b,{TIMES},9",
    "filler": f"car,start,end,kWh,town\na,{TIMES},9,x\n,,,,#N/A\n#N/A,NA,NA,NA,",
    "a doubled column that is not needed": f"car,start,end,kWh,Duration,Duration\na,{TIMES},9,1,2",
}


@pytest.mark.parametrize("name", SAME_SESSION)
def test_the_same_session(desk, name):
    assert desk.load("sessions", SAME_SESSION[name] + "\n").rejected == 0
    assert desk.sessions() == [("a", *IN_UTC, 9)]


def test_the_order_of_columns_changes_nothing(desk):
    chance = random.Random(1)
    for name in list(SAME_SESSION)[:14]:
        columns = list(
            zip(*(line.split(",") for line in SAME_SESSION[name].split("\n")), strict=True)
        )
        chance.shuffle(columns)
        desk.load("sessions", "".join(",".join(row) + "\n" for row in zip(*columns, strict=True)))
        assert desk.sessions() == [("a", *IN_UTC, 9)], name


def test_a_guess_is_pointed_out(desk):
    (note,) = desk.load("sessions", f"car,Tx begin,end,kWh\na,{TIMES},9\n").notes
    assert "plug_in from 'Tx begin'" in note


def test_of_two_equal_guesses_neither_is_taken_and_both_are_offered(desk):
    with pytest.raises(InputError, match=r"plug_in=NAME \(values fit in 'A start', 'B start'\)"):
        desk.load("sessions", f"car,A start,B start,end,kWh\na,{OTHER},{TIMES},9\n")


def test_a_meter_reading_is_no_time(desk):
    with pytest.raises(InputError, match="no column for plug_in, plug_out"):
        desk.load("sessions", "car,Start,End,kWh\na,270000000,270012000,12\n")


def test_a_name_is_printed_whole(desk):
    name = "The moment at which the cable went into the socket of the car"
    with pytest.raises(InputError, match=name):
        desk.load("sessions", f"car,{name},end,kWh\na,{TIMES},9\n")


def test_a_file_with_no_header_is_read_by_numbers_and_keeps_its_first_row(desk):
    log = f"a,{TIMES},9\nb,{TIMES},8\n"
    with pytest.raises(InputError, match=r"no header row.*'#4'"):
        desk.load("sessions", log)
    names = HEADER.strip().split(",")
    assert (
        desk.load("sessions", log, columns={n: f"#{at}" for at, n in enumerate(names, 1)}).added
        == 2
    )


def test_the_flags_that_tell_twins_apart_work(desk):
    log = f"car,start,end,kWh,kWh\na,{TIMES},1,9\n"
    with pytest.raises(InputError) as error:
        desk.load("sessions", log)
    (pair,) = shlex.split(re.findall(r"--column ('.*?')", str(error.value))[1])
    desk.load("sessions", log, columns=dict([pair.split("=")]))
    assert desk.sessions() == [("a", *IN_UTC, 9)]


@pytest.mark.parametrize(
    "log",
    [
        f"car,start,end,kWh,\nb,{TIMES},8.5,\na,{TIMES},9,5\n",
        f"car,start,end,site,cost,kWh,\nb,{TIMES},x,1.0,8.5,\na,{TIMES},North, Town,2.5,9.5\n",
    ],
)
def test_what_a_stray_comma_pushed_into_an_unnamed_column_is_rejected(desk, log):
    desk.load("sessions", log)
    assert (desk.sessions(), list(desk.rejects())) == ([("b", *IN_UTC, 8.5)], [3])


def test_a_log_with_no_id_is_refused_with_the_reason(desk):
    with pytest.raises(InputError, match="cannot be learned from"):
        desk.load("sessions", f"start,end,kWh\n{TIMES},9\n")


def test_a_word_of_energy_does_not_make_vehicles_into_sessions(desk):
    assert desk.load(None, "vehicle_id,max_kwh,Usable kWh\na,60,55\n").kind == "vehicles"


@pytest.mark.parametrize("title", ["site", "Location ID", "Garage_ID", "Standort"])
def test_a_spoilt_site_costs_no_row(desk, title):
    table = desk.table(SESSIONS, f"car,start,end,kWh,{title}\na,{TIMES},9,007\nb,{TIMES},9,#N/A\n")
    assert (list(read_site_names(table)), table.verdicts.good.all()) == (["007", ""], True)


def test_a_site_in_a_guessed_code_page_is_pointed_out(desk):
    result = desk.load("sessions", f"car,start,end,kWh,site\na,{TIMES},9,Łódź\n".encode("cp1250"))
    assert (result.added, "--encoding" in result.notes[0]) == (1, True)


def test_ocpis_location_is_the_site(desk):
    record = {"cdr_token": {"uid": "1"}, "start_date_time": START, "kwh": 1}
    records = [record | {"location_id": "Loc1"}, record | {"cdr_location": {"id": "Loc2"}}]
    assert list(read_site_names(desk.table(SESSIONS, json.dumps(records)))) == ["Loc1", "Loc2"]


def test_energy_so_far_and_energy_given_back_are_kept(desk):
    _, sessions = read_sessions(desk.table(SESSIONS, f"{HEADER}a,{START},,4\nb,{TIMES},-3\n"))
    assert list(sessions.energy_kwh) == [4, -3]


EVCC_HEADERS = {
    "Norwegian": "Opprettet,Fullført,Ladepunkt,Identifikator,Kjøretøy,Kilometerstand,"
    "Målerstart (kWh),Målerstopp (kWh),Energi (kWh),Duration",
    "Bulgarian": "Начално време,Завършено,Зарядна точка,Идентификатор,Превозно средство,"
    "Пробег (км),Начално показание (kWh),Крайно показание (kWh),Енергия (kWh),Продължителност",
    "Greek": "Δημιουργήθηκε,Τελείωσε,Σημείο φόρτισης,Αναγνωριστικό,Όχημα,Οδόμετρο (χλμ),"
    "Εκκίνηση μετρητή (kWh),Τέλος μετρητή (kWh),Ενέργεια (kWh),Διάρκεια",
    "translated units": "а,б,в,Identifier,д,е (км),ж (кВт·год),з (кВт·год),и (кВт·год),к",
    "one unit only": "a,b,c,d,e,f,g,h,i (kWh),j",
}


@pytest.mark.parametrize("language", EVCC_HEADERS)
def test_evcc_in_any_language(desk, language):
    row = f'{TIMES},Carport,04F1,a,1200,"100,5","109,5","9,0",2h30m0s'
    result = desk.load("sessions", f"\ufeff{EVCC_HEADERS[language]}\n{row}\n")
    assert (desk.sessions(), result.reading["format"][:4]) == ([("a", *IN_UTC, 9)], "evcc")
    assert len(result.notes) == 1


def test_chargepoint_names_a_clock_in_each_row_and_a_port_for_guests(desk):
    desk.load(
        "sessions",
        "Station Name,Start Date,Start Time Zone,End Date,End Time Zone,Energy (kWh),Port Type,"
        "Port Number,EVSE ID,Ended By,Plug In Event Id,Driver Postal Code,User ID\n"
        "HALL,11/2/2019 22:00,PDT,11/3/2019 1:30,PST,9,Level 2,2,,Customer,1,94301,\n"
        "HALL,7/13/2019 10:00,UTC,7/13/2019 14:00,CEST,8,Level 2,1,,Customer,2,94301,55\n",
    )
    assert desk.sessions() == [
        ("55", "2019-07-13 10:00", "2019-07-13 12:00", 8),
        ("charger:HALL/2", "2019-11-03 05:00", "2019-11-03 09:30", 9),
    ]


def test_a_layout_matches_a_header_by_names_by_order_and_as_mapped():
    header, row = ["Who", "Start", "End", "kWh"], ["a", START, END, "9"]
    expected = {"vehicle_id": 0, "plug_in": 1, "plug_out": 2, "energy_kwh": 3}
    assert SESSIONS.match(header, [row], {"vehicle_id": "Who"}) == expected
    ordered = replace(SESSIONS, by_order=lambda _: {"vehicle_id": 0})
    assert ordered.match(header, [row], {}) == expected
