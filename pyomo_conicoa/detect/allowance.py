"""Counted work, which makes detection end.

Most rules ask only about parts of their term, or about it with a variable less. The others rewrite
a term into ones that need not be simpler, and may lead on without end. They draw on an allowance,
and so does every attempt that fails. A unit is about the work of trying the rules on one term.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Collection

from .nodes import Node, Variable

_FLAT, _PER_NODE = 600.0, 10.0  # for one constraint, at each level of effort
_PER_CASE, _MOST_CASES = 3.0, 1024  # combinations of the values of its discrete variables
_MOST_FOR_PRODUCTS = 40_000.0  # of long sums, which multiply out to far more terms than they have


class Exhausted(Exception):
    """The search in hand has used its share."""


class Allowance:
    def __init__(self) -> None:
        self.total = 0.0  # all that was ever drawn, refunded or not
        self.refunded = 0.0
        self.renew(tuple)

    def renew(self, nodes: Callable[[], Collection[Node]]) -> None:
        """For a constraint with these `nodes`, which are counted only if it comes to that."""
        self.spent, self._limit = 0.0, _FLAT
        self._nodes: Callable[[], Collection[Node]] | None = nodes
        self._start = 0.0

    def begin_search(self) -> None:
        """A search may use half of what is left, so that another way can still be tried."""
        self._start = self.spent

    def draw(self, amount: float) -> None:
        self.spent += amount
        self.total += amount

    def refund(self, amount: float) -> None:
        """For work whose result is kept; a negative amount, if it is thrown away after all."""
        self.spent -= amount
        self.refunded += amount

    def check(self, ahead: float = 0.0) -> None:
        if not self._covers(2 * (self.spent + ahead) - self._start):
            raise Exhausted

    def is_left(self) -> bool:
        return self._covers(self.spent)

    def _covers(self, amount: float) -> bool:
        if amount > self._limit and self._nodes:
            nodes, self._nodes = self._nodes(), None
            variables = [node for node in nodes if isinstance(node, Variable)]
            cases = math.prod(len(v.values or [0]) for v in variables[:20] if v.has_discrete)
            self._limit += _PER_NODE * len(nodes) + _PER_CASE * min(cases, _MOST_CASES)
            self._limit += min(len(variables) ** 3 / 4, _MOST_FOR_PRODUCTS)
        return amount <= self._limit
