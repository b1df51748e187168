"""One day's bids of a backfill, as a task for any worker."""

from collections import deque

from aggregator.errors import SolverError
from db.access.records import DayRecord
from db.tables.bids import Fallback
from jobs.bidding.planning import (
    BidInputs,
    Planner,
    bid_records,
    labelled,
    plan_day,
    plan_without_solver,
)
from jobs.workers.executors import Compute


def backfill_bids(situations: list[BidInputs], compute: Compute) -> list[DayRecord]:
    return [_bid(situation, compute) for situation in situations]


def _bid(situation: BidInputs, compute: Compute) -> DayRecord:
    def best(planner: Planner) -> DayRecord:
        return deque(bid_records(situation, compute, planner), maxlen=1).pop()

    try:
        return best(plan_day)
    except SolverError as error:
        return labelled(best(plan_without_solver), error, Fallback.SOLVER_FREE)
