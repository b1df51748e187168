"""The whole cycle on generated data, in a folder of its own."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import date, datetime, time
from itertools import count
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from aggregator.arrays import Floats, Ints
from aggregator.calendar import ONE_DAY, Calendar, from_seconds, market_day, market_moment
from aggregator.errors import InputError
from aggregator.fleet.usage import known_at
from aggregator.synthetic import Habit, generate_fleet, generate_prices
from db.books.settlements import settled_bids
from jobs.bidding.bid import bid
from jobs.bidding.handover import hand_over
from jobs.common.files import write_atomically
from jobs.common.progress import progress_bar
from jobs.exports.writing import ExportTable, as_csv
from jobs.inputs.imports import import_prices, import_sessions, import_vehicles
from jobs.installation import Installation, installation_of
from jobs.reports import daily_report, range_report, write_report
from jobs.reports.compare import comparison
from jobs.research.trial_folder import set_up
from jobs.settlement.backfill import backfill

logger = logging.getLogger(__name__)

NOTICE = "A demonstration: the fleet and the prices are generated, and nothing was traded."

_METHODS = ("pooled", "hf")
# Each kind of driver has a site of its own.
_DRIVERS: tuple[tuple[str, str, Habit, int], ...] = (
    ("commuter", "Terraces", "regular", 60),
    ("casual", "Flats", "sparse", 40),
)
_TARIFF = {"name": "example", "energy": [{"eur_per_kwh": 0.02}], "peaks": [{"eur_per_kw": 4}]}
_COLUMNS = ("unsteered_cost_eur", "cost_eur", "informed_cost_eur", "left_behind_kwh")
_LOG_DAYS, _PRICE_DAYS = 56, 120
# After the bid is due and before the gate, so that the demo can make a live bid at any hour.
_CLOCK = time(10, 45)


@dataclass(frozen=True)
class Demo:
    folder: Path
    first: date
    last: date
    comparison: pd.DataFrame
    orders: list[Path]
    range_report: Path
    daily_report: Path
    # Each method's totals of `_COLUMNS`.
    steering: pd.DataFrame = field(default_factory=pd.DataFrame)


def run_demo(wanted: Path, now: datetime, days: int = 14) -> Demo:
    """Backfill the last days, bid for tomorrow and report. No setting comes from outside."""
    folder = unused_folder(wanted)
    today = market_day(now)
    now, first, last = market_moment(today, _CLOCK), today - days * ONE_DAY, today - ONE_DAY
    live, *shadows = _METHODS
    # A first run is mostly compiling, which every further worker would only repeat.
    settings = set_up(
        folder, method=live, shadow_methods=shadows, solver={"workers": 1}, tariffs=[_TARIFF]
    )
    with installation_of(settings) as installation:
        logger.info("Generating a fleet and prices. A first run also compiles the solver.")
        _import_generated(installation, now, first, folder / "generated")
        with progress_bar("Bidding and settling", days) as on_day:
            backfill(installation, now, first, last, _METHODS, on_day=on_day)
        bid(installation, now)
        orders = hand_over(installation, now).files
        reports = installation.settings.daemon.reports_folder
        return Demo(
            folder,
            first,
            last,
            comparison(installation, first, last),
            orders,
            write_report(range_report(installation, now, first, last, NOTICE), reports),
            write_report(daily_report(installation, now, last, NOTICE), reports),
            _steering(installation, first, last),
        )


def demo_text(demo: Demo) -> str:
    rows = demo.comparison.set_index("method").loc[[*_METHODS, "load_balancer", "uncontrolled"]]
    columns = {
        "Market": rows.cost_eur,
        "Network": rows.prorated_total_eur - rows.cost_eur,
        "Whole bill": rows.prorated_total_eur,
        "Peaks, kW": rows.peak_kw,
        "Left behind, kWh": rows.left_behind_kwh,
    }
    vehicles = sum(number for *_, number in _DRIVERS)
    return "\n".join(
        [
            NOTICE,
            f"The cost in EUR of {vehicles} vehicles, {demo.first} to {demo.last}:\n",
            pd.DataFrame(columns)
            .rename_axis(None)
            .to_string(float_format="{:z,.0f}".format, col_space=10),
            "\nThe network charges for energy and for each site's monthly peak.\nThese days bear "
            "their share of that. A saving needs steered chargers.",
            f"\nIts files are in   {demo.folder}",
            *(f"Tomorrow's order   {path}" for path in demo.orders),
            f"All those days     {demo.range_report}",
            f"Open this first    {demo.daily_report}",
        ]
    )


def unused_folder(wanted: Path) -> Path:
    """Nothing is ever overwritten: if the folder holds anything, a number is added to its name."""
    wanted = wanted.resolve()
    if not wanted.name:
        raise InputError("Name a folder for the demo with --out.")
    others = (wanted.with_name(f"{wanted.name}-{number}") for number in count(2))
    folder = wanted
    while folder.exists() and (not folder.is_dir() or any(folder.iterdir())):
        folder = next(others)
    return folder


def _steering(installation: Installation, first: date, last: date) -> pd.DataFrame:
    with installation.database.reading() as session:
        rows = [
            {"method": bid.method, **settlement.model_dump(include=set(_COLUMNS))}
            for bid, settlement in settled_bids(session, first, last)
        ]
    return pd.DataFrame(rows).set_index("method").astype(float).groupby("method").sum(min_count=1)


def _import_generated(installation: Installation, now: datetime, first: date, folder: Path) -> None:
    calendar = installation.calendar
    prices = generate_prices(first - _PRICE_DAYS * ONE_DAY, market_day(now), calendar)
    columns = [_moments(prices.start), prices.minutes.tolist(), prices.eur_per_mwh.tolist()]
    vehicles, sessions = _fleet(calendar, first - _LOG_DAYS * ONE_DAY, now)
    for name, table, load in (
        ("prices", ExportTable(["start_utc", "minutes", "eur_per_mwh"], [columns]), import_prices),
        ("vehicles", vehicles, import_vehicles),
        ("sessions", sessions, import_sessions),
    ):
        write_atomically(folder / f"{name}.csv", b"".join(as_csv(table)))
        load(installation, now, [folder / f"{name}.csv"])


def _fleet(calendar: Calendar, first: date, now: datetime) -> tuple[ExportTable, ExportTable]:
    """The vehicles, and their log as it stands at `now`, open sessions included."""
    vehicles, sessions = [], []
    for seed, (name, site, habit, number) in enumerate(_DRIVERS):
        log = generate_fleet(number, first, market_day(now), calendar, habit=habit, seed=seed)
        ids = [vehicle_id.replace("EV", name) for vehicle_id in log.fleet.ids]
        vehicles.append(
            [ids, _cells(log.fleet.charge_kw), _cells(log.fleet.max_kwh), [site] * number]
        )
        known = known_at(log.sessions, now.timestamp(), max_open_seconds=np.inf)
        times = _moments(known.plug_in), _moments(known.plug_out)
        sessions.append([[ids[row] for row in known.vehicle], *times, _cells(known.energy_kwh)])
    return (
        ExportTable(["vehicle_id", "charge_kw", "max_kwh", "site"], vehicles),
        ExportTable(["vehicle_id", "plug_in", "plug_out", "energy_kwh"], sessions),
    )


def _cells(values: Floats | Ints) -> Sequence[Any]:
    return [None if np.isnan(value) else value for value in values.tolist()]


def _moments(seconds: Floats | Ints) -> Sequence[Any]:
    return [each and from_seconds(each) for each in _cells(seconds)]
