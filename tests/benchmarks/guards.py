"""False doubts and false silences over the residential benchmark's days, and typos that are caught.

Every day is bid live, in this process. On some, each typo is tried on a copy of the database.
"""

import logging
import sqlite3
import sys
import tempfile
from collections import Counter
from contextlib import closing, contextmanager
from datetime import date, timedelta
from pathlib import Path

import pandas as pd
import pytest
from pydantic import SecretStr

from aggregator.calendar import ONE_DAY, days_between, market_moment
from jobs import api
from jobs.installation import installation_of
from jobs.monitoring.findings import AlertKind, find_problems
from tests.support.operations import at, spare_children
from tests.support.shared import SHARED
from tests.support.typos import TYPOS, cut_feed

DAYS = days_between(date(2023, 11, 1), date(2024, 2, 28))
# The first bid has no other to be held against.
TRIED_ON = [DAYS[0], *DAYS[20::30]]
SILENCES = {AlertKind.SITE_SILENT, AlertKind.VEHICLES_SILENT, AlertKind.LOG_SILENT}
# It makes a little under a fifth of the plug-ins.
SILENT_SITE = "OSL_S"


@contextmanager
def residential(folder, method):
    """The locations, with which the ids begin, are the sites."""
    data = SHARED / "data"
    vehicles = pd.read_csv(data / "residential" / "vehicles.csv")
    vehicles["site"] = vehicles.vehicle_id.str.rsplit("_", n=1).str[0]
    vehicles.to_csv(folder / "vehicles.csv", index=False)
    api.initialise(folder / "aggregator.toml", "NL", method=method, solver={"workers": 1})
    with api.open_installation(folder / "aggregator.toml") as here:
        api.import_vehicles(here, api.now(), [folder / "vehicles.csv"])
        api.import_sessions(here, api.now(), [data / "residential" / "sessions.csv"])
        api.import_prices(here, api.now(), sorted(data.glob("prices/NL_*_60min.csv")))
        yield here, list(vehicles.vehicle_id[vehicles.site == SILENT_SITE])


@contextmanager
def copy_of(here):
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder) / "copy.db"
        with closing(sqlite3.connect(here.database.file)) as source:
            source.execute("VACUUM INTO ?", [str(file)])
        url = SecretStr(f"sqlite:///{file}")
        with installation_of(here.settings.model_copy(update={"database_url": url})) as copy:
            yield copy


def caught(here, today, site_vehicles):
    for typo, cause in TYPOS.items():
        with copy_of(here) as copy:
            doubt = api.bid(typo(copy, today), at("10:30", today)).doubt or ""
        yield f"{typo.__name__}, doubted", bool(doubt)
        yield f"{typo.__name__}, with its cause", cause in doubt
    with copy_of(here) as copy:
        cut_feed(copy, site_vehicles, market_moment(today - timedelta(2)))
        found = find_problems(copy, at("10:30", today))
    yield "silent site", any(each.problem == AlertKind.SITE_SILENT for each in found)


def run(method):
    doubts, silences, tally = {}, set(), Counter()
    with tempfile.TemporaryDirectory() as folder, residential(Path(folder), method) as (here, site):
        for day in DAYS:
            today = day - ONE_DAY
            if day in TRIED_ON:
                for name, is_caught in caught(here, today, site):
                    tally[name] += is_caught
            if doubt := api.bid(here, at("10:30", today)).doubt:
                doubts[day] = doubt
            found = find_problems(here, at("11:00", today))
            silences |= {str(each) for each in found if each.problem in SILENCES}
    print(f"\n{method}: {len(doubts)} false doubts and {len(silences)} false silences")
    for line in [*(f"{day}: {doubt}" for day, doubt in doubts.items()), *silences]:
        print(f"  {line}")
    for name, times in tally.items():
        print(f"  {name}: on {times} of {len(TRIED_ON)} days", flush=True)


def main(methods=("hf", "pooled")):
    if not SHARED.is_dir():
        print("Skipped: the benchmark's data is not part of the project. See docs/results.md.")
        return
    logging.disable(logging.WARNING)
    with pytest.MonkeyPatch.context() as patch:
        spare_children(patch)
        for method in methods:
            run(method)
    logging.disable(logging.NOTSET)


if __name__ == "__main__":
    main(sys.argv[1:] or ("hf", "pooled"))
