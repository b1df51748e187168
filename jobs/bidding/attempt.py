"""One try at a day's bid: solved in a child process, against a clock that runs to the gate."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from datetime import date, datetime, timedelta
from time import monotonic

from aggregator.errors import AggregatorError, TryLaterError
from db.bids import live_bid, store_bid
from db.records import DayRecord
from db.runs import record_run
from db.tables.bids import Bid, Kind
from db.tables.operations import RunOutcome
from jobs.bidding.bid_inputs import LogReader, provenance, situation_of, staleness
from jobs.bidding.forecast import forecast_for
from jobs.bidding.planning import Planner, bid_records, plan_without_solver
from jobs.installation import Installation, reopened_in_child
from jobs.settings import Settings
from jobs.settings.model_values import compute_of
from jobs.timetable import market_clock
from jobs.workers.supervisor import ChildReport, supervise


class GateClosedError(AggregatorError):
    """The auction for that day has closed."""


@dataclass(frozen=True)
class Attempt:
    """Its clock starts at `began`. `live` is the live bid at that time."""

    installation: Installation
    day: date
    began: datetime
    live: Bid | None
    _started: float = field(default_factory=monotonic)

    @classmethod
    def begin(cls, installation: Installation, day: date, now: datetime) -> "Attempt":
        started = monotonic()
        with installation.database.reading() as session:
            return cls(installation, day, now, live_bid(session, day), started)

    @property
    def now(self) -> datetime:
        return self.began + timedelta(seconds=monotonic() - self._started)

    def seconds_to_gate(self) -> float:
        gate = self.installation.calendar.gate(self.day)
        if (left := (gate - self.now).total_seconds()) > 0:
            return left
        raise GateClosedError(
            f"The gate for {self.day} closed on {market_clock(gate)}, so its live bid can no "
            "longer change. To see what would have been bid, use `backfill`."
        )

    def seconds_to_solve(self) -> float:
        """Close to the gate, half of what is left, so that the next fallback has its turn."""
        solver, left = self.installation.settings.solver, self.seconds_to_gate()
        return min(solver.deadline_seconds, max(left - solver.gate_margin_seconds, left / 2))

    def solve(self, method: str, planner: Planner, seconds: float) -> ChildReport[DayRecord]:
        """Reading the log can hang or exhaust memory as a solver can, so the child does both."""
        task = (self.installation.settings, self.day, method, self.began, planner)
        return supervise(_read_and_plan, *task, seconds=seconds)

    def store(self, record: DayRecord, method: str, kind: Kind) -> Bid:
        """Unless the gate has closed, or someone else has revised the live bid meanwhile."""
        with self.installation.database.writing() as session:
            live = live_bid(session, self.day)
            if (live and live.id) != (self.live and self.live.id):
                raise TryLaterError(f"The live bid for {self.day} was revised in the meantime.")
            made = provenance(self.installation.settings, self.day, method, kind, self.now)
            stored = store_bid(session, record.with_fields(**made))
            seconds = (self.now - self.began).total_seconds()
            job = "bid" if kind == Kind.LIVE else "shadow"
            record_run(session, job, self.day, self.began, seconds, RunOutcome.DONE, method)
            self.seconds_to_gate()  # Waiting for the database takes time too.
        return stored


def _read_and_plan(
    settings: Settings, day: date, method: str, moment: datetime, planner: Planner
) -> Iterator[DayRecord]:
    with reopened_in_child(settings) as here, here.database.reading() as session:
        evidence = LogReader(settings).evidence(session, day, method, moment)
        situation = situation_of(settings, method, evidence, forecast_for(session, settings, day))
    compute = compute_of(settings)
    if planner is plan_without_solver:
        compute = compute.on_one_core()
    for record in bid_records(situation, compute, planner):
        yield record.with_fields(**staleness(situation))
