"""What the operator has to do or look at. The most urgent of these sets a report's verdict."""

from collections.abc import Iterator, Sequence
from datetime import date, datetime

from aggregator.calendar import ONE_DAY, market_day
from db.reports import NOTICEABLE_KWH, has_gone_live
from db.tables.bids import Bid, Kind
from db.tables.settlements import Settlement
from jobs.common.phrases import count
from jobs.installation import Installation
from jobs.monitoring.findings import Finding, Problem, find_problems
from jobs.reports import sentences
from jobs.reports.day_records import DayRecords
from jobs.reports.document import Action, Tone
from jobs.reports.wording import energy, money, sentence, share, short_day
from jobs.settings import Settings
from jobs.settlement.ledger import Ledger

_LISTED_DAYS = 7


def for_now(installation: Installation, now: datetime) -> list[Action]:
    """What `status` finds, so that the two never disagree."""
    with installation.database.reading() as session:
        if not has_gone_live(session):
            remedy = "Backfilled bids are never traded. To start bidding, run `aggregator run`."
            return [Action("No live bid has been made yet", remedy)]
    return [
        Action(finding.headline, finding.advice, Tone.URGENT if finding.must_act else Tone.CHECK)
        for finding in find_problems(installation, now)
        if _is_news(finding, now)
    ]


def for_day(
    settings: Settings, now: datetime, records: DayRecords, recent: Ledger
) -> Iterator[Action]:
    bid, name = records.bid, short_day(records.bid.day)
    is_in_status = bid.kind == Kind.LIVE and bid.day >= market_day(now)
    if bid.fallback and not is_in_status:
        yield Action(f"The bid for {name} was a fallback", sentences.fallback(bid))
    if not bid.vehicles and not bid.fallback:
        remedy = "No vehicle had any history. If some should have, check the import of sessions."
        yield Action(f"The bid for {name} is for an empty fleet", remedy)
    if records.settlement:
        yield from _beyond_limits([records.settlement])
        yield from _large_deviation(settings, records.settlement, recent)
    elif now >= records.delivery.end:
        yield Action(f"{name} is not settled", sentence(records.why_unsettled))


def for_range(
    settings: Settings, now: datetime, bids: Sequence[Bid], missed: Sequence[date], ledger: Ledger
) -> Iterator[Action]:
    if missed:
        days = ", ".join(map(short_day, missed[:_LISTED_DAYS]))
        others = " and later days" if missed[_LISTED_DAYS:] else ""
        remedy = f"Nothing was bought for {days}{others}. What that cost is in no total here."
        yield Action(f"{count(len(missed), 'gate')} missed", remedy)
    yield from _beyond_limits(ledger.settlements)
    delivered = {bid.day for bid in bids if bid.day < market_day(now)}
    if waiting := delivered - ledger.followed.days.keys():
        remedy = "They count in no total. Run `aggregator settle` to see what they wait for."
        yield Action(f"{count(len(waiting), 'day')} not settled", remedy)
    if fallbacks := sum(bool(bid.fallback) for bid in bids):
        remedy = "The days and their causes are under State of the data."
        yield Action(count(fallbacks, "fallback bid"), remedy)
    if saved_eur := _saving_worth_a_switch(settings, ledger):
        name, best = ledger.cheapest.name, ledger.cheapest.total()
        yield Action(
            f"Switching to {name} would have saved {money(saved_eur)}",
            f"It buys {share(best.short_kwh, best.need_kwh)} of the need as imbalance. "
            f'If that is acceptable, set `method = "{name}"`, and name others in `shadow_methods`.',
        )


def for_empty_range(first: date, last: date) -> Action:
    remedy = f"Run `aggregator backfill --from {first} --to {last}`."
    return Action("No day of this range has a bid", remedy)


def _is_news(finding: Finding, now: datetime) -> bool:
    """Other days' deviations and older missed gates were in those days' own reports."""
    if finding.problem == Problem.MISSED_GATE:
        return date.fromisoformat(str(finding.occasion)) >= market_day(now) - ONE_DAY
    return finding.problem != Problem.DEVIATION


def _beyond_limits(settlements: Sequence[Settlement]) -> Iterator[Action]:
    if (kwh := sum(settled.beyond_limits_kwh for settled in settlements)) >= NOTICEABLE_KWH:
        remedy = (
            "The log shows that it was drawn, so it is in the cost, although no bid can plan for "
            "it. Check `feeder_kw` and the vehicles' stated power, battery and starting charge."
        )
        yield Action(f"{energy(kwh)} did not fit the fleet's stated limits", remedy)


def _large_deviation(settings: Settings, settled: Settlement, recent: Ledger) -> Iterator[Action]:
    """By the alert's limits, but for any day and any kind of bid."""
    if settled.short_kwh + settled.surplus_kwh <= settings.alerts.tolerated_kwh(settled.need_kwh):
        return
    problem = f"The fleet drew {energy(settled.short_kwh)} beyond the bid"
    if settled.surplus_kwh > settled.short_kwh:
        problem = f"{energy(settled.surplus_kwh)} of the bid went unused"
    remedy = "The vehicles behind it are listed below."
    if saved_eur := _saving_worth_a_switch(settings, recent):
        days, name = count(len(recent.settled), "day"), recent.cheapest.name
        remedy = f'Over {days}, `method = "{name}"` would have saved {money(saved_eur)}.'
    yield Action(problem, remedy)


def _saving_worth_a_switch(settings: Settings, ledger: Ledger) -> float | None:
    """What the cheapest method saves, if `method = "auto"` would find it safe and enough."""
    if not ledger.is_long_enough or ledger.cheapest.name == settings.method:
        return None
    followed, best = ledger.followed.total(), ledger.cheapest.total()
    saved_eur = followed.cost_eur - best.cost_eur
    is_safe = best.short_kwh <= settings.auto.max_short_share * best.need_kwh
    is_enough = saved_eur > settings.auto.margin * abs(followed.cost_eur)
    return saved_eur if is_safe and is_enough else None
