"""Each site's whole bill by month, for each way of bidding and for the baselines."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import date
from functools import cache
from itertools import groupby
from typing import Any

import numpy as np
from sqlmodel import Session

from aggregator.arrays import Floats
from aggregator.calendar import ONE_DAY
from aggregator.network.bill import NetworkBill, network_bill
from db.books.settlements import settled_bids
from db.books.site_costs import site_costs
from db.books.site_days import Load
from db.tables.bids import Kind
from db.tables.settlements import State
from jobs.bills.connections import Connections
from jobs.bills.kept_tariffs import kept_tariffs
from jobs.common.leading_bids import Settled, leading_bids
from jobs.settings import Settings
from jobs.settings.model_values import tariffs_of

BASELINE = "baseline"
BASELINES: dict[Load, str] = {"uncontrolled": "uncontrolled", "balancer": "load balancer"}

_Range = tuple[date, date]


@dataclass(frozen=True)
class MonthlyBill:
    """The market's cost is the chargers', and the network's figures the whole connection's.

    `month` is its first day. A connection has one live bill, so `method` may be "hf+pooled".
    """

    month: date
    site: str
    method: str
    kind: str
    market_eur: float = 0.0
    network_energy_eur: float = 0.0
    peak_eur: float = 0.0
    fixed_eur: float = 0.0
    total_eur: float = 0.0
    peak_kw: float = 0.0
    highest_kw: float = 0.0
    import_kwh: float = 0.0
    days: int = 0
    provisional_days: int = 0
    # Settled by a release that stored no load for the sites, so the network's figures lack them.
    days_without_load: int = 0
    # The part of the days' quarter-hours for which a site load was imported.
    building_share: float = 0.0
    # The part for which the chargers' load is a meter's, and not the replay's.
    metered_share: float = 0.0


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
                bills += _bills_of(session, settings, connections, course, days)
    chosen = (bill for bill in bills if method in (None, *bill.method.split("+")))
    return sorted(chosen, key=lambda bill: (bill.month, bill.site, bill.kind, bill.method))


def _settled_around(session: Session, settings: Settings, first: date, last: date) -> list[Settled]:
    """The range's days, and those of other months that bear on its bills."""
    every = tariffs_of(settings), *kept_tariffs(session, settings).values()
    peaks = (peak for tariffs in every for tariff in tariffs.entries for peak in tariff.peaks)
    has_yearly = any(peak.period == "year" for peak in peaks)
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
    session: Session, settings: Settings, connections: Connections, course: _Course, days: _Range
) -> Iterator[MonthlyBill]:
    if not (asked := [each for each in course.settled if days[0] <= each[0].day <= days[1]]):
        return
    sites, load_kw = connections.sites, connections.load_kw(course.settled, course.which)
    bill_by = cache(lambda tariffs: network_bill(tariffs, sites, connections.quarters, load_kw))
    kept = kept_tariffs(session, settings) if course.kind == Kind.LIVE else {}
    for month, group in groupby(asked, key=lambda each: _month(each[0].day)):
        settled, bill = list(group), bill_by(kept.get(month, tariffs_of(settings)))
        market_eur, without_load = _market_eur(session, settled, course.which)
        methods = "+".join(dict.fromkeys(bid.method for bid, _ in settled))
        of_days = MonthlyBill(
            *(month, "", BASELINES.get(course.which, methods), course.kind),
            days=len(settled),
            provisional_days=sum(each.state == State.PROVISIONAL for _, each in settled),
            days_without_load=without_load,
        )
        network = _network_figures(bill, month, *connections.read_shares(settled, course.which))
        for site in network.keys() | {site for site, eur in market_eur.items() if eur}:
            figures: dict[str, Any] = network.get(site, {}) | {"market_eur": market_eur[site]}
            total_eur = sum(figure for name, figure in figures.items() if name.endswith("_eur"))
            yield replace(of_days, site=site, total_eur=total_eur, **figures)


def _market_eur(
    session: Session, settled: list[Settled], which: Load
) -> tuple[dict[str, float], int]:
    """By site, and how many of the days have no load. A baseline's cost is shared by energy."""
    market_eur, without_load = defaultdict[str, float](float), 0
    for _, settlement in settled:
        if which in BASELINES:
            costs = site_costs(session, settlement, f"{which}_load_kw")
            parts = costs.shared(getattr(settlement, f"{which}_cost_eur"))
        else:
            costs = site_costs(session, settlement)
            parts = costs.adding_up_to(settlement.cost_eur)
        without_load += not costs.has_load
        for site, eur in parts.items():
            market_eur[site] += eur
    return market_eur, without_load


def _network_figures(
    bill: NetworkBill, month: date, building_share: Floats, metered_share: Floats
) -> dict[str, dict[str, float]]:
    """For each site that is billed in that month, under the names of `MonthlyBill`."""
    column = np.searchsorted(bill.months, np.datetime64(month, "M"))
    same = ("peak_eur", "fixed_eur", "peak_kw", "highest_kw", "import_kwh")
    by_site = {name: getattr(bill, name)[:, column] for name in same} | {
        "network_energy_eur": bill.energy_eur[:, column],
        "building_share": building_share,
        "metered_share": metered_share,
    }
    return {
        bill.sites[row]: {name: float(values[row]) for name, values in by_site.items()}
        for row in np.flatnonzero(bill.known_share[:, column])
    }


def _month(day: date) -> date:
    return day.replace(day=1)


def _day_after(day: date) -> date:
    return min(day, date.max - ONE_DAY) + ONE_DAY
