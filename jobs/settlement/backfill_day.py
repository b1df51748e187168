"""One day of a backfill, as a task for any worker."""

from collections import deque
from dataclasses import dataclass

from aggregator.errors import SolverError
from db.records import DayRecord
from db.tables.bids import Fallback
from jobs.bidding.planning import (
    BidInputs,
    Planner,
    bid_records,
    labelled,
    plan_day,
    plan_without_solver,
)
from jobs.settlement.rows import Actuals, SubmittedBid, settlement_records
from jobs.workers.executors import Compute


@dataclass(frozen=True)
class DayTask:
    """Bids to make, and with `facts`, those and the `promises` of earlier bids to settle."""

    situations: list[BidInputs]
    promises: list[SubmittedBid]
    facts: Actuals | None
    compute: Compute


@dataclass(frozen=True)
class Replayed:
    bids: list[DayRecord]
    settlements: list[DayRecord]
    failure: str | None = None


def replay(task: DayTask) -> Replayed:
    bids = [_bid(situation, task.compute) for situation in task.situations]
    if task.facts is None:
        return Replayed(bids, [])
    promises = [*map(SubmittedBid.of, bids), *task.promises]
    try:
        return Replayed(bids, settlement_records(task.facts, promises, task.compute))
    except SolverError as error:
        return Replayed(bids, [], str(error))


def _bid(situation: BidInputs, compute: Compute) -> DayRecord:
    def best(planner: Planner) -> DayRecord:
        return deque(bid_records(situation, compute, planner), maxlen=1).pop()

    try:
        return best(plan_day)
    except SolverError as error:
        return labelled(best(plan_without_solver), error, Fallback.SOLVER_FREE)
