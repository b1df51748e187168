"""Why rows are not loaded."""

import numpy as np

from aggregator.arrays import Bools, Ints, Names

DUPLICATE = "repeats another row"


class Verdicts:
    """A reason for each row that is set aside; the first one given to a row stands.

    A rejected row is at fault. A skipped one is sound, but has nothing to add.
    """

    def __init__(self, rows: int) -> None:
        self.reasons: Names = np.full(rows, "", dtype=object)
        self.good: Bools = np.ones(rows, dtype=bool)
        self.skipped: Bools = np.zeros(rows, dtype=bool)

    @property
    def rejected(self) -> Bools:
        return ~self.good & ~self.skipped

    def reject(self, rows: Bools | Ints, reason: str) -> None:
        self._set_aside(rows, reason)

    def skip(self, rows: Bools | Ints, reason: str) -> None:
        self.skipped |= self._set_aside(rows, reason)

    def overrule(self, rows: slice, reason: str) -> None:
        """Skip these rows, whatever was held against them."""
        self.reasons[rows], self.good[rows], self.skipped[rows] = reason, False, True

    def reject_each(self, reasons: Names) -> None:
        """Reject the rows whose entry is not empty."""
        fresh = self.good & (reasons != "")
        self.reasons[fresh] = reasons[fresh]
        self.good &= ~fresh

    def _set_aside(self, rows: Bools | Ints, reason: str) -> Bools:
        fresh = np.zeros_like(self.good)
        fresh[rows] = True
        fresh &= self.good
        self.reasons[fresh] = reason
        self.good &= ~fresh
        return fresh
