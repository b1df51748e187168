"""The forecast's error against the four-day mean's, and with early prices against theirs."""

import time
from datetime import date
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from aggregator.calendar import Calendar, days_between
from aggregator.market.forecast import FOUR_DAY_MEAN, forecast_prices
from aggregator.market.prices import PriceSeries
from aggregator.zones import ZONES
from tests.support.shared import SHARED

NL_2024 = ("NL", ["NL_2023_60min", "NL_2024_60min"], date(2024, 1, 1), date(2024, 12, 31))
QUARTERS = ["ES_2025-10_2026-08_15min"]
CASES = [
    NL_2024,
    ("DE_LU", ["DE-LU_2024_60min"], date(2024, 1, 15), date(2024, 4, 29)),
    ("DE_LU", ["DE-LU_2024_60min"], date(2024, 4, 30), date(2024, 12, 31)),
    ("ES", QUARTERS, date(2025, 10, 15), date(2026, 1, 28)),
    ("ES", QUARTERS, date(2026, 1, 29), date(2026, 8, 31)),
    ("NL", ["NL_2023_60min"], date(2023, 1, 15), date(2023, 12, 31)),
    ("ES", ["ES_2018_60min"], date(2018, 1, 15), date(2018, 12, 31)),
]
EARLY = ["../early-prices/EXAA_DE_LU_2023-2024_15min"]
EARLY_CASES = [NL_2024, ("DE_LU", ["DE-LU_2024_60min"], *NL_2024[2:]), CASES[5]]


def read_prices(names):
    table = pd.concat(pd.read_csv(SHARED / "data" / "prices" / f"{name}.csv") for name in names)
    start = pd.to_datetime(table["timestamp_utc"]).dt.as_unit("s").astype("int64").to_numpy()
    minutes = np.full(len(start), np.diff(start).min() // 60)
    return PriceSeries(start, minutes, table["eur_per_mwh"].to_numpy())


def measure(zone, names, first, last, *, early=False, every=1):
    """Each model's mean absolute error over the periods that have a price, and its speed."""
    prices, calendar = read_prices(names), Calendar(ZONES[zone], ZoneInfo(ZONES[zone].timezone))
    days = [calendar.delivery(day) for day in days_between(first, last)[::every]]
    true = np.concatenate([prices.mean_between(day.edges) for day in days])
    exaa = read_prices(EARLY) if early else None

    def error(forecast):
        return np.nanmean(np.abs(np.concatenate([forecast(day) for day in days]) - true))

    def by_model(model):
        return lambda day: forecast_prices(prices, day, calendar, model, exaa).eur_per_mwh

    simple = error((lambda day: exaa.mean_between(day.edges)) if early else by_model(FOUR_DAY_MEAN))
    began = time.process_time()
    learned = error(by_model("learned"))
    milliseconds = 1000 * (time.process_time() - began) / len(days)
    row = {"zone": zone, "first": first, "last": last, "raw" if early else FOUR_DAY_MEAN: simple}
    return row | {"learned": learned, "ratio": learned / simple, "ms_a_day": milliseconds}


def main():
    for cases, early in ((CASES, False), (EARLY_CASES, True)):
        table = pd.DataFrame(measure(*case, early=early) for case in cases)
        print("With early prices" if early else "Without early prices")
        print(table.round(3).to_string(index=False))
