"""A comparison as it is printed: as text with a column for each method, or as JSON records."""

from collections.abc import Hashable, Iterator
from textwrap import fill
from typing import Any

import pandas as pd

from jobs.common.leading_bids import FEWEST_DAYS
from jobs.reports.sentences import UNMET_IS_NOT_LEFT_BEHIND

_WHOLE = {
    "total_eur": "Whole bill (EUR)",
    "cost_eur": "  market (EUR)",
    "network_eur": "  network (EUR)",
    "peak_eur": "    for peaks (EUR)",
    "total_saving_eur": "Saving on uncontrolled (EUR)",
    "prorated_total_eur": "Bill with months prorated (EUR)",
    "peak_kw": "Sum of the sites' peaks (kW)",
}
_MARKET = {
    "cost_eur": "Realised cost (EUR)",
    "unsteered_cost_eur": "  without steering (EUR)",
    "saving_eur": "Saving on uncontrolled (EUR)",
}
_ENERGY = {
    "left_behind_kwh": "Left behind (kWh)",
    "need_kwh": "Needed (kWh)",
    "bought_kwh": "Bought (kWh)",
    "sold_kwh": "Sold (kWh)",
    "short_kwh": "Imbalance, underbought (kWh)",
    "surplus_kwh": "Imbalance, overbought (kWh)",
    "days": "Days settled",
    "provisional_days": "  still provisional",
    "hindsight_days": "  with hindsight",
}
_PAPERS = {
    "total_cost_eur": "TC, planned total (EUR)",
    "purchase_eur": "C, purchases (EUR)",
    "wear_eur": "D, battery wear (EUR)",
    "revenue_eur": "R, sales (EUR)",
    "unmet_kwh": "Unmet driving (kWh)",
    "undelivered_kwh": "Undelivered sales (kWh)",
}
_CENTS_BELOW_EUR = 100
_TEXT_COLUMNS = 80
_NOTABLE = 0.01
_PARTIAL = (
    "These days are not whole months, but pay whole peak and fixed charges. With their share of "
    "those, the prorated bill is the better guide to a longer time."
)


def as_text(table: pd.DataFrame) -> str:
    """One saving, what the days cost and who went short, and then the paper's figures."""
    has_network = table["peak_kw"].notna().any()
    labels = (_WHOLE if has_network else _MARKET) | _ENERGY | _PAPERS
    figures = table.set_index("method")[list(labels)].astype(float).rename(columns=labels).T
    if not table["hindsight_days"].any():
        figures = figures.drop(labels["hindsight_days"])
    # Where the days are nearly whole months, the two totals say the same.
    is_partial = (
        table.total_eur - table.prorated_total_eur > _NOTABLE * table.total_eur.abs()
    ).any()
    if has_network and not is_partial:
        figures = figures.drop(labels["prorated_total_eur"])
    cells = figures.map("{:z,.0f}".format, na_action="ignore")
    euros = figures.filter(like="(EUR)", axis="index")
    if euros.abs().max().max() < _CENTS_BELOW_EUR:
        cells.loc[euros.index] = euros.map("{:z,.2f}".format, na_action="ignore")
    lines = cells.fillna("-").rename_axis(columns=None).to_string(col_space=9).splitlines()
    realised, papers = lines[: -len(_PAPERS)], lines[-len(_PAPERS) :]
    if table["days"].max() < FEWEST_DAYS:
        realised.append(
            "Judge the saving by a week or more: steering moves energy across midnight."
        )
    if has_network and is_partial:
        realised.append(fill(_PARTIAL, _TEXT_COLUMNS))
    about = f"The plans at forecast prices. {UNMET_IS_NOT_LEFT_BEHIND}"
    papers = ["The paper's figures", fill(about, _TEXT_COLUMNS), realised[0], *papers]
    return "\n".join([*_headline(table), *realised, "", *papers])


def _headline(table: pd.DataFrame) -> Iterator[str]:
    """The cheapest method against uncontrolled charging, given enough days to tell."""
    rows = table.set_index("method").dropna(subset="total_saving_eur")
    methods = rows.dropna(subset="total_cost_eur")
    if methods.empty or "uncontrolled" not in rows.index or rows.days.max() < FEWEST_DAYS:
        return
    name, whole_eur = methods.total_eur.idxmin(), rows.total_eur["uncontrolled"]
    saved_eur = methods.total_saving_eur.max()
    part = f", or {abs(saved_eur) / whole_eur:.0%}," if whole_eur > 0 else ""
    effect = "saves" if saved_eur >= 0 else "loses"
    yield f"{name} {effect} {abs(saved_eur):,.0f} EUR{part} against doing nothing.\n"


def as_records(table: pd.DataFrame) -> list[dict[Hashable, Any]]:
    return table.astype(object).where(table.notna(), None).to_dict("records")
