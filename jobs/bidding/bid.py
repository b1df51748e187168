"""The live bid and its shadows."""

import logging
from contextlib import ExitStack
from datetime import date, datetime

import numpy as np

from aggregator.calendar import market_day
from aggregator.errors import SolverError
from db.access.locks import JobBusyError, job_lock
from db.access.records import DayRecord
from db.market.bids import bid_periods, latest_revision
from db.tables.bids import Bid, Fallback, Kind
from jobs.bidding.attempt import Attempt
from jobs.bidding.hold import NO_WAIVERS, Waivers, guarded
from jobs.bidding.last_resort import repeated_bid
from jobs.bidding.method_choice import live_method, missing_shadows
from jobs.bidding.planning import UNFINISHED, Planner, labelled, plan_day, plan_without_solver
from jobs.bidding.recovery import recover_bids
from jobs.bidding.revising import is_early
from jobs.installation import Installation
from jobs.timetable import tomorrow

logger = logging.getLogger(__name__)

LONGEST_SOLVER_FREE_SECONDS = 900
_LOCK_IGNORED_SECONDS = 1200
_SAME_KW = 1e-3
# A finished solve comes first. No bid is replaced by one from further down.
_RANKS: dict[str | None, int] = {each: rank for rank, each in enumerate([None, *Fallback])}


def bid(
    installation: Installation,
    now: datetime,
    day: date | None = None,
    method: str | None = None,
    *,
    planner: Planner = plan_day,
    waivers: Waivers = NO_WAIVERS,
) -> Bid:
    """Store the live bid, by default for tomorrow. Before the gate, some bid always results.

    One that is held back for its doubt is returned as not current.
    """
    with _bid_lock(installation, day or tomorrow(now), now):
        recover_bids(installation, now)
        attempt = Attempt.begin(installation, day or tomorrow(now), now)
        with installation.database.reading() as session:
            method = live_method(session, installation.settings, attempt.day, method)
        stored = _store_live(attempt, _best_record(attempt, method, planner), method, waivers)
    if stored.fallback:
        logger.warning("The bid is a fallback (%s). %s", stored.fallback, stored.fallback_cause)
    if (ahead := (stored.day - market_day(now)).days) > 1:
        message = "%s is %d days away. If the daemon runs, it revises this bid on the day before."
        logger.warning(message, stored.day, ahead)
    for warning in filter(None, (stored.stale_prices, stored.stale_log, stored.note)):
        logger.warning("%s", warning)
    return stored


def dry_run(
    installation: Installation,
    now: datetime,
    day: date | None = None,
    method: str | None = None,
    waivers: Waivers = NO_WAIVERS,
) -> tuple[Bid, list[float]]:
    """The bid that `bid` would make, and its position. Nothing is stored or handed over."""
    attempt = Attempt.begin(installation, day or tomorrow(now), now)
    with installation.database.reading() as session:
        method = live_method(session, installation.settings, attempt.day, method)
        last = latest_revision(session, attempt.day)
    record = attempt.signed(_best_record(attempt, method, plan_day), method, Kind.LIVE)
    record, is_held = guarded(record, installation.settings, waivers)
    made = Bid(**record.fields, revision=last.revision + 1 if last else 1, is_current=not is_held)
    return made, [*map(float, record.periods["power_kw"])]


def bid_again(
    installation: Installation, now: datetime, seconds: float, planner: Planner = plan_day
) -> Bid:
    """Revise tomorrow's live bid by its own method, if the solver finds a plan in that time.

    It solves without the lock, so that an operator's own `bid` never has to wait for it.
    """
    attempt = Attempt.begin(installation, tomorrow(now), now)
    assert attempt.live
    with installation.database.reading() as session:
        method = (latest_revision(session, attempt.day) or attempt.live).method
    solved = attempt.solve(method, planner, min(seconds, attempt.seconds_to_solve()))
    if solved.result is None:
        raise SolverError(f"{UNFINISHED} {solved.error} The earlier bid for {attempt.day} stands.")
    with job_lock(installation.database, "bid"):
        record = labelled(solved.result, solved.error, Fallback.BEST_SO_FAR)
        return _confirmed(attempt, record, method) or _store_live(attempt, record, method)


