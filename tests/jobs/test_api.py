"""The Python interface takes text for paths and days, and refuses mistakes as the command does."""

from datetime import datetime
from functools import partial
from typing import get_args

import pytest

from aggregator.errors import InputError
from aggregator.methods.names import MethodName
from aggregator.methods.registry import METHODS
from jobs import api

NOW = datetime.fromisoformat("2026-03-10T09:00Z")


def test_every_method_has_a_name():
    assert tuple(METHODS) == get_args(MethodName)


def test_a_log_with_names_of_its_own_is_imported_and_read_back(tmp_path):
    (tmp_path / "log.csv").write_text(
        "Who,Start,End,kWh\nvan,2026-03-01 18:00,2026-03-02 07:00,9\n"
    )
    api.initialise(f"{tmp_path}/a.toml", "FI")
    options = api.ReadOptions(timezone="UTC", columns={"vehicle_id": "Who"})
    with api.open_installation(f"{tmp_path}/a.toml") as fleet:
        api.import_sessions(fleet, api.now(), [f"{tmp_path}/log.csv"], options)
        (row,) = api.table(fleet, "sessions", "2026-03-01", "2026-03-02").itertuples()
    assert (row.vehicle_id, row.plug_in.hour, row.energy_kwh) == ("van", 18, 9)


@pytest.mark.parametrize(
    ("function", "arguments", "told"),
    [
        (api.backfill, (NOW, "2026-03-01", "2026-03-02", "df"), "methods='df'"),
        (api.backfill, (NOW, "2026-03-02", "2026-03-01"), "Swap first and last"),
        (api.import_prices, (NOW, "prices.csv"), "paths='prices.csv'"),
        (api.bid, (NOW, None, "best"), "'hf', 'df', 'sf', 'pooled' or 'auto'"),
        (api.settle, (NOW.replace(tzinfo=None),), "timezone"),
        (partial(api.settle, idle=True), (NOW,), "one day"),
        (api.comparison, (None, "2026-03-01"), "first=None"),
    ],
)
def test_a_mistake_is_named(function, arguments, told):
    with pytest.raises(InputError, match=told):
        function(None, *arguments)
