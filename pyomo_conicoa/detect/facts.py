"""Signs and ranges that hold at every feasible point, found with no more work than it takes."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp

from ..budget import Budget
from .graph import Graph
from .intervals import EVERYTHING, Box, Interval, meet, times, weighted_sum
from .nodes import (
    AFFINE,
    Node,
    Product,
    Sum,
    Variable,
    argument,
    degree_of,
    form_of,
    variables_in,
)
from .propagation import Propagation, Restriction

LARGEST_BOUND = 1e14  # beyond this a bound is no use as a big-M
_MOST_FRUITLESS_RANGES = 40  # found by linear programs, and not enough to answer the question
_PROGRAM_NOISE = 1e-9


def is_bounded(lo: float, hi: float) -> bool:
    return lo > -LARGEST_BOUND and hi < LARGEST_BOUND


class Facts:
    """What `rows` imply, together with the facts of the enclosing scope.

    A question goes to the declared bounds, then to bounds propagated through the linear rows, then
    through all rows, and if `thorough` to linear programs. The linear rows are in the conic problem
    as they stand. The nonlinear ones are reformulated with the help of these answers, so any bound
    that rests on them is listed in `borrowed`, and must be imposed to keep the argument straight.
    """

    def __init__(
        self, graph: Graph, rows: Sequence[Restriction], budget: Budget, outer: Facts | None = None
    ) -> None:
        self._declared, self._rows, self._budget, self._outer = graph.declared, rows, budget, outer
        self.thorough = False
        self.borrowed: dict[Variable, Interval] = {}
        self._allowance = _MOST_FRUITLESS_RANGES
        self._extremes: dict[Node, Interval] = {}

    def sign(self, node: Node) -> int:
        """+1 if `node` is never negative, -1 if it is never positive, and otherwise 0."""
        lo, hi = self.range(node, lambda lo, hi: lo >= 0 or hi <= 0)
        return 1 if lo >= 0 else -1 if hi <= 0 else 0

    def is_nonnegative(self, node: Node) -> bool:
        return self.range(node, lambda lo, hi: lo >= 0 or hi < 0)[0] >= 0

    def is_positive(self, node: Node) -> bool:
        if isinstance(node, Product) and node.height < 20:
            if all(self.is_positive(base) for base, _ in node.factors):
                return True
        elif isinstance(node, Sum) and node.constant >= 0 and node.terms:
            if all(c > 0 and argument(term, "exp") for term, c in node.terms.items()):
                return True
        elif argument(node, "exp"):
            return True
        return self.range(node, lambda lo, hi: lo > 0 or hi <= 0)[0] > 0

    def bounds(self, node: Node) -> Interval:
        """A range that is tight enough for a big-M, if one can be found."""
        known = self.linear.of(node)
        return known if is_bounded(*known) else self.range(node, is_bounded)

    def range(self, node: Node, enough: Callable[[float, float], bool]) -> Interval:
        """The first range of `node` that is `enough`, or else a valid one."""
        if enough(*(known := self._declared.of(node))) or enough(*(known := self.linear.of(node))):
            return known
        if enough(*(deeper := self.deep.of(node))):
            self.borrow(variables_in(node))
            return deeper
        if self.thorough and (unspent := self._allowance) > 0:
            affine = node.degree == AFFINE
            exact = meet(known, self._extreme(node) if affine else self._programmed.of(node))
            if enough(*exact):
                self._allowance = unspent
                return exact
        return known

    def borrow(self, variables: Sequence[Variable]) -> None:
        for v in variables:
            if self.deep.bounds(v) != self.linear.bounds(v):
                self.borrowed[v] = self.deep.bounds(v)

    @cached_property
    def linear(self) -> Box:
        start = self._outer.linear if self._outer else self._declared
        found = Propagation(self._linear_rows, start.bounds, self._budget)
        return Box(found.bounds, self._parallel_row)

    @cached_property
    def deep(self) -> Box:
        outer = self._outer
        if not outer and len(self._linear_rows) == len(self._rows):
            return self.linear
        start = self.linear.bounds
        found = Propagation(
            [row for row in self._rows if not self._always_holds(row)],
            (lambda v: meet(start(v), outer.deep.bounds(v))) if outer else start,
            self._budget,
        )
        return Box(found.bounds, self._parallel_row)

    def _always_holds(self, row: Restriction) -> bool:
        lo, hi = self._declared.of_form(row.form)
        return row.lo <= lo and hi <= row.hi

    @cached_property
    def _linear_rows(self) -> list[Restriction]:
        return [row for row in self._rows if degree_of(row.form) == AFFINE]

    @cached_property
    def _rows_by_direction(self) -> dict[Any, Interval]:
        found: dict[Any, Interval] = {}
        for (terms, constant), lo, hi in self._linear_rows:
            if len(terms) > 1:
                key, lead = _direction(terms)
                span = times((lo - constant, hi - constant), (1 / lead, 1 / lead))
                found[key] = meet(found.get(key, EVERYTHING), span)
        return found

    def _parallel_row(self, node: Sum) -> Interval:
        key, lead = _direction(node.terms)
        span = self._rows_by_direction.get(key, EVERYTHING)
        known = weighted_sum([(lead, span)], node.constant)
        return meet(known, self._outer._parallel_row(node)) if self._outer else known

    @cached_property
    def _programmed(self) -> Box:
        return Box(lambda v: meet(self.linear.bounds(v), self._extreme(v)), self._extreme)

    @cached_property
    def _program(self) -> _Program:
        rows, facts = list(self._linear_rows), self._outer
        while facts:
            rows, facts = rows + facts._linear_rows, facts._outer
        return _Program(rows, self.linear)

    def _extreme(self, node: Node) -> Interval:
        if node not in self._extremes:
            if self._allowance <= 0:
                return EVERYTHING
            self._allowance -= 1
            terms, constant = form_of(node)
            lo = constant + self._program.least(terms, 1.0, self._budget)
            hi = constant - self._program.least(terms, -1.0, self._budget)
            self._extremes[node] = _loosened(lo, -1.0), _loosened(hi, 1.0)
        return self._extremes[node]


def _direction(terms: dict[Node, float]) -> tuple[Any, float]:
    """What parallel combinations have in common, and the factor that is left."""
    lead = terms[min(terms, key=lambda node: node.index)]
    return frozenset((node, float(f"{c / lead:.13e}")) for node, c in terms.items()), lead


def _loosened(end: float, outwards: float) -> float:
    return 0.0 if abs(end) < _PROGRAM_NOISE else end + outwards * 1e-7 * max(1.0, abs(end))


class _Program:
    """The linear rows as a polyhedron."""

    def __init__(self, rows: Sequence[Restriction], box: Box) -> None:
        self._box = box
        self._position: dict[Node, int] = {}
        entries = [
            (i, self._position.setdefault(node, len(self._position)), c)
            for i, row in enumerate(rows)
            for node, c in row.form[0].items()
        ]
        i, j, values = np.array(entries).reshape(-1, 3).T
        shape = len(rows), len(self._position)
        A = sp.csr_array((values, (i.astype(int), j.astype(int))), shape=shape)
        sides = np.array([r.hi - r.form[1] for r in rows] + [r.form[1] - r.lo for r in rows])
        self._A = sp.vstack([A, -A], format="csr")[np.isfinite(sides)]
        self._b = sides[np.isfinite(sides)]
        self._bounds = [box.of(node) for node in self._position]

    def least(self, terms: dict[Node, float], weight: float, budget: Budget) -> float:
        budget.check()
        outside = {node: weight * a for node, a in terms.items() if node not in self._position}
        offset = self._box.of_form((outside, 0.0))[0]
        if offset == -math.inf or len(outside) == len(terms):
            return offset
        c = np.array([weight * terms.get(node, 0.0) for node in self._position])
        from scipy.optimize import linprog

        scale = np.abs(c).max()
        options = {"time_limit": min(budget.remaining, 1e6), "dual_feasibility_tolerance": 1e-10}
        result = linprog(c / scale, self._A, self._b, bounds=self._bounds, options=options)
        return offset + float(result.fun * scale) if result.status == 0 else -math.inf
