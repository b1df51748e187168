"""Grid connections: how much room each has, and who gets it. Every limit is enforced here."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from aggregator.arrays import Bools, Floats, Ints, totals
from aggregator.calendar import QUARTER_SECONDS

# Loads that were rounded to watts may add up to this much more than their room.
_ROUNDING_KW = 1e-6


@dataclass(frozen=True)
class Connection:
    """Connections side by side, all under one `parent`, which is a single connection.

    Room has a row for each connection, and a column for each quarter-hour from `start`, in UTC
    seconds. The first and last columns also hold before and after. A car's `site` is its row, and
    the last row, which `NO_SITE` picks, has no limit.
    """

    import_kw: Floats
    export_kw: Floats
    parent: "Connection | None" = None
    start: float = 0.0

    @classmethod
    def of(cls, limit_kw: Floats, feeder_kw: float = np.inf) -> "Connection":
        """Sites with those limits, both ways and at all times, behind that feeder."""
        room_kw, feeder = np.r_[limit_kw, np.inf][:, None], np.array([[feeder_kw]], dtype=float)
        return cls(room_kw, room_kw, cls(feeder, feeder) if feeder_kw < np.inf else None)

    @cached_property
    def has_limits(self) -> bool:
        return self.parent is not None or bool(np.isfinite([self.import_kw, self.export_kw]).any())

    @property
    def exporting(self) -> "Connection":
        """The same for power that flows out. Neither way makes room for the other: it may stop."""
        parent = self.parent and self.parent.exporting
        return Connection(self.export_kw, self.import_kw, parent, self.start)

    def beside(self, site: Ints, load_kw: Floats) -> "Connection":
        """With the room that those steady loads leave."""
        parent = self.parent and self.parent.beside(np.zeros_like(site), load_kw)
        used_kw = totals(site % len(self.import_kw), load_kw, len(self.import_kw))
        return replace(self, import_kw=self.import_kw - used_kw[:, None], parent=parent)

    def levels(self, site: Ints) -> Iterator[tuple["Connection", Ints]]:
        """These connections and then their parent, each with every car's row in it."""
        yield self, site % len(self.import_kw)
        if self.parent:
            yield from self.parent.levels(np.zeros_like(site))

    def quarter_of(self, moment: float) -> int:
        return int(
            np.clip((moment - self.start) // QUARTER_SECONDS, 0, self.import_kw.shape[1] - 1)
        )

    def room_kw(self, edges: Floats) -> Floats:
        """By connection, the least room in each span between those moments."""
        last = self.import_kw.shape[1] - 1
        if not last:
            return np.broadcast_to(self.import_kw, (len(self.import_kw), len(edges) - 1))
        quarters = ((edges - self.start) / QUARTER_SECONDS).clip(0, last + 1)
        first = quarters[:-1].astype(np.int64).clip(max=last)
        stop = np.maximum(np.ceil(quarters[1:]), first + 1).astype(int)
        if (stop == first + 1).all():
            return self.import_kw[:, first]
        spans = zip(first, stop, strict=True)
        return np.column_stack([self.import_kw[:, a:b].min(axis=1) for a, b in spans])

    def narrowest_kw(self, site: Ints, edges: Floats) -> Floats:
        """By car and span: the most that it could draw if it were alone."""
        rooms = [level.room_kw(edges)[row] for level, row in self.levels(site)]
        return np.asarray(np.minimum.reduce(rooms))

    def widest_kw(self, site: Ints) -> Floats:
        """By car: the most that it could ever draw."""
        rooms = [level.import_kw.max(axis=1)[row] for level, row in self.levels(site)]
        return np.asarray(np.minimum.reduce(rooms))

    def is_limited(self, site: Ints) -> Bools:
        return np.isfinite(self.narrowest_kw(site, np.array([-np.inf, np.inf]))[:, 0])

    def with_rivals(self, site: Ints, chosen: Bools) -> Bools:
        """Those cars, and all that share a limit with one of them."""
        for level, row in self.levels(site):
            is_shared = np.isfinite(level.import_kw[row]).any(axis=1)
            chosen = chosen | (is_shared & np.isin(row, row[chosen]))
        return chosen

    def spare_kw(self, site: Ints, load_kw: Floats, edges: Floats) -> list[Floats]:
        """For each level, by connection and span: what is left beside those cars' loads."""
        return [
            level.room_kw(edges) - sums(row, load_kw, len(level.import_kw))
            for level, row in self.levels(site)
        ]

    def is_over(self, site: Ints, load_kw: Floats, edges: Floats) -> Bools:
        """By car and span: whether those loads are too much for a connection above it."""
        levels = zip(self.levels(site), self.spare_kw(site, load_kw, edges), strict=True)
        return np.asarray(np.any([kw[row] < -_ROUNDING_KW for (_, row), kw in levels], axis=0))

    def most_kw(self, site: Ints, charger_kw: Floats, edges: Floats) -> Floats:
        """By span: the most that those chargers can draw together."""
        by_site = sums(site % len(self.import_kw), charger_kw, len(self.import_kw))
        total_kw = np.minimum(by_site, self.room_kw(edges)).sum(axis=0, keepdims=True)
        return (
            self.parent.most_kw(np.zeros(1, int), total_kw, edges) if self.parent else total_kw[0]
        )

    def grant(
        self,
        site: Ints,
        edges: Floats,
        held_kw: Floats,
        claims_kw: Floats,
        order: Ints,
        steps: tuple[Floats, Floats] | None = None,
    ) -> Floats:
        """The room that each car holds in one span, after each row of claims in turn.

        Within a row, cars are raised to their claims in that order for as long as there is room.
        One that finds too little gets it in its `steps`: a least power, and a step above that.
        """
        if not self.has_limits:
            return np.asarray(np.maximum(held_kw, claims_kw.max(axis=0)))
        from aggregator.dispatch.rationing import ration  # Only steering should load Numba.

        site_kw, *above = self.spare_kw(site, held_kw[:, None], edges)
        # Copies of one layout, so that the loop is compiled once.
        least_kw, step_kw = np.array(steps or np.zeros((2, len(site))))
        return ration(
            np.array(held_kw, np.float64),
            np.array(claims_kw, np.float64, order="C"),
            least_kw,
            step_kw,
            np.array(order, np.int64),
            site % len(self.import_kw),
            np.array(site_kw[:, 0]),
            above[0].item() if above else np.inf,
        )


def sums(row: Ints, values: Floats, rows: int) -> Floats:
    """The sum of the cars' values in each row, column by column."""
    columns = values.shape[1]
    cell = (row[:, None] * columns + np.arange(columns)).ravel()
    return np.bincount(cell, values.ravel(), rows * columns).reshape(rows, columns).astype(float)
