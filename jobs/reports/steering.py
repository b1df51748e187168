"""What the costs take for granted about steering, and what steering is worth.

A settlement's replay steers the cars whether or not anyone did. A report must not pass that cost
off as the operator's on a day when no limit went out.
"""

import json
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import date

from sqlmodel import Session

from db.steering.dispatches import steered_days
from db.tables.bids import Kind
from db.tables.settlements import Basis, Settlement
from jobs.common.leading_bids import FEWEST_DAYS, Settled, is_hindsight
from jobs.common.phrases import count
from jobs.reports.document import Row, Section
from jobs.reports.network_costs import NetworkCosts
from jobs.reports.wording import money, short_day
from jobs.settings import Settings

_STATEMENTS = {"departure": "their departure", "departure_and_need": "their departure and need"}
_CENT = 0.005


@dataclass(frozen=True)
class Steering:
    """How some settled days were steered.

    `assume` is the most that any replay took drivers to have stated. `unsent_days` are live days
    whose replay steered the cars, although no limit went out. `network` needs a tariff.
    """

    is_on: bool
    assume: str
    unsent_days: frozenset[date]
    network: NetworkCosts | None = None

    @classmethod
    def read(cls, session: Session, settings: Settings, settled: Sequence[Settled]) -> "Steering":
        used = (json.loads(bid.settings_json or "{}").get("dispatch", {}) for bid, _ in settled)
        assumed = {settings.dispatch.assume, *(each.get("assume") for each in used)}
        assume = next((name for name in reversed(_STATEMENTS) if name in assumed), "nothing")
        live = {bid.day for bid, each in settled if bid.kind == Kind.LIVE and _was_steered(each)}
        unsent = live - steered_days(session, min(live), max(live)) if live else live
        network = NetworkCosts(session, settings, settled) if settings.tariffs and settled else None
        return cls(settings.dispatch.steering, assume, frozenset(unsent), network)

    def is_unsent(self, pair: Settled) -> bool:
        """Whether the day's settled cost rests on limits that never went out."""
        return pair[0].day in self.unsent_days and pair[1].basis == Basis.REPLAY

    def left_behind_in_theory(self, pair: Settled) -> bool:
        """Whether the day's shortfall is only what limits would have caused, had any gone out."""
        return pair[0].day in self.unsent_days and pair[1].replay_left_behind_kwh is None

    def cost_eur(self, settled: Sequence[Settled]) -> float:
        """What the days cost on the market as the chargers ran: metered, steered or unsteered."""
        return sum(
            (each.unsteered_cost_eur or 0.0) if self.is_unsent((bid, each)) else each.cost_eur
            for bid, each in settled
        )

    def network_eur(self, settled: Sequence[Settled]) -> float:
        """The same for the network."""
        at_once = {pair[0].day for pair in settled if self.is_unsent(pair)}
        return self.network.of(settled, "booked", at_once).prorated_eur if self.network else 0.0

    def saving_eur(self, replayed: Sequence[Settled]) -> float:
        """On the whole bill, against uncontrolled charging. That has no meter, so replays count."""
        saved_eur = sum(
            each.uncontrolled_cost_eur
            - ((each.unsteered_cost_eur or 0.0) if bid.day in self.unsent_days else steered(each))
            for bid, each in replayed
        )
        if self.network and (days := self.network.comparable(replayed)):
            saved_eur += self.network.of(days, "uncontrolled").prorated_eur
            saved_eur -= self.network.of(days, "replayed", self.unsent_days).prorated_eur
        return saved_eur

    def conditions(self, settled: Sequence[Settled]) -> str:
        """What must hold for the days' cost to be the operator's, as the end of a sentence."""
        followed = [(bid, each) for bid, each in settled if bid.day not in self.unsent_days]
        was_steered = [bid for bid, each in followed if _was_steered(each)]
        needs = ["chargers are steered"] if any(b.kind != Kind.LIVE for b in was_steered) else []
        if was_steered and self.assume in _STATEMENTS:
            needs.append(f"drivers state {_STATEMENTS[self.assume]}")
        return f" if {' and '.join(needs)}" if needs else ""


# Takes every cost as it was settled.
AS_SETTLED = Steering(is_on=True, assume="nothing", unsent_days=frozenset())


def replayed(settled: Sequence[Settled]) -> list[Settled]:
    """Without the days of `hindsight`, whose costs nobody can reach."""
    return [pair for pair in settled if not is_hindsight(pair[1])]


