"""Erasing a driver everywhere, and keeping them out."""

import gzip
import json
from email import message_from_bytes

import numpy as np
import pytest
from sqlmodel import select

from aggregator.errors import InputError
from aggregator.fleet.log import Sessions
from aggregator.fleet.merging import Fate
from db.fleet.sessions import store_sessions
from db.tables.operations import Alert, Mail
from db.tables.steering import OcpiSession
from jobs.inputs.erasure.mentions import Mentions
from jobs.inputs.imports import ReadOptions
from jobs.inputs.imports.pipeline import import_content
from jobs.inputs.inbox import import_inbox
from jobs.mail.messages import POLICY, text_message
from jobs.mail.queue import queue
from tests.support.commands_in_process import command
from tests.support.inputs import HEADER, NOW, Desk, workbook

ANN, OTHER = "Åse-7", "Åse-70"
LOG = HEADER + (
    f"{ANN},2024-03-04T18:00Z,2024-03-05T06:00Z,10\n{OTHER},2024-03-04T19:00Z,2024-03-05T06:00Z,4\n"
    f"{ANN};2024-03-05T18:00Z;;\n{OTHER};2024-03-05T18:00Z;;\n"
)


@pytest.fixture
def desk(any_database, tmp_path):
    return Desk(any_database, tmp_path, inbox={"quiet_seconds": 0, "folder": tmp_path / "inbox"})


def put(desk, name, content):
    (path := desk.folder / name).parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return path


def test_it_reaches_rejects_alerts_mail_and_files_and_lists_the_rest(desk):
    put(desk, "inbox/log.csv", LOG)
    import_inbox(desk.installation, NOW)
    sentence = f"{ANN!r} and {OTHER} are short."
    message = text_message(sentence, sentence, NOW)
    message.add_alternative(f"<td>{ANN}</td><td>{OTHER}</td>", subtype="html")
    message.add_attachment(LOG.split(f"{ANN};")[0], subtype="csv", filename="vehicles.csv")
    with desk.database.writing() as session:
        queue(session, message, NOW, alert=True)
        session.add(Alert(kind="any", occasion="today", raised_at=NOW, text=sentence))
    limits = {"limits": [{"vehicle_id": name, "limit_kw": 1} for name in (ANN, OTHER)]}
    rewritten = [
        put(desk, "reports/day.html", f"<td>{ANN}</td><td>{OTHER}</td>"),
        put(desk, "outbox/limits.json", json.dumps(limits, ensure_ascii=False)),
        put(desk, "inbox/failed/old.csv", LOG.split(f"{ANN};")[0].lower().encode("utf-16")),
    ]
    receipt = put(desk, "outbox-receipts/r1.json", json.dumps({"bid": {"doubt": sentence}}))
    picture = put(desk, "reports/explain-2024-03-05-hf-_se-7.png", b"picture")
    listed = [
        put(desk, "inbox/done/log.csv.gz", gzip.compress(LOG.encode())),
        put(desk, "inbox/done/log.xlsx", workbook([["vehicle"], [ANN]])),
    ]
    put(desk, "inbox/done/others.csv.gz", gzip.compress(OTHER.encode()))

    done = json.loads(command(desk, "erase", ANN, "--json"))
    stored = str(desk.everything())
    assert (stored.count(ANN), len(desk.rejects())) == (stored.count(OTHER), 1)
    with desk.database.reading() as session:
        mail = message_from_bytes(session.exec(select(Mail.content)).one(), policy=POLICY)
    texts = [part.get_content() for part in mail.walk() if not part.is_multipart()]
    texts += [mail["Subject"], rewritten[0].read_text(), str(json.loads(receipt.read_text()))]
    assert [(text.count(ANN), text.count(OTHER)) for text in texts] == [(1, 1)] * 6
    assert next(mail.iter_attachments()).get_filename() == "vehicles.csv"
    assert json.loads(rewritten[1].read_text()) == {"limits": limits["limits"][1:]}
    assert rewritten[2].read_text("utf-16").split()[1:] == [LOG.lower().split()[2]]
    (archived,) = desk.folder.glob("inbox/done/*-log.csv")
    assert archived.read_text().split() == LOG.split()[::2]
    assert not picture.exists()
    assert len(done["erased_files"]) == 6
    files = [line.split(": ")[0] for line in done["not_reached"] if ": " in line]
    assert [desk.folder / name for name in files] == listed
    assert "Erased rows: none" in command(desk, "erase", ANN)


