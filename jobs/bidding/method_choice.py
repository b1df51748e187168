"""Which method is live on a day, and which are bid in its shadow."""

from datetime import date, timedelta

from sqlmodel import Session

from aggregator.methods.selection import Score, choose_method
from db.bids import current_bids, latest_bids, live_bid
from db.tables.bids import Kind
from jobs.common.leading_bids import FEWEST_DAYS, settled_by_method
from jobs.settings import Settings

_FIRST_CHOICE = "hf"


def candidates(settings: Settings) -> list[str]:
    """Every method that is bid each day."""
    first = _FIRST_CHOICE if settings.method == "auto" else settings.method
    return list(dict.fromkeys([first, *settings.shadow_methods]))


def missing_shadows(session: Session, settings: Settings, day: date) -> list[str]:
    """A shadow from before the live bid's revision knew less than it, and is made again."""
    live = live_bid(session, day)
    shadows = current_bids(session, day, day, kind=Kind.SHADOW)
    made = {shadow.method for shadow in shadows if not live or shadow.id > live.id}
    return [name for name in candidates(settings) if name not in {*made, live and live.method}]


def live_method(session: Session, settings: Settings, day: date, asked: str | None) -> str:
    method = asked or settings.method
    if method != "auto":
        return method
    auto, methods = settings.auto, candidates(settings)
    recent = [bid.method for bid in latest_bids(session, day, auto.hold_days + 1, Kind.LIVE)]
    incumbent = recent[0] if recent and recent[0] in methods else methods[0]
    if len(set(recent)) > 1:
        return incumbent
    scores = _scores(session, methods, day - timedelta(days=auto.days), day)
    return choose_method(scores, incumbent, auto.max_short_share, auto.margin)


def _scores(session: Session, methods: list[str], first: date, last: date) -> dict[str, Score]:
    """Over the days on which every method was settled. A backfill fills in for missing days."""
    by_method = settled_by_method(session, first, last)
    solved = [
        {
            day: settled
            for day, (bid, settled) in by_method.get(name, {}).items()
            if not bid.fallback
        }
        for name in methods
    ]
    days = sorted(set(solved[0]).intersection(*solved))
    if len(days) < FEWEST_DAYS:
        return {}
    return {
        name: Score(
            cost_eur=sum(own[day].cost_eur for day in days),
            short_kwh=sum(own[day].short_kwh for day in days),
            need_kwh=sum(own[day].need_kwh for day in days),
        )
        for name, own in zip(methods, solved, strict=True)
    }
