"""Files that contradict themselves or a flag. Each is told, with advice that works."""

from datetime import date, timedelta

import pytest

from aggregator.errors import InputError
from aggregator.fleet.screening import OVERLAP
from jobs.inputs.readers.kinds.sessions import SESSIONS, read_sessions, read_unmended
from jobs.inputs.readers.losses import likely_cause
from jobs.inputs.readers.options import ReadOptions
from tests.support.inputs import HEADER, utc


def notes(desk, log, **options):
    return " ".join(desk.load("sessions", log, dry_run=True, **options).notes)


def stored(desk, column):
    return [row[column] for row in desk.sessions()]


def metered(header, *rows):
    days = (f"2025-01-{day} 18:00,2025-01-{day} 20:00,a" for day in range(14, 30))
    return header + "\n" + "".join(f"{day},{row}\n" for day, row in zip(days, rows, strict=False))


EVCC = "Created,Finished,Charging point,Meter start (kWh),Meter stop (kWh),Energy (kWh)"
OTHER = "start,end,car,meter start,meter stop,kWh"


def test_evccs_meter_outranks_its_energy(desk):
    log = metered(EVCC, "100,120,20", "120,125,25", "0,7800,6", ",,4")
    assert "25.0 kWh where their meter readings show 5.0" in notes(desk, log)
    desk.load("sessions", log)
    assert stored(desk, 3) == [20, 5, 6, 4]
    desk.load("sessions", log, columns={"meter_stop": "none"})
    assert stored(desk, 3) == [20, 25, 6, 4]


def test_a_meter_that_never_moves_is_not_believed(desk):
    desk.load("sessions", metered(EVCC, "100,100,20", "100,100,5"))
    assert stored(desk, 3) == [20, 5]


def test_elsewhere_the_energy_stands_and_the_note_names_the_other_way(desk):
    log = metered(OTHER, "100,120,20", "120,125,25")
    assert "--column energy_kwh=none --energy-unit kwh" in notes(desk, log)
    desk.load("sessions", log)
    assert stored(desk, 3) == [20, 25]
    desk.load("sessions", log, columns={"energy_kwh": "none"}, energy_unit="kwh")
    assert stored(desk, 3) == [20, 5]


def test_readings_that_could_mean_two_things_name_the_flag(desk):
    log = metered(EVCC, '"1,000","1,020",20', '"1,020","1,025",25')
    assert "--decimal" in notes(desk, log)
    desk.load("sessions", log, decimal="point")
    assert stored(desk, 3) == [20, 5]


def test_readings_that_agree_or_are_absent_cause_nothing(desk):
    result = desk.load("sessions", metered(OTHER, "1000,21100,20", "0,0,5", "x,y,3"))
    assert (result.added, result.notes) == (3, [])


@pytest.mark.parametrize(
    "log",
    [
        f"{HEADER}a,2025-07-14T18:00Z,2025-07-14T20:00Z,9\n",
        "car,Start (UTC),End (UTC),kWh\na,2025-07-14 18:00,2025-07-14 20:00,9\n",
    ],
)
def test_an_unused_timezone_names_the_flag_that_makes_it_count(desk, log):
    assert "--ignore-offsets" in notes(desk, log, timezone="Europe/Athens")
    assert notes(desk, log, timezone="UTC") == ""
    result = desk.load("sessions", log, timezone="Europe/Athens", ignore_offsets=True)
    assert (stored(desk, 1), result.notes) == (["2025-07-14 15:00"], [])


def nights(days, spell):
    rows = (f"a,{spell(day)} 18:00,{spell(day + timedelta(1))} 07:00,9\n" for day in days)
    return HEADER + "".join(rows)


def swapped(day):
    return f"{day:%Y-%d-%m}" if day.day <= 12 else str(day)


MARCH = [date(2025, 3, day) for day in range(2, 20)]


@pytest.mark.parametrize("days", [MARCH, sorted(MARCH, key=swapped)], ids=["as lived", "sorted"])
def test_swapped_dates_are_pointed_out_and_the_flag_turns_them_back(desk, days):
    log = nights(days, swapped)
    assert "with --swap-day-month" in notes(desk, log, partial=True)
    assert desk.load("sessions", log, swap_day_month=True).notes == []
    assert stored(desk, 1) == [f"{day} 17:00" for day in MARCH]


