"""Products of powers: squares, roots, reciprocals, geometric means and convex monomials."""

from __future__ import annotations

import math
from collections.abc import Sequence

from ...cones import Exponential, Power, Rotated
from ...numerics.tolerances import CANCELLATION
from ..emit.context import ABOVE, BELOW, EXACT, Attempt, Context, Task
from ..expr.domains import NONZERO, POSITIVE
from ..expr.linear import Affine, scaled
from ..expr.nodes import AFFINE, Factors, Node, Product, argument
from ..refusal import Refusal, no_form, unknown_sign, wrong_curvature

DEGREE_NOISE = 1e-9  # forgiven in a sum of exponents
ROTATED, EXPONENTIAL = Rotated(3), Exponential()


def product_of_powers(
    context: Context, node: Product, direction: int, target: Affine | None
) -> Attempt:
    """With nonnegative bases, Π aᵢ^pᵢ is concave if every p > 0 and Σp ≤ 1. It is convex if every
    p < 0, or if one is positive and Σp ≥ 1."""
    factors = node.factors
    if direction == ABOVE and len(factors) == 1 and factors[0][1] == 2:
        base = factors[0][0]
        w = (
            (yield context.ask(base, EXACT))
            if base.degree == AFFINE
            else (yield from magnitude(context, base))
        )
        t = target or context.fresh(0.0)
        context.builder.cone(ROTATED, (t, context.constant(0.5), w))
        return t

    rising, degree = sum([p > 0 for _, p in factors]), sum([p for _, p in factors])
    convex = rising == 0 or (rising == 1 and degree >= 1 - DEGREE_NOISE)
    if not convex and (rising < len(factors) or degree > 1 + DEGREE_NOISE):
        return None
    sign, factors = _oriented(context, node, convex, direction)
    if sign < 0:
        return (yield context.ask(context.graph.product(factors, -1.0), direction, target))
    if direction != (ABOVE if convex else BELOW):
        raise wrong_curvature(node, direction, convex)
    return (yield from (_convex if convex else _concave)(context, factors, target))


def power_of_a_product(
    context: Context, node: Product, direction: int, target: Affine | None
) -> Attempt:
    """Takes back out a power that the graph spread over the factors, as in ``sqrt(x/(1 + x))``."""
    size = abs(node.factors[0][1])
    if len(node.factors) < 2 or any(abs(p) != size for _, p in node.factors):
        return None
    for p in (-1.0,) if size == 1 else (size, -size):
        factors = tuple((base, q / p) for base, q in node.factors)
        if max(q for _, q in factors) > 0 and (p > 0 or may_invert(context, node)):
            mark, graph = context.builder.mark(), context.graph
            whole = graph.monomial(((graph.monomial(factors), p),))
            try:
                return (yield from product_of_powers(context, whole, direction, target))
            except Refusal:
                context.builder.rewind(mark)
    return None


def may_invert(context: Context, node: Node) -> bool:
    """Whether a rule may bring in 1/node or log(node), for a node that is never negative.

    If a continuous node reaches zero, no conic form is found for these. But a discrete value at
    which they are undefined would be ruled out, although the user's expression is defined there.
    """
    return not node.has_discrete or context.oracle.is_positive(node)


def nonnegative_base(context: Context, base: Node, p: float) -> tuple[int, Node]:
    """σ and u ≥ 0 with ``base^p = σ u^p``; σ is 0 if the sign of the base is unknown."""
    if inner := argument(base, "abs"):
        sign = context.oracle.sign(inner)
        return 1, base if not sign else inner if sign > 0 else context.graph.negated(inner)
    sign = 1 if p % 1 else context.oracle.sign(base)
    if sign >= 0:
        return sign, base
    return -1 if p % 2 else 1, context.graph.negated(base)


