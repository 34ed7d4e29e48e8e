"""What an expression needs in order to be defined: the domains of log, roots and division."""

from __future__ import annotations

from typing import NamedTuple

from .graph import Graph
from .nodes import Form, Node, Product, Variable

NONNEGATIVE, POSITIVE, NONZERO = range(3)


class Condition(NamedTuple):
    """It applies only where every guard, an expression that is 0 or 1, is 1."""

    node: Node
    kind: int
    guards: tuple[Node, ...] = ()


def conditions(graph: Graph, form: Form, kind: int) -> list[Condition]:
    """The simplest conditions for `form` to be of this kind, less what bounds make obvious."""
    if not form[0]:
        return []
    c, node = graph.split(form)
    if not isinstance(node, Product):
        return _unless_obvious(node if c > 0 or kind == NONZERO else graph.negated(node), kind)
    found: list[Condition] = []
    unknown, sign, may_vanish = [], c, False
    for base, p in node.factors:
        lo, hi = graph.declared.of(base)
        own = 1 if lo >= 0 or p % 1 else -1 if hi <= 0 else 0
        if p % 2 == 1 and not own and kind != NONZERO:
            unknown.append(base)
            continue
        sign *= own if p % 2 == 1 else 1
        if p > 0 and lo <= 0 <= hi:
            may_vanish = True
            if kind == POSITIVE and own:
                found.append(Condition(base if own > 0 else graph.negated(base), POSITIVE))
            elif kind != NONNEGATIVE:
                found.append(Condition(base, NONZERO))
    if kind == NONZERO or (not unknown and sign > 0):
        return found
    if len(unknown) == 1 and (kind == POSITIVE or not may_vanish):
        return [*found, Condition(unknown[0] if sign > 0 else graph.negated(unknown[0]), kind)]
    return [*found, Condition(node if c > 0 else graph.negated(node), kind)]


def _unless_obvious(node: Node, kind: int) -> list[Condition]:
    if isinstance(node, Variable) and (node.lo > 0 or (kind == NONNEGATIVE and node.lo == 0)):
        return []
    return [Condition(node, kind)]
