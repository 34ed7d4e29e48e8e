"""Rounds of split cuts at the root."""

from __future__ import annotations

import math
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...core.budget import Budget, LimitReached
from ...core.problem import ConicProblem
from ...core.solution import Status
from ...engines.conic import ConicEngine, ConicProgram
from ...errors import NumericalTrouble, ProvedInfeasible
from ...numerics.arrays import Sparse, Vector
from ...numerics.rows import NO_ROWS, Rows
from ...options import Options
from .constraint_system import ConstraintSystem
from .lp_relaxation import Relaxation
from .separation import SplitSeparator
from .work_limit import WorkLimit

_ROUNDS = 10
_MOST_SPLITS = 50  # in one round
_MOST_PASSES = 20  # of separation before each round


class SplitCuts(NamedTuple):
    """Rows ``A x ≥ lo`` that every integer-feasible point satisfies."""

    A: Sparse
    lo: Vector
    bound: float | None  # of the relaxation with these rows, as the problem's own objective
    rounds: int


class _Capped(Budget):
    """Ends with another budget, or after some seconds."""

    def __init__(self, whole: Budget, seconds: float) -> None:
        super().__init__(seconds)
        self._whole = whole

    @property
    def remaining(self) -> float:
        return min(super().remaining, self._whole.remaining)

    @property
    def reason_to_stop(self) -> Status | None:
        return self._whole.reason_to_stop or super().reason_to_stop


def split_cuts(
    problem: ConicProblem,
    options: Options,
    engine: ConicEngine,
    budget: Budget,
    *,
    incumbent: Vector | None = None,
    seconds: float = math.inf,
    work_limit: WorkLimit | None = None,
) -> SplitCuts:
    """Cut the relaxation as `options` say; if `seconds` or the budget end, return the cuts so far.

    `auto` returns no rows and no bound unless its trial shows that they pay.
    """
    nothing = SplitCuts(NO_ROWS.matrix(problem.n), NO_ROWS.lo, None, 0)
    name = options.disjunctive_cuts
    most = _ROUNDS if options.disjunctive_rounds is None else options.disjunctive_rounds
    if name == "off" or not problem.integer.any() or budget.reason_to_stop:
        return nothing
    work_limit = (work_limit or WorkLimit()) if name == "auto" else None
    if work_limit and not work_limit.affords(problem):
        return nothing
    budget, rounds = _Capped(budget, seconds), 0
    try:
        system = ConstraintSystem(problem)
        relaxation = Relaxation(system, engine, budget)
    except (ProvedInfeasible, NumericalTrouble):
        return nothing  # the search meets the same, and reports it

    # Each of these leaves the cuts and the bound so far as valid as they were.
    with suppress(LimitReached, NumericalTrouble, ProvedInfeasible):
        relaxation.start()
        inner = _inner_point(system, engine, budget, incumbent) if name == "polar" else None
        separator = SplitSeparator(
            problem.integer, engine, "standard" if work_limit else name, options.threads, inner
        )
        splits = work_limit.splits if work_limit else _MOST_SPLITS
        while rounds < most:
            relaxation.refine(_MOST_PASSES)
            if work_limit and not work_limit.goes_on(
                relaxation.bound, separator.work, most - rounds
            ):
                break
            if not _cut(relaxation, separator, splits, budget):
                break
            rounds += 1
        if work_limit is None or work_limit.paid(relaxation.bound):
            relaxation.catch_up()
    if work_limit and not work_limit.paid(relaxation.bound):
        return nothing._replace(rounds=rounds)
    cuts, bound = relaxation.cuts, relaxation.bound
    return SplitCuts(cuts.matrix(problem.n), cuts.lo, bound if bound > -math.inf else None, rounds)


def _cut(relaxation: Relaxation, separator: SplitSeparator, splits: int, budget: Budget) -> bool:
    """One round. Says whether anything cut off the vertex."""
    if (x := relaxation.point) is None:
        return False
    harvest = separator.separate(relaxation.tightened(), x, separator.promising(x, splits), budget)
    relaxation.add_split_cuts(Rows.stack(harvest.cuts))
    for weights in harvest.dual_points:
        relaxation.add_dual_points(weights)
    separated = harvest.skipped > 0 and relaxation.separate()
    return separated or bool(harvest.cuts or harvest.dual_points)


def _inner_point(
    system: ConstraintSystem, engine: ConicEngine, budget: Budget, incumbent: Vector | None
) -> Vector:
    """Without an objective, an interior-point engine ends well inside the relaxation."""
    if incumbent is not None:
        return incumbent
    program = ConicProgram.relaxing(replace(system.problem, c=np.zeros(system.problem.n)))
    return engine.load(program).solve(budget).x
