"""What more than one part of a report has to say."""

from db.tables.bids import Bid, Fallback
from jobs.reports.wording import energy, money, price, sentence
from jobs.settlement.ledger import Ledger, Result

_FALLBACKS: dict[str | None, str] = {
    Fallback.BEST_SO_FAR: "the best plan found before the deadline",
    Fallback.SOLVER_FREE: "a simple plan made without the solver",
    Fallback.PREVIOUS_DAY: "an earlier day's position",
    Fallback.NOTHING: "an empty position",
}


def fallback(bid: Bid) -> str:
    cause = f" Cause: {sentence(bid.fallback_cause)}" if bid.fallback_cause else ""
    return f"It is {_FALLBACKS[bid.fallback]}.{cause}"


def need_and_imbalance(result: Result) -> str:
    return (
        f"The fleet needed {energy(result.need_kwh)}. Shortage, drawn beyond the bid, was "
        f"{energy(result.short_kwh)}. Surplus, bought and left unused, was "
        f"{energy(result.surplus_kwh)}."
    )


def forecast_error(error_eur_per_mwh: float, loss_eur: float) -> str:
    return (
        f"The price forecast was off by {price(error_eur_per_mwh)} on average, which "
        f"lost {money(loss_eur)} against knowing the true prices."
    )


def against_uncontrolled(ledger: Ledger) -> str | None:
    """The end of a sentence about the ledger's cost, if it has enough days to tell."""
    if not ledger.is_long_enough:
        return None
    costs = ledger.uncontrolled.total().cost_eur, ledger.followed.total().cost_eur
    saved = costs[0] - costs[1]
    direction = "less" if saved >= 0 else "more"
    return f"{money(abs(saved), costs)} {direction} than uncontrolled charging"
