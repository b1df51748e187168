"""One try at a day's bid: solved in a child process, against a clock that runs to the gate."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from datetime import date, datetime, timedelta
from time import monotonic

from aggregator.errors import AggregatorError, TryLaterError
from db.access.records import DayRecord
from db.fleet.unfinished_imports import unfinished_imports
from db.market.bids import live_bid, store_bid
from db.operations.runs import record_run
from db.tables.bids import Bid, Kind
from db.tables.operations import RunOutcome
from jobs.bidding.basis import basis_of
from jobs.bidding.bid_inputs import LogReader, provenance, situation_of, staleness
from jobs.bidding.doubts import doubt_about
from jobs.bidding.forecast import forecast_for
from jobs.bidding.hold import NO_WAIVERS, Waivers, store_live
from jobs.bidding.planning import Planner, bid_records, plan_without_solver
from jobs.bidding.site_facts import facts_for_bid
from jobs.bidding.yardstick import Yardstick
from jobs.inputs.in_force import note_in_force
from jobs.installation import Installation, reopened_in_child
from jobs.settings import Settings
from jobs.settings.model_values import compute_of
from jobs.timetable import market_clock
from jobs.workers.supervisor import ChildReport, supervise


class GateClosedError(AggregatorError):
    """The auction for that day has closed."""


@dataclass(frozen=True)
class Attempt:
    """Its clock starts at `began`. `live` is the live bid then, and `basis` its inputs' digest."""

    installation: Installation
    day: date
    began: datetime
    live: Bid | None
    _started: float = field(default_factory=monotonic)
    basis: str | None = None

    @classmethod
    def begin(cls, installation: Installation, day: date, now: datetime) -> "Attempt":
        started = monotonic()
        with installation.database.reading() as session:
            basis = basis_of(session, installation.settings, day)
            return cls(installation, day, now, live_bid(session, day), started, basis)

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

    def signed(self, record: DayRecord, method: str, kind: Kind) -> DayRecord:
        """With the fields that say what the bid is, and what it was made from."""
        made = provenance(self.installation.settings, self.day, method, kind, self.now)
        return record.with_fields(**made, basis=self.basis)

    def store(
        self, record: DayRecord, method: str, kind: Kind, waivers: Waivers = NO_WAIVERS
    ) -> Bid:
        """Unless the gate has closed, or someone else has revised the live bid meanwhile."""
        with self.installation.database.writing() as session:
            live = live_bid(session, self.day)
            if (live and live.id) != (self.live and self.live.id):
                raise TryLaterError(f"The live bid for {self.day} was revised in the meantime.")
            record = self.signed(record, method, kind)
            if kind == Kind.LIVE:
                stored = store_live(session, self.installation.settings, record, waivers)
            else:
                stored = store_bid(session, record.with_fields(doubt=None, fleet_json=None))
            seconds = (self.now - self.began).total_seconds()
            job = "bid" if kind == Kind.LIVE else "shadow"
            record_run(session, job, self.day, self.began, seconds, RunOutcome.DONE, method)
            self.seconds_to_gate()  # Waiting for the database takes time too.
        if kind == Kind.LIVE:
            note_in_force(self.installation, self.began)
        return stored


def _read_and_plan(
    settings: Settings, day: date, method: str, moment: datetime, planner: Planner
) -> Iterator[DayRecord]:
    with reopened_in_child(settings) as here, here.database.reading() as session:
        unfinished = unfinished_imports(session, moment)
        logged = LogReader(settings).as_logged(session, day, method, moment)
        unfinished = unfinished or unfinished_imports(session, moment)
        evidence = logged.adjusted()
        sites = facts_for_bid(session, settings, evidence.record)
        situation = situation_of(
            settings, method, evidence, forecast_for(session, settings, day), sites
        )
        yardstick = Yardstick.read(session, method, logged, evidence)
    compute = compute_of(settings)
    if planner is plan_without_solver:
        compute = compute.on_one_core()
    stale = staleness(situation, logged, [each.file for each in unfinished])
    known = stale | {"fleet_json": yardstick.fleet.model_dump_json()}
    for record in bid_records(situation, compute, planner):
        yield record.with_fields(**known, doubt=doubt_about(record, yardstick, settings))
