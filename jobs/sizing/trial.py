"""A backfill in memory, with one site behind one size of connection. This runs in a worker."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from datetime import date

import numpy as np

from aggregator.arrays import Floats
from aggregator.calendar import ONE_DAY, QUARTER_SECONDS, market_moment
from aggregator.estimation.training_days import TrainingDays
from aggregator.network.peaks import PaidPeaks
from aggregator.network.quarters import Quarters
from aggregator.settlement.outcome import DeliveredDay
from db.access.packing import unpack
from jobs.settlement.backfill_day import backfill_bids
from jobs.settlement.carried import Carried
from jobs.settlement.rows import site_columns
from jobs.sizing.past import Grid, PastDay
from jobs.workers.executors import Compute


@dataclass
class Trial:
    """The whole fleet is bid and steered, as its sites share a position and perhaps a feeder."""

    grid: Grid
    size_kw: float
    # By site and quarter-hour of the grid, and NaN until it is replayed.
    chargers_kw: Floats
    # The sized site's, by replayed day.
    market_eur: dict[date, float] = field(default_factory=dict)
    left_behind_kwh: dict[date, float] = field(default_factory=dict)
    carried: Carried = field(default_factory=Carried)

    @classmethod
    def begun(cls, grid: Grid, size_kw: float) -> "Trial":
        return cls(grid, size_kw, np.full(grid.building_kw.shape, np.nan))

    def after(self, days: Sequence[PastDay], compute: Compute) -> "Trial":
        """Itself, once it has gone through those further days."""
        for past in days:
            self._replay(past.delivered, self._position_kw(past, compute))
        return self

    def _position_kw(self, past: PastDay, compute: Compute) -> Floats:
        inputs, eve = past.inputs, past.inputs.evidence.delivery.day - ONE_DAY
        facts = inputs.sites and replace(inputs.sites, paid=self._paid_before(eve))
        inputs = replace(inputs, evidence=self._limited(inputs.evidence), sites=facts)
        (bid,) = backfill_bids([inputs], compute)
        return np.asarray(bid.periods["power_kw"])

    def _replay(self, delivered: DeliveredDay, position_kw: Floats) -> None:
        known, day = delivered.day, delivered.day.past.delivery.day
        facts = known.facts and replace(known.facts, paid=self._paid_before(day))
        known = replace(known, past=self._limited(known.past), facts=facts)
        delivered = replace(delivered, day=known)
        carried = self.carried if day - ONE_DAY in self.market_eur else Carried()
        ids = known.drivers.fleet.ids[delivered.true.sessions.vehicle]
        before_kwh = carried.taken_kwh(ids, delivered.true, known.start)[0]
        tracks = carried.first_tracks(ids, delivered, before_kwh)
        outcome = delivered.settle(position_kw, before_kwh, tracks)
        after_kwh = outcome.replayed.after_kwh
        self.carried = Carried.at_end(ids, delivered, after_kwh, after_kwh, outcome.replayed.tracks)

        sites, names = site_columns(delivered, outcome), self.grid.sites.tolist()
        rows = np.array([names.index(name) for name in sites["site"]])
        load_kw = self.chargers_kw[:, self._column(day) : self._column(day + ONE_DAY)]
        load_kw[:] = 0
        load_kw[rows] = unpack(sites["load_kw"], known.quarters)
        is_sized = rows == self.grid.sized
        self.market_eur[day] = float(sites["cost_eur"][is_sized].sum())
        self.left_behind_kwh[day] = float(sites["left_behind_kwh"][is_sized].sum())

    def _limited(self, past: TrainingDays) -> TrainingDays:
        sites, limit_kw = past.record.sites, past.record.sites.limit_kw.copy()
        limit_kw[self.grid.sized] = self.size_kw
        return replace(past, record=replace(past.record, sites=replace(sites, limit_kw=limit_kw)))

    def _paid_before(self, day: date) -> PaidPeaks:
        grid = self.grid
        unpaid = PaidPeaks.none(grid.tariffs, len(grid.sites))
        first, stop = self._column(unpaid.since(day) - ONE_DAY), self._column(day)
        load_kw = np.nan_to_num(self.chargers_kw[:, first:stop]) + grid.building_kw[:, first:stop]
        start = grid.quarters.start + first * QUARTER_SECONDS
        return unpaid.after(load_kw, Quarters(grid.quarters.calendar, start, stop - first))

    def _column(self, day: date) -> int:
        return int(market_moment(day).timestamp() - self.grid.quarters.start) // QUARTER_SECONDS
