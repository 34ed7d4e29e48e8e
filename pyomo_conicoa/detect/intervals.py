"""Interval arithmetic on the graph. An interval covers the points where the node is defined."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import TypeAlias

from .nodes import AFFINE, Call, Form, Node, Product, Ratio, Sum, Variable, postorder

Interval: TypeAlias = tuple[float, float]

EVERYTHING: Interval = (-math.inf, math.inf)
NOISE = 1e-13  # an end this small beside the terms that make it up is zero
_HUGE = 1e300
_RANGES = {"sin": (-1.0, 1.0), "cos": (-1.0, 1.0), "trace_inverse": (0.0, math.inf)}


def meet(a: Interval, b: Interval) -> Interval:
    return max(a[0], b[0]), min(a[1], b[1])


def times(a: Interval, b: Interval) -> Interval:
    corners = [x * y if x and y else 0.0 for x in a for y in b]
    return min(corners), max(corners)


def magnitude(a: Interval) -> Interval:
    return max(a[0], -a[1], 0.0), max(-a[0], a[1])


def _power(x: float, p: float) -> float:
    try:
        return math.pow(x, p)
    except (OverflowError, ValueError):
        return math.inf


def power(a: Interval, p: float) -> Interval:
    lo, hi = a
    if p == 1:
        return a
    if p % 2 == 0:
        lo, hi = magnitude(a)
    elif p % 2 == 1 and lo < 0:
        if hi <= 0:
            lo, hi = power((-hi, -lo), p)
            return -hi, -lo
        return (-_power(-lo, p), _power(hi, p)) if p > 0 else EVERYTHING
    ends = _power(max(0.0, lo), p), _power(max(0.0, hi), p)
    return min(*ends, _HUGE), max(ends)


def exp(a: Interval) -> Interval:
    return math.exp(min(a[0], 690.0)), math.exp(a[1]) if a[1] < 690 else math.inf


def log(a: Interval) -> Interval:
    return math.log(a[0]) if a[0] > 0 else -math.inf, math.log(a[1]) if a[1] > 0 else -_HUGE


def weighted_sum(parts: list[tuple[float, Interval]], constant: float = 0.0) -> Interval:
    lo = hi = constant
    lo_size = hi_size = abs(constant)
    for c, (a, b) in parts:
        least, most = (c * a, c * b) if c > 0 else (c * b, c * a)
        lo, lo_size = lo + least, lo_size + abs(least)
        hi, hi_size = hi + most, hi_size + abs(most)
    lo = 0.0 if abs(lo) < NOISE * lo_size else lo if lo < math.inf else -math.inf
    hi = 0.0 if abs(hi) < NOISE * hi_size else hi if hi > -math.inf else math.inf
    return lo, hi


class Box:
    """Ranges of nodes, given ranges of the variables.

    `bounds` gives those; `refine` may know more about an affine node than its variables tell.
    """

    def __init__(
        self,
        bounds: Callable[[Variable], Interval] = lambda v: (v.lo, v.hi),
        refine: Callable[[Sum], Interval] | None = None,
    ) -> None:
        self.bounds, self._refine = bounds, refine
        self._known: dict[Node, Interval] = {}

    def of(self, node: Node) -> Interval:
        if isinstance(node, Variable):
            return self.bounds(node)
        known = self._known
        if node not in known:
            for part in postorder(node, known):
                known[part] = self._compute(part)
        return known[node]

    def of_form(self, form: Form) -> Interval:
        return weighted_sum([(c, self.of(node)) for node, c in form[0].items()], form[1])

    def _compute(self, node: Node) -> Interval:
        if isinstance(node, Variable):
            return self.bounds(node)
        if isinstance(node, Sum):
            result = self.of_form((node.terms, node.constant))
            if self._refine and node.degree == AFFINE and len(node.terms) > 1:
                return meet(result, self._refine(node))
            return result
        if isinstance(node, Product):
            result = 1.0, 1.0
            for base, p in node.factors:
                result = times(result, power(self.of(base), p))
            return min(result[0], _HUGE), max(result[1], -_HUGE)
        if isinstance(node, Ratio):
            lo, hi = self.of(node.scale)
            return times(self.of(node.numerator), power((max(lo, 0.0), hi), -1))
        return self._call(node) if isinstance(node, Call) else EVERYTHING

    def _call(self, node: Call) -> Interval:
        args = [self.of(arg) for arg in node.args]
        if unary := {"exp": exp, "log": log, "abs": magnitude}.get(node.name):
            return unary(args[0])
        if node.name in ("max", "min"):
            pick = max if node.name == "max" else min
            return pick(a[0] for a in args), pick(a[1] for a in args)
        if node.name == "if":
            return min(args[1][0], args[2][0]), max(args[1][1], args[2][1])
        return _RANGES.get(node.name, EVERYTHING)
