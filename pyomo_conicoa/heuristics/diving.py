"""A dive on the conic relaxation, for a tree that is slow to find its first incumbent."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from ..errors import ProvedInfeasible
from ..numerics.arrays import Mask, Vector
from ..numerics.tolerances import INTEGRAL_FOR_ROUNDING
from ..propagation.bounds import implied_bounds
from ..search.region import Region
from ..search.state import Search
from .heuristic import Heuristic, Timing

_PATIENCE = 50_000  # nodes without an incumbent, times the problem's stored numbers
_MOST_STEPS = 20
_FEW = 20  # fractional integers, which are then rounded with more care


class Dive(Heuristic):
    """Runs once in a tree."""

    timing = Timing.LP_NODE

    def __init__(self, search: Search) -> None:
        super().__init__(search)
        self._first_node = math.inf

    def begin_tree(self) -> None:
        self._first_node = 1 + _PATIENCE // (1 + self.search.subproblems.solver.entries.M.nnz)

    def is_due(self, node: int) -> bool:
        return node >= self._first_node and self.search.incumbents.cutoff == math.inf

    def run(self, region: Region, x: Vector | None) -> None:
        self._first_node, n = math.inf, self.search.problem.n
        dive(self.search, region, region.lb[:n], region.ub[:n])


def dive(search: Search, region: Region, lb: Vector, ub: Vector) -> None:
    """Round the least doubtful integers and solve again, until none is fractional."""
    p, subproblems, incumbents = search.problem, search.subproblems, search.incumbents
    is_root = np.array_equal(lb, p.lb) and np.array_equal(ub, p.ub)
    x = search.relaxation.x if is_root else _relaxed(search, lb, ub)
    if x is None:
        return
    for _ in range(_MOST_STEPS):
        steps = ((box, _relaxed(search, *box)) for box in _roundings(x, p.integer, lb, ub))
        step = next(((box, point) for box, point in steps if point is not None), None)
        if step is None:
            break
        (lb, ub), x = step
    before = incumbents.cutoff
    outcome = subproblems.solve(subproblems.choose(x, region))
    if incumbents.cutoff < before:
        search.pool.add(search.certificate(outcome))


def _roundings(x: Vector, integer: Mask, lb: Vector, ub: Vector) -> Iterator[tuple[Vector, Vector]]:
    """Bounds to try in turn: half of many to the nearest integer, then some up, then some down."""
    doubt = np.abs(x - np.rint(x))
    fractional = np.flatnonzero(integer & (doubt > INTEGRAL_FOR_ROUNDING))
    if not len(fractional):
        return
    if len(fractional) > _FEW:
        nearest = integer & (doubt <= np.median(doubt[fractional]))
        yield np.where(nearest, np.rint(x), lb), np.where(nearest, np.rint(x), ub)
    rising = fractional[np.argsort((x - np.floor(x))[fractional], kind="stable")]
    some = 1 + len(rising) // 8
    for chosen, values in (rising[-some:], np.ceil(x)), (rising[:some], np.floor(x)):
        lower, upper = lb.copy(), ub.copy()
        lower[chosen] = upper[chosen] = values[chosen]
        yield lower, upper


def _relaxed(search: Search, lb: Vector, ub: Vector) -> Vector | None:
    solver, integer = search.subproblems.solver, search.problem.integer
    try:
        lower, upper = implied_bounds(solver.entries, 3, (lb, ub))
    except ProvedInfeasible:
        return None
    outcome = solver.solve(np.where(integer, lower, lb), np.where(integer, upper, ub))
    return outcome.x if outcome.bound < search.incumbents.cutoff else None
