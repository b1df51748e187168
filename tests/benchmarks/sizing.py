"""Sizing the depot's `north` over 120 days, and a backfill behind the answer."""

import json
import resource
import tempfile
from io import StringIO
from pathlib import Path

import pandas as pd

from jobs.initialise import initialise
from tests.benchmarks.measuring import measure
from tests.benchmarks.residential import DATA, DAYS, has_data
from tests.support.installations import COMMAND

TARIFF = '\n[[tariffs]]\nname = "grid"\npeaks = [{eur_per_kw = 4}]\n'


def cpu_seconds():
    return sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])


def size_and_backfill(folder):
    def run(*arguments):
        return measure(folder, COMMAND, *arguments)

    def exported(name):
        table = pd.read_csv(StringIO(run("export", name, "--kind", "backfill").output))
        return table[table.site == "north"]

    initialise(folder / "aggregator.toml", "NL", method="pooled")
    with (folder / "aggregator.toml").open("a") as config:
        config.write(TARIFF)
    for kind in ("vehicles", "sessions"):
        run("import", kind, DATA / "depot" / f"{kind}.csv")
    run("import", "prices", *sorted(DATA.glob("prices/NL_*_60min.csv")))

    days, before = ("--from", DAYS[0], "--to", DAYS[1]), cpu_seconds()
    sized = run("size", "--site", "north", *days, "--json")
    answer = json.loads(sized.output)
    print(f"size: {sized}, {cpu_seconds() - before:.0f} s of CPU")
    print(pd.DataFrame(answer["sizes"]).round(2).to_string(index=False))
    smallest, cheapest = answer["smallest"]["size_kw"], answer["cheapest"]["size_kw"]
    print(f"Smallest {smallest} kW, cheapest {cheapest} kW.", flush=True)

    (folder / "sites.csv").write_text(f"site,limit_kw\nnorth,{smallest}\n")
    run("import", "sites", "sites.csv")
    run("backfill", *days)
    eur, kwh = exported("bills").total_eur.sum(), exported("site-days").left_behind_kwh.sum()
    print(f"A backfill behind {smallest} kW: {eur:.2f} EUR, and {kwh:.2f} kWh left behind.")


def main():
    if has_data():
        with tempfile.TemporaryDirectory() as folder:
            size_and_backfill(Path(folder))
