"""Published files, held against counts made without our readers."""

import csv
import json
import re

import numpy as np
import pytest

from aggregator.errors import InputError
from tests.support.inputs import Desk, utc
from tests.support.shared import SHARED, needs_shared

pytestmark = needs_shared
DATA = SHARED / "data"


def names(pattern):
    return sorted(str(path.relative_to(DATA)) for path in DATA.glob(pattern))


def number(text):
    return float(text.replace(",", ".")) if re.fullmatch(r"-?[\d.,]+(e-?\d+)?", text) else None


@pytest.mark.parametrize(
    ("name", "timezone", "end", "energy", "months"),
    [
        ("trondheim.csv", "Europe/Oslo", "End_plugout", "El_kWh", ("2018-12", "2020-01")),
        ("leeds_2019_h1.csv", "Europe/London", "End Date", "Total kWh", ("2019-01", "2019-06")),
        ("leeds_2019_h2.csv", "Europe/London", "End Date", "Total kWh", ("2019-07", "2019-12")),
        ("leeds_2021_q1.csv", "Europe/London", "End Date", "Total kWh", ("2021-01", "2021-03")),
        ("workplace_us.csv", "America/New_York", "ended", "kwhTotal", ("2014-11", "2015-10")),
    ],
)
def test_logs(desk, name, timezone, end, energy, months):
    content = (DATA / "logs" / name).read_text()
    rows = list(csv.DictReader(content.splitlines(), delimiter=";" if ";" in content[:99] else ","))
    result = desk.load("sessions", content, timezone=timezone)
    aside = desk.rejects()
    kept = [row for line, row in enumerate(rows, 2) if line not in aside]
    stored = desk.log().sessions
    assert (result.rows, len(stored)) == (len(rows), len(kept))
    assert len(kept) > 0.94 * len(rows)
    ended_kwh = sum(number(row[energy]) for row in kept if row[end] not in ("", "NA"))
    assert np.nansum(stored.energy_kwh) == pytest.approx(ended_kwh)
    assert (utc(stored.plug_in.min())[:7], utc(stored.plug_in.max())[:7]) == months


def test_acn_data(desk):
    content = (DATA / "logs/acn_office.json").read_text()
    desk.load("sessions", content)
    energies = [item["kWhDelivered"] for item in json.loads(content)["_items"]]
    assert sorted(desk.log().sessions.energy_kwh) == sorted(energies)


def test_ocpi_examples(desk):
    for name in names("formats/ocpi-2.2.1/*"):
        if "patch" in name:
            with pytest.raises(InputError, match="PATCH"):
                desk.load("sessions", (DATA / name).read_bytes())
        else:
            desk.load("sessions", (DATA / name).read_bytes())
    assert [row[3] for row in desk.sessions()] == [15.342, 41.12]


@pytest.mark.parametrize("name", names("price*/*"))
def test_price_files(database, tmp_path, name):
    zone = (re.search("DE-LU|FI|NL", name) or ["ES"])[0]
    desk = Desk(database, tmp_path, zone=zone)
    content = (DATA / name).read_text()
    rows = list(csv.reader(content.splitlines(), delimiter=";" if "marginal" in name else ","))
    column = 5 if "marginal" in name else 3 if "new_" in name else 1
    written = [number(row[column]) for row in rows[1:] if len(row) > column and row[column] != "-"]
    assert desk.load("prices", content).rejected == 0
    stored = [row[1] for row in desk.imbalance()] or desk.series().eur_per_mwh.tolist()
    assert stored == [price for price in written if price is not None]
    if "imbalance" not in name and "2026-08" not in name:
        assert (desk.series().start[1:] == desk.series().end[:-1]).all()
