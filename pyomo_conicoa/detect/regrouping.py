"""Other ways to write a sum, for when some of its terms have no conic form on their own."""

from __future__ import annotations

import math
from collections.abc import Collection

from .frame import Frame
from .graph import Graph
from .linear import accumulate, combine, multiple
from .nodes import (
    AFFINE,
    NONLINEAR,
    Form,
    Node,
    Product,
    Sum,
    Variable,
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
    """Take a failed term's switch, divisor or weight of a logarithm out of its like."""
    graph, terms = frame.graph, dict(form[0])
    wanted = {factor for term in failed if term in terms and (factor := _common_factor(term))}
    groups: dict[tuple[Node, float], list[Node]] = {}
    for term in terms:
        factor = _common_factor(term)
        if factor and factor in wanted and (term in failed or _can_help(term, factor)):
            groups.setdefault(factor, []).append(term)
    parts = []
    for (base, p), members in groups.items():
        if len(members) > 1:
            inner = times(graph, ({term: terms.pop(term) for term in members}, 0.0), [(base, -p)])
            parts.append((1.0, graph.multiply(graph.product([(base, p)]), inner)))
    parts += _joined_logs(frame, terms, failed)
    return combine((1.0, (terms, form[1])), *parts) if parts else None


def recentred(frame: Frame, form: Form, failed: Collection[Node]) -> Form | None:
    """Write a polynomial in one variable around a point where all its powers curve one way."""
    wanted = {term.only for term in failed if _whole_power(term)}
    polynomials: dict[Variable, dict[int, Node]] = {}
    for term in form[0] if wanted else ():
        if term.only and term.only in wanted and (p := _whole_power(term)):
            polynomials.setdefault(term.only, {})[p] = term
    kept, parts = dict(form[0]), []
    for v, powers in polynomials.items():
        coefficients = {p: form[0][term] for p, term in powers.items()}
        if len(powers) > 1 and (shifted_form := _around_a_centre(frame, v, coefficients)):
            parts.append((1.0, shifted_form))
            for term in powers.values():
                del kept[term]
    return combine((1.0, (kept, form[1])), *parts) if parts else None


def _whole_power(term: Node) -> int:
    (base, p), *others = factors_of(term)
    return int(p) if not others and base is term.only and p in range(2, _HIGHEST_POWER + 1) else 0


def _around_a_centre(frame: Frame, v: Variable, coefficients: dict[int, float]) -> Form | None:
    """Tries the bounds, and the point that removes the second highest power."""
    n, (lo, hi) = max(coefficients), frame.facts.bounds(v)
    middle = -coefficients.get(n - 1, 0.0) / (n * coefficients[n])
    for centre, side in (middle, 0), (lo, 1), (hi, -1):
        if not abs(centre) < 1e6:
            continue
        taylor = [0.0] * (n + 1)
        for k in range(n + 1):
            parts = [
                c * math.comb(p, k) * centre ** (p - k) for p, c in coefficients.items() if p >= k
            ]
            taylor[k] = sum(parts) if abs(sum(parts)) > 1e-13 * sum(map(abs, parts)) else 0.0
        curvatures = {
            math.copysign(1, c) * side ** (k % 2) for k, c in enumerate(taylor) if k > 1 and c
        }
        if curvatures in ({1}, {-1}):
            step: Form = {v: 1.0}, -centre
            return combine(*((c, frame.graph.power(step, k)) for k, c in enumerate(taylor)))
    return None


def _common_factor(term: Node) -> tuple[Node, float] | None:
    if term.degree != NONLINEAR or not isinstance(term, Product):
        return None
    affine = [(base, p) for base, p in term.factors if base.degree == AFFINE]
    has_log = any(argument(base, "log") for base, _ in term.factors)
    for base, p in sorted(affine, key=lambda f: (not is_literal(f[0]), f[1])):
        if p < 0 or (p == 1 and (has_log or is_literal(base))):
            return base, p
    return None


def _can_help(term: Node, factor: tuple[Node, float]) -> bool:
    """A square can make a product convex, and a log a can do so for -a log b."""
    rest = [other for other in factors_of(term) if other != factor]
    if len(rest) != 1:
        return False
    p, inner = rest[0][1], argument(rest[0][0], "log")
    return p == 2 or bool(inner and multiple(form_of(inner), form_of(factor[0])))


def _joined_logs(
    frame: Frame, terms: dict[Node, float], failed: Collection[Node]
) -> list[tuple[float, Form]]:
    """log a - log b as log(a/b) again, for every a in variables of b. Takes from `terms`."""
    graph, parts = frame.graph, []
    wanted = [(term, b) for term in failed if term in terms and (b := argument(term, "log"))]
    partners: dict[Node, list[tuple[Node, Node]]] = {}
    for term in terms if wanted else ():
        if term not in failed and (a := argument(term, "log")) and a.degree == AFFINE:
            partners.setdefault(next(iter(form_of(a)[0])), []).append((term, a))
    for term, b in wanted:
        c, leaves, factors = terms[term], form_of(b)[0], [(b, -1.0)]
        for partner, a in (pair for leaf in leaves for pair in partners.get(leaf, ())):
            if form_of(a)[0].keys() <= leaves.keys() and -terms.get(partner, 0.0) / c >= 1 - 1e-12:
                accumulate(terms, partner, c)
                factors.append((a, 1.0))
        if len(factors) > 1:
            parts.append((-terms.pop(term), graph.call("log", [graph.product(factors)], math.log)))
    return parts