def bid_shadows(installation: Installation, now: datetime, day: date) -> list[Bid]:
    """Store the day's missing shadow bids. One that fails does not stop the others."""
    stored, failures = [], []
    with job_lock(installation.database, "shadow"):
        attempt = Attempt.begin(installation, day, now)
        with installation.database.reading() as session:
            methods = missing_shadows(session, installation.settings, day)
        for method in methods:
            solved = attempt.solve(method, plan_day, attempt.seconds_to_solve())
            if solved.result is None:
                failures.append(f"The shadow bid with {method} failed. {solved.error}")
            else:
                record = labelled(solved.result, solved.error, Fallback.BEST_SO_FAR)
                stored.append(attempt.store(record, method, Kind.SHADOW))
    if failures:
        raise SolverError(" ".join(failures))
    return stored


def _bid_lock(installation: Installation, day: date, now: datetime) -> ExitStack:
    """Its holder may be suspended or stuck, so just before the gate a first bid goes without."""
    held = ExitStack()
    try:
        held.enter_context(job_lock(installation.database, "bid"))
    except JobBusyError:
        attempt = Attempt.begin(installation, day, now)
        if attempt.live or attempt.seconds_to_gate() > _LOCK_IGNORED_SECONDS:
            raise
        logger.warning("Another process is bidding, but has stored nothing. Bidding beside it.")
    return held


def _best_record(attempt: Attempt, method: str, planner: Planner) -> DayRecord:
    """The solver's bid; or its best so far, a solver-free plan, or the last comparable day's."""
    solved = attempt.solve(method, planner, attempt.seconds_to_solve())
    if solved.result:
        return labelled(solved.result, solved.error, Fallback.BEST_SO_FAR)
    seconds = min(attempt.seconds_to_gate() / 2, LONGEST_SOLVER_FREE_SECONDS)
    simple = attempt.solve(method, plan_without_solver, seconds)
    if simple.result:
        return labelled(simple.result, solved.error, Fallback.SOLVER_FREE)
    with attempt.installation.database.reading() as session:
        record = repeated_bid(session, attempt.installation.settings, attempt.day)
    cause = f"{UNFINISHED} {solved.error} Nor did the solver-free plan. {simple.error}"
    return record.with_fields(fallback_cause=cause)


def _confirmed(attempt: Attempt, record: DayRecord, method: str) -> Bid | None:
    """The latest revision, if the new inputs give the same bid. Nobody is sent that again."""
    settings = attempt.installation.settings
    record, is_held = guarded(attempt.signed(record, method, Kind.LIVE), settings, NO_WAIVERS)
    with attempt.installation.database.writing() as session:
        last = latest_revision(session, attempt.day)
        if not last or is_early(last) or last.fallback or not (last.is_current or is_held):
            return None
        before_kw, now_kw = (
            [row.power_kw for row in bid_periods(session, last)],
            record.periods["power_kw"],
        )
        is_same = len(before_kw) == len(now_kw) and np.allclose(before_kw, now_kw, atol=_SAME_KW)
        if not is_same or last.is_doubted != bool(record.fields["doubt"]):
            return None
        last.basis, last.fleet_json = attempt.basis, record.fields["fleet_json"]
        return last


def _store_live(
    attempt: Attempt, record: DayRecord, method: str, waivers: Waivers = NO_WAIVERS
) -> Bid:
    if attempt.live and _RANKS[attempt.live.fallback] < _RANKS[record.fields.get("fallback")]:
        cause = record.fields["fallback_cause"]
        raise SolverError(f"{cause} The earlier bid for {attempt.day} stands.")
    return attempt.store(record, method, Kind.LIVE, waivers)
