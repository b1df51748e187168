"""The bidding methods by name."""

from collections import deque
from collections.abc import Callable, Iterator

from aggregator.methods import deterministic, hierarchical, pooled, stochastic
from aggregator.methods.brief import Brief, Plan
from aggregator.solver import Solver

__all__ = ["METHODS", "Brief", "Plan", "best_plan"]

METHODS: dict[str, Callable[[Brief, Solver], Iterator[Plan]]] = {
    "hf": hierarchical.plans,
    "df": deterministic.plans,
    "sf": stochastic.plans,
    "pooled": pooled.plans,
}


def best_plan(method: str, brief: Brief, solver: Solver | None = None) -> Plan:
    return deque(METHODS[method](brief, solver or Solver()), maxlen=1).pop()
