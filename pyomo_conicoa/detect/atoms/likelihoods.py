"""Logarithms of probabilities that are differences, such as ``1 - 1/(1 + exp(-a))``."""

from __future__ import annotations

import math

from ..emit.builder import IMPLIED
from ..emit.context import BELOW, Attempt, Context
from ..expr.domains import POSITIVE
from ..expr.linear import Affine, accumulate, add_to, combine, minus, scaled, shifted, total
from ..expr.nodes import Call, Form, Node, Sum, argument, factors_of, form_of, variables_in

_MOST_PRODUCTS = 5000  # of two terms, in one multiplication
_HIGHEST_POWER = 4

Exponentials = dict[Node, float]  # Σ c exp(u), by the exponent u
Factors = dict[Node, float]  # powers of sums of exponentials


def log_of_a_fraction(
    context: Context, node: Call, direction: int, target: Affine | None
) -> Attempt:
    """Over a common divisor D > 0, the argument is (exp(a) - Σ exp(bᵢ))/D. Its logarithm is then

        a + log(1 - Σ exp(bᵢ - a)) - log D.

    A logit's complement has no bᵢ, and a class of an ordered logit has one.
    """
    inner, graph = node.args[0], context.graph
    if not isinstance(inner, Sum) or _has_simpler_forms(context, node, target):
        return None
    if not (fraction := _over_common_divisor(context, inner)):
        return None
    numerator, divisors = fraction
    positive = [(form_of(u), c) for u, c in numerator.items() if c > 0]
    if len(positive) != 1 or not (divisors or positive[0][0][0]):
        return None
    ((a, lead),) = positive
    shares = [(c / lead, graph.exp(minus(form_of(b), a))) for b, c in numerator.items() if c < 0]
    parts = [(-p, graph.log(form_of(divisor))) for divisor, p in divisors.items()]
    rest = graph.call("log", [shifted(combine(*shares), 1.0)], math.log)
    form = combine((1.0, shifted(a, math.log(lead))), (1.0, rest), *parts)
    if not math.isfinite(form[1]) or (shares and direction != BELOW):
        return None
    context.builder.allowance.draw(1.0)
    result = yield context.ask(form, direction, target)
    context.settle(inner, POSITIVE)
    return result


def _has_simpler_forms(context: Context, node: Node, target: Affine | None) -> bool:
    """Against a constant it may be a linear row, and in discrete variables a table."""
    if context.builder.effort >= IMPLIED:
        return False
    is_table = node.has_discrete and all(v.has_discrete for v in variables_in(node))
    return is_table or bool(target and not target[0])


def _over_common_divisor(context: Context, node: Sum) -> tuple[Exponentials, Factors] | None:
    """None unless `node` is made of exponentials alone, and its divisors are positive."""
    graph = context.graph
    terms: list[tuple[Exponentials, Factors]] = [({graph.node(({}, 0.0)): node.constant}, {})]
    for term, c in node.terms.items():
        if u := argument(term, "tanh"):  # which is 2/(1 + exp(-2u)) - 1
            divisor = graph.node(shifted(graph.exp(scaled(form_of(u), -2.0)), 1.0))
            terms += [
                ({graph.node(({}, 0.0)): k * c}, f) for k, f in ((2, {divisor: -1.0}), (-1, {}))
            ]
            continue
        exponent, sums = _exponent(term)
        terms.append(({graph.node(exponent): c}, sums))
    expanded = {base: _exponentials(context, base) for _, sums in terms for base in sums}
    divisors: Factors = {}
    for base, p in (factor for _, sums in terms for factor in sums.items()):
        if not (parts := expanded[base]) or p % 1 or abs(p) > _HIGHEST_POWER:
            return None
        if p < 0:
            if min(parts.values()) < 0:
                return None
            divisors[base] = max(divisors.get(base, 0.0), -p)
    numerator: Exponentials = {}
    for product, sums in terms:
        for base, parts in expanded.items():
            for _ in range(int(sums.get(base, 0.0) + divisors.get(base, 0.0))):
                if len(product) * len(parts) > _MOST_PRODUCTS:
                    return None
                product = _times(context, product, parts)
        add_to(numerator, product, 1.0)
    return numerator, divisors


def _exponent(term: Node) -> tuple[Form, Factors]:
    """u and the other factors, for a term with the factor exp(u)."""
    powers = [(base, p, argument(base, "exp")) for base, p in factors_of(term)]
    exponent = combine(*((p, form_of(u)) for _, p, u in powers if u))
    return exponent, {base: p for base, p, u in powers if not u}


def _exponentials(context: Context, node: Node) -> Exponentials:
    """Empty unless `node` is a sum of exponentials and a constant."""
    if not isinstance(node, Sum):
        return {}
    found: Exponentials = {}
    accumulate(found, context.graph.node(({}, 0.0)), node.constant)
    for term, c in node.terms.items():
        exponent, others = _exponent(term)
        if others:
            return {}
        accumulate(found, context.graph.node(exponent), c)
    return found


def _times(context: Context, a: Exponentials, b: Exponentials) -> Exponentials:
    context.builder.allowance.draw(0.02 * len(a) * len(b))
    context.builder.allowance.check()
    product: Exponentials = {}
    for u, c in a.items():
        for v, d in b.items():
            accumulate(product, context.graph.node(total([form_of(u), form_of(v)])), c * d)
    return product
