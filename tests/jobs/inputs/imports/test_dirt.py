"""What becomes of faulty, repeated and corrected sessions."""

import pytest

from aggregator.errors import InputError
from aggregator.fleet.screening import NEGATIVE_ENERGY
from jobs.inputs.imports import import_sessions
from tests.support.inputs import HEADER, NOW

GOOD = "a,2024-03-04T18:00Z,2024-03-05T06:00Z,10\n"
STORED = ("a", "2024-03-04 18:00", "2024-03-05 06:00", 10)
DIRT = {
    ",2024-03-06T18:00Z,2024-03-06T19:00Z,1": "no vehicle id",
    "b,,2024-03-06T19:00Z,1": "no plug-in time",
    "b,2024-02-30T18:00Z,2024-03-06T19:00Z,1": "plug_in '2024-02-30T18:00Z' is not a date",
    "b,2024-03-06T18:00Z,soon,1": "plug_out 'soon' is not a date",
    "b,2024-03-06T18:00Z,2024-03-06T25:00Z,1": "is not a date",
    "b,2024-03-06T18:00Z,2024-03-06T18:00Z,1": "ends at or before its start",
    "b,2024-03-06T18:00Z,2024-06-06T18:00Z,1": "more than 60 days",
    "b,2024-03-06T18:00Z,2024-03-06T19:00Z,": "no energy",
    "b,2024-03-06T18:00Z,2024-03-06T19:00Z,inf": "is not a number",
    "b,2024-03-06T18:00Z,2024-03-06T19:00Z,1e999": "too large",
    "b,2024-03-06T18:00Z,2024-03-06T19:00Z,5 km": "unit",
    "b,2024-03-06T18:00Z,2024-03-06T18:05Z,60": "more energy than",
    "b,2024-03-06T18:00Z,2024-03-06T19:00Z,1,5": "more cells than the header",
    "b,2094-03-06T18:00Z,2094-03-06T19:00Z,1": "future",
    '"b,2024-03-06T18:00Z,2024-03-06T19:00Z,1': "quotation mark",
    "a,2024-03-04T20:00Z,2024-03-05T09:00Z,4": "overlaps",
    "a,2024-03-04T21:00Z,,": "overlaps",
    GOOD.strip(): "repeats",
}
DIRTY = HEADER + "".join(f"{row}\n" for row in DIRT) + GOOD


def test_good_rows_load_and_each_other_is_kept_with_its_line_and_reason(any_desk):
    result = any_desk.load("sessions", DIRTY)
    assert (result.rows, result.added, result.skipped) == (len(DIRT) + 1, 1, 1)
    assert any_desk.sessions() == [STORED]
    rejects = any_desk.rejects()
    assert len(rejects) == len(DIRT)
    for line, reason in enumerate(DIRT.values(), 2):
        assert reason in rejects[line]


def test_repeating_an_import_changes_nothing(any_desk):
    any_desk.load("sessions", DIRTY)
    before = any_desk.everything()
    assert any_desk.load("sessions", DIRTY).unchanged == 1
    assert any_desk.everything() == before


def test_a_dry_run_counts_as_the_import_would_and_stores_nothing(any_desk):
    before = any_desk.everything()
    tried = any_desk.load("sessions", DIRTY, dry_run=True)
    assert any_desk.everything() == before
    assert tried.reasons == any_desk.load("sessions", DIRTY).reasons


def test_strict_loads_all_or_nothing_over_all_files(desk):
    before = desk.everything()
    files = [desk.file(HEADER + GOOD), desk.file(DIRTY)]
    with pytest.raises(InputError, match="--strict"):
        import_sessions(desk.installation, NOW, files, strict=True)
    assert desk.everything() == before
    assert desk.load("sessions", HEADER + GOOD + GOOD, strict=True).added == 1


def test_a_file_with_no_usable_row_fails_but_its_rows_are_kept(desk):
    with pytest.raises(InputError, match=r"(?s)No row.*line 2: negative energy"):
        desk.load("sessions", HEADER + GOOD.replace(",10", ",-1"))
    assert desk.rejects() == {2: NEGATIVE_ENERGY}


def test_a_row_that_a_flag_mends_leaves_the_rejects(desk):
    log = HEADER + GOOD + "b,2024-03-04T18:00Z,2024-03-04 18:30,1\n"
    assert desk.load("sessions", log).rejected == 1
    desk.load("sessions", log, timezone="UTC")
    assert desk.rejects() == {}


def test_a_file_cut_off_within_a_row_does_not_open_a_session(desk):
    desk.load("sessions", HEADER + GOOD + "b,2024-03-06T18:00")
    assert desk.sessions() == [STORED]


def test_lines_are_counted_through_cells_with_line_breaks(desk):
    desk.load("sessions", "note," + HEADER + '"one\ntwo",' + GOOD + "\n,b,never,,\n")
    assert list(desk.rejects()) == [5]


def test_a_later_file_ends_and_corrects_a_session_but_never_opens_it_again(any_desk):
    opened = HEADER + "a,2024-03-04T18:00Z,,\n"
    assert any_desk.load("sessions", opened).added == 1
    assert any_desk.load("sessions", HEADER + GOOD.replace(",10", ",9")).updated == 1
    assert any_desk.load("sessions", HEADER + GOOD).updated == 1
    assert any_desk.load("sessions", opened).unchanged == 1
    assert any_desk.sessions() == [STORED]


