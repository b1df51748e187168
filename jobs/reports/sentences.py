"""What more than one part of a report has to say."""

from collections.abc import Sequence

from db.tables.bids import Bid, Fallback
from db.tables.settlements import Settlement
from jobs.bidding.hold import HELD
from jobs.reports.wording import energy, money, price, sentence

_FALLBACKS: dict[str | None, str] = {
    Fallback.BEST_SO_FAR: "the best plan found before the deadline",
    Fallback.SOLVER_FREE: "a simple plan made without the solver",
    Fallback.PREVIOUS_DAY: "an earlier day's position",
    Fallback.NOTHING: "an empty position",
}

UNMET_IS_NOT_LEFT_BEHIND = (
    "Unmet driving is not energy left behind. It is what the bid alone could not cover, if the "
    "fleet knew the whole day and never drew more than was bought. Real cars draw the rest as "
    "imbalance, and leave energy behind only if they go before they are full."
)


def fallback(bid: Bid) -> str:
    if bid.fallback_cause == HELD:
        return f"It is {_FALLBACKS[bid.fallback]}, in place of a doubted bid that was held."
    cause = f" Cause: {sentence(bid.fallback_cause)}" if bid.fallback_cause else ""
    return f"It is {_FALLBACKS[bid.fallback]}.{cause}"


def imbalance(settlements: Sequence[Settlement]) -> str:
    short_kwh = sum(each.short_kwh for each in settlements)
    surplus_kwh = sum(each.surplus_kwh for each in settlements)
    return (
        f"{energy(short_kwh)} was underbought, or drawn beyond the position, and "
        f"{energy(surplus_kwh)} overbought, or left unused."
    )


def forecast_error(error_eur_per_mwh: float, loss_eur: float) -> str:
    return (
        f"The price forecast was off by {price(error_eur_per_mwh)} on average, which "
        f"lost {money(loss_eur)} against knowing the true prices."
    )
