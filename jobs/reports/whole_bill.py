"""The market's and the network's charges together, for each method and baseline.

A report's days bear their share of each month's peak and fixed charges, so that a few days at a
month's end weigh no more than they should.
"""

from collections.abc import Iterator
from dataclasses import dataclass

from db.books.site_days import Load
from db.reporting.lookups import NOTICEABLE_KWH
from jobs.common.phrases import count
from jobs.reports.document import Row, Section
from jobs.reports.network_costs import NetworkCost, about_lacking
from jobs.reports.steering import Steering, against_uncontrolled
from jobs.reports.wording import figure, money, share
from jobs.settlement.ledger import Account, Ledger, Result

_FOOTNOTE = (
    "By the replay, at the auction's prices. The network's part is for whole connections, with "
    "these days' share of each month's peak and fixed charges. `aggregator export bills` has the "
    "months' own bills."
)


@dataclass(frozen=True)
class WholeBill:
    account: Account
    market: Result
    network: NetworkCost

    @property
    def total_eur(self) -> float:
        return self.market.cost_eur + self.network.prorated_eur


def whole_bills(ledger: Ledger, steering: Steering) -> list[WholeBill]:
    """On the days on which all compare. An account that lacks any of them is left out."""
    if not (network := steering.network):
        return []
    days = {bid.day for bid, _ in network.comparable(ledger.settled)} & set(ledger.fair_days)
    loads: list[tuple[Account | None, Load]] = [
        *((account, "replayed") for account in (ledger.followed, *ledger.rivals)),
        (ledger.balancer, "balancer"),
        (ledger.uncontrolled, "uncontrolled"),
    ]
    bills = []
    for account, which in loads:
        if account and days and days <= account.days.keys():
            own = [each for each in account.settled if each[0].day in days]
            if not network.lacking(own, which):
                bills.append(WholeBill(account, account.total(days), network.of(own, which)))
    return bills


def section(ledger: Ledger, steering: Steering, bills: list[WholeBill]) -> Iterator[Section]:
    if not steering.network:
        return
    totals = [bill.total_eur for bill in bills]
    rows = [
        Row(
            bill.account.name,
            [
                money(bill.market.cost_eur, totals),
                money(bill.network.prorated_eur, totals),
                money(bill.total_eur, totals),
                figure(bill.network.peak_kw),
            ],
            _left_behind(bill.market),
        )
        for bill in bills
    ]
    yield Section(
        "The whole bill",
        list(_sentences(ledger, steering, bills)),
        header=["Method", "Market", "Network", "Total", "Peaks, kW"],
        rows=rows,
        footnote=_FOOTNOTE if rows else "",
    )


def _left_behind(result: Result) -> str:
    if result.left_behind_kwh < NOTICEABLE_KWH:
        return ""
    return f"Left {share(result.left_behind_kwh, result.need_kwh)} of the need behind."


def _sentences(ledger: Ledger, steering: Steering, bills: list[WholeBill]) -> Iterator[str]:
    days = ledger.settled
    cost = money(steering.cost_eur(days) + steering.network_eur(days))
    outcome = against_uncontrolled(steering, days)
    yield f"{count(len(days), 'settled day')} cost {cost}{f', {outcome}' if outcome else ''}."
    if steering.network and (lacking := steering.network.lacking(days)):
        yield about_lacking(lacking)
    for bill in bills:
        if bill.account is ledger.balancer and ledger.is_long_enough:
            more_eur = bill.total_eur - bills[0].total_eur
            yield (
                "A plain load balancer, blind to prices, would have cost "
                f"{money(abs(more_eur), [bill.total_eur])} {'more' if more_eur >= 0 else 'less'} "
                "than steered chargers."
            )
