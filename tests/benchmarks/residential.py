"""Real fleets at real prices: 120 days of a residential log in variants, and a workplace."""

import json
import tempfile
from concurrent.futures import ThreadPoolExecutor
from io import StringIO
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from aggregator.model.terms import Policy
from jobs.initialise import initialise
from tests.benchmarks.measuring import measure
from tests.support.installations import COMMAND
from tests.support.shared import SHARED

DATA = SHARED / "data"
DAYS = ("2023-11-01", "2024-02-28")
PLOT = Path(__file__).parents[2] / "docs" / "images" / "cost-against-left-behind.png"
SHOWN = [
    "cost_eur",
    "unsteered_cost_eur",
    "left_behind_kwh",
    "bought_kwh",
    "sold_kwh",
    "short_kwh",
    "surplus_kwh",
    "need_kwh",
]
KNOWLEDGE = {
    "nothing": "Drivers state nothing",
    "departure": "Departure stated",
    "departure_and_need": "Departure and need stated",
}
PENALTIES = {"nothing": (0.3, 1.5), "departure": (0.15,)}


def residential(*, v2g=False):
    vehicles = pd.read_csv(DATA / "residential" / "vehicles.csv")
    if v2g:
        vehicles = vehicles.assign(discharge_kw=vehicles.charge_kw, min_kwh=None, max_kwh=None)
    return {"vehicles": vehicles, "sessions": pd.read_csv(DATA / "residential" / "sessions.csv")}


def with_sites(share):
    """An account's name begins with its location, which may draw that share of its own peak."""
    vehicles, sessions = residential().values()
    vehicles["site"] = vehicles.vehicle_id.str.rsplit("_", n=1).str[0]
    log = sessions.merge(vehicles)
    start = pd.Timestamp(DAYS[0], tz="Europe/Amsterdam")
    came = (pd.to_datetime(log.plug_in, utc=True) - start) / pd.Timedelta(minutes=15)
    log = log.assign(came=came, full=came + 4 * log.energy_kwh / log.charge_kw)
    edges = np.arange(120 * 96 + 1)

    def peak_kw(own):
        spans = zip(own.came, own.full, own.charge_kw, strict=True)
        return sum(np.diff(edges.clip(first, last)) * kw for first, last, kw in spans).max()

    limits = [(site, share * peak_kw(own)) for site, own in log.groupby("site")]
    sites = pd.DataFrame([row for row in limits if row[1]], columns=["site", "limit_kw"])
    return {"vehicles": vehicles, "sessions": sessions, "sites": sites}


def variant(
    title,
    methods=("pooled",),
    tables=None,
    days=DAYS,
    *,
    prices="NL_*_60min.csv",
    early=False,
    audit=None,
    **settings,
):
    tables, days = tables or residential(), ("--from", days[0], "--to", days[1])
    with tempfile.TemporaryDirectory() as folder:
        initialise(Path(folder) / "aggregator.toml", "NL", **settings)
        for kind, table in tables.items():
            table.to_csv(Path(folder) / f"{kind}.csv", index=False)
            measure(folder, COMMAND, "import", kind, f"{kind}.csv")
        measure(folder, COMMAND, "import", "prices", *sorted(DATA.glob(f"prices/{prices}")))
        if early:
            measure(folder, COMMAND, "import", "early-prices", *DATA.glob("early-prices/*.csv"))
        run = measure(folder, COMMAND, "backfill", *days, *(f"--method={name}" for name in methods))
        rows = json.loads(measure(folder, COMMAND, "compare", *days, "--json").output)
        loads = measure(folder, COMMAND, "export", "loads", "--method", methods[-1]).output
    table = pd.DataFrame(rows).set_index("method")[SHOWN].astype(float)
    loads = pd.read_csv(StringIO(loads), dtype={"vehicle_id": str})
    audit = audit(loads) if audit else audited(loads, tables)
    print(f"\n{title}: {run}\n{table.round().to_string()}\n{audit}", flush=True)
    return table


def audited(loads, tables):
    """The exported loads against the raw log and prices, with none of the product's code."""
    quarter = pd.Timedelta(minutes=15)
    loads = loads.assign(
        start=pd.to_datetime(loads.start_utc, utc=True).dt.as_unit("s")
    ).sort_values("start")
    log = tables["sessions"].astype({"vehicle_id": str})
    log = log.assign(
        **{n: pd.to_datetime(log[n], utc=True).dt.as_unit("s") for n in ("plug_in", "plug_out")}
    )
    loads["last"] = (loads.start + quarter - pd.Timedelta(seconds=1)).dt.as_unit("s")
    met = pd.merge_asof(
        loads, log.sort_values("plug_in"), left_on="last", right_on="plug_in", by="vehicle_id"
    )
    outside_kwh = met.power_kw[~(met.plug_out > met.start)].abs().sum() / 4
    prices = pd.concat(map(pd.read_csv, DATA.glob("prices/NL_*_60min.csv")))
    by_hour = prices.eur_per_mwh.groupby(pd.to_datetime(prices.timestamp_utc, utc=True)).mean()
    energy_eur = (loads.start.dt.floor("h").map(by_hour) * loads.power_kw).sum() / 4000
    text = f"Loads: {loads.power_kw.sum() / 4:.0f} kWh worth {energy_eur:.0f} EUR"
    text += f", {outside_kwh:.1f} kWh outside a stay"
    if "sites" in tables:
        by_site = loads.merge(tables["vehicles"]).groupby(["site", "start"]).power_kw.sum()
        over_kw = by_site.groupby("site").max() - tables["sites"].set_index("site").limit_kw
        text += f", {len(over_kw)} sites, at most {over_kw.max():.3f} kW over a limit"
    return text


