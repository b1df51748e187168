"""What each way of bidding cost, day by day. Both `compare` and the reports add these up."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from datetime import date

from sqlmodel import Session

from db.books.settlements import booked_bids, is_missed, settled_bids
from db.tables.settlements import Settlement, State
from jobs.common.leading_bids import (
    FEWEST_DAYS,
    Settled,
    is_hindsight,
    leading_bids,
    settled_by_method,
    shows_its_method,
)
from jobs.common.results import Result

__all__ = ["Account", "Ledger", "Result", "read_ledger"]


@dataclass(frozen=True)
class Account:
    """One method or baseline, on the days for which it is settled."""

    name: str
    days: Mapping[date, Result]
    settled: Sequence[Settled] = ()

    @classmethod
    def of(
        cls, name: str, settled: Sequence[Settled], result_of: Callable[[Settlement], Result]
    ) -> "Account":
        return cls(name, {bid.day: result_of(each) for bid, each in settled}, settled)

    def total(self, days: Iterable[date] | None = None) -> Result:
        return Result.total(self.days[day] for day in (self.days if days is None else days))


@dataclass(frozen=True)
class Ledger:
    """The days of a range whose leading bid is settled.

    `settled` holds those bids and `followed` their replayed figures. `rivals` are the other
    methods, on the `fair_days`. The load `balancer` has the days with a tariff or a site's limit.
    """

    settled: list[Settled]
    followed: Account
    rivals: list[Account]
    uncontrolled: Account
    perfect_foresight: Account
    balancer: Account | None = None

    @property
    def accounts(self) -> list[Account]:
        baselines = self.balancer, self.uncontrolled, self.perfect_foresight
        return [self.followed, *self.rivals, *filter(None, baselines)]

    @property
    def settlements(self) -> list[Settlement]:
        return [settlement for _, settlement in self.settled]

    @property
    def provisional_days(self) -> int:
        return sum(settlement.state == State.PROVISIONAL for settlement in self.settlements)

    @property
    def hindsight_days(self) -> int:
        return sum(map(is_hindsight, self.settlements))

    @property
    def fair_days(self) -> list[date]:
        """Those on which methods compare."""
        return _fair_days(self.settled)

    @property
    def is_long_enough(self) -> bool:
        """Whether there are enough days to draw conclusions from.

        A few days are mostly luck. Uncontrolled charging also pays for a night's energy a day
        earlier than a bid does, so over a few days the two costs are not for the same energy.
        """
        return len(self.fair_days) >= FEWEST_DAYS

    @property
    def full_rivals(self) -> list[Account]:
        """Those that are settled on every fair day, so that their totals compare."""
        return [rival for rival in self.rivals if len(rival.days) == len(self.fair_days)]

    @property
    def cheapest(self) -> Account:
        days = self.fair_days
        return min([self.followed, *self.full_rivals], key=lambda each: each.total(days).cost_eur)


def read_ledger(session: Session, first: date, last: date, preferred_method: str) -> Ledger:
    pairs = {pair[0].id: pair for pair in settled_bids(session, first, last)}
    leading = leading_bids(booked_bids(session, first, last), preferred_method)
    settled = [pairs[bid.id] for bid in leading.values() if bid.id in pairs]
    methods = {bid.method for bid, _ in settled if not is_missed(bid)}
    name = methods.pop() if len(methods) == 1 else "as bid"
    by_method = settled_by_method(session, first, last, hindsight=_is_all_hindsight(settled))
    fair = _fair_days(settled)
    rivals = [
        Account.of(method, [own[day] for day in fair if day in own], Result.of_replay)
        for method, own in by_method.items()
        if method != name and own.keys() & fair
    ]
    balanced = [pair for pair in settled if pair[1].balancer_cost_eur is not None]
    return Ledger(
        settled,
        Account.of(name, settled, Result.of_replay),
        rivals,
        Account.of("uncontrolled", settled, Result.of_uncontrolled),
        Account.of("perfect foresight", settled, Result.of_perfect_foresight),
        Account.of("load balancer", balanced, Result.of_balancer) if balanced else None,
    )


def _is_all_hindsight(settled: list[Settled]) -> bool:
    return all(is_hindsight(settlement) for _, settlement in settled)


def _fair_days(settled: list[Settled]) -> list[date]:
    """The bid reached the market, and beside replayed days, the day was replayed too."""
    hindsight = _is_all_hindsight(settled)
    return [
        bid.day
        for bid, each in settled
        if shows_its_method(each) and is_hindsight(each) == hindsight
    ]
