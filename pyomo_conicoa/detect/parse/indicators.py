"""Ties the indicators of disjuncts to each other, with the meaning that `gdp.bigm` gives them.

A nested disjunct holds if its indicator y is true and its parent holds. While the parent does not,
the inner disjunction says nothing, and y is free. So the disjunct is switched by w = y ∧ parent.
Where nothing outside the parent depends on y, it may as well be false with it, and w is y.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import NamedTuple

from ..bounds.fbbt import RangedForm
from ..expr.linear import combine, minus, total
from ..expr.nodes import Form, Node, Variable, form_of, variables_in
from .records import Scope
from .variables import Variables


class Alternatives(NamedTuple):
    """While `scope` holds, at least `least` of the indicators are true; if `exclusive`, no more."""

    origin: int
    scope: Scope
    indicators: Sequence[Form]
    least: int
    exclusive: bool


class Indicators:
    """`uses` gives each expression of the model, with the scope in which it counts."""

    def __init__(
        self,
        variables: Variables,
        groups: Sequence[Alternatives],
        uses: Iterable[tuple[Scope, Iterable[Node]]],
        write: Callable[[RangedForm], None],
    ) -> None:
        self._variables, self._write = variables, write
        self._readers: dict[Node, set[Scope]] = {}  # the scopes that read each variable
        self._owners: dict[Node, set[Scope]] = {}  # and those of an indicator's disjunctions
        self._switches: dict[tuple[Node, Scope], Variable] = {}
        for group in groups:
            for y in _variables(term for form in group.indicators for term in form[0]):
                self._owners.setdefault(y, set()).add(group.scope)
        for scope, nodes in uses:
            for v in _variables(nodes):
                self._readers.setdefault(v, set()).add(scope)

    def tie(self, group: Alternatives) -> None:
        """The group's own scope must have its switch already."""
        scope = group.scope
        on: Form = form_of(scope.indicator) if scope.indicator else ({}, 1.0)
        switches = [
            form_of(self.switch(next(iter(terms)), scope)) if terms else combine((value, on))
            for terms, value in group.indicators
        ]
        if group.least:
            most = 0.0 if group.exclusive else math.inf
            self._write(RangedForm(minus(total(switches), on), 0.0, most))
        if scope.indicator and not group.exclusive:
            for switch in switches:
                self._write(RangedForm(minus(switch, on), -math.inf, 0.0))

    def switch(self, y: Node, scope: Scope) -> Variable:
        """Of the disjunct with the indicator `y`, in a disjunction of `scope`."""
        assert isinstance(y, Variable)
        if scope.indicator is None or self._is_local(y, scope):
            return y
        if (y, scope) not in self._switches:
            self._switches[y, scope] = w = self._variables.auxiliary()
            self._write(RangedForm(({w: 1.0, y: -1.0}, 0.0), -math.inf, 0.0))
            both = total([form_of(y), form_of(scope.indicator)])
            self._write(RangedForm(minus(both, form_of(w)), -math.inf, 1.0))
        return self._switches[y, scope]

    def rest(self, indicator: Form) -> None:
        """Make the indicator of a disjunct that can never hold false, unless something reads it."""
        for y in _variables(indicator[0]):
            if y.is_binary and y not in self._readers and y not in self._owners:
                self._write(RangedForm(indicator, 0.0, 0.0))

    def _is_local(self, y: Variable, scope: Scope) -> bool:
        readers = self._readers.get(y, ())
        inside = all(scope in parser.lineage() for parser in readers)
        return y.is_binary and inside and self._owners[y] == {scope}


def _variables(nodes: Iterable[Node]) -> Iterator[Variable]:
    return (v for node in nodes for v in variables_in(node))
