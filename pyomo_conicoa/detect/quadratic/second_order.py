"""Quadratic inequalities with one negative eigenvalue: ‖w‖² ≤ t² and ‖w‖² ≤ u v.

Such a set is a cone and its mirror image. It is convex where the model rules one of them out.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from itertools import islice

import numpy as np

from ...cones import Rotated, SecondOrder
from ...numerics.sparse import equilibrate
from ..emit.context import Context
from ..expr.linear import Affine, accumulate, add_to, scaled
from ..expr.nodes import QUADRATIC, Form, Node, degree_of, form_of, is_literal
from ..refusal import Refusal, unknown_sign
from .forms import (
    LARGEST_EXPANSION,
    QuadraticTerms,
    as_squares,
    expand,
    expansion_size,
    is_data,
    is_square,
    quadric_of,
    roots_of,
    two_factors,
    with_constant,
    written_squares,
)

_MOST_TRIES = 3
_LARGEST_FOR_EIGENVECTORS = 200

Coefficients = dict[Node, float]
Split = tuple[float, Node, Node, list[Form]]  # c, u, v and w, for the form ‖w‖² - c u v


def second_order(context: Context, radius: Affine, entries: Sequence[Affine]) -> None:
    if len(entries) > 1:
        context.builder.cone(SecondOrder(len(entries) + 1), (radius, *entries))
        return
    entry = entries[0] if entries else ({}, 0.0)
    for side in (entry, scaled(entry, -1.0)) if entry[0] else (({}, abs(entry[1])),):
        context.order(side, radius)


def quadratic_cone(context: Context, form: Form, extra: Sequence[Affine] = ()) -> bool:
    """Write ``form + Σ extra² ≤ 0`` as a cone, if it is one. Refuses if only a sign is missing."""
    if degree_of(form) != QUADRATIC:
        return False
    refusal: Refusal | None = None
    for c, u, v, roots in _splits(context, form):
        first, second = context.oracle.sign(u), context.oracle.sign(v)
        if any(not terms and constant for terms, constant in roots) or (  # then u v cannot be 0
            bool(first) != bool(second)
            and _is_never_zero(context, u if first else v, first + second)
        ):
            along = 1 if c > 0 else -1
            first, second = first or along * second, second or along * first
        if not first or not second:
            if (roots or extra) and not refusal:
                needed = 1 if c * (first + second) >= 0 else -1
                refusal = unknown_sign(context.graph.node(form), v if first else u, needed)
        elif c * first * second > 0 and (roots or extra):
            entries = [*map(context.affine, roots), *extra]
            if u is v:
                radius = scaled(form_of(u), first * math.sqrt(c))
                second_order(context, context.affine(radius), entries)
                return True
            if u.only is not None and u.only.has_discrete:  # a switch belongs in the second entry
                u, v, first, second = v, u, second, first
            sides = scaled(form_of(u), first * abs(c)), scaled(form_of(v), second / 2)
            context.builder.cone(Rotated(len(entries) + 2), [*map(context.affine, sides), *entries])
            return True
    if refusal:
        raise refusal
    return False


def _is_never_zero(context: Context, node: Node, sign: int) -> bool:
    return context.oracle.is_positive(node if sign > 0 else context.graph.negated(node))


def _splits(context: Context, form: Form) -> Iterator[Split]:
    yield from _as_written(context, form)
    if (squared := _with_squared_binaries(context, form)) is not None:
        yield from _as_written(context, squared)
    written, others = written_squares(form)
    for kept, expanded in [(written, others), ([], form)][: 1 + bool(written)]:
        if expansion_size(expanded[0]) <= LARGEST_EXPANSION:
            entries = expand(context, expanded)
            for c, u, v, rest in _pivots(context, entries):
                if (roots := roots_of(context, rest, data=is_data(expanded))) is not None:
                    yield c, u, v, kept + roots
            if not kept:
                yield from _by_eigenvectors(context, entries)


def _as_written(context: Context, form: Form) -> Iterator[Split]:
    terms, constant = form
    odd = [t for t, c in terms.items() if t.degree == QUADRATIC and (c < 0 or not is_square(t))]
    for term in odd if len(odd) <= _MOST_TRIES else ():
        rest = {t: c for t, c in terms.items() if t is not term}
        if (roots := as_squares(context, (rest, constant))) is not None:
            yield -terms[term], *two_factors(term), roots


def _with_squared_binaries(context: Context, form: Form) -> Form | None:
    """b is b², and 1 - b is (1 - b)²: that makes a cone of ``x*y >= 4*b``."""
    binaries = {t: c for t, c in form[0].items() if is_literal(t)}
    if not binaries:
        return None
    terms, constant = {t: c for t, c in form[0].items() if t not in binaries}, form[1]
    for b, c in binaries.items():
        literal = b if c > 0 else context.graph.node(({b: -1.0}, 1.0))
        accumulate(terms, context.graph.pair(literal, literal), abs(c))
        constant += min(c, 0.0)
    return terms, constant


def _pivots(
    context: Context, entries: QuadraticTerms
) -> Iterator[tuple[float, Node, Node, QuadraticTerms]]:
    """Ways to write the form as ``rest - c u v``, with a variable less in the rest."""
    unit = context.graph.unit

    def node(terms: Coefficients) -> Node:
        return context.graph.node(with_constant(context, dict(terms)))

    leaves = dict.fromkeys(leaf for pair in entries for leaf in pair if leaf is not unit)
    for x in islice((x for x in leaves if entries.get((x, x), 0.0) <= 0), _MOST_TRIES):
        d, u, rest = _in_powers_of(x, entries)
        if len(u) ** 2 > LARGEST_EXPANSION:
            continue
        if d:  # complete the square
            t = node({x: 1.0} | {a: c / (2 * d) for a, c in u.items()})
            yield -d, t, t, _plus_product(rest, u, u, -0.25 / d)
        elif u.keys() != {unit}:
            yield -1.0, node(u), x, rest
            for p in islice((p for p in u if p is not unit), _MOST_TRIES):
                # With p = p0 where u = 0: e p² + p g = e p0² + p0 g + (e (p + p0) + g) u / u[p].
                e, g, others = _in_powers_of(p, rest)
                p0 = {a: -c / u[p] for a, c in u.items() if a is not p}
                if len(p0) * len(g) <= LARGEST_EXPANSION:
                    v = {x: 1.0}
                    add_to(v, {p: 1.0} | p0, e / u[p])
                    add_to(v, g, 1 / u[p])
                    yield (
                        -1.0,
                        node(u),
                        node(v),
                        _plus_product(_plus_product(others, p0, g), p0, p0, e),
                    )


def _in_powers_of(x: Node, entries: QuadraticTerms) -> tuple[float, Coefficients, QuadraticTerms]:
    """d, u and the rest, for the form d x² + x u + rest."""
    u = {a if b is x else b: c for (a, b), c in entries.items() if (a is x) != (b is x)}
    return entries.get((x, x), 0.0), u, {pair: c for pair, c in entries.items() if x not in pair}


def _plus_product(
    entries: QuadraticTerms, u: Coefficients, v: Coefficients, weight: float = 1.0
) -> QuadraticTerms:
    result = dict(entries)
    for a, p in u.items() if weight else ():
        for b, q in v.items():
            accumulate(result, (a, b) if a.index <= b.index else (b, a), weight * p * q)
    return result


def _by_eigenvectors(context: Context, entries: QuadraticTerms) -> Iterator[Split]:
    if (
        not entries
        or len((quadric := quadric_of(context, entries)).leaves) > _LARGEST_FOR_EIGENVECTORS
    ):
        return
    Q = quadric.matrix.dense()
    ranges = [
        (0, 1) if x is context.graph.unit else context.oracle.linear.of(x) for x in quadric.leaves
    ]
    widths = np.diff(ranges).ravel()
    if np.isfinite(widths).all() and widths.all():
        scale = 1 / widths
    else:
        scale = 1 / np.sqrt(np.multiply(*equilibrate(quadric.matrix.sparse())))
    for _ in range(3):
        scale *= np.sqrt(np.abs(Q / np.outer(scale, scale)).max(axis=1))
    values, vectors = np.linalg.eigh(Q / np.outer(scale, scale))
    noise = 1e-13 * np.abs(values).max()
    if (values < -noise).sum() != 1:
        return
    rows = np.where(np.abs(vectors) > 1e-14, vectors * np.sqrt(np.abs(values)), 0.0).T * scale
    axis, *roots = (
        with_constant(context, {x: c for x, c in zip(quadric.leaves, row, strict=True) if c})
        for row in rows[np.abs(values) > noise].tolist()
    )
    radius = context.graph.node(axis)
    spans = [abs(c) * np.ptp(context.oracle.linear.of(x)) for x, c in axis[0].items()]
    # The sign of the axis must not rest on a term that is lost in its constant.
    if not any(0 < span < 1e-12 * abs(axis[1]) for span in spans) and context.oracle.sign(radius):
        yield 1.0, radius, radius, roots
