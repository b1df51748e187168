"""Sections that span many days: methods side by side, imbalance, the forecast and the plans."""

from collections.abc import Iterator, Mapping, Sequence
from datetime import date

import numpy as np
import pandas as pd

from aggregator.arrays import Floats
from aggregator.calendar import days_between
from db.reporting.lookups import NOTICEABLE_KWH
from jobs.common.leading_bids import Settled
from jobs.common.phrases import count
from jobs.reports import drawing, sentences
from jobs.reports.document import Chart, Row, Section
from jobs.reports.drawing import BLUE, GREEN, GREY, INK, ORANGE, PURPLE, SKY, VERMILION
from jobs.reports.steering import AS_SETTLED, Steering, against_uncontrolled, replayed
from jobs.reports.wording import energy, money, share
from jobs.settlement.ledger import Account, Ledger, Result

# Colour, end marker and dashes.
_FOLLOWED_LOOK = (BLUE, "o", "-")
_RIVAL_LOOKS = ((ORANGE, "s", "-"), (GREEN, "^", "-"), (PURPLE, "D", "-"), (VERMILION, "v", "-"))
_BASELINE_LOOKS = ((SKY, "*", "-."), (GREY, "x", "--"), (INK, "+", ":"))


def methods(title: str, ledger: Ledger, steering: Steering = AS_SETTLED) -> Section:
    """The running cost and the totals of every method and baseline."""
    days = ledger.settled
    text = [_against_rival(ledger, rival) for rival in ledger.rivals]
    if steering.network:
        text.insert(0, "On the market alone, without the network's charges.")
    elif outcome := against_uncontrolled(steering, days):
        cost = money(steering.cost_eur(days))
        text.insert(0, f"The {len(days):,} settled days cost {cost}, {outcome}.")
    if ledger.hindsight_days:
        text.append(
            f"Totals hold {count(ledger.hindsight_days, 'day')} settled with hindsight, at a cost "
            "that nobody can reach. `aggregator settle --day` or `backfill` replays such a day."
        )
    header, rows = _totals_table(ledger)
    footnote = (
        f"Shares are of the need, {energy(ledger.followed.total().need_kwh)}. "
        "Perfect foresight bounds the cost of a range, not of each day."
    )
    if steering.is_on and replayed(days):
        footnote = f"Methods are shown with steered chargers. {footnote}"
    said = [each for each in text if each]
    return Section(title, said, _cost_chart(ledger), header, rows, footnote=footnote)


def imbalance(ledger: Ledger) -> Section:
    results = {bid.day: settlement for bid, settlement in ledger.settled}
    days = days_between(min(results), max(results))
    short = _by_day({day: result.short_kwh for day, result in results.items()}, days)
    surplus = _by_day({day: result.surplus_kwh for day, result in results.items()}, days)
    figure, (axes,) = drawing.panels(1.6)
    unit, scale = drawing.scaled_unit("kWh", short + surplus)
    short, surplus = short / scale, surplus / scale
    axes.bar(range(len(days)), short, color=VERMILION, label="Underbought")
    axes.bar(range(len(days)), surplus, bottom=np.nan_to_num(short), color=SKY, label="Overbought")
    drawing.span_from_zero(axes, short + surplus)
    drawing.heading(axes, f"{unit} a day")
    drawing.day_axis(axes, days)
    chart = Chart("imbalance", "The imbalance on each day", drawing.as_png(figure))
    return Section("Imbalance", [sentences.imbalance(ledger.settlements)], chart)


def forecast(settled: Sequence[Settled]) -> Section:
    days = days_between(settled[0][0].day, settled[-1][0].day)
    errors = _by_day({bid.day: each.forecast_mae_eur_per_mwh for bid, each in settled}, days)
    loss_eur = sum(settlement.forecast_loss_eur for _, settlement in settled)
    figure, (axes,) = drawing.panels(1.3)
    axes.bar(range(len(days)), errors, color=ORANGE, label="Mean absolute error")
    drawing.heading(axes, "€/MWh")
    drawing.day_axis(axes, days)
    chart = Chart("forecast", "The price forecast's error on each day", drawing.as_png(figure))
    text = sentences.forecast_error(float(np.nanmean(errors)), loss_eur)
    return Section("Price forecast", [text], chart)