def test_a_correction_makes_room_for_a_row_of_the_same_file(desk):
    desk.load("sessions", HEADER + GOOD)
    split = "a,2024-03-04T18:00Z,2024-03-04T20:00Z,4\na,2024-03-04T22:00Z,2024-03-05T06:00Z,6\n"
    result = desk.load("sessions", HEADER + split)
    assert (result.updated, result.added) == (1, 1)


def test_a_stored_session_gives_way_only_with_replace(desk):
    desk.load("sessions", HEADER + GOOD)
    moved = HEADER + GOOD.replace("18:00", "17:00")
    assert desk.load("sessions", moved).rejected == 1
    assert desk.sessions() == [STORED]
    desk.load("sessions", moved, replace=True)
    assert desk.sessions() == [("a", "2024-03-04 17:00", *STORED[2:])]


def test_the_repeated_and_the_skipped_hour(desk):
    result = desk.load(
        "sessions",
        HEADER + "a,2024-10-27 02:10,2024-10-27 02:40,1\n"
        "b,2024-10-27 02:40,2024-10-27 02:10,1\n"
        "c,2024-03-31 02:30,2024-03-31 05:00,1\n",
    )
    assert [row[1:3] for row in desk.sessions()] == [
        ("2024-10-27 00:10", "2024-10-27 00:40"),
        ("2024-10-27 00:40", "2024-10-27 01:10"),
        ("2024-03-31 01:30", "2024-03-31 03:00"),
    ]
    assert "repeated hour" in result.notes[0]
    assert "skipped hour" in result.notes[1]


def test_a_bus_may_take_more_than_a_car_once_its_size_is_stated(desk):
    log = HEADER + GOOD + "bus,2024-03-04T18:00Z,2024-03-05T06:00Z,450\n"
    result = desk.load("sessions", log, energy_unit="kwh")
    assert (result.rejected, "max_kwh" in result.notes[0]) == (1, True)
    desk.load("vehicles", "vehicle_id,max_kwh\nbus,500\n")
    assert desk.load("sessions", log).added == 1


def test_a_session_faster_than_its_stated_charger_loads_with_a_note(desk):
    desk.load("vehicles", "vehicle_id,charge_kw\na,0.5\n")
    assert "charge_kw" in desk.load("sessions", HEADER + GOOD).notes[0]
    assert desk.sessions() == [STORED]


# Failures that users of other charging software have reported.


def test_a_meters_lifetime_total_is_not_a_session(desk):
    meters = "id_tag,start,stop,start_value,stop_value\n"
    meters += "a,2024-03-04T18:00Z,2024-03-05T06:00Z,7790000,7800000\n"
    desk.load("sessions", meters + "a,2024-03-06T18:00Z,2024-03-09T06:00Z,0,7800000\n")
    assert desk.sessions() == [STORED]
    assert "more energy than" in desk.rejects()[3]


def test_a_hugely_negative_session(desk):
    desk.load("sessions", HEADER + GOOD + "a,2024-03-06T18:00Z,2024-03-07T06:00Z,-4076\n")
    assert (desk.sessions(), desk.rejects()) == ([STORED], {3: NEGATIVE_ENERGY})


@pytest.mark.parametrize(("label", "value", "unit"), [("wh", "10", "kwh"), ("kwh", "10000", "wh")])
def test_a_whole_file_in_the_wrong_unit(desk, label, value, unit):
    log = HEADER.replace("kwh", label) + (GOOD + GOOD.replace("a,", "b,")).replace(
        ",10", f",{value}"
    )
    with pytest.raises(InputError, match=f"Give --energy-unit {unit},"):
        desk.load("sessions", log)
    assert desk.sessions() == []
    desk.load("sessions", log, energy_unit=unit)
    assert desk.sessions()[0] == STORED


def test_a_transaction_that_never_ends_blocks_no_later_one(desk):
    desk.load("sessions", HEADER + "a,2024-03-01T18:00Z,,3.5\n")
    assert desk.load("sessions", HEADER + GOOD).added == 1
    assert desk.sessions() == [("a", "2024-03-01 18:00", None, None), STORED]


@pytest.mark.parametrize("again", ["18:00:00", "18:00:40"])
@pytest.mark.parametrize("order", [1, -1])
def test_a_start_that_was_sent_again(desk, again, order):
    for row in [f"a,2024-03-04T{again}Z,,\n", GOOD][::order]:
        desk.load("sessions", HEADER + row)
    assert desk.sessions() == [STORED]
    assert len(desk.everything()["sessions"]) == 1


@pytest.mark.parametrize("order", [1, -1])
def test_of_several_stops_the_latest_counts(desk, order):
    stops = [GOOD, "a,2024-03-04T18:00Z,2024-03-04T23:00Z,8\n"]
    desk.load("sessions", HEADER + "".join(stops[::order]))
    assert desk.sessions() == [STORED]


def test_readings_dated_1970(desk):
    unset = "a,1970-01-01T00:00:12Z,1970-01-01T02:00Z,5\nb,2024-03-04T18:00Z,01.01.1970 01:00,5\n"
    desk.load("sessions", HEADER + unset + GOOD)
    assert desk.sessions() == [STORED]
    assert all("was the clock set" in desk.rejects()[line] for line in (2, 3))


def test_one_charge_in_nine_rows_keeps_all_its_time_and_energy(desk):
    pieces = [f"a,2024-03-04T{h}:00Z,2024-03-04T{h + 1}:00Z,2.5\n" for h in range(10, 19)]
    desk.load("sessions", HEADER + "".join(pieces))
    stored = desk.log().sessions
    assert stored.energy_kwh.sum() == 22.5
    assert (stored.plug_out - stored.plug_in).sum() == 9 * 3600
