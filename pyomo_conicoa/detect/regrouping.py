"""Other ways to write a sum, for when some of its terms have no conic form on their own."""

from __future__ import annotations

import math
from collections.abc import Collection

from .frame import Frame
from .graph import Graph
from .linear import accumulate, combine, relation, shifted
from .nodes import (
    AFFINE,
    NONLINEAR,
    Form,
    Node,
    Product,
    Sum,
    argument,
    factors_of,
    form_of,
    is_literal,
)

_MOST_TERMS = 20_000  # that one product may be multiplied out into
_HIGHEST_POWER = 8


def distributed(frame: Frame, form: Form, failed: Collection[Node]) -> Form | None:
    """Multiply out the failed products: their nonlinear sums if they have any, else the affine."""
    kept, parts = dict(form[0]), []
    for term in failed:
        if term in kept and term.degree == NONLINEAR and isinstance(term, Product):
            frame.draft.budget.check()
            if (expanded := _multiplied_out(frame.graph, term)) is not None:
                parts.append((kept.pop(term), expanded))
    return combine((1.0, (kept, form[1])), *parts) if parts else None


def _multiplied_out(graph: Graph, node: Product) -> Form | None:
    sums = [
        (base, p)
        for base, p in node.factors
        if isinstance(base, Sum) and p % 1 == 0 and 0 < p <= _HIGHEST_POWER and not is_literal(base)
    ]
    sums = [factor for factor in sums if factor[0].degree != AFFINE] or sums
    size = math.prod(math.comb(len(base.terms) + int(p), int(p)) for base, p in sums)
    if not sums or size > _MOST_TERMS:
        return None
    polynomial: Form = {}, 1.0
    for base, p in sums:
        for _ in range(int(p)):
            parts = [(c, times(graph, polynomial, factors_of(t))) for t, c in base.terms.items()]
            polynomial = combine(*parts, (base.constant, polynomial))
    return times(graph, polynomial, [factor for factor in node.factors if factor not in sums])


def times(graph: Graph, form: Form, factors: Collection[tuple[Node, float]]) -> Form:
    """Each term of `form` times the factors."""
    parts = [(c, graph.product([*factors_of(term), *factors])) for term, c in form[0].items()]
    return combine(*parts, (form[1], graph.product(factors)))


def regrouped(frame: Frame, form: Form, failed: Collection[Node]) -> Form | None:
    """Take a failed term's switch, divisor or weight of a logarithm out of all terms that have it."""
    graph, terms = frame.graph, dict(form[0])
    wanted = {factor for term in failed if term in terms and (factor := _common_factor(term))}
    groups: dict[tuple[Node, float], list[Node]] = {}
    for term in terms:
        if (factor := _common_factor(term)) in wanted and factor:
            groups.setdefault(factor, []).append(term)
    parts = []
    for (base, p), members in groups.items():
        if len(members) > 1:
            inner = times(graph, ({term: terms.pop(term) for term in members}, 0.0), [(base, -p)])
            parts.append((1.0, graph.multiply(graph.product([(base, p)]), inner)))
    parts += _log_ratios(frame, terms, failed)
    return combine((1.0, (terms, form[1])), *parts) if parts else None


def _common_factor(term: Node) -> tuple[Node, float] | None:
    if term.degree != NONLINEAR or not isinstance(term, Product):
        return None
    affine = [(base, p) for base, p in term.factors if base.degree == AFFINE]
    has_log = any(argument(base, "log") for base, _ in term.factors)
    for base, p in sorted(affine, key=lambda f: (not is_literal(f[0]), f[1])):
        if p < 0 or (p == 1 and (has_log or is_literal(base))):
            return base, p
    return None


def _log_ratios(
    frame: Frame, terms: dict[Node, float], failed: Collection[Node]
) -> list[tuple[float, Form]]:
    """log(k a + r) - log a is log(k + r/a), which is convex. Takes what it uses out of `terms`."""
    graph, parts = frame.graph, []
    partners: dict[frozenset[Node], list[Node]] = {}
    for term in terms:
        if term not in failed and (a := argument(term, "log")):
            partners.setdefault(frozenset(form_of(a)[0]), []).append(term)
    for term in failed:
        if term not in terms or not (b := argument(term, "log")):
            continue
        for partner in partners.get(frozenset(form_of(b)[0]), ()):
            a = next(iter(partner.children()))
            found, c = relation(form_of(b), form_of(a)), terms[term]
            if found and min(found) > 0 and -terms.get(partner, 0.0) / c >= 1 - 1e-12:
                k, r = found
                parts.append((c, graph.log(shifted(graph.product([(a, -1.0)], r), k))))
                accumulate(terms, partner, terms.pop(term))
                break
    return parts
