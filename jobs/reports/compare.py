"""Methods and baselines side by side."""

import logging
from collections.abc import Collection, Iterable
from dataclasses import asdict
from datetime import date

import pandas as pd

from db.bids import traded_at_forecast
from db.tables.bids import Bid
from db.tables.settlements import Settlement, State
from jobs.common.leading_bids import leading_bids, settled_by_method
from jobs.installation import Installation
from jobs.settlement.ledger import Result

logger = logging.getLogger(__name__)

_COLUMNS = (
    *("method", "days", "provisional_days"),
    *("total_cost_eur", "purchase_eur", "wear_eur", "revenue_eur"),
    *("bought_kwh", "sold_kwh", "unmet_kwh", "undelivered_kwh"),
    *("cost_eur", "short_kwh", "surplus_kwh", "need_kwh"),
)
_BASELINES = {
    "uncontrolled": Result.of_uncontrolled,
    "perfect_foresight": Result.of_perfect_foresight,
}


def comparison(installation: Installation, first: date, last: date) -> pd.DataFrame:
    """A row for each method and baseline, over the days on which every method is settled.

    `total_cost_eur`, `purchase_eur`, `wear_eur` and `revenue_eur` are the paper's TC, C, D and R:
    the plan at forecast prices. `cost_eur` is what it really cost. A baseline has no plan, so
    those four, `unmet_kwh` and `undelivered_kwh` are empty for it.
    """
    with installation.database.reading() as session:
        by_method = settled_by_method(session, first, last)
        traded = traded_at_forecast(session, first, last)
    days = _days_to_compare(by_method.values())
    pairs = [pair for own in by_method.values() for day, pair in own.items() if day in days]
    rows = [
        _row(bid.method, settlement, Result.of_bid(settlement))
        | _plan_columns(bid, settlement, *traded[bid.id])
        for bid, settlement in pairs
    ]
    leading = leading_bids((bid for bid, _ in pairs), installation.settings.method)
    followed = [settlement for bid, settlement in pairs if bid is leading[bid.day]]
    for name, result_of in _BASELINES.items():
        rows += [_row(name, settlement, result_of(settlement)) for settlement in followed]
    table = pd.DataFrame(rows, columns=list(_COLUMNS))
    return table.groupby("method", sort=False, as_index=False).sum(min_count=1)


def _days_to_compare(days_of_methods: Iterable[Collection[date]]) -> set[date]:
    """Those that all methods share. If there are none, each method keeps its own."""
    sets = [set(days) for days in days_of_methods]
    every = set[date]().union(*sets)
    shared = every.intersection(*sets)
    if every and not shared:
        logger.warning("The methods share no settled day, so their rows do not compare.")
    elif shared != every:
        logger.warning(
            "Methods are compared on the %d of %d days on which all of them are settled.",
            len(shared),
            len(every),
        )
    return shared or every


def _row(name: str, settlement: Settlement, result: Result) -> dict[str, object]:
    provisional = int(settlement.state == State.PROVISIONAL)
    return {"method": name, "days": 1, "provisional_days": provisional, **asdict(result)}


def _plan_columns(
    bid: Bid, settlement: Settlement, purchase_eur: float, revenue_eur: float
) -> dict[str, object]:
    return {
        "total_cost_eur": purchase_eur + bid.wear_eur - revenue_eur,
        "purchase_eur": purchase_eur,
        "wear_eur": bid.wear_eur,
        "revenue_eur": revenue_eur,
        "unmet_kwh": settlement.unmet_kwh,
        "undelivered_kwh": settlement.undelivered_kwh,
    }
