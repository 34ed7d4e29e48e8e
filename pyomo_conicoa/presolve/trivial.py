"""Removes fixed columns, idle rows, and cones that are really linear."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..core.problem import ConicProblem
from ..numerics.arrays import Vector
from ..propagation.bounds import implied_bounds, settled
from ..propagation.redundancy import Simplified
from ..propagation.stacked import StackedRows
from .reduction import Reduction


def round_integer_bounds(p: ConicProblem) -> ConicProblem:
    lb, ub = settled(p.lb, p.ub, p.integer)
    return replace(p, lb=lb, ub=ub)


def _at_most(side: Vector, h: Vector) -> Vector:
    """``side - h``, rounded down where h swallows digits of the side."""
    difference = side - h
    return np.where(difference + h > side, np.nextafter(difference, -np.inf), difference)


def remove_trivial(p: ConicProblem) -> Reduction:
    entries = StackedRows(p)
    # A continuous column keeps its own bounds, as implied ones only add rows to each subproblem.
    lb, ub = implied_bounds(entries, rounds=4)
    exact = p.integer | (lb == ub)
    simple = Simplified(entries, np.where(exact, lb, p.lb), np.where(exact, ub, p.ub)).run()

    alive = (simple.lo > -np.inf) | (simple.hi < np.inf)
    origin = np.concatenate([p.row_origin, *(np.repeat(b.origin, b.cone.dim) for b in p.blocks)])
    blocks = [
        block.take(np.flatnonzero(~linear[:, 0])) if linear.any() else block
        for block, (linear,) in entries.batches(simple.linear)
    ]
    p = replace(
        p,
        lb=simple.lb,
        ub=simple.ub,
        A=entries.M[alive],
        lo=_at_most(simple.lo, entries.h)[alive],
        hi=0.0 - _at_most(-simple.hi, -entries.h)[alive],
        row_origin=origin[alive],
    ).with_blocks(blocks)
    fixed = (p.lb == p.ub) & ~p.in_sets
    if not fixed.any():
        return Reduction.same_columns(p)
    return Reduction.eliminating(p, fixed, np.where(fixed, p.lb, 0.0))
