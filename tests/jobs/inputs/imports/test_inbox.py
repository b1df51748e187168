import os
import threading
from pathlib import Path

import pytest

from jobs.inputs.inbox import import_inbox, waiting_files
from tests.support.inputs import HEADER, NOW, Desk

ROW = "a,2024-03-04T18:00Z,2024-03-05T06:00Z,10\n"


@pytest.fixture
def desk(database, tmp_path):
    (tmp_path / "inbox").mkdir()
    return Desk(database, tmp_path, inbox={"quiet_seconds": 0})


def drop(desk, name, text):
    path = desk.folder / "inbox" / name
    path.parent.mkdir(exist_ok=True)
    path.write_text(text)
    return path


def test_each_kind_is_recognised_and_a_bad_file_holds_up_no_other(desk):
    drop(desk, "1.csv", "vehicle_id,colour\nx,red\n")
    drop(desk, "2.csv", "vehicle_id,charge_kw\na,11\n")
    drop(desk, "3.csv", HEADER + ROW)
    drop(desk, "4.csv", "timestamp_utc,eur_per_mwh\n2024-03-04T18:00Z,5\n")
    drop(desk, "5.csv", "vehicle_id,statement,start,end\na,away,2027-01-04,2027-01-05\n")
    failed, *done = import_inbox(desk.installation, NOW)
    assert [one.results[0].kind for one in done] == [
        "vehicles",
        "sessions",
        "prices",
        "declarations",
    ]
    assert all(one.results[0].added == 1 for one in done)
    (note,) = desk.folder.glob("inbox/failed/*1.csv.error.txt")
    assert note.read_text().strip() == failed.error
    assert len(list(desk.folder.glob("inbox/done/*"))) == 4
    assert import_inbox(desk.installation, NOW) == []


def test_the_newer_file_corrects_the_older_and_no_name_is_overwritten(desk):
    drop(desk, "log.csv", HEADER + ROW)
    import_inbox(desk.installation, NOW)
    drop(desk, "a.csv", HEADER + ROW.replace(",10", ",12"))
    os.utime(drop(desk, "log.csv", HEADER + ROW.replace(",10", ",11")), (1e9, 1e9))
    import_inbox(desk.installation, NOW)
    assert desk.sessions()[0][3] == 12
    assert len(list(desk.folder.glob("inbox/done/*log.csv"))) == 2


def test_a_file_that_cannot_be_moved_holds_up_no_other_and_is_taken_once(desk):
    drop(desk, "done", "a file where the folder belongs")
    old = drop(desk, "old.csv", HEADER + ROW)
    os.utime(old, (1e9, 1e9))
    new = drop(desk, "new.csv", HEADER + ROW.replace(",10", ",12"))
    results = import_inbox(desk.installation, NOW)
    assert [result.file for result in results] == ["old.csv", "new.csv"]
    assert all("It was imported. It could not be put away" in one.error for one in results)
    new.unlink()
    assert import_inbox(desk.installation, NOW) == []
    assert desk.sessions()[0][3] == 12
    old.write_text(HEADER + ROW.replace(",10", ",13"))
    assert waiting_files(desk.installation) == [old]


def test_a_folder_that_cannot_be_listed_holds_up_no_other(desk, monkeypatch, caplog):
    locked = drop(desk, "locked/log.csv", HEADER).parent
    drop(desk, "log.csv", HEADER + ROW)

    def iterdir(folder, usual=Path.iterdir):
        if folder == locked:  # Permissions would not stop a test that runs as root.
            raise PermissionError(13, "Permission denied", str(folder))
        return usual(folder)

    monkeypatch.setattr(Path, "iterdir", iterdir)
    assert [result.file for result in import_inbox(desk.installation, NOW)] == ["log.csv"]
    assert caplog.text.count("Permission denied") == 1


def test_a_folder_may_have_its_own_mapping(desk):
    mapping = drop(
        desk, "depot/mapping.toml", 'energy_unit = "wh"\n[columns]\nvehicle_id = "Bus"\n'
    )
    drop(desk, "depot/log.csv", HEADER.replace("vehicle_id", "Bus") + ROW.replace(",10", ",9000"))
    assert import_inbox(desk.installation, NOW)[0].file == "depot/log.csv"
    assert desk.sessions()[0][3] == 9
    assert mapping.exists()


def test_unfinished_and_hidden_files_are_left_alone(desk):
    for name in ("log.csv.part", ".log.csv", "~$log.xlsx"):
        drop(desk, name, HEADER + ROW)
    assert waiting_files(desk.installation) == []


def test_a_file_that_is_still_growing_waits(desk, database):
    patient = Desk(database, desk.folder, inbox={"quiet_seconds": 0.5})
    path, stop = drop(desk, "log.csv", HEADER), threading.Event()

    def grow():
        with path.open("a", buffering=1) as file:
            while not stop.wait(0.01):
                file.write(ROW)

    (writer := threading.Thread(target=grow)).start()
    try:
        assert import_inbox(patient.installation, NOW) == []
    finally:
        stop.set()
        writer.join()
    assert import_inbox(desk.installation, NOW)[0].results[0].added == 1
