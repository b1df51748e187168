"""A comparison as it is printed: as text with a column for each method, or as JSON records."""

from collections.abc import Hashable
from typing import Any

import pandas as pd

_LABELS = {
    "days": "Days settled",
    "provisional_days": "  still provisional",
    "total_cost_eur": "TC, planned total (EUR)",
    "purchase_eur": "C, purchases (EUR)",
    "wear_eur": "D, battery wear (EUR)",
    "revenue_eur": "R, sales (EUR)",
    "bought_kwh": "Bought (kWh)",
    "sold_kwh": "Sold (kWh)",
    "unmet_kwh": "Unmet driving (kWh)",
    "undelivered_kwh": "Undelivered sales (kWh)",
    "cost_eur": "Realised cost (EUR)",
    "short_kwh": "Short (kWh)",
    "surplus_kwh": "Surplus (kWh)",
    "need_kwh": "Needed (kWh)",
}
_CENTS_BELOW_EUR = 100


def as_text(table: pd.DataFrame) -> str:
    figures = table.set_index("method")[list(_LABELS)].astype(float).rename(columns=_LABELS).T
    cells = figures.map("{:z,.0f}".format, na_action="ignore")
    euros = figures.filter(like="(EUR)", axis="index")
    if euros.abs().max().max() < _CENTS_BELOW_EUR:
        cells.loc[euros.index] = euros.map("{:z,.2f}".format, na_action="ignore")
    return cells.fillna("-").rename_axis(columns=None).to_string(col_space=9)


def as_records(table: pd.DataFrame) -> list[dict[Hashable, Any]]:
    return table.astype(object).where(table.notna(), None).to_dict("records")
