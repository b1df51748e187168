"""A comparison as it is printed: as text with a column for each method, or as JSON records."""

from collections.abc import Hashable
from textwrap import fill
from typing import Any

import pandas as pd

from jobs.common.leading_bids import FEWEST_DAYS
from jobs.reports.sentences import UNMET_IS_NOT_LEFT_BEHIND

_REALISED = {
    "cost_eur": "Realised cost (EUR)",
    "unsteered_cost_eur": "  without steering (EUR)",
    "saving_eur": "Saving on uncontrolled (EUR)",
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


def as_text(table: pd.DataFrame) -> str:
    """What the days cost and who went short, and then the paper's figures under a heading."""
    labels = _REALISED | _PAPERS
    figures = table.set_index("method")[list(labels)].astype(float).rename(columns=labels).T
    if not table["hindsight_days"].any():
        figures = figures.drop(labels["hindsight_days"])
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
    about = f"The plans at forecast prices. {UNMET_IS_NOT_LEFT_BEHIND}"
    return "\n".join(
        [*realised, "", "The paper's figures", fill(about, _TEXT_COLUMNS), realised[0], *papers]
    )


def as_records(table: pd.DataFrame) -> list[dict[Hashable, Any]]:
    return table.astype(object).where(table.notna(), None).to_dict("records")
