"""Quadratic inequalities with one negative eigenvalue: ‖w‖² ≤ t² and ‖w‖² ≤ u v.

Such a set is a cone and its mirror image. It is convex where the model rules one of them out.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from itertools import islice

import numpy as np

from ..cones import Rotated, SecondOrder
from .frame import Frame
from .linear import Affine, accumulate, scaled
from .nodes import QUADRATIC, Form, Node, degree_of, form_of
from .refusal import Refusal, unknown_sign
from .squares import (
    LARGEST_EXPANSION,
    Entries,
    as_squares,
    expand,
    expansion_size,
    is_square,
    quadric_of,
    roots_of,
    two_factors,
    with_constant,
    written_squares,
)

_MOST_TRIES = 3
_LARGEST_FOR_EIGENVECTORS = 200

Split = tuple[float, Node, Node, list[Form]]  # c, u, v and w, for the form ‖w‖² - c u v


def second_order(frame: Frame, radius: Affine, entries: Sequence[Affine]) -> None:
    if len(entries) > 1:
        frame.draft.cone(SecondOrder(len(entries) + 1), (radius, *entries))
        return
    entry = entries[0] if entries else ({}, 0.0)
    for side in (entry, scaled(entry, -1.0)) if entry[0] else (({}, abs(entry[1])),):
        frame.order(side, radius)


def quadratic_cone(frame: Frame, form: Form, extra: Sequence[Affine] = ()) -> bool:
    """Write ``form + Σ extra² ≤ 0`` as a cone, if it is one. Refuses if only a sign is missing."""
    if degree_of(form) != QUADRATIC:
        return False
    refusal: Refusal | None = None
    for c, u, v, roots in _splits(frame, form):
        first, second = frame.facts.sign(u), frame.facts.sign(v)
        if any(not terms and constant for terms, constant in roots):  # then u v cannot be 0
            along = 1 if c > 0 else -1
            first, second = first or along * second, second or along * first
        if not first or not second:
            refusal = refusal or unknown_sign(frame.graph.node(form), v if first else u)
        elif c * first * second > 0 and (roots or extra):
            entries = [*map(frame.affine, roots), *extra]
            if u is v:
                radius = scaled(form_of(u), first * math.sqrt(c))
                second_order(frame, frame.affine(radius), entries)
                return True
            if u.only is not None and u.only.is_discrete:  # a switch belongs in the second entry
                u, v, first, second = v, u, second, first
            sides = scaled(form_of(u), first * abs(c)), scaled(form_of(v), second / 2)
            frame.draft.cone(Rotated(len(entries) + 2), [*map(frame.affine, sides), *entries])
            return True
    if refusal:
        raise refusal
    return False


def _splits(frame: Frame, form: Form) -> Iterator[Split]:
    terms, constant = form
    odd = [t for t, c in terms.items() if t.degree == QUADRATIC and (c < 0 or not is_square(t))]
    for term in odd if len(odd) <= _MOST_TRIES else ():
        rest = {t: c for t, c in terms.items() if t is not term}
        if (roots := as_squares(frame, (rest, constant))) is not None:
            yield -terms[term], *two_factors(term), roots
    written, others = written_squares(form)
    for kept, expanded in [(written, others), ([], form)][: 1 + bool(written)]:
        if expansion_size(expanded[0]) <= LARGEST_EXPANSION:
            entries = expand(frame, expanded)
            for c, u, v, roots in _pivoted(frame, entries):
                yield c, u, v, kept + roots
            if not kept:
                yield from _by_eigenvectors(frame, entries)


def _pivoted(frame: Frame, entries: Entries) -> Iterator[Split]:
    """Complete the square in a variable whose own is negative, or factor out one that has none."""
    graph = frame.graph
    leaves = dict.fromkeys(leaf for pair in entries for leaf in pair if leaf is not graph.unit)
    for x in islice((x for x in leaves if entries.get((x, x), 0.0) <= 0), _MOST_TRIES):
        rest = {pair: c for pair, c in entries.items() if x not in pair}
        partners = {a if b is x else b: c for (a, b), c in entries.items() if (a is x) != (b is x)}
        if (d := entries.get((x, x))) is None:
            c, u, v = 1.0, graph.node(scaled(with_constant(frame, partners), -1.0)), x
            if u.height < 0:
                continue
        elif len(partners) ** 2 <= LARGEST_EXPANSION:
            for a, p in partners.items():
                for b, q in partners.items():
                    if a.index <= b.index:
                        accumulate(rest, (a, b), -p * q / (4 * d if a is b else 2 * d))
            shift = {a: p / (2 * d) for a, p in partners.items()}
            c, u = -d, graph.node(with_constant(frame, {x: 1.0, **shift}))
            v = u
        else:
            continue
        if (roots := roots_of(frame, rest)) is not None:
            yield c, u, v, roots


def _by_eigenvectors(frame: Frame, entries: Entries) -> Iterator[Split]:
    if (
        not entries
        or len((quadric := quadric_of(frame, entries)).leaves) > _LARGEST_FOR_EIGENVECTORS
    ):
        return
    Q = quadric.matrix.dense()
    scale = np.sqrt(np.abs(Q).max(axis=1))
    values, vectors = np.linalg.eigh(Q / np.outer(scale, scale))
    noise = 1e-13 * np.abs(values).max()
    if (values < -noise).sum() != 1:
        return
    rows = np.where(np.abs(vectors) > 1e-14, vectors * np.sqrt(np.abs(values)), 0.0).T * scale
    axis, *roots = (
        with_constant(frame, {x: c for x, c in zip(quadric.leaves, row, strict=True) if c})
        for row in rows[np.abs(values) > noise].tolist()
    )
    radius = frame.graph.node(axis)
    if frame.facts.sign(radius):
        yield 1.0, radius, radius, roots
