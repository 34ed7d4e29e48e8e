"""Moves a point that lies on the edge of an expression's domain just inside it.

The cones are closed and the solvers inexact, so a solution can ask for ``0*log(0)`` or
``sqrt(-1e-12)``, neither of which Pyomo evaluates.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

from ...numerics.arrays import Vector
from ..expr.calculus import evaluate, gradient
from ..expr.domains import NONNEGATIVE, NONZERO, Condition

_FURTHEST = 1e-6  # outside the domain, in the variables' own scale: further out is not noise
_OFF_THE_POLE = 1e-9
_ROUNDS = 4


def move_into_domain(x: Vector, conditions: Sequence[Condition], discrete: bool) -> Vector:
    """Moving `discrete` variables too gives no solution, only a way to evaluate a limit."""
    x = x.copy()
    for attempt in range(_ROUNDS):
        moved = [_step(x, condition, discrete, 10.0**attempt) for condition in conditions]
        if not any(moved):
            break
    return x


def _step(x: Vector, condition: Condition, discrete: bool, boldness: float) -> bool:
    node, kind, _ = condition
    value = evaluate(node, lambda v: float(x[v.column]))
    if math.isnan(value) or (value != 0 if kind == NONZERO else value > 0):
        return False
    rates = {
        v: rate
        for v, rate in gradient(node, lambda v: float(x[v.column])).items()
        if math.isfinite(rate) and (discrete or not v.has_discrete)
    }
    size = sum(abs(g * x[v.column]) for v, g in rates.items())
    if kind == NONNEGATIVE and value == 0 and not size:
        return False
    margin = boldness * (4e-16 * size + (0.0 if kind == NONNEGATIVE else _OFF_THE_POLE))
    for way in (1.0, -1.0) if kind == NONZERO else (1.0,):
        free = {
            v: way * g
            for v, g in rates.items()
            if (x[v.column] < v.hi if way * g > 0 else x[v.column] > v.lo)
        }
        length = sum(g * g for g in free.values())
        if length and -value <= _FURTHEST * max(size, math.sqrt(length)):
            for v, g in free.items():
                x[v.column] = min(max(x[v.column] + g * (margin - value) / length, v.lo), v.hi)
            return True
    return False