def planned_costs(compared: pd.DataFrame) -> Section:
    """The paper's C, D, R and TC, from `comparison`."""
    text = (
        "Each method's plans at the forecast prices, on the days that all methods share. Unlike "
        "the real cost, this leaves out imbalance and counts battery wear from driving."
    )
    parts = ["purchase_eur", "wear_eur", "revenue_eur", "total_cost_eur"]
    plans = compared.dropna(subset=parts)
    amounts = plans[parts].to_numpy().ravel().tolist()
    rows = [
        Row(
            plan["method"],
            [money(plan[part], beside=amounts) for part in parts],
            _shortfalls(plan["unmet_kwh"], plan["undelivered_kwh"]),
        )
        for plan in plans.to_dict("records")
    ]
    header = ["Method", "Purchases", "Wear", "Sales", "Total"]
    return Section(
        "The paper's figures", [text, sentences.UNMET_IS_NOT_LEFT_BEHIND], header=header, rows=rows
    )


def _shortfalls(unmet_kwh: float, undelivered_kwh: float) -> str:
    kinds = {"unmet driving": unmet_kwh, "undelivered sales": undelivered_kwh}
    left = [f"{energy(kwh)} of {kind}" for kind, kwh in kinds.items() if kwh >= NOTICEABLE_KWH]
    return f"By the paper's feasibility test: {' and '.join(left)}." if left else ""


def _against_rival(ledger: Ledger, rival: Account) -> str | None:
    """Only for a rival that lacks days, whose total in the table does not compare."""
    if len(rival.days) == len(ledger.settled):
        return None
    if all(bid.method == rival.name for bid, _ in ledger.settled if bid.day in rival.days):
        return None
    followed, other = ledger.followed.total(rival.days), rival.total()
    saved = followed.cost_eur - other.cost_eur
    amount = money(abs(saved), beside=[followed.cost_eur, other.cost_eur])
    effect = f"{amount} {'less' if saved >= 0 else 'more'}"
    if followed.cost_eur > 0 and other.cost_eur > 0:
        effect += f" ({share(abs(saved), followed.cost_eur)})"
    return f"On its {count(len(rival.days), 'day')}, {rival.name} would have cost {effect}."


def _totals_table(ledger: Ledger) -> tuple[list[str], list[Row]]:
    totals = [account.total() for account in ledger.accounts]
    costs = [total.cost_eur for total in totals]
    rows = []
    for account, total in zip(ledger.accounts, totals, strict=True):
        kwh = total.left_behind_kwh, total.short_kwh, total.surplus_kwh
        figures = [money(total.cost_eur, costs), *(share(each, total.need_kwh) for each in kwh)]
        if ledger.hindsight_days == len(ledger.settled):
            figures[1] = "–"
        rows.append(Row(account.name, figures, " ".join(_notes(ledger, account, total))))
    return ["Method", "Cost", "Left, behind", "Under-, bought", "Over-, bought"], rows


def _notes(ledger: Ledger, account: Account, total: Result) -> Iterator[str]:
    if len(account.days) < len(ledger.settled):
        yield f"Only {len(account.days)} of the {len(ledger.settled)} days."
    if total.sold_kwh >= NOTICEABLE_KWH:
        yield f"Sold {energy(total.sold_kwh)}."


def _cost_chart(ledger: Ledger) -> Chart:
    """Running totals. A rival that lacks a day takes the leading bid's, as if it had stood in."""
    days = days_between(min(ledger.followed.days), max(ledger.followed.days))
    figure, (axes,) = drawing.panels(1.6, legend_rows=(len(ledger.accounts) + 1) // 2)
    baselines = _BASELINE_LOOKS if ledger.balancer else _BASELINE_LOOKS[1:]
    looks = [_FOLLOWED_LOOK, *_RIVAL_LOOKS[: len(ledger.rivals)], *baselines]
    for account, (colour, marker, dashes) in zip(ledger.accounts, looks, strict=True):
        results = {**ledger.followed.days, **account.days}
        running = np.cumsum([results.get(day, Result()).cost_eur for day in days])
        (line,) = axes.plot(running, color=colour, ls=dashes, lw=1.5, label=account.name)
        line.set(marker=marker, markersize=4.5, markevery=[len(days) - 1], clip_on=False)
    axes.update_datalim([(0, 0)])
    drawing.heading(axes, "€ so far", columns=2)
    drawing.day_axis(axes, days)
    return Chart("cost", "The running cost of each method and baseline", drawing.as_png(figure))


def _by_day(values: Mapping[date, float], days: list[date]) -> Floats:
    return np.array([values.get(day, np.nan) for day in days])
