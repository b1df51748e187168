"""What the operator has to do or look at. The most urgent of these sets a report's verdict."""

from collections.abc import Iterator, Sequence
from datetime import date, datetime

from sqlmodel import Session

from aggregator.calendar import ONE_DAY, market_day
from db.books.months import corrections
from db.books.settlements import is_missed
from db.reporting.lookups import NOTICEABLE_KWH, has_gone_live
from db.tables.bids import Bid, Kind
from db.tables.settlements import Settlement, Source
from jobs.common.leading_bids import Settled
from jobs.common.phrases import count, name_days
from jobs.installation import Installation
from jobs.monitoring.findings import find_problems
from jobs.monitoring.problems import AlertKind, Finding
from jobs.reports import sentences
from jobs.reports.day_records import DayRecords
from jobs.reports.document import Action, Tone
from jobs.reports.editions import Change
from jobs.reports.steering import Steering
from jobs.reports.wording import energy, money, sentence, share, short_day
from jobs.settings import Settings
from jobs.settlement.ledger import Ledger

_LISTED_CHANGES = 3
# Steering without stated departures always leaves a little behind. This much is more than that.
_MUCH_LEFT_SHARE, _MUCH_LEFT_KWH = 0.03, 10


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
    settings: Settings, now: datetime, records: DayRecords, steering: Steering
) -> Iterator[Action]:
    bid, name = records.bid, short_day(records.bid.day)
    is_in_status = bid.kind == Kind.LIVE and bid.day >= market_day(now)
    if bid.fallback and not is_in_status:
        yield Action(f"The bid for {name} was a fallback", sentences.fallback(bid))
    if bid.is_doubted and not is_in_status:
        yield Action(f"The bid for {name} went out in doubt", str(bid.doubt))
    if not (bid.vehicles or bid.fallback or is_missed(bid)):
        remedy = "No vehicle had any history. If some should have, check the import of sessions."
        yield Action(f"The bid for {name} is for an empty fleet", remedy)
    if settled := records.settlement:
        yield from _of_settled([(bid, settled)], steering)
        if settled.position_source != Source.NONE:
            yield from _large_imbalance(settings, settled)
    elif now >= records.delivery.end:
        yield Action(f"{name} is not settled", sentence(records.why_unsettled))


def for_range(
    now: datetime, bids: Sequence[Bid], missed: Sequence[date], ledger: Ledger, steering: Steering
) -> Iterator[Action]:
    if unsettled := sorted(set(missed) - ledger.followed.days.keys()):
        remedy = f"Nothing was bought for {name_days(unsettled)}, which is in no total yet."
        yield Action(f"{count(len(unsettled), 'gate')} missed", remedy)
    yield from _of_settled(ledger.settled, steering)
    delivered = {bid.day for bid in bids if bid.day < market_day(now)}
    if waiting := delivered - ledger.followed.days.keys():
        remedy = "They count in no total. Run `aggregator settle` to see what they wait for."
        yield Action(f"{count(len(waiting), 'day')} not settled", remedy)
    if doubted := [bid.day for bid in bids if bid.is_doubted]:
        remedy = f"They are for {name_days(doubted)}. Each day's report has the likely cause."
        yield Action(f"{count(len(doubted), 'bid')} went out in doubt", remedy)
    if fallbacks := sum(bool(bid.fallback) for bid in bids):
        remedy = "The days and their causes are under State of the data."
        yield Action(count(fallbacks, "fallback bid"), remedy)


def for_changes(changes: Sequence[Change]) -> Iterator[Action]:
    """A provisional figure is expected to change. A final one is not."""
    if final := [change for change in changes if change.was_final]:
        listed = " ".join(map(str, final[-_LISTED_CHANGES:]))
        yield Action(
            f"The figures of {count(len(final), 'final day')} changed",
            f"{listed} The saved reports are rewritten. Check what was imported or changed.",
        )


def for_corrections(
    session: Session, since: datetime | None, first: date = date.min, last: date = date.max
) -> Iterator[Action]:
    """Changes to days of closed months."""
    if entries := [each for each in corrections(session, since) if first <= each.day <= last]:
        days = name_days(sorted({entry.day for entry in entries}))
        yield Action(
            f"Corrections of {money(sum(entry.cost_eur for entry in entries))} to closed months",
            f"They are for {days}, and stand apart in `aggregator export corrections`.",
        )


def for_empty_range(first: date, last: date) -> Action:
    remedy = f"Run `aggregator backfill --from {first} --to {last}`."
    return Action("No day of this range has a bid", remedy)


def _is_news(finding: Finding, now: datetime) -> bool:
    """Other days' deviations and older missed gates were in those days' own reports."""
    if finding.problem == AlertKind.MISSED_GATE:
        return date.fromisoformat(str(finding.occasion)) >= market_day(now) - ONE_DAY
    return finding.problem != AlertKind.DEVIATION


def _of_settled(settled: Sequence[Settled], steering: Steering) -> Iterator[Action]:
    if unbought := [pair for pair in settled if pair[1].position_source == Source.NONE]:
        yield Action(
            f"Nothing was bought for {name_days([bid.day for bid, _ in unbought])}",
            "The gate was missed or the hand-over failed, so all the load was imbalance and cost "
            f"{money(steering.cost_eur(unbought))}. If it was traded, `aggregator import trades`.",
        )
    steered = [pair[1] for pair in settled if not steering.left_behind_in_theory(pair)]
    left_kwh = sum(each.left_behind_kwh or 0.0 for each in steered)
    need_kwh = sum(each.need_kwh for each in steered)
    if left_kwh >= max(_MUCH_LEFT_KWH, _MUCH_LEFT_SHARE * need_kwh):
        yield Action(
            f"Drivers left {energy(left_kwh)} behind",
            f"That is {share(left_kwh, need_kwh)} of the need. Check whether a site's or the "
            "feeder's limit held them back. If not, give the vehicles listed below a `ready_by`, "
            "or raise `dispatch.left_behind_eur_per_kwh`.",
        )
    yield from _beyond_limits([settlement for _, settlement in settled])


def _beyond_limits(settlements: Sequence[Settlement]) -> Iterator[Action]:
    if (kwh := sum(settled.beyond_limits_kwh for settled in settlements)) >= NOTICEABLE_KWH:
        remedy = (
            "The log shows that it was drawn, but the replay cannot deliver it and counts it as "
            "left behind. Check the vehicles' stated charging power."
        )
        yield Action(f"{energy(kwh)} did not fit the fleet's stated limits", remedy)


def _large_imbalance(settings: Settings, settled: Settlement) -> Iterator[Action]:
    """By the alert's limits, but for any day and any kind of bid."""
    if settled.short_kwh + settled.surplus_kwh <= settings.alerts.tolerated_kwh(settled.need_kwh):
        return
    problem = f"The fleet drew {energy(settled.short_kwh)} beyond the bid"
    if settled.surplus_kwh > settled.short_kwh:
        problem = f"{energy(settled.surplus_kwh)} of the bid went unused"
    yield Action(problem, "The vehicles behind it are listed below.")
