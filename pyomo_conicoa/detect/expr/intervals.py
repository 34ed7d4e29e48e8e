"""Interval arithmetic on the graph, rounded outward.

An interval covers the points where the node is defined.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import TypeAlias

from .nodes import AFFINE, Call, Form, Node, Product, Ratio, Sum, Variable, argument, postorder
from .rounding import DOWN, UP, added, product, quotient, widened

Interval: TypeAlias = tuple[float, float]

EVERYTHING: Interval = (-math.inf, math.inf)
FAR = 100.0  # widths between an interval and a point that is far from it
_HUGE = 1e300
_RANGES = dict.fromkeys(("sin", "cos", "tanh"), (-1.0, 1.0)) | {"trace_inverse": (0.0, math.inf)}


def meet(a: Interval, b: Interval) -> Interval:
    return max(a[0], b[0]), min(a[1], b[1])


def origin_of(a: Interval) -> float:
    """Where to measure from within `a`: its nearer end if it is far from zero, or else zero."""
    lo, hi = a
    return (lo if lo > 0 else hi) if max(lo, -hi) > FAR * (hi - lo) >= 0 else 0.0


def times(a: Interval, b: Interval) -> Interval:
    if a[0] >= 0 and b[0] >= 0:
        return product(a[0], b[0], DOWN), product(a[1], b[1], UP)
    lo = min([product(x, y, DOWN) for x in a for y in b])
    return lo, max([product(x, y, UP) for x in a for y in b])


def multiplied(c: float, a: Interval) -> Interval:
    return product(c, a[c < 0], DOWN), product(c, a[c > 0], UP)


def magnitude(a: Interval) -> Interval:
    return max(a[0], -a[1], 0.0), max(-a[0], a[1])


def _power(x: float, p: float, way: float) -> float:
    """For x ≥ 0. The exponent may itself be rounded, as 1/3 is."""
    if p == 2:
        return product(x, x, way)
    try:
        result = math.pow(x, p)
    except (OverflowError, ValueError):
        return math.inf
    if x in (0, 1, math.inf) or not p:
        return result
    if p == -1:
        return quotient(1.0, x, way)
    if p == 0.5 and product(result, result, DOWN) == x == product(result, result, UP):
        return result
    if p % 1 == 0 == x % 1 and 1 <= result < 2**53:
        return result
    return max(0.0, widened(result, way, 1 + (abs(p * math.log(x)) if p % 0.5 else 0)))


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
        return (-_power(-lo, p, UP), _power(hi, p, UP)) if p > 0 else EVERYTHING
    lo, hi = (lo, hi) if p > 0 else (hi, lo)
    return min(_power(max(0.0, lo), p, DOWN), _HUGE), _power(max(0.0, hi), p, UP)


def _exp(x: float, way: float) -> float:
    return max(0.0, widened(math.exp(x), way)) if x and x > -math.inf else math.exp(x)


def exp(a: Interval) -> Interval:
    return _exp(min(a[0], 690.0), DOWN), _exp(a[1], UP) if a[1] < 690 else math.inf


def _log(x: float, way: float) -> float:
    return 0.0 if x == 1 else widened(math.log(x), way)


def log(a: Interval) -> Interval:
    return _log(a[0], DOWN) if a[0] > 0 else -math.inf, _log(a[1], UP) if a[1] > 0 else -_HUGE


def weighted_sum(parts: list[tuple[float, Interval]], constant: float = 0.0) -> Interval:
    least, most = [constant], [constant]
    for c, ends in parts:
        lo, hi = ends if c == 1 else multiplied(c, ends)
        least.append(lo)
        most.append(hi)
    return added(least, DOWN), added(most, UP)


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
            result = power(self.of(node.factors[0][0]), node.factors[0][1])
            for base, p in node.factors[1:]:
                result = times(result, power(self.of(base), p))
            if len(node.factors) == 2 and node.factors[1][1] == -1 and node.factors[0][1] == 1:
                result = meet(result, self._share(node.factors[0][0], node.factors[1][0]))
            return min(result[0], _HUGE), max(result[1], -_HUGE)
        if isinstance(node, Ratio):
            lo, hi = self.of(node.scale)
            return times(self.of(node.numerator), power((max(lo, 0.0), hi), -1))
        return self._call(node) if isinstance(node, Call) else EVERYTHING

    def _share(self, part: Node, whole: Node) -> Interval:
        """An exponential's share of a sum of nonnegative terms, as in a logit, is at most all."""
        if not (argument(part, "exp") and isinstance(whole, Sum) and part in whole.terms):
            return EVERYTHING
        if whole.constant < 0 or any(c < 0 or self.of(t)[0] < 0 for t, c in whole.terms.items()):
            return EVERYTHING
        return 0.0, quotient(1.0, whole.terms[part], UP)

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
