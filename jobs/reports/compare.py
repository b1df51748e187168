"""Methods and baselines side by side."""

import logging
from collections.abc import Collection, Iterable
from dataclasses import asdict
from datetime import date

import pandas as pd
from sqlmodel import Session

from db.books.settlements import settled_bids
from db.market.bids import traded_at_forecast
from db.tables.bids import Bid
from db.tables.settlements import Settlement, State
from jobs.common.leading_bids import (
    REPLACING_HINDSIGHT,
    Settled,
    is_hindsight,
    leading_bids,
    settled_by_method,
    shows_its_method,
)
from jobs.common.phrases import count, name_days
from jobs.common.results import Result
from jobs.installation import Installation

logger = logging.getLogger(__name__)

_COLUMNS = (
    *("method", "days", "provisional_days"),
    *("total_cost_eur", "purchase_eur", "wear_eur", "revenue_eur"),
    *("bought_kwh", "sold_kwh", "unmet_kwh", "undelivered_kwh"),
    *("cost_eur", "short_kwh", "surplus_kwh", "need_kwh"),
    *("left_behind_kwh", "unsteered_cost_eur", "hindsight_days"),
)
_BASELINES = {
    "uncontrolled": Result.of_uncontrolled,
    "perfect_foresight": Result.of_perfect_foresight,
}


def comparison(installation: Installation, first: date, last: date) -> pd.DataFrame:
    """A row for each method and baseline, over the days on which every method is settled.

    `total_cost_eur`, `purchase_eur`, `wear_eur` and `revenue_eur` are the paper's TC, C, D and R:
    the plan at forecast prices. `cost_eur` is the replay's, also on a metered day. A baseline has
    no plan, so those four, `unmet_kwh`, `undelivered_kwh` and `unsteered_cost_eur` are empty.
    `saving_eur` is against uncontrolled charging, where the row has the same days and no hindsight.
    """
    with installation.database.reading() as session:
        by_method = _on_one_basis(session, first, last)
        traded = traded_at_forecast(session, first, last)
    days = _days_to_compare(by_method.values())
    pairs = [pair for own in by_method.values() for day, pair in own.items() if day in days]
    rows = [
        _row(bid.method, settlement, Result.of_replay(settlement))
        | _plan_columns(bid, settlement, *traded[bid.id])
        for bid, settlement in pairs
    ]
    leading = leading_bids((bid for bid, _ in pairs), installation.settings.method)
    followed = [settlement for bid, settlement in pairs if bid is leading[bid.day]]
    for name, result_of in _BASELINES.items():
        rows += [_row(name, settlement, result_of(settlement)) for settlement in followed]
    table = pd.DataFrame(rows, columns=list(_COLUMNS))
    totals = table.groupby("method", sort=False, as_index=False).sum(min_count=1)
    uncontrolled_eur = totals.cost_eur[totals.method == "uncontrolled"].sum()
    compares = (totals.days == len(days)) & (totals.hindsight_days == 0)
    return totals.assign(saving_eur=(uncontrolled_eur - totals.cost_eur).where(compares))


def _on_one_basis(session: Session, first: date, last: date) -> dict[str, dict[date, Settled]]:
    """The replayed settlements, or if there are none, those that were made with hindsight."""
    every = settled_bids(session, first, last)
    if untraded := sorted({bid.day for bid, each in every if not shows_its_method(each)}):
        message = "The live bid is left out for %s, when it did not reach the market."
        logger.warning(message, name_days(untraded))
    replayed = settled_by_method(session, first, last, hindsight=False)
    if old := sum(is_hindsight(each) for _, each in every):
        effect = "left out" if replayed else "shown, which no charger can reach"
        made = count(old, "settlement")
        logger.warning("Made with hindsight and %s: %s. %s", effect, made, REPLACING_HINDSIGHT)
    return replayed or settled_by_method(session, first, last)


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
    return {
        "method": name,
        "days": 1,
        "provisional_days": int(settlement.state == State.PROVISIONAL),
        "hindsight_days": int(is_hindsight(settlement)),
        **asdict(result),
    }


def _plan_columns(
    bid: Bid, settlement: Settlement, purchase_eur: float, revenue_eur: float
) -> dict[str, object]:
    unsteered_eur = settlement.unsteered_cost_eur
    return {
        "total_cost_eur": purchase_eur + bid.wear_eur - revenue_eur,
        "purchase_eur": purchase_eur,
        "wear_eur": bid.wear_eur,
        "revenue_eur": revenue_eur,
        "unmet_kwh": settlement.unmet_kwh,
        "undelivered_kwh": settlement.undelivered_kwh,
        "left_behind_kwh": settlement.left_behind_kwh,
        "unsteered_cost_eur": unsteered_eur and unsteered_eur - settlement.trading_eur,
    }
