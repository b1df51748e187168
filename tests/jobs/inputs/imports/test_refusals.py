"""Files that cannot be read at all."""

import gzip
import io
import zipfile

import openpyxl
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from aggregator.errors import InputError
from jobs.inputs.imports import import_sessions
from jobs.inputs.readers import limits
from tests.support.entsoe import zipped
from tests.support.inputs import HEADER, NOW

ROW = "a,2024-03-04T18:00Z,2024-03-05T06:00Z,10\n"
ENTITIES = '<!DOCTYPE a [<!ENTITY b "bb"><!ENTITY c "&b;&b;">]>'


def workbook_with_entities():
    book = openpyxl.Workbook()
    book.active.append(["vehicle_id"])
    book.save(plain := io.BytesIO())
    with zipfile.ZipFile(plain) as source, zipfile.ZipFile(edited := io.BytesIO(), "w") as target:
        for name in source.namelist():
            prefix = ENTITIES.encode() if name.endswith("sheet1.xml") else b""
            target.writestr(name, prefix + source.read(name))
    return edited.getvalue()


REFUSALS = [
    ("sessions", "", "empty"),
    ("sessions", ROW, "header row"),
    ("sessions", "vehicle_id,plug_in,energy_kwh\n", "no column for plug_out"),
    ("sessions", HEADER.strip() + ",energy_kwh\n", "two columns"),
    ("sessions", HEADER.replace("kwh", "kw") + ROW, "not a unit of energy"),
    ("sessions", b"\x89PNG\r\n\x1a\n\x00\x01\x02\x03\x04", "not text"),
    ("sessions", b"\xd0\xcf\x11\xe0\xa1\xb1", "old XLS"),
    ("sessions", '[{"vehicle_id": "a"', "not valid JSON"),
    ("sessions", "[" * 100_000, "nesting"),
    ("sessions", '{"a":' * 40 + "1" + "}" * 40, "nesting"),
    ("sessions", zipped(HEADER + ROW)[:-9], "damaged"),
    ("sessions", gzip.compress(HEADER.encode())[:-9], "damaged"),
    ("sessions", zipped(zipped(HEADER)), "archive within an archive"),
    ("sessions", zipped(), "archive is empty"),
    ("vehicles", HEADER + ROW, "holds sessions"),
    ("vehicles", workbook_with_entities(), "entities"),
    ("prices", f"{ENTITIES}<a>&c;</a>", "not expanded"),
    ("prices", "<a>" * 40 + "</a>" * 40, "nesting"),
    ("prices", "<Publication_MarketDocument>", "not whole XML"),
    ("prices", "<html></html>", "not ENTSO-E prices"),
]


@pytest.mark.parametrize(("kind", "content", "cause"), REFUSALS, ids=[row[2] for row in REFUSALS])
def test_the_message_names_the_file_and_the_cause(desk, kind, content, cause):
    with pytest.raises(InputError, match=f"file-0: .*{cause}"):
        desk.load(kind, content)
    assert not any(desk.everything().values())


@pytest.mark.parametrize(
    ("limit", "content"),
    [
        ("FILE_BYTES", HEADER + ROW),
        ("UNPACKED_BYTES", zipped(HEADER + ROW)),
        ("UNPACKED_BYTES", gzip.compress(HEADER.encode())),
        ("ARCHIVE_MEMBERS", zipped(*[HEADER] * 4)),
        ("ROWS", HEADER + ROW * 4),
        ("LINE_CHARACTERS", HEADER),
        ("COLUMNS", HEADER),
        ("JSON_OBJECTS", "{}{}{}{}"),
        ("JSON_VALUES", "[{}, {}, {}, {}, {}]"),
    ],
    ids=lambda value: value if str(value).isupper() else "",
)
def test_each_limit_is_kept(desk, monkeypatch, limit, content):
    monkeypatch.setattr(limits, limit, 3)
    with pytest.raises(InputError, match="limit of 3 "):
        desk.load("sessions", content)


def test_one_unreadable_file_keeps_the_others_out_too(desk):
    with pytest.raises(InputError, match=r"absent.csv: It cannot be read"):
        import_sessions(
            desk.installation, NOW, [desk.file(HEADER + ROW), desk.folder / "absent.csv"]
        )
    assert desk.sessions() == []


SAMPLES = [
    ("sessions", HEADER + ROW + "b,13/03/2024 6:00 PM,14 Mar 2024 06:00,1.5\n"),
    ("sessions", '[{"car": "a", "start": 1709575200, "end": "2024-03-05 06:00", "kwh": 1e1}]'),
    ("vehicles", "vehicle_id;charge_kw;retired_at\na;7,4;2024-01-01\n"),
    ("prices", "time,price\n2024-03-04T18:00Z,5\n2024-03-04 20:00,-5\n"),
    ("declarations", "vehicle_id,statement,start,end\na,away,2027-01-01,2027-01-02\n"),
]


@settings(max_examples=200, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(st.sampled_from(SAMPLES), st.data())
def test_a_damaged_file_is_counted_in_full_or_refused_with_a_message(desk, sample, data):
    kind, text = sample
    for _ in range(2):
        at = data.draw(st.integers(0, len(text)))
        noise = data.draw(st.text('09,;."\n\r\0 -+:eT(٣²[{', max_size=5))
        text = text[:at] + noise + text[at + data.draw(st.integers(0, 3)) :]
    try:
        assert desk.load(kind, text, dry_run=True).kind == kind
    except InputError as error:
        assert "file-" in str(error)
