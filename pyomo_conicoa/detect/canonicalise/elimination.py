"""Gaussian elimination on sparse linear equalities, which drops a row rather than trust noise."""

from __future__ import annotations

from collections.abc import Collection, Iterable

from ..expr.linear import CONSTANT_NOISE
from ..expr.nodes import Form, Node

# Beside the terms that were added up to give it, a coefficient is zero below the first of these.
# Below the second it may be either data or noise.
_ZERO, _DOUBTFUL = 2e-14, 1e-6


class _Row:
    """``terms + constant = 0``. `sizes` adds up the magnitudes that went into each coefficient."""

    def __init__(self, form: Form) -> None:
        self.terms, self.constant = dict(form[0]), form[1]
        self.sizes = {x: abs(c) for x, c in form[0].items()}

    def eliminate(self, x: Node, pivot: _Row) -> bool:
        """False if the result cannot be trusted."""
        k, trusted = -self.terms.pop(x) / pivot.terms[x], True
        for y, c in pivot.terms.items():
            if y is not x:
                value = self.terms.pop(y, 0.0) + k * c
                size = self.sizes[y] = self.sizes.get(y, 0.0) + abs(k) * pivot.sizes[y]
                if abs(value) > _ZERO * size:
                    self.terms[y] = value
                    trusted = trusted and abs(value) > _DOUBTFUL * size
        constant = self.constant + k * pivot.constant
        self.constant = constant if abs(constant) > CONSTANT_NOISE * abs(self.constant) else 0.0
        return trusted


def solved(
    equalities: Iterable[Form], outside: Iterable[Node], wanted: Collection[Node], work: int
) -> dict[Node, Form]:
    """As many of the `wanted` as the equalities determine, in variables that are not `outside`.

    Each form of `equalities` is zero. Nothing is found if it takes more than `work` operations.
    """
    rows = [_Row(form) for form in equalities]
    holders: dict[Node, dict[_Row, None]] = {}
    for row in rows:
        for x in row.terms:
            holders.setdefault(x, {})[row] = None
    dropped: set[_Row] = set()

    def holding(x: Node) -> list[_Row]:
        return [row for row in holders.get(x, ()) if x in row.terms and row not in dropped]

    def pivot_on(x: Node, pivot: _Row) -> int:
        others = [row for row in holding(x) if row is not pivot]
        cost = len(others) * len(pivot.terms)
        for row in others if cost <= work else ():
            if not row.eliminate(x, pivot):
                dropped.add(row)
            for y in pivot.terms:
                holders[y][row] = None
        return cost

    for x in sorted(outside, key=lambda x: len(holders.get(x, ()))):
        if candidates := holding(x):
            pivot = min(candidates, key=lambda row: len(row.terms))
            if (work := work - pivot_on(x, pivot)) < 0:
                return {}
            dropped.add(pivot)
    pivots: dict[Node, _Row] = {}
    for row in rows:
        if row not in dropped and (own := [x for x in row.terms if x in wanted]):
            rising = sum(c > 0 for c in row.terms.values())
            alike = {True: rising, False: len(row.terms) - rising}
            # A defined variable is in few rows, alone on its side, and has no coefficient.
            ranks = [
                (len(holders[x]), alike[row.terms[x] > 0], abs(row.terms[x]) != 1) for x in own
            ]
            x = own[ranks.index(min(ranks))]
            if (work := work - pivot_on(x, row)) < 0:
                return {}
            pivots[x] = row
    return {
        x: (
            {y: -c / row.terms[x] for y, c in row.terms.items() if y is not x},
            -row.constant / row.terms[x] + 0.0,
        )
        for x, row in pivots.items()
        if row not in dropped
    }
