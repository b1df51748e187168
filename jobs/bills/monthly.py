"""Each site's whole bill by month, for each way of bidding and for the baselines."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import date
from itertools import groupby

import numpy as np
from sqlmodel import Session

from aggregator.calendar import ONE_DAY
from aggregator.network.bill import NetworkBill
from db.books.settlements import settled_bids
from db.books.site_costs import site_costs
from db.books.site_days import Load
from db.tables.bids import Kind
from db.tables.settlements import State
from jobs.bills.connections import Connections
from jobs.common.leading_bids import Settled, leading_bids
from jobs.settings import Settings

BASELINE = "baseline"
BASELINES: dict[Load, str] = {"uncontrolled": "uncontrolled", "balancer": "load balancer"}


@dataclass(frozen=True)
class MonthlyBill:
    """The market's cost is the chargers', and the network's figures the whole connection's.

    `month` is its first day. A connection has one live bill, so `method` may be "hf+pooled".
    """

    month: date
    site: str
    method: str
    kind: str
    market_eur: float
    network_energy_eur: float
    peak_eur: float
    fixed_eur: float
    total_eur: float
    peak_kw: float
    highest_kw: float
    import_kwh: float
    days: int
    provisional_days: int
    # Settled by a release that stored no load for the sites, so the network's figures lack them.
    days_without_load: int
    # The part of the days' quarter-hours for which a site load was imported.
    building_share: float


@dataclass(frozen=True)
class _Course:
    """One way in which the sites were or might have been charged, with a settlement a day."""

    kind: str
    which: Load
    settled: list[Settled]


def monthly_bills(
    session: Session,
    settings: Settings,
    first: date | None = None,
    last: date | None = None,
    *,
    kinds: Sequence[str] = (*Kind, BASELINE),
    method: str | None = None,
) -> list[MonthlyBill]:
    """The bills for the settled days of a range, by month, site, kind and method."""
    first, last = first or date.min, last or date.max
    around = _settled_around(session, settings, first, last)
    bills: list[MonthlyBill] = []
    for year in sorted({bid.day.year for bid, _ in around if first <= bid.day <= last}):
        # A delivery day may reach an hour into another year on the fleet's clock.
        near = date(year - 1, 12, 31), date(year + 1, 1, 1)
        settled = [each for each in around if near[0] <= each[0].day <= near[1]]
        days = max(first, date(year, 1, 1)), min(last, date(year, 12, 31))
        connections = Connections(session, settings, settled)
        for course in _courses(settled, settings.method):
            if course.kind in kinds:
                bills += _bills_of(session, connections, course, *days)
    chosen = (bill for bill in bills if method in (None, *bill.method.split("+")))
    return sorted(chosen, key=lambda bill: (bill.month, bill.site, bill.kind, bill.method))


def _settled_around(session: Session, settings: Settings, first: date, last: date) -> list[Settled]:
    """The range's days, and those of other months that bear on its bills."""
    has_yearly = any(peak.period == "year" for each in settings.tariffs for peak in each.peaks)
    since = first.replace(day=1, month=1 if has_yearly else first.month)
    settled = settled_bids(session, max(since, date.min + ONE_DAY) - ONE_DAY, _day_after(last))
    return [
        (bid, settlement)
        for bid, settlement in settled
        if first <= bid.day <= last or _month(bid.day) not in (_month(first), _month(last))
    ]


def _courses(settled: list[Settled], preferred_method: str) -> Iterator[_Course]:
    own = defaultdict(list)
    for bid, settlement in settled:
        own[bid.kind, bid.kind == Kind.LIVE or bid.method].append((bid, settlement))
    yield from (_Course(kind, "booked", days) for (kind, _), days in own.items())
    for which in BASELINES:
        having = {
            bid.id: (bid, settlement)
            for bid, settlement in settled
            if getattr(settlement, f"{which}_cost_eur") is not None
        }
        leading = leading_bids((bid for bid, _ in having.values()), preferred_method)
        yield _Course(BASELINE, which, [having[bid.id] for bid in leading.values()])


def _bills_of(
    session: Session, connections: Connections, course: _Course, first: date, last: date
) -> Iterator[MonthlyBill]:
    if not (asked := [each for each in course.settled if first <= each[0].day <= last]):
        return
    network = connections.bill(course.settled, course.which)
    for month, group in groupby(asked, key=lambda each: _month(each[0].day)):
        settled = list(group)
        market_eur, without_load = _market_eur(session, settled, course.which)
        methods = "+".join(dict.fromkeys(bid.method for bid, _ in settled))
        read_share = connections.read_share(settled, course.which).tolist()
        building_share = dict(zip(connections.sites, read_share, strict=True))
        figures = _network_figures(network, month)
        for site in figures.keys() | {site for site, eur in market_eur.items() if eur}:
            *network_eur, peak_kw, highest_kw, import_kwh = figures.get(site, [0.0] * 6)
            energy_eur, peak_eur, fixed_eur = network_eur
            yield MonthlyBill(
                month,
                site,
                BASELINES.get(course.which, methods),
                course.kind,
                *(market_eur[site], energy_eur, peak_eur, fixed_eur),
                total_eur=market_eur[site] + sum(network_eur),
                peak_kw=peak_kw,
                highest_kw=highest_kw,
                import_kwh=import_kwh,
                days=len(settled),
                provisional_days=sum(each.state == State.PROVISIONAL for _, each in settled),
                days_without_load=without_load,
                building_share=building_share.get(site, 0.0),
            )


def _market_eur(
    session: Session, settled: list[Settled], which: Load
) -> tuple[dict[str, float], int]:
    """By site, and how many of the days have no load. A baseline's cost is shared by energy."""
    market_eur, without_load = defaultdict[str, float](float), 0
    for _, settlement in settled:
        costs = site_costs(session, settlement)
        without_load += not costs.has_load
        if which in BASELINES:
            parts = costs.shared(getattr(settlement, f"{which}_cost_eur"))
        else:
            parts = costs.adding_up_to(settlement.cost_eur)
        for site, eur in parts.items():
            market_eur[site] += eur
    return market_eur, without_load


def _network_figures(bill: NetworkBill, month: date) -> dict[str, list[float]]:
    """For each site that is billed in that month."""
    column = np.searchsorted(bill.months, np.datetime64(month, "M"))
    eur = bill.energy_eur, bill.peak_eur, bill.fixed_eur
    figures = np.array([*eur, bill.peak_kw, bill.highest_kw, bill.import_kwh])[:, :, column].T
    is_billed = bill.known_share[:, column] > 0
    return dict(zip(bill.sites[is_billed], figures[is_billed].tolist(), strict=True))


def _month(day: date) -> date:
    return day.replace(day=1)


def _day_after(day: date) -> date:
    return min(day, date.max - ONE_DAY) + ONE_DAY
