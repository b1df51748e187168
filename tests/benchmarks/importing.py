"""How long a million sessions take to import, and four million to read.

Each step is a process of its own.
"""

import subprocess
import sys
import tempfile
from datetime import UTC, datetime, timedelta
from pathlib import Path

import numpy as np

from tests.benchmarks.measuring import measure
from tests.support.installations import COMMAND

VEHICLES = 100_000
DAYS_PER_FILE = 10
START = datetime(2025, 1, 6, tzinfo=UTC)
READ = """
import sys
from datetime import datetime
from db.fleet.log import read_log
from jobs.installation import open_installation
with open_installation() as installation, installation.database.reading() as session:
    log = read_log(session, *map(datetime.fromisoformat, sys.argv[1:]))
print(len(log.sessions), "sessions of", len(log.fleet), "vehicles")
"""


def write_log(path, first_day, *, european=False):
    """One overnight session per vehicle and day, in our format or as a spreadsheet saves it."""
    random = np.random.default_rng(first_day)
    with path.open("w") as file:
        file.write(
            "User;Start;End;kWh\n" if european else "vehicle_id,plug_in,plug_out,energy_kwh\n"
        )
        for day in range(first_day, first_day + DAYS_PER_FILE):
            plug_in = (
                int(START.timestamp()) + day * 86_400 + random.integers(57_600, 79_200, VEHICLES)
            )
            plug_out = plug_in + random.integers(20_000, 50_000, VEHICLES)
            times = [np.datetime_as_string(t.astype("datetime64[s]")) for t in (plug_in, plug_out)]
            rows = enumerate(zip(*times, random.uniform(1, 30, VEHICLES), strict=True))
            for number, (start, end, kwh) in rows:
                if european:
                    start, end = (f"{t[8:10]}.{t[5:7]}.{t[:4]} {t[11:]}" for t in (start, end))
                    file.write(f"ev{number};{start};{end};{f'{kwh:.2f}'.replace('.', ',')}\n")
                else:
                    file.write(f"ev{number},{start}Z,{end}Z,{kwh:.2f}\n")


def report(label, folder, *command):
    run = measure(folder, *command)
    print(f"{label}: {run}. {run.output.splitlines()[0]}", flush=True)


def main():
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        subprocess.run(
            [COMMAND, "init", "--zone", "NL"], cwd=folder, check=True, capture_output=True
        )

        def load(label):
            report(label, folder, COMMAND, "import", "sessions", "log.csv")

        def read(label, first_day, last_day):
            span = [(START + timedelta(days=day)).isoformat() for day in (first_day, last_day)]
            report(label, folder, sys.executable, "-c", READ, *span)

        write_log(folder / "log.csv", 0)
        load("import a million")
        load("import them again")
        read("read ten days, with no others stored", 0, 10)
        for first_day in (10, 20, 30):
            write_log(folder / "log.csv", first_day, european=True)
            load("import a million more, with local times and decimal commas")
        read("read ten days, with thirty before them", 30, 40)
        read("read forty days", 0, 40)
