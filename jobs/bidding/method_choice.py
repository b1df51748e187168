"""Which method is live on a day, and which are bid in its shadow."""

from collections.abc import Collection
from dataclasses import dataclass
from datetime import date, timedelta
from typing import get_args

from sqlmodel import Session

from aggregator.methods.names import MethodName
from aggregator.methods.selection import DEFAULT_METHOD, Score, choose_method, costs_without_spikes
from db.market.bids import current_bids, latest_bids, live_bid
from db.tables.bids import Kind
from jobs.bills.rivals import added_by_cars
from jobs.common.leading_bids import FEWEST_DAYS, Settled, settled_by_method
from jobs.common.results import Result
from jobs.settings import Settings


@dataclass(frozen=True)
class Switch:
    """A better method, and what it would have saved on the days that it was judged by."""

    method: str
    saved_eur: float
    days: int


def candidates(settings: Settings) -> list[str]:
    """Every method that is bid each day."""
    first = DEFAULT_METHOD if settings.method == "auto" else settings.method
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
    auto, incumbent = settings.auto, _method_in_use(session, settings, day)
    if len({bid.method for bid in latest_bids(session, day, auto.hold_days + 1, Kind.LIVE)}) > 1:
        return incumbent
    days = day - timedelta(days=auto.days), day
    switch = _best_switch(session, settings, incumbent, days, candidates(settings))
    return switch.method if switch else incumbent


def better_method(session: Session, settings: Settings, first: date, last: date) -> Switch | None:
    """The method that `auto` would move to after those days, if it would also have saved money."""
    incumbent = _method_in_use(session, settings, date.max)
    switch = _best_switch(session, settings, incumbent, (first, last), get_args(MethodName))
    return switch if switch and switch.saved_eur > 0 else None


def _method_in_use(session: Session, settings: Settings, before: date) -> str:
    methods = candidates(settings)
    recent = latest_bids(session, before, 1, Kind.LIVE) if settings.method == "auto" else []
    return recent[0].method if recent and recent[0].method in methods else methods[0]


def _best_switch(
    session: Session,
    settings: Settings,
    incumbent: str,
    days: tuple[date, date],
    rivals: Collection[str],
) -> Switch | None:
    """Each rival meets the incumbent on the replayed days that both solved, backfills included."""
    replayed = {
        name: {day: settled for day, settled in own.items() if not settled[0].fallback}
        for name, own in settled_by_method(session, *days, hindsight=False).items()
    }
    wins = []
    for rival in sorted(replayed.keys() & set(rivals) - {incumbent}):
        shared = sorted(replayed[rival].keys() & replayed.get(incumbent, {}).keys())
        pair = {name: [replayed[name][day] for day in shared] for name in (incumbent, rival)}
        if len(shared) >= FEWEST_DAYS and (win := _duel(session, settings, pair, incumbent, rival)):
            wins.append(win)
    return max(wins, key=lambda win: win[0])[1] if wins else None


def _duel(
    session: Session, settings: Settings, pair: dict[str, list[Settled]], incumbent: str, rival: str
) -> tuple[float, Switch] | None:
    """If the rival wins on the whole bill: what it saves on a day with no spike, and the switch.

    The days bear only their share of a month's peak, or a week's would outweigh a week's energy.
    """
    results = {name: [Result.of_replay(each) for _, each in own] for name, own in pair.items()}
    totals = {name: Result.total(days) for name, days in results.items()}
    usual_eur = costs_without_spikes(
        {name: [day.cost_eur for day in days] for name, days in results.items()}
    )
    billed_eur = {name: total.cost_eur for name, total in totals.items()}
    for name, added in added_by_cars(session, settings, pair).items():
        usual_eur[name] += added.prorated_eur
        billed_eur[name] += added.total_eur
    scores = {
        name: Score(usual_eur[name], total.short_kwh, total.need_kwh, total.left_behind_kwh)
        for name, total in totals.items()
    }
    auto, days = settings.auto, len(results[rival])
    limits = auto.max_short_share, auto.margin, auto.max_left_behind_share
    if choose_method(scores, incumbent, *limits) != rival:
        return None
    saved_eur = billed_eur[incumbent] - billed_eur[rival]
    return (usual_eur[incumbent] - usual_eur[rival]) / days, Switch(rival, saved_eur, days)
