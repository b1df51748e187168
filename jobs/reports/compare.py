"""Methods and baselines side by side."""

import logging
from collections.abc import Callable, Collection, Iterable
from dataclasses import asdict, astuple, fields
from datetime import date
from math import nan

import pandas as pd
from sqlmodel import Session

from db.books.settlements import settled_bids
from db.books.site_days import Load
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
from jobs.reports.network_costs import NetworkCost, NetworkCosts, about_lacking
from jobs.settings import Settings

logger = logging.getLogger(__name__)

_COLUMNS = (
    *("method", "days", "provisional_days"),
    *("total_cost_eur", "purchase_eur", "wear_eur", "revenue_eur"),
    *("bought_kwh", "sold_kwh", "unmet_kwh", "undelivered_kwh"),
    *("cost_eur", "short_kwh", "surplus_kwh", "need_kwh"),
    *("left_behind_kwh", "unsteered_cost_eur", "hindsight_days"),
)
_BASELINES: dict[str, tuple[Callable[[Settlement], Result], Load | None]] = {
    "uncontrolled": (Result.of_uncontrolled, "uncontrolled"),
    "perfect_foresight": (Result.of_perfect_foresight, None),
    "load_balancer": (Result.of_balancer, "balancer"),
}


def comparison(installation: Installation, first: date, last: date) -> pd.DataFrame:
    """A row for each method and baseline, over the days on which every method is settled.

    `total_cost_eur`, `purchase_eur`, `wear_eur` and `revenue_eur` are the paper's TC, C, D and R:
    the plan at forecast prices. `cost_eur` is the replay's, also on a metered day. A baseline has
    no plan, so those four, `unmet_kwh`, `undelivered_kwh` and `unsteered_cost_eur` are empty.
    `saving_eur` is against uncontrolled charging, where the row has the same days and no hindsight.

    Those are all the market's. `total_eur` and `total_saving_eur` hold `network_eur` too, which has
    each month's peak and fixed charges whole. `prorated_total_eur` has only the days' share.
    """
    settings = installation.settings
    with installation.database.reading() as session:
        by_method = _on_one_basis(session, first, last)
        traded = traded_at_forecast(session, first, last)
        days = _days_to_compare(by_method.values())
        settled = {
            name: [own[day] for day in own if day in days] for name, own in by_method.items()
        }
        pairs = [pair for own in settled.values() for pair in own]
        rows = [
            _row(bid.method, settlement, Result.of_replay(settlement))
            | _plan_columns(bid, settlement, *traded[bid.id])
            for bid, settlement in pairs
        ]
        leading = leading_bids((bid for bid, _ in pairs), settings.method)
        followed = [pair for pair in pairs if pair[0] is leading[pair[0].day]]
        balanced = [pair for pair in followed if pair[1].balancer_cost_eur is not None]
        for name, (result_of, which) in _BASELINES.items():
            settled[name] = balanced if which == "balancer" else followed
            rows += [_row(name, each, result_of(each)) for _, each in settled[name]]
        network = _network(session, settings, settled)
    table = pd.DataFrame(rows, columns=list(_COLUMNS))
    totals = table.groupby("method", sort=False).sum(min_count=1)
    compares = (totals.days == len(days)) & (totals.hindsight_days == 0)

    def saving(eur: "pd.Series[float]") -> "pd.Series[float]":
        return (eur.get("uncontrolled", 0.0) - eur).where(compares)

    network = network.reindex(totals.index)
    total_eur = totals.cost_eur + network.whole_eur
    return totals.assign(
        saving_eur=saving(totals.cost_eur),
        network_eur=network.whole_eur,
        total_eur=total_eur,
        peak_kw=network.peak_kw,
        peak_eur=network.peak_eur,
        total_saving_eur=saving(total_eur),
        prorated_total_eur=totals.cost_eur + network.prorated_eur,
    ).reset_index()


def _network(
    session: Session, settings: Settings, settled: dict[str, list[Settled]]
) -> pd.DataFrame:
    """By row. One that lacks a day's load is left out, and so is perfect foresight."""
    every = [pair for own in settled.values() for pair in own]
    costs: dict[str, NetworkCost] = {}
    if not (settings.tariffs and every):
        costs = dict.fromkeys(settled, NetworkCost(peak_kw=nan))
    else:
        network, lacking = NetworkCosts(session, settings, every), set[date]()
        for name, own in settled.items():
            if own and (which := _BASELINES[name][1] if name in _BASELINES else "replayed"):
                lacking.update(days := network.lacking(own, which))
                costs |= {} if days else {name: network.of(own, which)}
        if lacking:
            logger.warning(about_lacking(sorted(lacking)))
    columns = [field.name for field in fields(NetworkCost)]
    return pd.DataFrame(list(map(astuple, costs.values())), list(costs), columns, dtype=float)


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
