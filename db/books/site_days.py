"""Reading what each site's chargers drew on settled days."""

from collections.abc import Sequence
from datetime import date
from typing import Any, Literal

import numpy as np
from sqlalchemy import func, select
from sqlmodel import Session, col

from aggregator.arrays import Floats, Names
from aggregator.calendar import QUARTER_SECONDS, DeliveryDay
from aggregator.network.quarters import Quarters
from db.access.packing import unpack
from db.tables.bids import Bid
from db.tables.settlements import Settlement, SettlementSite

Load = Literal["booked", "replayed", "metered", "uncontrolled", "balancer"]

_PACKED: dict[Load, Any] = {
    "booked": func.coalesce(SettlementSite.metered_load_kw, SettlementSite.load_kw),
    "replayed": col(SettlementSite.load_kw),
    "metered": col(SettlementSite.metered_load_kw),
    "uncontrolled": col(SettlementSite.uncontrolled_load_kw),
    "balancer": col(SettlementSite.balancer_load_kw),
}


def chargers_kw(
    session: Session,
    settled: Sequence[tuple[Bid, Settlement]],
    sites: Names,
    quarters: Quarters,
    which: Load = "booked",
) -> Floats:
    """By site and quarter-hour, from at most one settlement for each day.

    The booked load is the meter's where there is one, and else the replay's. It is zero at a site
    to which no car came, and NaN on a day that is not among them or was stored without that load.
    """
    load_kw = np.full((len(sites), quarters.count), np.nan)
    row_of = {site: row for row, site in enumerate(sites)}
    for bid, settlement in settled:
        day = DeliveryDay(bid.day, 15)
        columns = (day.edges[:-1] - int(quarters.start)) // QUARTER_SECONDS
        if not (is_asked := (columns >= 0) & (columns < quarters.count)).any():
            continue
        query = select(col(SettlementSite.site), _PACKED[which])
        query = query.where(col(SettlementSite.settlement_id) == settlement.id)
        stored = {row[0]: row[1] for row in session.connection().execute(query)}
        if any(stored.values()) and which != "metered":
            load_kw[:, columns[is_asked]] = 0
        found = {row_of[site]: kw for site, kw in stored.items() if kw and site in row_of}
        cells = np.ix_(np.fromiter(found, int), columns[is_asked])
        load_kw[cells] = unpack(found.values(), day.periods)[:, is_asked]
    return load_kw


def settled_sites(session: Session, settled: Sequence[tuple[Bid, Settlement]]) -> list[str]:
    """Those that have a part in any of the settlements, in order of name."""
    named = col(SettlementSite.settlement_id).in_([settlement.id for _, settlement in settled])
    return sorted(session.scalars(select(col(SettlementSite.site)).where(named).distinct()))


def days_without_load(
    session: Session, settled: Sequence[tuple[Bid, Settlement]], which: Load = "booked"
) -> list[date]:
    """The days of those that were stored without that load, which no network bill can hold."""
    owner = col(SettlementSite.settlement_id)
    named = owner.in_([settlement.id for _, settlement in settled])
    having = set(
        session.scalars(select(owner).where(named, _PACKED[which].is_not(None)).distinct())
    )
    return [bid.day for bid, settlement in settled if settlement.id not in having]
