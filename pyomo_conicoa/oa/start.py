"""Incumbents from outside the master: the user's start, and a dive on the conic relaxation."""

from __future__ import annotations

import numpy as np

from ..arrays import Vector
from ..errors import ProvedInfeasible
from ..presolve.propagation import implied_bounds
from .parts import Part
from .search import Search

_MOST_SOLVES = 16
_SHARE = 0.3  # of the fractional integers, rounded in one step


def use_start(search: Search, root: Part) -> None:
    """Fix the integers that the user gave values, and complete the point by a dive."""
    start, p = search.record.start, search.problem
    if start is None:
        return
    x = np.append(start, np.nan)[search.record.reduction.source]
    known = p.integer & np.isfinite(x)
    if p.sos and np.isfinite(x[np.concatenate([sos.columns for sos in p.sos])]).all():
        search.subproblems.solve(search.subproblems.choose(np.nan_to_num(x), root))
    if known.any():
        values = np.clip(np.rint(x), p.lb, p.ub)
        dive(search, root, np.where(known, values, p.lb), np.where(known, values, p.ub))


def dive(search: Search, root: Part, lb: Vector, ub: Vector) -> None:
    """Round the least doubtful integers up and solve again, until none is fractional."""
    p, subproblems, record = search.problem, search.subproblems, search.record
    share, x = _SHARE, None
    last: tuple[Vector, Vector, Vector] | None = None  # the step to go back to
    for _ in range(_MOST_SOLVES):
        if x is None:
            x = lb if (lb == ub)[p.integer].all() and not p.sos else _relaxed(search, lb, ub)
        if x is None:
            if last is None:
                return
            (lb, ub, x), share, last = last, share / 4, None
        x = np.where(np.isfinite(x), x, 0.0)
        doubt = np.abs(x - np.rint(x))
        fractional = np.flatnonzero(p.integer & (lb < ub) & (doubt > 1e-4))
        if not len(fractional):
            break
        # A value just above an integer often pays for a little of something: round those last.
        order = np.argsort(np.where(x > np.rint(x), 1 - doubt, doubt)[fractional], kind="stable")
        chosen = fractional[order[: max(1, int(share * len(fractional)))]]
        last, lb = (lb, ub, x), lb.copy()
        lb[chosen], x = np.ceil(x[chosen]), None
    if x is None and last is not None:
        x = last[2]
    if x is not None:
        before = record.cutoff
        outcome = subproblems.solve(subproblems.choose(x, root))
        if record.cutoff < before:
            search.pool.add(search.certificate(outcome))


def _relaxed(search: Search, lb: Vector, ub: Vector) -> Vector | None:
    solver, integer = search.subproblems.solver, search.problem.integer
    try:
        lower, upper = implied_bounds(solver.entries, 3, (lb, ub))
    except ProvedInfeasible:
        return None
    outcome = solver.solve(np.where(integer, lower, lb), np.where(integer, upper, ub))
    return outcome.x if outcome.bound < search.record.cutoff else None
