"""exp, log, log-sum-exp, and products whose logarithm is convex."""

from __future__ import annotations

import math

from ..emit.context import ABOVE, BELOW, EXACT, Attempt, Context
from ..expr.domains import POSITIVE
from ..expr.linear import Affine, minus, scaled, total
from ..expr.nodes import AFFINE, Call, Form, Node, Product, Sum, argument, form_of
from ..refusal import wrong_curvature
from .powers import EXPONENTIAL, may_invert


def exponential(context: Context, node: Call, direction: int, target: Affine | None) -> Attempt:
    if direction != ABOVE:
        raise wrong_curvature(node, direction, convex=True)
    exponent = yield context.above(node.args[0])
    t = target or context.fresh(0.0)
    context.builder.cone(EXPONENTIAL, (exponent, context.one, t))
    return t


def logarithm(context: Context, node: Call, direction: int, target: Affine | None) -> Attempt:
    inner = node.args[0]
    if direction != BELOW:
        if inner.degree != AFFINE and positive_terms(context, inner):
            return None
        raise wrong_curvature(node, direction, convex=False)
    u = yield context.below(inner)
    t = target or context.fresh()
    context.builder.cone(EXPONENTIAL, (t, context.one, u))
    context.settle(inner, POSITIVE)
    return t


def positive_terms(context: Context, node: Node) -> list[Form]:
    """The terms of a sum, its constant included, if none of them can be negative."""
    if not isinstance(node, Sum) or node.constant < 0:
        return []
    declared = context.graph.declared
    if any(c < 0 <= declared.of(term)[0] for term, c in node.terms.items()):
        return []  # before any linear program is solved for the sign of another term
    if any(c * context.oracle.sign(term) <= 0 for term, c in node.terms.items()):
        return []
    terms: list[Form] = [({term: c}, 0.0) for term, c in node.terms.items()]
    return [*terms, ({}, node.constant)] if node.constant else terms


def log_sum_exp(context: Context, node: Call, direction: int, target: Affine | None) -> Attempt:
    """log Σ fᵢ ≤ t means Σ exp(log fᵢ - t) ≤ 1, which is convex if each log fᵢ is."""
    if direction != ABOVE or node.args[0].degree == AFFINE:
        return None
    terms = positive_terms(context, node.args[0])
    if not terms or not all(may_invert(context, context.graph.node(term)) for term in terms):
        return None
    t = target or context.fresh()
    shares = []
    for term in terms:
        exponent = yield context.above(context.graph.log(term))
        shares.append(context.fresh(0.0))
        context.builder.cone(EXPONENTIAL, (minus(exponent, t), context.one, shares[-1]))
    context.order(total(shares), context.one)
    context.settle(node.args[0], POSITIVE)
    return t


def log_convex_product(
    context: Context, node: Product, direction: int, target: Affine | None
) -> Attempt:
    """Π fᵢ^pᵢ = exp Σ pᵢ log fᵢ, as in ``exp(x) / y`` or ``sqrt(exp(x) + exp(y))``."""
    if not direction or any(base.degree == AFFINE and p > 0 for base, p in node.factors):
        return None
    if not any(_may_be_log_convex(base) for base, _ in node.factors):
        return None
    if context.oracle.sign(node) != direction:
        return None
    if not all(may_invert(context, base) for base, p in node.factors if p > 0):
        return None
    exponent = yield context.above(context.graph.log(scaled(form_of(node), direction)))
    t = target or context.fresh(*((0.0, math.inf) if direction > 0 else (-math.inf, 0.0)))
    context.builder.cone(EXPONENTIAL, (exponent, context.one, scaled(t, direction)))
    return t


def _may_be_log_convex(node: Node) -> bool:
    return any(argument(term, "exp") or isinstance(term, Product) for term in form_of(node)[0])


def affine_times_exponential(
    context: Context, node: Product, direction: int, target: Affine | None
) -> Attempt:
    """a exp(b) = a exp(ab / a) is convex if a ≥ 0 and ab is convex, as in ``x*exp(x)``."""
    if len(node.factors) != 2 or not direction:
        return None
    (a, p), (growth, q) = sorted(node.factors, key=lambda factor: factor[0].degree)
    b = argument(growth, "exp")
    if b is None or a.degree != AFFINE or p != 1 or context.oracle.sign(a) != direction:
        return None
    weight = scaled(form_of(a), direction)
    exponent = yield context.above(context.graph.multiply(weight, scaled(form_of(b), q)))
    y = yield context.ask(weight, EXACT)
    t = target or context.fresh()
    context.builder.cone(EXPONENTIAL, (exponent, y, scaled(t, direction)))
    return t