def _oriented(context: Context, node: Product, convex: bool, direction: int) -> tuple[int, Factors]:
    sign, factors, unknown = 1, [], []
    for base, p in node.factors:
        if not (convex and p > 0 and (p % 2 == 0 or argument(base, "abs"))):
            own, base = nonnegative_base(context, base, p)
            unknown += [] if own else [(base, p)]
            sign *= own or 1
        factors.append((base, p))
    if unknown:
        needed = sign * direction * (ABOVE if convex else BELOW)
        helpful = [base for base, p in unknown if needed > 0 or (needed and p % 2)]
        raise unknown_sign(node, helpful[0], needed) if helpful else no_form(node, direction)
    return sign, tuple(factors)


def magnitude(context: Context, node: Node) -> Task:
    """A stand-in for a cone entry that counts by its absolute value."""
    node = argument(node, "abs") or node
    sign = EXACT if node.degree == AFFINE else context.oracle.sign(node)
    try:
        return (yield context.ask(node, sign))
    except Refusal as refusal:
        if sign or node.degree == AFFINE or refusal.fix:
            raise
        reason = "stands under a square, a norm or abs, but is neither affine nor of a known sign"
        raise Refusal(node, reason) from None


def _convex(context: Context, factors: Factors, target: Affine | None) -> Task:
    """t Π yⱼ^|qⱼ| ≥ |x|^p, or ≥ 1 where there is no numerator x."""
    numerator = [factor for factor in factors if factor[1] > 0]
    if not numerator and len(factors) > 2:
        exponent = yield context.above(context.graph.log(context.graph.product(factors)))
        t = target or context.fresh(0.0)
        context.builder.cone(EXPONENTIAL, (exponent, context.one, t))
        return t
    weighted = []
    for base, p in factors:
        if p < 0:
            weighted.append(((yield context.below(base)), -p))
            context.settle(base, POSITIVE if p % 1 else NONZERO)
    z = context.one
    for base, p in numerator:
        symmetric = p % 2 == 0 or argument(base, "abs")
        z = (yield from magnitude(context, base)) if symmetric else (yield context.above(base))
        weighted.append((context.one, sum([q for _, q in factors]) - 1))
    t = target or context.fresh(0.0)
    geometric_mean(context, [(t, 1.0), *weighted], z)
    return t


def _concave(context: Context, factors: Factors, target: Affine | None) -> Task:
    if target and not target[0] and target[1] > 0 and len(factors) > 2 and context is context.root:
        logarithm = yield context.below(context.graph.log(context.graph.product(factors)))
        context.builder.row(logarithm, lo=math.log(target[1]))
        return target
    weighted = []
    for base, p in factors:
        weighted.append(((yield context.below(base)), p))
        context.settle(base)
    weighted.append((context.one, 1 - sum([p for _, p in factors])))
    t = hypograph(context, target)
    geometric_mean(context, weighted, t)
    return t


def hypograph(context: Context, target: Affine | None) -> Affine:
    """For a cone that bounds |t|, which a negative target must not be put into."""
    return target if target and context.builder.is_nonnegative(target) else context.fresh(0.0)


def geometric_mean(context: Context, weighted: Sequence[tuple[Affine, float]], z: Affine) -> None:
    """Π aᵢ^(wᵢ/Σw) ≥ |z|, as a balanced tree of three-dimensional cones."""
    if weighted[-1][0] is context.one and weighted[-1][1] <= DEGREE_NOISE:
        weighted = weighted[:-1]
    if len(weighted) == 1:
        context.order(z, weighted[0][0])
        context.order(scaled(z, -1.0), weighted[0][0])
        return
    sides = []
    middle = (len(weighted) + 1) // 2
    for half in weighted[:middle], weighted[middle:]:
        mean = half[0][0] if len(half) == 1 else context.fresh(0.0)
        if len(half) > 1:
            geometric_mean(context, half, mean)
        sides.append((mean, sum([w for _, w in half])))
    (u, a), (v, b) = sides
    if abs(a - b) <= CANCELLATION * a:
        context.builder.cone(ROTATED, (u, scaled(v, 0.5), z))
    else:
        context.builder.cone(Power(a / (a + b)), (u, v, z))
