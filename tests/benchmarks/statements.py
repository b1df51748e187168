"""What drivers' `expects` are worth in a car park: as they were typed, and if they were true."""

import pandas as pd

from tests.benchmarks.residential import DATA, has_data, variant

DAYS = ("2024-04-08", "2024-07-21")


def variants():
    log = {n: pd.read_csv(DATA / "workplace" / f"{n}.csv") for n in ("vehicles", "sessions")}
    typed = pd.read_csv(DATA / "workplace" / "declarations.csv")
    true = log["sessions"].rename(columns={"plug_in": "start", "plug_out": "end"})
    true = true.assign(statement="expects", declared_at=true.start)
    return {
        "No statements": {"tables": log},
        "As typed": {"tables": log | {"declarations": typed}},
        "True": {"tables": log | {"declarations": true}},
        "Assumed true": {"tables": log, "dispatch": {"assume": "departure_and_need"}},
    }


def main():
    if has_data():
        for title, given in variants().items():
            variant(title, days=DAYS, **given)
