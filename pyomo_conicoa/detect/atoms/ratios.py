"""Ratios such as x/(k + x), and products such as x log(1 + x), by division with remainder."""

from __future__ import annotations

from ..emit.context import Attempt, Context
from ..expr.linear import Affine, combine
from ..expr.nodes import Form, Node, Product, argument, factors_of, form_of


def long_division(
    context: Context, node: Product, direction: int, target: Affine | None
) -> Attempt:
    """Write a factor as k s + r, where s is a divisor or stands under a logarithm.

    Then x/(k + x) is 1 - k/(k + x), and x y/(x + y) is y - y²/(x + y). The remainder must be no
    more involved than the factor, or the division would lead further and further away.
    """
    graph = context.graph
    for base, p in node.factors:
        s = base if p < 0 else argument(base, "log") if p == 1 else None
        if s is None:
            continue
        pivot, lead = next(iter(form_of(s)[0].items()))
        for factor in _numerators(node, s):
            a = graph.product(factor)
            if pivot not in a[0]:
                continue
            k = a[0][pivot] / lead
            remainder = combine((1.0, a), (-k, form_of(s)))
            if _involvement(remainder) > _involvement(a):
                continue
            context.builder.allowance.draw(len(remainder[0]) + 1)
            others = [other for other in node.factors if other not in factor]
            parts = [(k, graph.product([*others, (s, 1.0)]))]
            if remainder[0]:
                c, rest = graph.split(remainder)
                parts.append((c, graph.product([*others, *factors_of(rest)])))
            else:
                parts.append((remainder[1], graph.product(others)))
            return (yield context.ask(combine(*parts), direction, target))
    return None


def _involvement(form: Form) -> tuple[int, int]:
    return max([(term.degree, term.height) for term in form[0]], default=(0, 0))


def _numerators(node: Product, s: Node) -> list[list[tuple[Node, float]]]:
    return [[(base, p)] for base, p in node.factors if p > 0 and base is not s]
