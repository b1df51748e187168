"""Which profiles to send, and when, so that those in force never add up to more than a limit.

Arrays have a row for each open session and a column for each span. The first two spans are this
quarter-hour, before and after a newcomer's first minutes. The third is the next quarter-hour.
"""

from dataclasses import dataclass, replace

import numpy as np

from aggregator.arrays import Bools, Floats, Ints
from aggregator.calendar import QUARTER_SECONDS
from aggregator.dispatch.abilities import TOLERANCE_KW, Abilities
from aggregator.dispatch.connection import Connection
from aggregator.dispatch.fall_back import Remaining, even_shares, needed_kw, turn_edges

PLANNED_QUARTERS = 4
_PLANNED = PLANNED_QUARTERS + 1
_NOW, _NEXT, _SOON = slice(0, 2), 2, slice(0, 3)
# Behind a limit all plans end together, at a multiple of this, or each would outdate the others.
# One that is slow to be confirmed runs on, or it would be over before the next is confirmed.
_RENEWAL_SECONDS = (PLANNED_QUARTERS - 1) * QUARTER_SECONDS
# A profile is renewed if it offers nothing in these spans after the plan, while its successor does.
_FIRST_TURNS = slice(_PLANNED, _PLANNED + 4)


def span_edges(now: float) -> Floats:
    ends = (now // QUARTER_SECONDS + 1 + np.arange(PLANNED_QUARTERS)) * QUARTER_SECONDS
    return np.concatenate([[now, max(now, ends[0] - 0.5)], ends[:-1], turn_edges(ends[-1])])


def unattended(seen: Connection, usual: Connection, now: float) -> Connection:
    """The room as it is seen while a plan lasts. After that no reading may add to the usual one.

    A last column has the least of all, for the limit that holds for good.
    """
    planned = int(now - seen.start) // QUARTER_SECONDS + PLANNED_QUARTERS

    def room_kw(seen_kw: Floats, usual_kw: Floats) -> Floats:
        later_kw = np.minimum(seen_kw, usual_kw)[:, planned:]
        return np.column_stack([seen_kw[:, :planned], later_kw, usual_kw.min(axis=1)])

    import_kw = room_kw(seen.import_kw, usual.import_kw)
    return replace(seen, import_kw=import_kw, export_kw=room_kw(seen.export_kw, usual.export_kw))


@dataclass(frozen=True)
class Pacing:
    """The open sessions, those that were planned for first at the top of `order`."""

    connection: Connection
    site: Ints
    plug_in: Floats
    able: Abilities
    order: Ints
    edges: Floats
    # Where there are peak charges: the room that needs no higher peak, and what drivers need.
    thrift: tuple[Connection, Remaining] | None = None

    def wanted_kw(
        self, plan_kw: Floats, held_kw: Floats, reserved_kw: Floats, is_slow_to_confirm: Bools
    ) -> Floats:
        """The plan, as far as it still has room, and what follows it. NaN is no plan.

        A start or stop in the next quarter-hour is left to its dispatch. Were the charger to make
        it, seconds earlier, every change of mind would cost the car an interruption.
        """
        planned = _PLANNED * (not np.isnan(plan_kw).any())
        cars, first = (
            (self._shared, self.site, self.plug_in, self.able),
            min(planned, _SOON.stop),
        )
        wanted_kw = np.empty(reserved_kw.shape)
        wanted_kw[:, first:] = even_shares(*cars, reserved_kw[:, first:], self.edges[first:])
        plan_kw, runs_on = (
            plan_kw.copy(),
            is_slow_to_confirm | ~self._shared.is_limited(self.site),
        )
        is_shared = np.ones(wanted_kw.shape, dtype=bool)
        common_end = np.ceil(self.edges[_SOON.stop] / _RENEWAL_SECONDS) * _RENEWAL_SECONDS
        for span in range(planned):
            kw, before_kw = (
                plan_kw[:, span],
                held_kw if span < _NEXT else plan_kw[:, span - 1].clip(0),
            )
            if span == _NEXT:
                kw = np.where((kw == 0) != (plan_kw[:, 1] == 0), before_kw, kw)
            claims_kw = np.array([np.minimum(kw, before_kw), kw])
            room_kw = self._grant(span, reserved_kw[:, span], claims_kw)
            plan_kw[:, span] = np.where(kw <= room_kw, kw, self.able.down(room_kw))
            is_planned = runs_on | (self.edges[span] < common_end)
            wanted_kw[is_planned, span] = plan_kw[is_planned, span]
            is_shared[is_planned, span] = False
        if self.thrift:
            least_kw = needed_kw(self.thrift[1], self.able, wanted_kw, is_shared, self.edges)
            for span in np.flatnonzero(is_shared[least_kw > 0].any(axis=0)).tolist():
                kw = wanted_kw[:, span]
                held_kw = np.maximum(self.as_load(wanted_kw)[:, span], reserved_kw[:, span])
                room_kw = self._grant(span, held_kw, (least_kw * is_shared[:, span])[None])
                wanted_kw[:, span] = np.where(room_kw > held_kw, room_kw, kw)
        return wanted_kw

    def outdated(self, wanted_kw: Floats, likely_kw: Floats, is_reachable: Bools) -> Bools:
        """Which sessions need their new profile.

        One does if it differs before the next dispatch is through, if the old one would leave it
        with no turn or with no cap behind a limit, or would not fit beside the others' new ones.
        """
        lacks_cap = np.isinf(likely_kw).any(axis=1) & self._shared.is_limited(self.site)
        wanted_kw, likely_kw = self.as_load(wanted_kw), self.as_load(likely_kw)
        is_stranded = wanted_kw[:, _FIRST_TURNS].any(axis=1) & ~likely_kw[:, _FIRST_TURNS].any(
            axis=1
        )
        due = (_differ(wanted_kw, likely_kw, _SOON) | lacks_cap | is_stranded) & is_reachable
        for way, sign in ((self.connection, 1), (self.connection.exporting, -1)):
            new_kw, old_kw = (sign * wanted_kw).clip(0), (sign * likely_kw).clip(0)
            is_over = way.is_over(self.site, np.where(due[:, None], new_kw, old_kw), self.edges)
            due |= (is_over & (old_kw > new_kw + TOLERANCE_KW)).any(axis=1) & is_reachable
        return due

    def safe_kw(
        self, wanted_kw: Floats, likely_kw: Floats, ceiling_kw: Floats, due: Bools
    ) -> tuple[Floats, Bools]:
        """As much of the profiles that are due as is safe now, and which are worth sending so.

        A limit rises only into room that others are known to have left, since they may refuse to.
        `ceiling_kw` is the most that each may be allowed, whichever of its profiles it obeys.
        """
        new_kw, likely_kw = self.as_load(wanted_kw), self.as_load(likely_kw)
        spans = range(new_kw.shape[1])
        claims_kw = (new_kw * due[:, None]).T[:, None]
        room_kw = np.column_stack([self._grant(s, ceiling_kw[:, s], claims_kw[s]) for s in spans])
        is_over = self.connection.is_over(self.site, ceiling_kw, self.edges)
        room_kw = np.where(is_over, np.minimum(room_kw, likely_kw.clip(0)), room_kw)
        is_cut = new_kw > room_kw + TOLERANCE_KW
        safe_kw, is_whole = np.where(is_cut, room_kw, wanted_kw), ~is_cut.any(axis=1)
        # The part that lowers goes first where others wait for it.
        next_kw = np.where(
            (due & is_whole)[:, None], new_kw, np.maximum(ceiling_kw, new_kw * due[:, None])
        )
        is_awaited = self.connection.is_over(self.site, next_kw.clip(0), self.edges)
        lowers = (is_awaited & (new_kw < likely_kw - TOLERANCE_KW)).any(axis=1)
        return safe_kw, due & (is_whole | lowers | _differ(self.as_load(safe_kw), likely_kw, _NOW))

    def as_load(self, limits_kw: Floats) -> Floats:
        """With each charger's top power where it has no limit."""
        return np.where(np.isinf(limits_kw), self.able.top_kw[:, None], limits_kw)

    @property
    def _shared(self) -> Connection:
        return self.thrift[0] if self.thrift else self.connection

    def _grant(self, span: int, held_kw: Floats, claims_kw: Floats) -> Floats:
        edges = self.edges[span : span + 2]
        return self.connection.grant(
            self.site, edges, held_kw, claims_kw, self.order, self.able.steps
        )


def _differ(one_kw: Floats, other_kw: Floats, spans: slice) -> Bools:
    return np.asarray((np.abs(one_kw - other_kw)[:, spans] > TOLERANCE_KW).any(axis=1))
