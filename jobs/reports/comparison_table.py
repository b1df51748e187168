"""A comparison as it is printed: as text with a column for each method, or as JSON records."""

from collections.abc import Hashable
from typing import Any

import pandas as pd

_LABELS = {
    "days": "Days settled",
    "provisional_days": "  still provisional",
    "hindsight_days": "  with hindsight",
    "total_cost_eur": "TC, planned total (EUR)",
    "purchase_eur": "C, purchases (EUR)",
    "wear_eur": "D, battery wear (EUR)",
    "revenue_eur": "R, sales (EUR)",
    "bought_kwh": "Bought (kWh)",
    "sold_kwh": "Sold (kWh)",
    "unmet_kwh": "Unmet driving (kWh)",
    "undelivered_kwh": "Undelivered sales (kWh)",
    "cost_eur": "Realised cost (EUR)",
    "unsteered_cost_eur": "  without steering (EUR)",
    "left_behind_kwh": "Left behind (kWh)",
    "short_kwh": "Imbalance, underbought (kWh)",
    "surplus_kwh": "Imbalance, overbought (kWh)",
    "need_kwh": "Needed (kWh)",
}
_CENTS_BELOW_EUR = 100


def as_text(table: pd.DataFrame) -> str:
    figures = table.set_index("method")[list(_LABELS)].astype(float).rename(columns=_LABELS).T
    if not table["hindsight_days"].any():
        figures = figures.drop(_LABELS["hindsight_days"])
    cells = figures.map("{:z,.0f}".format, na_action="ignore")
    euros = figures.filter(like="(EUR)", axis="index")
    if euros.abs().max().max() < _CENTS_BELOW_EUR:
        cells.loc[euros.index] = euros.map("{:z,.2f}".format, na_action="ignore")
    return cells.fillna("-").rename_axis(columns=None).to_string(col_space=9)


def as_records(table: pd.DataFrame) -> list[dict[Hashable, Any]]:
    return table.astype(object).where(table.notna(), None).to_dict("records")