def test_no_later_export_brings_the_driver_back_until_that_is_undone(desk):
    desk.load("sessions", LOG)
    command(desk, "erase", ANN)
    put(desk, "inbox/log.csv", LOG.replace(f"{ANN},", f"{ANN.lower()},"))
    put(desk, "inbox/cars.csv", f"vehicle_id,charge_kw\n{ANN},11\n")
    assert sorted(one.results[0].skipped for one in import_inbox(desk.installation, NOW)) == [1, 2]
    with desk.database.writing() as session:
        one = Sessions(np.zeros(1, np.int64), *np.array([[NOW.timestamp()], [np.nan], [1]]))
        assert store_sessions(session, np.array([ANN], object), one).fates == [Fate.REFUSED]
    kept = [str(desk.everything()), *(p.read_text() for p in desk.folder.glob("inbox/done/*"))]
    assert ANN.lower() not in "".join(kept).replace(OTHER, "").lower()
    command(desk, "erase", ANN, "--undo")
    assert desk.load("sessions", LOG).added == 1
    with pytest.raises(InputError, match="not kept out"):
        command(desk, "erase", ANN, "--undo")


def test_an_ocpi_feed_does_not_bring_a_token_back(desk):
    token = {"country_code": "NL", "party_id": "ABC", "uid": "04f1aa", "type": "RFID"}
    record = {"id": "1", "cdr_token": token, "start_date_time": "2024-03-04T18:00:00Z", "kwh": 2}
    page = json.dumps([record | {"status": "ACTIVE"}]).encode()
    feed = desk.installation, NOW, "feed", page, ReadOptions(kind="sessions")
    assert import_content(*feed).added == 1
    archived = put(desk, "inbox/done/page.json", page)
    with desk.database.writing() as session:
        party = {"country_code": "NL", "party_id": "ABC", "session_id": "1"}
        session.add(OcpiSession(record_id="session:1", updated_at=NOW, **party))
    command(desk, "erase", "NL*ABC*04F1AA")
    assert desk.everything()["ocpi_sessions"] == []
    assert import_content(*feed).skipped == 1
    assert "04f1aa" not in str(desk.everything()).lower() + archived.read_text()


def test_a_number_for_an_id_costs_no_other_vehicle_a_row(database, tmp_path):
    desk = Desk(database, tmp_path)
    desk.load("sessions", HEADER + "4,2024-03-04T18:00Z,,\n5,never,,4\n4;never;;\n")
    ours = put(desk, "reports/vehicles.csv", "vehicle_id,kwh\n4,1\n5,4\n")
    theirs = put(desk, "inbox/done/log.csv", "card,kwh\n4,1\n5,4\n")
    put(desk, "aggregator.db.schema-0001.1.backup", b"")
    printed = command(desk, "erase", "4")
    assert (list(desk.rejects()), ours.read_text()) == ([3], "vehicle_id,kwh\n5,4\n")
    assert theirs.read_text() == "card,kwh\n4,1\n5,4\n"
    assert "log.csv: it may name the vehicle" in printed
    assert "0001.1.backup: a backup" in printed


def test_a_vehicle_whose_id_differs_only_in_case_stays(database, tmp_path):
    desk = Desk(database, tmp_path)
    rows = "vehicle_id,charge_kw\nvan,11\nVAN,22\n"
    desk.load("vehicles", rows)
    archived = put(desk, "inbox/done/vans.csv", rows)
    command(desk, "erase", "van")
    assert archived.read_text() == "vehicle_id,charge_kw\nVAN,22\n"
    assert desk.load("vehicles", rows).unchanged == 1


def test_a_page_keeps_its_markup():
    page = '<style>table {}</style><table><img src="data:image/png;base64,a/table+b">{}</table>'
    assert Mentions(["table", "a&b"]).without(page.replace(">{}", ">table a&amp;b"), "html") == (
        page.replace(">{}", ">(erased) (erased)")
    )
