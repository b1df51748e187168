"""Large imports, which are stored in steps. Here a step is a few rows."""

from datetime import timedelta
from random import Random

import pytest
from sqlalchemy import delete

from aggregator.errors import InputError
from db.access import steps
from db.fleet.live_sessions import ReportedSession, store_reported
from db.tables.deliveries import MeterReading
from db.tables.fleet import ChargingSession, UnfinishedImport
from jobs.bidding.bid import bid
from jobs.inputs.imports import ReadOptions, import_files, pipeline
from jobs.monitoring.checks.feeds import half_stored_files
from tests.support.inputs import HEADER, NOW, Desk
from tests.support.operations import QUICK, at, rows, spare_children, stock

SESSIONS = ReadOptions(kind="sessions")
SIX_VANS = HEADER + "".join(
    f"van-{van},2026-03-0{day}T18:00Z,2026-03-0{day}T22:00Z,{van + day}\n"
    for day in (1, 2, 3)
    for van in range(6)
)


def in_steps(monkeypatch, between=lambda seconds: None):
    for module in (steps, pipeline):
        monkeypatch.setattr(module, "ROWS_IN_ONE_TRANSACTION", 0)
    for name, value in (("_FIRST_ROWS", 4), ("_FEWEST_ROWS", 4), ("_STEP_SECONDS", 0)):
        monkeypatch.setattr(steps, name, value)
    monkeypatch.setattr(steps, "sleep", between)


def interrupt(seconds):
    raise KeyboardInterrupt


def random_log(random):
    lines = []
    for _ in range(40):
        start = at("00:00") + timedelta(hours=6 * random.randrange(20))
        end = start + timedelta(hours=random.choice([2, 5, 7, 70]))
        ended = f"{end.isoformat()},{random.randint(1, 3)}" if random.random() < 0.9 else ","
        lines.append(f"van-{random.randrange(9)},{start.isoformat()},{ended}\n")
    return HEADER + "".join(lines)


@pytest.mark.parametrize("seed", range(4))
def test_steps_give_what_one_transaction_gives(any_database, tmp_path, monkeypatch, seed):
    desk, random = Desk(any_database, tmp_path), Random(seed)
    files = [desk.file(random_log(random)) for _ in range(3)]
    options = ReadOptions(
        kind="sessions", partial=True, new_vehicles=True, columns={"vehicle_id": "vehicle_id"}
    )

    def outcome():
        with any_database.writing() as session:
            session.exec(delete(ChargingSession))
        results = import_files(desk.installation, NOW, files, options, replace=seed % 2 == 1)
        return results, desk.sessions(), desk.everything()["rejected_rows"]

    together = outcome()
    in_steps(monkeypatch)
    assert outcome() == together
    assert all(result.updated and result.rejected for result in together[0][1:])


def test_another_writer_gets_in_between_steps_and_is_not_doubled(database, tmp_path, monkeypatch):
    def end_a_live_session(seconds):
        times = at("19:00") - timedelta(days=7), at("23:00") - timedelta(days=7)
        with database.writing() as session:
            store_reported(session, [ReportedSession("test:1", "van-5", *times, 8)])

    in_steps(monkeypatch, end_a_live_session)
    desk = Desk(database, tmp_path)
    result = desk.load("sessions", SIX_VANS)
    assert (result.added, result.unchanged, len(desk.sessions())) == (17, 1, 18)


def test_an_import_that_is_cut_short_is_named_until_it_is_run_again(
    database, tmp_path, monkeypatch
):
    spare_children(monkeypatch)
    desk, now = Desk(database, tmp_path, **QUICK), at("10:30")
    here, file = stock(desk.installation), desk.file(SIX_VANS)
    before = len(desk.sessions())

    def told():
        with database.reading() as session:
            findings = half_stored_files(session, here.settings, now + timedelta(hours=1))
            return [finding.headline for finding in findings]

    in_steps(monkeypatch, interrupt)
    with pytest.raises(KeyboardInterrupt):
        import_files(here, now, [file], SESSIONS)
    assert len(desk.sessions()) == before + 6
    assert told() == [f"Only a part of {file} is stored"]
    bid(here, now)
    assert f"Only a part of {file}" in desk.everything()["bids"][0]
    in_steps(monkeypatch)
    [result] = import_files(here, now, [file], SESSIONS)
    assert (result.added, result.unchanged, len(desk.sessions())) == (12, 6, before + 18)
    assert told() == rows(here, UnfinishedImport) == []


def test_a_correction_that_is_cut_short_loses_no_session(database, tmp_path, monkeypatch):
    desk = Desk(database, tmp_path)
    desk.load("sessions", SIX_VANS)
    in_steps(monkeypatch, interrupt)
    with pytest.raises(KeyboardInterrupt):
        desk.load("sessions", SIX_VANS, ignore_offsets=True, timezone="Europe/Amsterdam")
    assert [start[-5:] for _, start, _, _ in desk.sessions()] == ["17:00"] * 6 + ["18:00"] * 12


def test_finer_readings_that_are_cut_short_leave_no_gap(database, tmp_path, monkeypatch):
    def readings(minutes):
        starts = [at("00:00") + timedelta(minutes=each) for each in range(0, 180, minutes)]
        lines = [f"{start.isoformat()},{minutes},{minutes / 10}\n" for start in starts]
        return "start_utc,minutes,energy_kwh\n" + "".join(lines)

    def stored():
        return sorted(row.minutes for row in rows(desk.installation, MeterReading))

    desk = Desk(database, tmp_path)
    desk.load("meter", readings(60))
    in_steps(monkeypatch, interrupt)
    with pytest.raises(KeyboardInterrupt):
        desk.load("meter", readings(10))
    assert stored() == [10] * 6 + [60] * 2
    in_steps(monkeypatch)
    assert desk.load("meter", readings(10)).unchanged == 6 and stored() == [10] * 18


@pytest.mark.parametrize("switch", ["strict", "dry_run"])
def test_every_file_is_judged_before_any_is_stored(database, tmp_path, monkeypatch, switch):
    in_steps(monkeypatch)
    desk = Desk(database, tmp_path)
    files = [desk.file(SIX_VANS), desk.file(HEADER + "bus,2026-03-01T18:00Z,,\nbus,never,,\n")]
    before = desk.everything()
    if switch == "strict":
        with pytest.raises(InputError, match="Nothing was stored"):
            import_files(desk.installation, NOW, files, SESSIONS, strict=True)
    else:
        results = import_files(desk.installation, NOW, files, SESSIONS, dry_run=True)
        assert [(each.added, each.rejected) for each in results] == [(18, 0), (1, 1)]
    assert desk.everything() == before


def test_a_file_that_copies_an_earlier_one_is_refused_after_that(database, tmp_path, monkeypatch):
    in_steps(monkeypatch)
    desk = Desk(database, tmp_path)
    files = [desk.file(SIX_VANS), desk.file(SIX_VANS.replace("van", "VAN"))]
    with pytest.raises(InputError, match=r"count twice.*but the 1 file\(s\) before it were"):
        import_files(desk.installation, NOW, files, SESSIONS)
    assert len(desk.sessions()) == 18
