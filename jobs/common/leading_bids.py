"""A day may have several bids. The leading one stands for it in reports, comparisons and orders."""

from collections.abc import Iterable
from datetime import date

from sqlmodel import Session

from aggregator.methods.selection import DEFAULT_METHOD
from db.books.settlements import settled_bids
from db.tables.bids import Bid, Kind
from db.tables.settlements import Basis, Settlement, Source

Settled = tuple[Bid, Settlement]

# Fewer settled days than this are mostly luck.
FEWEST_DAYS = 7
REPLACING_HINDSIGHT = "`settle --from DAY --to DAY` replaces them with replays."
_KINDS_BY_RANK = (Kind.LIVE, Kind.SHADOW, Kind.BACKFILL)


def leading_bids(bids: Iterable[Bid], preferred_method: str) -> dict[date, Bid]:
    """By day: live before shadow before backfill, then the preferred method, then the default."""

    def rank(bid: Bid) -> tuple[date, int, bool, bool]:
        kind = _KINDS_BY_RANK.index(Kind(bid.kind))
        return bid.day, kind, bid.method != preferred_method, bid.method != DEFAULT_METHOD

    leading: dict[date, Bid] = {}
    for bid in sorted(bids, key=rank):
        leading.setdefault(bid.day, bid)
    return leading


def is_hindsight(settlement: Settlement) -> bool:
    return settlement.basis == Basis.HINDSIGHT


def shows_its_method(settlement: Settlement) -> bool:
    """A day on which the bid never reached the market says nothing about its method."""
    return settlement.position_source in (Source.BID, Source.TRADES)


def settled_by_method(
    session: Session, first: date, last: date, *, hindsight: bool | None = None
) -> dict[str, dict[date, Settled]]:
    """For each method and day, the leading one of the settled bids that show what it does.

    `hindsight` keeps only the first release's settlements, or only the others.
    """
    pairs = {
        bid.id: (bid, settlement)
        for bid, settlement in settled_bids(session, first, last)
        if shows_its_method(settlement) and hindsight in (None, is_hindsight(settlement))
    }
    by_method = {}
    for method in sorted({bid.method for bid, _ in pairs.values()}):
        bids = leading_bids((bid for bid, _ in pairs.values() if bid.method == method), method)
        by_method[method] = {day: pairs[bid.id] for day, bid in bids.items()}
    return by_method