def steered(settlement: Settlement) -> float:
    """The replay's cost, also of a metered day."""
    cost_eur = settlement.replay_cost_eur
    return settlement.cost_eur if cost_eur is None else cost_eur


def against_uncontrolled(steering: Steering, settled: Sequence[Settled]) -> str | None:
    """The end of a sentence about the days' cost, if there are enough of them to tell."""
    if len(days := replayed(settled)) < FEWEST_DAYS:
        return None
    saved = steering.saving_eur(days)
    amount = money(abs(saved), beside=[steering.cost_eur(days) + steering.network_eur(days)])
    part = f" on the {len(days)} replayed days" if len(days) < len(settled) else ""
    if any(each.basis == Basis.METERED for _, each in days):
        part += " by the replay"
    direction = "less" if saved >= 0 else "more"
    return f"{amount} {direction} than uncontrolled charging{part}{steering.conditions(days)}"


def worth_of_departures_eur(days: Sequence[Settled]) -> float | None:
    """What the same bids would have cost less with stated departures, if every day has that."""
    informed = [each.informed_cost_eur for _, each in days if each.informed_cost_eur is not None]
    if not informed or len(informed) < len(days):
        return None
    return sum(steered(each) for _, each in days) - sum(informed)


def section(
    steering: Steering, settled: Sequence[Settled], day: date | None = None
) -> Iterator[Section]:
    """The cost of the same bids under each way of running the chargers, and on `day` alone."""
    if not (days := replayed(settled)):
        return
    columns = {short_day(bid.day): [(bid, each)] for bid, each in days if bid.day == day}
    if len(days) > len(columns):
        columns[count(len(days), "day")] = days
    costs = [_costs(steering, each) for each in columns.values()]
    amounts = [eur for column in costs for eur in column.values()]
    rows = [
        Row(name, [money(each[name], amounts) if name in each else "–" for each in costs])
        for name in max(costs, key=len)
    ]
    yield Section(
        "What steering is worth",
        list(_sentences(steering, days)),
        header=["The same bids", *columns],
        rows=rows,
        footnote="On the market alone." if steering.network else "",
    )


def _was_steered(settlement: Settlement) -> bool:
    """Whether its replay steered, as far as the cost shows."""
    unsteered_eur = settlement.unsteered_cost_eur
    return unsteered_eur is not None and abs(unsteered_eur - steered(settlement)) >= _CENT


def _costs(steering: Steering, days: Sequence[Settled]) -> dict[str, float]:
    settlements = [each for _, each in days]
    costs = {"Not steered": sum(each.unsteered_cost_eur or 0.0 for each in settlements)}
    if steering.is_on or any(map(_was_steered, settlements)):
        costs["Steered"] = sum(map(steered, settlements))
        if steering.assume == "nothing" and (worth := worth_of_departures_eur(days)) is not None:
            costs["Departures stated"] = costs["Steered"] - worth
    if all(each.basis == Basis.METERED for each in settlements):
        costs["Metered"] = sum(each.cost_eur for each in settlements)
    return costs


def _sentences(steering: Steering, days: Sequence[Settled]) -> Iterator[str]:
    costs = _costs(steering, days)
    if not steering.is_on:
        yield "Chargers are not steered (`dispatch.steering = false`): every car charges at once."
    if "Steered" in costs:
        worth = costs["Not steered"] - costs["Steered"]
        amount, more = money(abs(worth), [*costs.values()]), "more" if worth >= 0 else "less"
        yield f"Without steering, these bids cost {amount} {more} over {count(len(days), 'day')}."
    if unsent := sum(bid.day in steering.unsent_days for bid, _ in days):
        yield f"No limits went out on {count(unsent, 'live day')}, so nothing was gained then."
    if "Steered" in costs and steering.assume in _STATEMENTS:
        yield (
            f"The steered cost holds only if all drivers truly state "
            f"{_STATEMENTS[steering.assume]} (`dispatch.assume`)."
        )
    if (worth := costs.get("Steered", 0) - costs.get("Departures stated", float("inf"))) >= _CENT:
        amount = money(worth, [*costs.values()])
        yield f"If drivers stated their departure, steering would save {amount} more on these bids."
    if metered := [each for _, each in days if each.basis == Basis.METERED]:
        billed, expected = sum(each.cost_eur for each in metered), sum(map(steered, metered))
        yield (
            f"By the meter, {count(len(metered), 'day')} cost {money(billed)} where the replay "
            f"expected {money(expected)}."
        )