def test_what_was_stored_before_the_flag_was_given_can_be_told(desk):
    table = desk.table(SESSIONS, "car,date,start,end,kWh\na,2025-04-03,18:00,07:00,9\n")
    table.options = ReadOptions(swap_day_month=True)
    ends = [utc(read(table)[1].plug_out[0]) for read in (read_unmended, read_sessions)]
    assert ends == ["2025-04-04 05:00", "2025-03-05 06:00"]


def test_sound_dates_are_not_suspected_but_a_wrong_flag_is(desk):
    log = nights([date(2025, 1, 1) + timedelta(days) for days in range(0, 300, 23)] + MARCH, str)
    assert notes(desk, log) == ""
    assert "without --swap" in notes(desk, nights(MARCH, str), swap_day_month=True, partial=True)


def test_a_month_away_is_no_sign_of_a_swap(desk):
    desk.load("vehicles", "vehicle_id\na\n")
    plan = "vehicle_id,statement,start,end\na,away,2027-07-01 08:00,2027-08-01 08:00\n"
    assert desk.load("declarations", plan).notes == []


def depot(header, row):
    """Four vans that stand side by side for a night."""
    times = (f"2025-01-14 18:{van}0,2025-01-15 07:00,9" for van in range(4))
    return f"start,end,kWh,{header}\n" + "".join(
        f"{t},{row.format(n)}\n" for n, t in enumerate(times)
    )


def test_a_shared_account_counts_for_its_chargers_and_a_driver_stays_one(desk):
    log = depot("Account,Device", "Fleet,{}") + "2025-01-15 09:00,2025-01-15 10:00,5,Kim,1\n"
    assert "'Fleet' mostly overlap" in desk.load("sessions", log).notes[0]
    assert stored(desk, 0) == ["Kim", *(f"charger:{n}" for n in range(4))]


def test_a_shared_account_with_no_charger_is_refused_with_the_other_columns(desk):
    log = depot("Account,Bay", "Fleet,{}")
    with pytest.raises(InputError, match=r"does not name vehicles.*'Bay'"):
        desk.load("sessions", log)
    assert desk.load("sessions", log, columns={"vehicle_id": "Bay"}).added == 4


def test_one_wrong_end_does_not_make_a_vehicle_an_account(desk):
    rows = [f"a,2025-01-{day} 18:00,2025-01-{day} 20:00,9,{day}\n" for day in range(14, 20)]
    log = f"{HEADER.strip()},charger\na,2025-01-13 18:00,2025-01-30 20:00,9,1\n{''.join(rows)}"
    assert list(read_sessions(desk.table(SESSIONS, log))[0]) == ["a"]


def test_a_station_with_several_outlets_loses_no_session(desk):
    log = depot("Station", "Hall") + "2025-01-15 09:00,2025-01-15 10:00,5,Hall\n"
    assert desk.load("sessions", log + log).added == 5
    assert stored(desk, 0) == ["charger:Hall"] * 2 + [f"charger:Hall#{n}" for n in (2, 3, 4)]
    assert desk.load("sessions", log).unchanged == 5


def test_ids_that_never_come_back_are_pointed_out(desk):
    days = (date(2025, 1, 1) + timedelta(number) for number in range(60))
    log = HEADER + "".join(f"s{day},{day} 18:00,{day} 20:00,9\n" for day in days)
    assert "No id comes back" in notes(desk, log)


def test_the_cause_of_a_loss_is_the_commonest_one_however_its_cells_differ(desk):
    rows = (f"a,{start},,\n" for start in ("2025-01-14 18:00", "soon", "later"))
    read_sessions(table := desk.table(SESSIONS, "car,Begin,end,kWh\n" + "".join(rows)))
    table.verdicts.reject([0], OVERLAP)
    assert "in 2 row(s)" in likely_cause(table)
    assert "If 'Begin' holds no times, give --column plug_in=NAME" in likely_cause(table)
