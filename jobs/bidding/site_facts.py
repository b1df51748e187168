"""Reading what is known of the sites beside the log, for a bid and for steering."""

from collections.abc import Sequence
from dataclasses import replace
from datetime import date, timedelta

import numpy as np
from sqlmodel import Session

from aggregator.arrays import Names
from aggregator.calendar import HOUR_SECONDS, ONE_DAY, from_seconds, market_day, market_moment
from aggregator.dispatch.site_learning import WEEKS
from aggregator.dispatch.sites import SiteFacts
from aggregator.fleet.snapshot import LogSnapshot
from aggregator.network.peaks import PaidPeaks
from aggregator.network.quarters import Quarters
from db.books.settlements import settled_bids
from db.books.site_days import chargers_kw
from db.books.site_load import building_kw, true_load
from db.market.prices import read_prices
from db.steering.meters import has_meters
from db.tables.bids import Bid, Kind
from db.tables.settlements import Settlement
from jobs.settings import Settings
from jobs.settings.model_values import tariffs_of

_QUARTERS_A_READ = 33 * 96


def site_facts(session: Session, settings: Settings, log: LogSnapshot) -> SiteFacts | None:
    """From the weeks before that snapshot's day. None if no site has a tariff or a building."""
    end, tariffs = market_moment(market_day(from_seconds(log.moment))), tariffs_of(settings)
    start, sites = end - timedelta(weeks=WEEKS), site_names(log)
    past = Quarters.between(settings.calendar, start.timestamp(), end.timestamp())
    load_kw = building_kw(session, sites, past)
    is_priced = any(each.energy or each.peaks or each.limits for each in tariffs.entries)
    if not (is_priced or np.isfinite(load_kw).any() or has_meters(session)):
        return None
    hours = np.arange(past.start, past.edges[-1] + 1, HOUR_SECONDS).astype(np.int64)
    by_day = read_prices(session, start, end).mean_between(hours).reshape(-1, 24)
    usual = np.nansum(by_day, axis=0) / np.isfinite(by_day).sum(axis=0).clip(1)
    eur_per_mwh = np.where(np.isnan(by_day), usual, by_day).ravel()
    return SiteFacts(tariffs, past.start, load_kw, eur_per_mwh, PaidPeaks.none(tariffs, len(sites)))


def facts_for_bid(
    session: Session, settings: Settings, log: LogSnapshot, backfilled: str | None = None
) -> SiteFacts | None:
    """With the peaks that were paid before the day of bidding: truly, or in that backfill."""
    if not (facts := site_facts(session, settings, log)):
        return None
    day, sites = market_day(from_seconds(log.moment)), site_names(log)
    if backfilled:
        paid = paid_in_replay(session, settings, sites, day, Kind.BACKFILL, backfilled)
    else:
        paid = truly_paid(session, settings, sites, day)
    return replace(facts, paid=paid)


def site_names(log: LogSnapshot) -> Names:
    """Its sites, and then the name for the sessions at none."""
    return np.append(log.sites.names, "")


def truly_paid(session: Session, settings: Settings, sites: Names, day: date) -> PaidPeaks:
    """The peaks of the real connections before that day."""
    paid, quarters = _unpaid(settings, sites, day)
    # A year of many sites at once would fill the memory.
    for first in range(0, quarters.count * bool(paid.charges), _QUARTERS_A_READ):
        count = min(_QUARTERS_A_READ, quarters.count - first)
        part = Quarters(quarters.calendar, quarters.edges[first], count)
        paid = paid.after(true_load(session, sites, part).connection_kw, part)
    return paid


def paid_in_replay(
    session: Session, settings: Settings, sites: Names, day: date, kind: str, method: str
) -> PaidPeaks:
    """The peaks before that day, with the replayed days that such a bid follows."""
    paid, quarters = _unpaid(settings, sites, day)
    if not paid.charges:
        return paid
    first = market_day(from_seconds(quarters.start))
    settled = followed(settled_bids(session, first, day - ONE_DAY), kind, method)
    replayed_kw = chargers_kw(session, settled, sites, quarters, "replayed")
    load_kw = np.nansum([replayed_kw, building_kw(session, sites, quarters)], axis=0)
    return paid.after(load_kw, quarters)


def _unpaid(settings: Settings, sites: Names, day: date) -> tuple[PaidPeaks, Quarters]:
    """No peaks, and the time before that day in which any would count."""
    paid = PaidPeaks.none(tariffs_of(settings), len(sites))
    # The fleet's clock may be in another month than the market's for an hour or two.
    span = (market_moment(each).timestamp() for each in (paid.since(day) - ONE_DAY, day))
    return paid, Quarters.between(settings.calendar, *span)


def followed(
    settled: Sequence[tuple[Bid, Settlement]], kind: str, method: str
) -> list[tuple[Bid, Settlement]]:
    """Of each of those days, the settlement that a later bid of that kind and method goes on from.

    Live days follow each other, whatever their methods, and so do one method's backfilled days.
    A shadow follows its own method's shadow, or its live bid from before a change of method.
    """
    by_day = {
        bid.day: (bid, settlement)
        for bid, settlement in sorted(settled, key=lambda pair: pair[0].kind == kind)
        if (bid.kind == Kind.BACKFILL) == (kind == Kind.BACKFILL)
        and (bid.kind == Kind.LIVE if kind == Kind.LIVE else bid.method == method)
    }
    return list(by_day.values())
