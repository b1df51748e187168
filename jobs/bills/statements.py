"""Each site's monthly statement: its part of the ledger, and what the network charges beside it."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from datetime import date

from sqlmodel import Session, select

from aggregator.calendar import ONE_DAY, month_end
from db.books.months import closed_months, entries
from db.books.site_costs import SiteCosts, site_costs
from db.tables.bids import Kind
from db.tables.books import StatementLine
from db.tables.settlements import Settlement
from jobs.bills.monthly import monthly_bills
from jobs.settings import Settings

_NETWORK = ("network_energy_eur", "peak_eur", "fixed_eur", "peak_kw", "import_kwh")
# A correction that is smaller than this is rounding.
_NOISE_EUR = 1e-7

# The month in which a figure is booked, its site, and the month that it is for.
_Place = tuple[date, str, date]
_Figures = Iterator[tuple[_Place, dict[str, float]]]


def statement_lines(
    session: Session, settings: Settings, first: date | None = None, last: date | None = None
) -> list[StatementLine]:
    """The lines of each month that the range touches. A closed month's are as they were stored."""
    first, last = (first or date.min).replace(day=1), month_end(last or date.max)
    stored = list(session.exec(select(StatementLine)))
    stored_months = {line.month for line in stored}
    booked = defaultdict[_Place, dict[str, float]](lambda: defaultdict(float))
    for place, figures in (
        *_market(session, first, last),
        *_network(session, settings, stored, first, last),
    ):
        for name, figure in figures.items():
            booked[place][name] += figure
    lines = [line for line in stored if first <= line.month <= last] + [
        StatementLine(month=month, site=site, for_month=for_month, **figures)
        for (month, site, for_month), figures in booked.items()
        if month not in stored_months and _is_worth_a_line(figures, month == for_month)
    ]
    return sorted(lines, key=lambda line: (line.month, line.site, line.for_month))


def _is_worth_a_line(figures: dict[str, float], is_own_month: bool) -> bool:
    has_money = any(abs(eur) > _NOISE_EUR for name, eur in figures.items() if name.endswith("_eur"))
    return has_money or (is_own_month and "import_kwh" in figures)


def _market(session: Session, first: date, last: date) -> _Figures:
    """Each line of the ledger, by site. A correction goes to the sites whose cost has changed."""
    earlier: dict[date, Settlement] = {}
    for entry in entries(session, last=last):
        before, earlier[entry.day] = earlier.get(entry.day), entry.settlement
        if entry.booked_on >= first:
            costs = site_costs(session, entry.settlement)
            if before:
                costs = _change(site_costs(session, before), costs)
            for site, eur in costs.adding_up_to(entry.cost_eur).items():
                yield (entry.month, site, entry.day.replace(day=1)), {"market_eur": eur}


def _change(before: SiteCosts, after: SiteCosts) -> SiteCosts:
    """No site's is known once the earlier rows are pruned."""
    was, now = before.cost_eur, after.cost_eur
    sites = was | now if was else {}
    return replace(after, cost_eur={site: now.get(site, 0) - was.get(site, 0) for site in sites})


def _network(
    session: Session, settings: Settings, stored: list[StatementLine], first: date, last: date
) -> _Figures:
    """The live bills less what is stored for them, each in the first open month from its own."""
    closed = closed_months(session)

    def booked_in(month: date) -> date:
        while month in closed:
            month = month_end(month) + ONE_DAY
        return month

    since = min([first, *(month for month in closed if first <= booked_in(month) <= last)])
    for bill in monthly_bills(session, settings, since, last, kinds=[Kind.LIVE]):
        if first <= (month := booked_in(bill.month)) <= last:
            names = (*_NETWORK, "metered_share") if month == bill.month else _NETWORK
            yield (month, bill.site, bill.month), {name: getattr(bill, name) for name in names}
    for line in stored:
        if first <= (month := booked_in(line.for_month)) <= last:
            yield (month, line.site, line.for_month), {n: -getattr(line, n) for n in _NETWORK}
