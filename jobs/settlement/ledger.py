"""What each way of bidding cost, day by day. Both `compare` and the reports add these up."""

from collections.abc import Iterable, Mapping
from dataclasses import astuple, dataclass, fields
from datetime import date

from sqlmodel import Session

from db.bids import current_bids
from db.tables.settlements import Settlement, State
from jobs.common.leading_bids import FEWEST_DAYS, Settled, leading_bids, settled_by_method


@dataclass(frozen=True)
class Result:
    """The figures that methods and baselines have in common, for a day or summed over days."""

    cost_eur: float = 0.0
    need_kwh: float = 0.0
    bought_kwh: float = 0.0
    sold_kwh: float = 0.0
    short_kwh: float = 0.0
    surplus_kwh: float = 0.0

    @classmethod
    def of_bid(cls, day: Settlement) -> "Result":
        return cls(*(getattr(day, field.name) for field in fields(cls)))

    @classmethod
    def of_uncontrolled(cls, day: Settlement) -> "Result":
        return cls(
            day.uncontrolled_cost_eur,
            day.need_kwh,
            day.uncontrolled_bought_kwh,
            short_kwh=day.uncontrolled_short_kwh,
            surplus_kwh=day.uncontrolled_surplus_kwh,
        )

    @classmethod
    def of_perfect_foresight(cls, day: Settlement) -> "Result":
        return cls(day.perfect_cost_eur, day.need_kwh, day.perfect_bought_kwh, day.perfect_sold_kwh)


@dataclass(frozen=True)
class Account:
    """One method or baseline, on the days for which it is settled."""

    name: str
    days: Mapping[date, Result]

    def total(self, days: Iterable[date] | None = None) -> Result:
        results = (astuple(self.days[day]) for day in (self.days if days is None else days))
        return Result(*map(sum, zip(*results, strict=True)))


@dataclass(frozen=True)
class Ledger:
    """The days of a range whose leading bid is settled.

    `settled` holds those bids and `followed` their figures. `rivals` are the other methods.
    """

    settled: list[Settled]
    followed: Account
    rivals: list[Account]
    uncontrolled: Account
    perfect_foresight: Account

    @property
    def accounts(self) -> list[Account]:
        return [self.followed, *self.rivals, self.uncontrolled, self.perfect_foresight]

    @property
    def settlements(self) -> list[Settlement]:
        return [settlement for _, settlement in self.settled]

    @property
    def provisional_days(self) -> int:
        return sum(settlement.state == State.PROVISIONAL for settlement in self.settlements)

    @property
    def is_long_enough(self) -> bool:
        """Whether there are enough days to draw conclusions from.

        A few days are mostly luck. Uncontrolled charging also pays for a night's energy a day
        earlier than a bid does, so over a few days the two costs are not for the same energy.
        """
        return len(self.settled) >= FEWEST_DAYS

    @property
    def full_rivals(self) -> list[Account]:
        """Those that are settled on every day, so that their totals compare."""
        return [rival for rival in self.rivals if len(rival.days) == len(self.settled)]

    @property
    def cheapest(self) -> Account:
        return min([self.followed, *self.full_rivals], key=lambda each: each.total().cost_eur)


def read_ledger(session: Session, first: date, last: date, preferred_method: str) -> Ledger:
    by_method = settled_by_method(session, first, last)
    pairs = {pair[0].id: pair for days in by_method.values() for pair in days.values()}
    leading = leading_bids(current_bids(session, first, last), preferred_method)
    settled = [pairs[bid.id] for bid in leading.values() if bid.id in pairs]
    days = {bid.day: settlement for bid, settlement in settled}
    methods = {bid.method for bid, _ in settled}
    name = methods.pop() if len(methods) == 1 else "as bid"
    rivals = [
        Account(method, {day: Result.of_bid(own[day][1]) for day in days if day in own})
        for method, own in by_method.items()
        if method != name and own.keys() & days
    ]
    return Ledger(
        settled,
        Account(name, {day: Result.of_bid(each) for day, each in days.items()}),
        rivals,
        Account("uncontrolled", {day: Result.of_uncontrolled(each) for day, each in days.items()}),
        Account(
            "perfect foresight",
            {day: Result.of_perfect_foresight(each) for day, each in days.items()},
        ),
    )
