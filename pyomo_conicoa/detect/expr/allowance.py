"""Counted work, which makes detection end.

Most rules ask only about parts of their term, or about it with a variable less. The others rewrite
a term into ones that need not be simpler, and may lead on without end. They draw on an allowance,
and so does every attempt that fails. A unit is about the work of trying the rules on one term.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence

from .nodes import Form, Node, Variable, postorder, variables_in

_FLAT, _PER_NODE = 600.0, 10.0  # for one constraint, at each level of effort
_MOST_FOR_PRODUCTS = 40_000.0  # of long sums, which multiply out to far more terms than they have
# For each combination of the values of the discrete variables: of the constraint, and of a term.
_PER_CASE, _REFUND_PER_CASE, _MOST_CASES = 3.0, 12.0, 1024


class Exhausted(Exception):
    """The search in hand has used its share."""


class Allowance:
    def __init__(self) -> None:
        self.total = 0.0  # all that was ever drawn, refunded or not
        self.renew(())

    def renew(self, forms: Sequence[Form]) -> None:
        """For a constraint with these `forms`, which are measured only if it comes to that."""
        self.spent = self.refunded = self._start = 0.0
        self._limit = self._refundable = _FLAT
        self._forms = forms

    def begin_search(self) -> None:
        """A search may use half of what is left, so that another way can still be tried."""
        self._start = self.spent

    def draw(self, amount: float) -> None:
        self.spent += amount
        self.total += amount

    def refund(self, amount: float) -> None:
        """For work whose result is kept; a negative amount, if it is thrown away after all."""
        if self.refunded + amount > self._refundable:
            self._measure()
            amount = min(amount, self._refundable - self.refunded)
        self.spent -= amount
        self.refunded += amount

    def check(self, ahead: float = 0.0) -> None:
        if not self._covers(2 * (self.spent + ahead) - self._start):
            raise Exhausted

    def is_left(self) -> bool:
        return self._covers(self.spent)

    def _covers(self, amount: float) -> bool:
        if amount > self._limit:
            self._measure()
        return amount <= self._limit

    def _measure(self) -> None:
        terms, self._forms = [term for form in self._forms for term in form[0]], ()
        if not terms:
            return
        nodes: set[Node] = set()
        for term in terms:
            nodes.update(postorder(term, nodes))
        variables = [node for node in nodes if isinstance(node, Variable)]
        self._limit += _PER_NODE * len(nodes) + _PER_CASE * _cases(variables)
        self._limit += min(len(variables) ** 3 / 4, _MOST_FOR_PRODUCTS)
        cases = sum(_cases(variables_in(term)) for term in terms if term.has_discrete)
        self._refundable = self._limit + _REFUND_PER_CASE * cases


def _cases(variables: Iterable[Variable]) -> float:
    counts = [float(len(v.values or range(_MOST_CASES))) for v in variables if v.has_discrete]
    return min(math.prod(counts), _MOST_CASES)