def plot(curves, baselines):
    figure = Figure(figsize=(7, 4.2), layout="constrained")
    axes = figure.subplots()
    for (assume, table), colour in zip(
        curves.items(), ("#d55e00", "#0072b2", "#009e73"), strict=True
    ):
        points = table.sort_index()
        share = 100 * points.left_behind_kwh / points.need_kwh
        axes.plot(share, points.cost_eur, "o-", color=colour, label=KNOWLEDGE[assume])
        for penalty, x, y in zip(points.index, share, points.cost_eur, strict=True):
            if len(points) > 1:
                axes.annotate(
                    penalty, (x, y), xytext=(3, 6), textcoords="offset points", color=colour
                )
    for name in ("uncontrolled", "perfect_foresight"):
        cost_eur = baselines.cost_eur[name]
        axes.axhline(cost_eur, color="#555555", linestyle=":", linewidth=1)
        axes.text(
            0.99,
            cost_eur + 40,
            name.replace("_", " "),
            ha="right",
            transform=axes.get_yaxis_transform(),
        )
    axes.set(xlabel="Energy left behind, % of the fleet's need", ylabel="Replayed cost, EUR")
    axes.margins(0.08)
    axes.legend(frameon=False, loc=(0.58, 0.2))
    axes.spines[["top", "right"]].set_visible(False)
    figure.savefig(PLOT, dpi=110)


def in_pairs(variants):
    """One method's days follow each other on one core, so two variants run at a time."""
    with ThreadPoolExecutor(2) as pool:
        runs = {
            key: pool.submit(variant, str(key), solver={"workers": 1}, **given)
            for key, given in variants.items()
        }
    return {key: run.result() for key, run in runs.items()}


def has_data():
    if not SHARED.is_dir():
        print("Skipped: the benchmark's data is not part of the project. See docs/results.md.")
    return SHARED.is_dir()


def default():
    return variant("Default settings", ("hf", "pooled")) if has_data() else None


def main():
    if (base := default()) is None:
        return
    usual = Policy.left_behind_eur_per_kwh
    points = [(assume, usual) for assume in list(KNOWLEDGE)[1:]]
    points += [
        (assume, penalty) for assume, penalties in PENALTIES.items() for penalty in penalties
    ]
    tables = {("nothing", usual): base} | in_pairs(
        {
            (assume, each): {"dispatch": {"assume": assume, "left_behind_eur_per_kwh": each}}
            for assume, each in points
        }
    )
    pooled = pd.DataFrame({key: table.loc["pooled"] for key, table in tables.items()}).T
    plot({assume: pooled.loc[assume] for assume in KNOWLEDGE}, base)
    stated = {"dispatch": {"assume": "departure_and_need"}}
    in_pairs(
        {
            "Steering off": {"dispatch": {"steering": False}},
            "Sites": {"tables": with_sites(0.6)},
            "Sites, all stated": {"tables": with_sites(0.6), **stated},
            "V2G": {"tables": residential(v2g=True)},
            "V2G, all stated": {"tables": residential(v2g=True), **stated},
            "Early prices": {"early": True},
            "Early prices, all stated": {"early": True, **stated},
            "Early prices, V2G": {"tables": residential(v2g=True), "early": True},
            "Published imbalance prices": {"methods": ("hf", "pooled"), "prices": "NL_*"},
        }
    )


def workplace():
    """The log's years read 0014 and 0015. It is moved 470 weeks on from 2014 and 2015."""
    if not has_data():
        return
    log = pd.read_csv(DATA / "logs" / "workplace_us.csv")
    sessions = pd.DataFrame(
        {"vehicle_id": "u" + log.userId.astype(str), "energy_kwh": log.kwhTotal}
    )
    for name, column in (("plug_in", log.created), ("plug_out", log.ended)):
        wall = pd.to_datetime("2" + column.str[1:]) + pd.Timedelta(weeks=470)
        sessions[name] = wall.dt.tz_localize("Europe/Amsterdam", ambiguous="NaT", nonexistent="NaT")
    common = {"tables": {"sessions": sessions.dropna()}, "days": ("2024-04-01", "2024-07-14")}
    variants = {assume: {"dispatch": {"assume": assume}} for assume in KNOWLEDGE}
    variants["nothing"]["methods"] = ("hf", "pooled")
    variants["Steering off"] = {"dispatch": {"steering": False}}
    in_pairs({key: common | given for key, given in variants.items()})
