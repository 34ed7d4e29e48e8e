"""Ratio objectives, as Dinkelbach's method needs them.

Where D > 0, ``N / D ≤ λ`` exactly if ``N - λ D ≤ 0``. The draft gets the objective ``N - λ d`` and
a variable d that is held on one side by D, so that only a cost changes with λ.
"""

from __future__ import annotations

import math
from dataclasses import replace
from typing import NamedTuple

from ..bounds.oracle import BoundOracle
from ..expr.graph import Graph
from ..expr.linear import combine, minus, scaled
from ..expr.nodes import AFFINE, Form, Node, Product, Variable, degree_of, form_of
from .draft import Draft, restate
from .monotone import Goal, as_product, shift


class Fraction(NamedTuple):
    variable: Variable  # d
    divisor: Node
    weight: float  # the λ of the draft's objective
    side: int  # +1 if d ≥ D, -1 if d ≤ D, and 0 if they are equal
    least: float  # a lower bound on D, which is negative if a solve must prove it positive


def ratio_goal(graph: Graph, oracle: BoundOracle, goal: Goal) -> Goal | None:
    found = as_product(graph, goal.form)
    if found is None or not isinstance(found[1], Product):
        return None
    c, factors = found[0], found[1].factors
    numerator = graph.product([(base, p) for base, p in factors if p > 0], c)
    divisor = graph.product([(base, -p) for base, p in factors if p < 0])
    if not divisor[0]:
        return None
    if oracle.sign(graph.node(divisor)) < 0:
        numerator, divisor = scaled(numerator, -1.0), scaled(divisor, -1.0)
    steps = (shift(goal.form[1]), *goal.steps)
    return replace(goal, form=numerator, divisor=divisor, steps=steps, remark="a ratio")


def divide(
    draft: Draft, oracle: BoundOracle, divisor: Form, side: int, may_vanish: bool
) -> Fraction | None:
    """Take the draft's objective as a numerator. None if the divisor's sign cannot be known.

    The divisor `may_vanish` only if the user's model is undefined where it does.
    """
    objective, node = draft.objective, draft.graph.node(divisor)
    assert objective is not None
    side = 0 if degree_of(divisor) == AFFINE else side
    least = oracle.range(node, lambda lo, _: lo > 0 or (lo == 0 and side >= 0))[0]
    if least < 0 and oracle.is_nonnegative(node):
        least = 0.0
    if least <= 0 and not may_vanish:
        least = -math.inf
    if least < 0 and side < 0:  # otherwise a solve can find the least divisor
        return None
    step = _least_step(divisor) if may_vanish else 0.0
    d = draft.new_variable(step or -math.inf, math.inf, objective.origin, "the divisor")
    lo, hi = -math.inf if side > 0 else 0.0, math.inf if side < 0 else 0.0
    draft.require(minus(divisor, form_of(d)), lo, hi, objective.origin)
    weight = (side or 1) * (1.0 if draft.maximise else -1.0)
    restate(objective, combine((1.0, objective.form), (-weight, form_of(d))))
    return Fraction(d, node, weight, side, max(least, step) if step else least)


def _least_step(divisor: Form) -> float:
    """A positive sum of counts that is not zero, as a divisor is not, is at least this."""
    terms, constant = divisor
    counts = all(isinstance(v, Variable) and v.integer and v.lo >= 0 for v in terms)
    return max(min(terms.values()), 0.0) if counts and not constant else 0.0
