"""Whether the way of bidding pays, and what to change if it does not."""

from collections.abc import Iterator

from sqlmodel import Session

from db.tables.settlements import State
from jobs.bidding.method_choice import better_method
from jobs.common.leading_bids import FEWEST_DAYS, Settled, shows_its_method
from jobs.common.phrases import count
from jobs.reports.document import Action
from jobs.reports.steering import Steering, replayed, steered, worth_of_departures_eur
from jobs.reports.wording import money
from jobs.settings import Settings
from jobs.settlement.ledger import Ledger


def on_the_method(
    session: Session, settings: Settings, ledger: Ledger, steering: Steering
) -> Iterator[Action]:
    """One action: bids that lose to uncontrolled charging, or else a clearly cheaper method."""
    if not ledger.settled:
        return
    switch = _switch(session, settings, ledger, steering)
    # A provisional day rests on guesses about its open sessions.
    days = [
        (bid, each)
        for bid, each in replayed(ledger.settled)
        if each.state == State.FINAL and shows_its_method(each)
    ]
    lost_eur = -steering.saving_eur(days)
    uncontrolled_eur = sum(each.uncontrolled_cost_eur for _, each in days)
    if len(days) >= FEWEST_DAYS and lost_eur > settings.auto.margin * abs(uncontrolled_eur):
        yield Action(
            f"The bids cost {money(lost_eur)} more than uncontrolled charging",
            f"That is over {count(len(days), 'final day')}. "
            + " ".join(_remedies(settings, steering, days, switch)),
        )
    elif switch:
        yield switch


def _switch(
    session: Session, settings: Settings, ledger: Ledger, steering: Steering
) -> Action | None:
    """Nothing under `auto`, which switches by itself."""
    first, last = ledger.settled[0][0].day, ledger.settled[-1][0].day
    better = better_method(session, settings, first, last)
    if not better or settings.method == "auto":
        return None
    condition = " with steered chargers" if steering.is_on else ""
    return Action(
        f"{better.method} would have cost {money(better.saved_eur)} less{condition}",
        f'Set `method = "{better.method}"`, and name the others in `shadow_methods`.',
    )


def _remedies(
    settings: Settings, steering: Steering, days: list[Settled], switch: Action | None
) -> Iterator[str]:
    first, (last_bid, _) = days[0][0].day, days[-1]
    if steering.is_on and last_bid.day in steering.unsent_days:
        yield "No limits go out: steer the chargers, or set `dispatch.steering = false`."
        if sum(steered(each) - each.uncontrolled_cost_eur for _, each in days) <= 0:
            return
    if switch:
        yield f"{switch.problem}. {switch.remedy}"
    elif settings.method not in (last_bid.method, "auto"):
        yield f"They were made by {last_bid.method}, which has been replaced already."
    elif last_bid.method != "pooled":
        yield (
            "See what pooled, which bids for the load that can be delivered, would have cost: "
            f"`aggregator backfill --method pooled --from {first} --to {last_bid.day}`"
        )
    elif not steering.is_on:
        yield "Unsteered cars cannot move to cheap hours: the saving needs steered chargers."
    elif (worth_eur := worth_of_departures_eur(days) or 0) >= 1:
        yield f"Stated departures were worth {money(worth_eur)}: give vehicles a `ready_by`."
    else:
        yield "This fleet gains too little from steering: try `dispatch.steering = false`."
