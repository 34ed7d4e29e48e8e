"""Euclidean norms, p-norms and their concave relatives."""

from __future__ import annotations

from collections.abc import Sequence

from ..emit.context import ABOVE, BELOW, Attempt, Context
from ..expr.linear import Affine, scaled, total
from ..expr.nodes import AFFINE, QUADRATIC, Form, Node, Product, Sum, factors_of, form_of
from ..quadratic.centring import is_binary, value_at
from ..quadratic.forms import as_squares
from ..quadratic.second_order import quadratic_cone, second_order
from .exponential import positive_terms
from .powers import DEGREE_NOISE, geometric_mean, hypograph, magnitude, may_invert


def euclidean_norm(
    context: Context, node: Product, direction: int, target: Affine | None
) -> Affine | None:
    """q^p = ‖w‖^2p for a nonnegative quadratic q = Σ wᵢ² and ½ ≤ p < 1."""
    base, p = node.factors[0]
    if len(node.factors) > 1 or base.degree != QUADRATIC or direction != ABOVE:
        return None
    if not 0.5 - DEGREE_NOISE <= p < 1 or (roots := as_squares(context, form_of(base))) is None:
        return None
    context.settle(base)
    return _power_of_a_norm(context, roots, p, target)


def _power_of_a_norm(
    context: Context, roots: Sequence[Form], p: float, target: Affine | None
) -> Affine:
    t = target or context.fresh(0.0)
    norm = t if p <= 0.5 + DEGREE_NOISE else context.fresh(0.0)
    second_order(context, norm, [context.affine(root) for root in roots])
    if norm is not t:
        geometric_mean(context, [(t, 1.0), (context.one, 2 * p - 1)], norm)
    return t


def root_of_binaries(
    context: Context, node: Node, direction: int, target: Affine | None
) -> Affine | None:
    """(σ + Σ cᵢ bᵢ)^p is a norm for σ, cᵢ ≥ 0 and 0 < p < 1, since bᵢ equals any power of itself.

    A negative weight goes to the complement of its binary. Each entry of the cone holds one binary,
    which is what the polymatroid cuts look for. Squares may stand under the root too.
    """
    (base, p), *others = factors_of(node)
    if others or direction != ABOVE or not 0 < p < 1 or base.degree > QUADRATIC:
        return None
    terms, constant = form_of(base)
    weights = {b: c for b, c in terms.items() if is_binary(b)}
    if not weights:
        return None
    least = value_at({b: 1.0 for b, c in weights.items() if c < 0}, (weights, constant))
    rest = {term: c for term, c in terms.items() if term not in weights}
    euclidean = p >= 0.5 - DEGREE_NOISE
    q = 0.5 if euclidean else p
    roots: list[Form] = [
        ({b: c**q}, 0.0) if c > 0 else ({b: -((-c) ** q)}, (-c) ** q) for b, c in weights.items()
    ]
    if rest:
        if not euclidean or (squares := as_squares(context, (rest, least))) is None:
            return None
        roots += squares
    elif least < 0:
        return None
    elif least:
        roots.append(({}, least**q))
    context.settle(base)
    context.builder.note("root of binaries written as a norm")
    if euclidean:
        return _power_of_a_norm(context, roots, p, target)
    t = target or context.fresh(0.0)
    _norm(context, t, [context.affine(root) for root in roots], 1 / p)
    return t


def square_root_of_binaries(
    context: Context, node: Node, direction: int, target: Affine | None
) -> Affine | None:
    """The roots that give a second-order cone, which is better than a table of cases."""
    if node.only or factors_of(node)[0][1] < 0.5 - DEGREE_NOISE:
        return None
    return root_of_binaries(context, node, direction, target)


def root_of_a_cone(
    context: Context, node: Product, direction: int, target: Affine | None
) -> Affine | None:
    """t ≤ sqrt(u v - ‖w‖²) means t² + ‖w‖² ≤ u v."""
    base, p = node.factors[0]
    if len(node.factors) > 1 or base.degree != QUADRATIC or direction != BELOW or p > 0.5 or p < 0:
        return None
    t = hypograph(context, target)
    root = t if p == 0.5 else context.fresh(0.0)
    if not quadratic_cone(context, scaled(form_of(base), -1.0), [root]):
        return None
    if root is not t:
        geometric_mean(context, [(root, 2 * p), (context.one, 1 - 2 * p)], t)
    context.settle(base)
    return t


def power_of_a_sum(
    context: Context, node: Product, direction: int, target: Affine | None
) -> Attempt:
    """(Σ fᵢ)^p is the (1/p)-norm of the eᵢ = fᵢ^p, for fᵢ ≥ 0.

    For 0 < p < 1 it is convex if each eᵢ is; for other p it is concave if each eᵢ is.
    """
    base, p = node.factors[0]
    if len(node.factors) > 1 or not isinstance(base, Sum) or base.degree == AFFINE:
        return None
    if direction != (ABOVE if 0 < p < 1 else BELOW) or not (terms := positive_terms(context, base)):
        return None
    graph, entries = context.graph, []
    if p < 0 and not all(may_invert(context, graph.node(term)) for term in terms):
        return None
    for term in terms:
        entry = graph.power(term, p)
        if not entry[0]:
            entries.append(context.constant(entry[1]))
            continue
        c, inner = graph.split(entry)
        (root, q), *others = factors_of(inner)
        if not others and abs(q - 1) <= DEGREE_NOISE:
            inner = root
        if direction == ABOVE:
            entries.append(scaled((yield from magnitude(context, inner)), c))
        else:
            entries.append((yield context.below(scaled(form_of(inner), c))))
    t = (target or context.fresh(0.0)) if direction == ABOVE else hypograph(context, target)
    _norm(context, t, entries, 1 / p)
    context.settle(base)
    return t


def _norm(context: Context, t: Affine, entries: Sequence[Affine], r: float) -> None:
    """Compare t with (Σ eᵢ^r)^(1/r), through shares zᵢ of t that stand for eᵢ^r t^(1-r)."""
    if r == 2:
        second_order(context, t, entries)
        return
    shares = [context.fresh(0.0) for _ in entries]
    for z, e in zip(shares, entries, strict=True):
        if r > 1:
            geometric_mean(context, [(z, 1.0), (t, r - 1)], e)
        elif r > 0:
            geometric_mean(context, [(e, r), (t, 1 - r)], z)
        else:
            geometric_mean(context, [(z, 1.0), (e, -r)], t)
    context.order(*((t, total(shares)) if 0 < r < 1 else (total(shares), t)))
