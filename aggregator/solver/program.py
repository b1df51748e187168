"""Linear programs built a whole family of variables or rows at a time, and solved by CBC.

Variables and rows are arrays of indices, with `ABSENT` wherever there is none. They go to CBC
through python-mip's C bindings, because a Python object for each costs more than the solve.
"""

import ctypes
import os
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from aggregator.arrays import Bools, Floats, Ints
from aggregator.errors import SolverError
from aggregator.moved import keep_old_names

ABSENT = -1
_CBC_IS_NOT_THREAD_SAFE = threading.Lock()
_C_LIBRARY = ctypes.CDLL(None)
_Terms = tuple[int, Any, Any]
_NO_TERMS: _Terms = (1, [0], [0.0])


@dataclass(frozen=True)
class ProgramResult:
    objective: float
    bound: float
    _values: Floats
    _duals: Floats

    def values(self, variables: Ints) -> Floats:
        return np.append(self._values, 0.0)[variables]

    def duals(self, rows: Ints) -> Floats:
        return np.append(self._duals, 0.0)[rows]


class Program:
    """A minimisation. Variables may be added between solves, and CBC resumes from its basis."""

    def __init__(self, typical_price: float, tolerance: float = 1e-9) -> None:
        """Costs are scaled so that a small part of `typical_price` is above CBC's tolerances."""
        import mip  # Loading CBC takes a while, and many days never need it.
        from mip.cbc import cbclib, ffi

        self._mip, self._cbc, self._ffi = mip, cbclib, ffi
        self._model = mip.Model(solver_name=mip.CBC)
        self._model.verbose = 0
        self._model.infeas_tol = tolerance
        self._model.opt_tol = 1e-7
        self._cost_scale = 100 / typical_price
        self._handle = self._model.solver._model
        self._variable_count = self._row_count = self._loaded_variables = 0
        self._new_variables: list[Floats] = []
        self._new_rows: list[tuple[bytes, Floats]] = []
        self._entries: list[tuple[Ints, Ints, Floats]] = []

    def variables(
        self,
        where: Bools,
        *,
        lower: ArrayLike = 0.0,
        upper: ArrayLike = np.inf,
        cost: ArrayLike = 0.0,
        integer: bool = False,
    ) -> Ints:
        columns = [np.broadcast_to(x, where.shape)[where] for x in (lower, upper, cost, integer)]
        self._new_variables.append(np.array(columns, dtype=np.float64).T)
        indices = _number(where, self._variable_count)
        self._variable_count += len(columns[0])
        return indices

    def equal(self, where: Bools, right: ArrayLike, *terms: tuple[ArrayLike, Ints]) -> Ints:
        """Rows Σ coefficient × variable = right."""
        return self._rows(b"E", where, right, terms)

    def at_most(self, where: Bools, right: ArrayLike, *terms: tuple[ArrayLike, Ints]) -> Ints:
        """Rows Σ coefficient × variable ≤ right."""
        return self._rows(b"L", where, right, terms)

    def add(self, rows: Ints, coefficient: ArrayLike, variables: Ints) -> None:
        """Add terms to rows. The three broadcast together, and repeated terms add up."""
        row, factor, variable = np.broadcast_arrays(rows, coefficient, variables)
        present = (row != ABSENT) & (variable != ABSENT) & (factor != 0)
        self._entries.append((row[present], variable[present], factor[present].astype(np.float64)))

    def set_costs(self, variables: Ints, costs: Floats) -> None:
        self._load()
        for variable, cost in zip(variables.ravel().tolist(), costs.ravel().tolist(), strict=True):
            self._cbc.Cbc_setObjCoeff(self._handle, variable, cost * self._cost_scale)

    def remove(self, variables: Ints) -> None:
        """Later variables move down to close the gaps."""
        self._load()
        self._cbc.Cbc_deleteCols(self._handle, len(variables), variables.tolist())
        self._loaded_variables = self._variable_count = self._variable_count - len(variables)

    def solve_relaxation(self, *, barrier: bool = False) -> ProgramResult:
        if barrier:
            self._model.lp_method = self._mip.LP_Method.BARRIER
        if self._loaded_variables:
            self._model.lp_reopt_method = self._mip.LP_Method.PRIMAL
        status = self._optimize(relax=True)
        if status != self._mip.OptimizationStatus.OPTIMAL:
            # Every model here has a solution, so the method lost its way. The other may not.
            self._model.lp_reopt_method = self._mip.LP_Method.DUAL
            status = self._optimize(relax=True)
        if status != self._mip.OptimizationStatus.OPTIMAL:
            raise SolverError(f"CBC ended a linear program with status {status.name}.")
        duals = self._read(self._cbc.Cbc_getRowPrice, self._row_count) / self._cost_scale
        return self._answer(duals)

    def branch(self, gap_eur: float, max_nodes: int) -> ProgramResult | None:
        """The best integer solution found. Nodes, unlike seconds, run out alike on every run."""
        if not any(block[:, 3].any() for block in self._new_variables):
            return self.solve_relaxation()
        self._model.max_mip_gap = 0.0
        self._model.max_mip_gap_abs = gap_eur * self._cost_scale
        statuses = self._mip.OptimizationStatus
        found = self._optimize(max_nodes=max_nodes) in (statuses.OPTIMAL, statuses.FEASIBLE)
        return self._answer(np.zeros(self._row_count)) if found else None

    def _rows(
        self,
        sense: bytes,
        where: Bools,
        right: ArrayLike,
        terms: tuple[tuple[ArrayLike, Ints], ...],
    ) -> Ints:
        sides = np.broadcast_to(right, where.shape)[where].astype(np.float64)
        self._new_rows.append((sense, sides))
        rows = _number(where, self._row_count)
        self._row_count += len(sides)
        for coefficient, variables in terms:
            self.add(rows, coefficient, variables)
        return rows

    def _optimize(self, **options: object) -> Any:
        self._load()
        with _CBC_IS_NOT_THREAD_SAFE, _silenced():
            return self._model.optimize(**options)

    def _load(self) -> None:
        """Hand CBC what is new: the first time row by row, afterwards column by column."""
        if not self._new_variables:
            return
        rows, variables, factors = map(np.concatenate, zip(*self._entries, strict=True))
        described = np.concatenate(self._new_variables).tolist()
        if self._new_rows:
            columns = [(0, self._ffi.NULL, self._ffi.NULL)] * len(described)
        else:
            columns = self._sparse(
                variables - self._loaded_variables, rows, factors, len(described)
            )
        for (lower, upper, cost, integer), terms in zip(described, columns, strict=True):
            kind = b"\1" if integer else b"\0"
            self._cbc.Cbc_addCol(
                self._handle, b"", lower, upper, cost * self._cost_scale, kind, *terms
            )
        if self._new_rows:
            sides = [(sense, side) for sense, block in self._new_rows for side in block.tolist()]
            lines = self._sparse(rows, variables, factors, self._row_count)
            for terms, side in zip(lines, sides, strict=True):
                # CBC drops a row with no terms, which would renumber the rest.
                self._cbc.Cbc_addRow(self._handle, b"", *(terms if terms[0] else _NO_TERMS), *side)
        self._new_rows, self._new_variables, self._entries = [], [], []
        self._loaded_variables = self._variable_count

    def _sparse(self, line: Ints, index: Ints, factors: Floats, lines: int) -> list[_Terms]:
        """Each line's count of terms, and pointers to their indices and factors."""
        width = max(self._row_count, self._variable_count)
        cells, cell = np.unique(line * width + index, return_inverse=True)
        summed = np.bincount(cell, factors).astype(np.float64)
        line, index = np.divmod(cells[summed != 0], width)
        # The pointers below do not keep their arrays alive.
        self._buffers = indices, values = (
            self._ffi.from_buffer("int[]", index.astype(np.intc)),
            self._ffi.from_buffer("double[]", summed[summed != 0]),
        )
        starts = np.searchsorted(line, np.arange(lines + 1)).tolist()
        return [(end - start, indices + start, values + start) for start, end in pairwise(starts)]

    def _answer(self, duals: Floats) -> ProgramResult:
        values = self._read(self._cbc.Cbc_getColSolution, self._variable_count)
        objective, bound = self._model.objective_value, self._model.objective_bound
        return ProgramResult(objective / self._cost_scale, bound / self._cost_scale, values, duals)

    def _read(self, getter: Any, count: int) -> Floats:
        return np.frombuffer(self._ffi.buffer(getter(self._handle), 8 * count)).copy()


@contextmanager
def _silenced() -> Iterator[None]:
    """CBC prints a model's first LP to the process's stdout whatever its log level."""
    stdout, nowhere = os.dup(1), os.open(os.devnull, os.O_WRONLY)
    os.dup2(nowhere, 1)
    try:
        yield
    finally:
        _C_LIBRARY.fflush(None)
        os.dup2(stdout, 1)
        os.close(stdout)
        os.close(nowhere)


def _number(where: Bools, first: int) -> Ints:
    indices = np.full(where.shape, ABSENT, dtype=np.int64)
    indices[where] = np.arange(first, first + np.count_nonzero(where))
    return indices


keep_old_names(__name__)
