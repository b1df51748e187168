"""What drivers and operators have declared about a day, laid over any past day."""

from dataclasses import dataclass

import numpy as np

from aggregator.arrays import Bools, Floats, Ints
from aggregator.calendar import HOUR_SECONDS
from aggregator.fleet.log import Declarations, Sessions, Statement
from aggregator.fleet.usage import Usage, covered_share, usage_on
from aggregator.fleet.vehicles import Fleet


@dataclass(frozen=True)
class Overrides:
    """A day's declarations as arrays: each period's share away or plugged in, and needs."""

    vehicle: Ints
    away: Floats
    plugged: Floats
    needs: Usage
    has_need: Bools
    kwh_per_period: Floats

    @classmethod
    def on(cls, declarations: Declarations, fleet: Fleet, edges: Ints) -> "Overrides":
        """The overrides for the day with these edges. Of two that overlap, the later holds."""
        today = declarations.take((declarations.start < edges[-1]) & (declarations.end > edges[0]))
        vehicle, row = np.unique(today.vehicle, return_inverse=True)
        shares = covered_share(today.start, today.end, edges)
        away, plugged = np.zeros((2, len(vehicle), len(edges) - 1))
        standing = today.statement == Statement.NEEDS
        for index, (statement, share) in enumerate(zip(today.statement, shares, strict=True)):
            mine = row[index]
            if statement == Statement.NEEDS:
                earlier = np.flatnonzero(row[:index] == mine)
                standing[earlier[shares[earlier] @ share > 0]] = False
                away[mine] = np.minimum(away[mine], 1 - share)
            else:
                said, other = (away, plugged) if statement == Statement.AWAY else (plugged, away)
                said[mine] = np.maximum(said[mine], share)
                other[mine] = np.minimum(other[mine], 1 - share)
        # A need is a session that has not happened yet, and falls due by the same rule.
        spans = Sessions(row, today.start, today.end, today.energy_kwh).take(standing)
        declaring = fleet.take(vehicle)
        needs = usage_on(spans, edges, declaring.charge_kw, declaring.efficiency)
        hours = (edges[1] - edges[0]) / HOUR_SECONDS
        kwh_per_period = declaring.charge_kw * declaring.efficiency * hours
        has_need = needs.driving_kwh.sum(axis=1) > 0
        has_need[spans.vehicle[spans.plug_out <= edges[-1]]] = True
        return cls(vehicle, away, plugged, needs, has_need, kwh_per_period)

    def applied_to(self, usage: Usage) -> Usage:
        """A past day, changed to agree with the declarations.

        A stated need replaces the day's driving. A car that is away needs only what fits.
        """
        if not len(self.vehicle):
            return usage
        past = usage.take(self.vehicle)
        # The day is cyclic, so the evening would otherwise serve a need that was due that morning.
        is_over = self.needs.plugged[:, ::-1].cumsum(axis=1)[:, ::-1] == 0
        is_late = is_over & self.needs.driving_kwh.any(axis=1, keepdims=True)
        plugged = np.clip(past.plugged * ~is_late, self.plugged, 1 - self.away)
        # If the past day leaves too little time for a stated need, the car comes for its span.
        span = np.minimum(self.needs.plugged, 1 - self.away)
        time_kwh = (np.minimum(plugged, span) >= 0.5).sum(axis=1) * self.kwh_per_period
        comes = time_kwh < self.needs.driving_kwh.sum(axis=1)
        plugged[comes] = np.maximum(plugged, span)[comes]

        driving_kwh = np.where(self.has_need[:, None], self.needs.driving_kwh, past.driving_kwh)
        need_kwh, room_kwh = driving_kwh.sum(axis=1), plugged.sum(axis=1) * self.kwh_per_period
        cut = self.away.any(axis=1) & (need_kwh > room_kwh)
        driving_kwh[cut] *= (room_kwh[cut] / need_kwh[cut])[:, None]

        result = Usage(usage.plugged.copy(), usage.driving_kwh.copy())
        result.plugged[self.vehicle], result.driving_kwh[self.vehicle] = plugged, driving_kwh
        return result
