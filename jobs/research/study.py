"""The case study of Porras et al., on generated commuters and Spain's real prices."""

import os
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager
from dataclasses import dataclass
from datetime import date, datetime, timedelta
from pathlib import Path
from typing import Any

import pandas as pd

from aggregator.calendar import market_moment
from aggregator.errors import InputError
from aggregator.market.prices import PriceSeries
from aggregator.synthetic import generate_fleet
from db.fleet.log import last_event, store_log
from db.market.prices import read_prices, store_prices
from db.upkeep.schema import open_database
from jobs.common.progress import progress_bar
from jobs.inputs.fetch import fetch
from jobs.inputs.imports import import_prices
from jobs.installation import Installation
from jobs.reports.compare import comparison
from jobs.settings.loading import validate_settings
from jobs.settlement.backfill import backfill

_K_OFFSETS_HOURS = (-5, 5)
# The paper calls 8 MW for 1,000 vehicles unlimited, and cuts it by these shares.
_FEEDER_KW_EACH, _FEEDER_CUTS = 8.0, (0.25, 0.5, 0.75)
_HISTORY, _PRICE_HISTORY = timedelta(weeks=5), timedelta(days=4)


@dataclass(frozen=True)
class Design:
    vehicles: int = 100
    first: date = date(2018, 2, 1)
    last: date = date(2018, 5, 31)
    seed: int = 0


def run_study(
    design: Design, price_files: Sequence[Path], folder: Path, now: datetime
) -> dict[str, pd.DataFrame]:
    """Run the study and return its three tables by title. They are also written to the folder."""
    folder = folder / "-".join(map(str, vars(design).values()))
    folder.mkdir(parents=True, exist_ok=True)
    prices = _spanish_prices(design, price_files, folder, now)

    def variant(name: str, methods: Sequence[str] = ("hf",), **settings: Any) -> pd.DataFrame:
        with _installation(folder, name, settings) as here:
            _stock(here, design, prices, now)
            with progress_bar(name, (design.last - design.first).days + 1) as on_day:
                backfill(here, now, design.first, design.last, methods, on_day=on_day)
            table = comparison(here, design.first, design.last)
        return table if methods[1:] else table[table.method == "hf"].assign(method=name)

    base = variant("base", ("df", "sf", "hf", "pooled"))
    plain = base[base.method == "hf"]
    by_k = [variant(f"K{k:+}", estimation={"k_offset_hours": k}) for k in _K_OFFSETS_HOURS]
    limits_kw = [_FEEDER_KW_EACH * design.vehicles * (1 - cut) for cut in _FEEDER_CUTS]
    by_feeder = [variant(f"{limit_kw:g}kW", feeder_kw=limit_kw) for limit_kw in limits_kw]
    tables = {
        "methods": base,
        "k": pd.concat([plain.assign(method="K"), *by_k]),
        "feeder": pd.concat([plain.assign(method="unlimited"), *by_feeder]),
    }
    for title, table in tables.items():
        table.to_csv(folder / f"{title}.csv", index=False)
    return tables


def _spanish_prices(
    design: Design, files: Sequence[Path], folder: Path, now: datetime
) -> PriceSeries:
    """Spain's prices. Of the environment, only ENTSO-E's token and address are used."""
    names = {key: f"AGGREGATOR_ENTSOE__{key.upper()}" for key in ("token", "url")}
    entsoe = {key: os.environ[name] for key, name in names.items() if os.environ.get(name)}
    first, last = design.first - _PRICE_HISTORY, design.last
    with _installation(folder, "prices", {"entsoe": entsoe}) as here:
        if files:
            import_prices(here, now, files)
        elif "token" in entsoe:
            fetch(here, now, first, last)
        with here.database.reading() as session:
            prices = read_prices(session, market_moment(first), here.calendar.delivery(last).end)
        days = [here.calendar.delivery(first).edges[0], here.calendar.delivery(last).edges[-1]]
    if prices.minutes.sum() * 60 < days[1] - days[0]:
        raise InputError(
            f"The study needs Spain's day-ahead prices from {first} to {last}. Give a file of them "
            f"with --prices, or set {names['token']} to have them fetched."
        )
    return prices


@contextmanager
def _installation(folder: Path, name: str, settings: dict[str, Any]) -> Iterator[Installation]:
    """One variant's installation, with a database of its own so that it can resume."""
    url = f"sqlite:///{folder.resolve() / name}.db"
    paper = {
        "zone": "ES",
        "period_minutes": 60,
        "forecast": {"model": "four_day_mean"},
        "settlement": {"published_imbalance": False},
    }
    with closing(open_database(url, create=True, zone="ES")) as database:
        yield Installation(validate_settings({**paper, **settings}, folder), database)


def _stock(here: Installation, design: Design, prices: PriceSeries, now: datetime) -> None:
    with here.database.writing() as session:
        store_prices(session, prices, now)
        if last_event(session, now) is None:
            days = design.first - _HISTORY, design.last + timedelta(days=3)
            log = generate_fleet(
                design.vehicles,
                *days,
                here.calendar,
                habit="regular",
                v2g_share=1,
                seed=design.seed,
            )
            store_log(session, log)
