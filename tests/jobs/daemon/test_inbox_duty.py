"""The inbox under the daemon, with files that kill their import or lose their rows."""

import os
from contextlib import nullcontext
from datetime import timedelta

import pytest

from aggregator.errors import AggregatorError
from db.tables.operations import Alert
from jobs.daemon import inbox as duty
from jobs.inputs.inbox import waiting_files
from jobs.workers.supervisor import ChildReport
from tests.support.broken_imports import fragile_import
from tests.support.inputs import HEADER, NOW, Desk
from tests.support.operations import rows

HOUR = timedelta(hours=1)
HALF_SOUND = HEADER + "a,2024-03-04T18:00Z,2024-03-05T06:00Z,10\nb,never,,\n"


@pytest.fixture
def desk(database, tmp_path, monkeypatch):
    monkeypatch.setattr(duty, "_import", fragile_import)
    (tmp_path / "inbox").mkdir()
    return Desk(database, tmp_path, inbox={"quiet_seconds": 0})


def drop(desk, *names):
    for age, name in enumerate(names):
        (path := desk.folder / "inbox" / name).write_text(HALF_SOUND)
        os.utime(path, (age, age))


def alerts(desk):
    return {alert.kind: alert.text for alert in rows(desk.installation, Alert)}


def test_a_file_that_kills_its_import_is_set_aside_and_the_next_one_s_loss_is_alerted(desk):
    drop(desk, "fatal.csv", "next.csv")
    said = duty.import_supervised(desk.installation, NOW, HOUR, is_hurried=False)
    assert (said, len(desk.sessions())) == ("Imported 1 of 2 files from the inbox.", 1)
    (note,) = desk.folder.glob("inbox/failed/*fatal.csv.error.txt")
    assert "for want of memory" in note.read_text()
    assert "fatal.csv: Its import did not end" in alerts(desk)["file_refused"]
    assert "next.csv loses 1 of its 2 rows" in alerts(desk)["rows_lost"]


def test_a_full_disk_is_no_file_s_fault(desk):
    drop(desk, "full-disk.csv")
    with pytest.raises(AggregatorError, match="disk is full"):
        duty.import_supervised(desk.installation, NOW, HOUR, is_hurried=False)
    assert len(waiting_files(desk.installation)) == 1


@pytest.mark.parametrize(
    ("began", "is_hurried", "is_set_aside"),
    [(5, False, True), (5, True, False), (3000, False, False)],
)
def test_only_a_file_that_had_the_time_is_blamed_for_using_it_up(
    desk, monkeypatch, began, is_hurried, is_set_aside
):
    def run_out_of_time(*_, seconds):
        monkeypatch.setattr(duty, "monotonic", lambda: seconds)
        file = next(duty.take_each(desk.installation, NOW))
        return ChildReport(duty._Progress(file=file, since=began), AggregatorError("Stopped."))

    drop(desk, "endless.csv")
    monkeypatch.setattr(duty, "monotonic", lambda: 0)
    monkeypatch.setattr(duty, "supervise", run_out_of_time)
    with nullcontext() if is_set_aside else pytest.raises(AggregatorError, match="Stopped"):
        duty.import_supervised(desk.installation, NOW, HOUR, is_hurried=is_hurried)
    assert bool(alerts(desk)) == (not waiting_files(desk.installation)) == is_set_aside
