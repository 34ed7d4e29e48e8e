"""Quadratic forms as tables of coefficients: expansion, independent blocks, sums of squares."""

from __future__ import annotations

import math
from collections.abc import Iterable
from functools import cached_property

import numpy as np

from .factorisation import EIGENVALUE_NOISE, Rows, Symmetric, factorise, nearest_factor, rows_of
from .frame import Frame
from .linear import accumulate
from .nodes import AFFINE, QUADRATIC, Form, Leaf, Node, Product, degree_of, form_of

Entries = dict[tuple[Node, Node], float]  # the coefficient of a·b, for leaves in order of index

LARGEST_EXPANSION = 2_000_000  # products that multiplying out may create
_HARMLESS = 1e-8  # the most that forgiving an eigenvalue by its bounds may change a value


def two_factors(node: Node) -> tuple[Node, Node]:
    assert isinstance(node, Product)
    return node.factors[0][0], node.factors[-1][0]


def is_square(node: Node) -> bool:
    return node.degree == QUADRATIC and isinstance(node, Product) and len(node.factors) == 1


def expansion_size(terms: Iterable[Node]) -> int:
    pairs = (two_factors(term) for term in terms if term.degree == QUADRATIC)
    return sum(len(form_of(a)[0]) * len(form_of(b)[0]) for a, b in pairs if a.height or b.height)


def expand(frame: Frame, form: Form) -> Entries:
    """Multiply out a form of degree two. The graph's unit leaf stands for the constant 1."""
    unit = frame.graph.unit
    entries: Entries = {(unit, unit): form[1]} if form[1] else {}
    for term, c in form[0].items():
        if term.degree == AFFINE:
            accumulate(entries, (unit, term), c)
            continue
        a, b = two_factors(term)
        if not a.height and not b.height:
            accumulate(entries, (a, b), c)
            continue
        second = _homogeneous(b, unit)
        for x, p in _homogeneous(a, unit):
            frame.draft.budget.check()
            for y, q in second:
                accumulate(entries, (x, y) if x.index <= y.index else (y, x), c * p * q)
    return entries


def _homogeneous(node: Node, unit: Leaf) -> list[tuple[Node, float]]:
    terms, constant = form_of(node)
    return [*terms.items(), (unit, constant)] if constant else list(terms.items())


def with_constant(frame: Frame, terms: dict[Node, float]) -> Form:
    """The affine form in which the unit leaf is 1 again."""
    constant = terms.pop(frame.graph.unit, 0.0)
    return terms, constant


class Quadric(Node):
    """A quadratic form that does not fall into independent parts."""

    def __init__(self, index: int, entries: Entries) -> None:
        self.index, self.degree, self.height, self.only = index, QUADRATIC, 1, None
        self.entries, self.has_discrete = entries, False
        self.leaves = list(dict.fromkeys(leaf for pair in entries for leaf in pair))

    def children(self) -> Iterable[Node]:
        return self.leaves

    @cached_property
    def matrix(self) -> Symmetric:
        position = {leaf: k for k, leaf in enumerate(self.leaves)}
        i = np.array([position[a] for a, _ in self.entries], dtype=np.intp)
        j = np.array([position[b] for _, b in self.entries], dtype=np.intp)
        return Symmetric(len(position), i, j, np.array(list(self.entries.values())))

    @cached_property
    def _factor(self) -> Rows | None:
        return factorise(self.matrix)

    @cached_property
    def nearest(self) -> tuple[np.ndarray, np.ndarray] | None:
        return nearest_factor(self.matrix)

    def is_convex(self, frame: Frame) -> bool:
        return self._factor is not None or self._forgiven(frame) is not None

    def roots(self, frame: Frame) -> list[Form] | None:
        """Affine forms whose squares add up to this, if it is positive semidefinite."""
        rows = self._factor
        if rows is None and (rows := self._forgiven(frame)) is None:
            return None
        leaves = self.leaves
        return [
            with_constant(frame, dict(zip([leaves[k] for k in columns], values, strict=True)))
            for columns, values in rows
        ]

    def _forgiven(self, frame: Frame) -> Rows | None:
        """Noise on a zero diagonal entry is large beside that entry, but harmless within bounds."""
        diagonal = self.matrix.diagonal()
        largest = diagonal.max()
        if largest <= 0 or abs(diagonal.min()) > EIGENVALUE_NOISE * largest or not self.nearest:
            return None
        F, values = self.nearest
        if values[0] < -EIGENVALUE_NOISE * values[-1]:
            return None
        return rows_of(F) if is_harmless(frame, self.leaves, values[0]) else None


def is_harmless(frame: Frame, leaves: list[Node], eigenvalue: float) -> bool:
    ends = [(1.0, 1.0) if x is frame.graph.unit else frame.facts.bounds(x) for x in leaves]
    return -eigenvalue * sum(max(lo * lo, hi * hi) for lo, hi in ends) <= _HARMLESS


def blocks(entries: Entries) -> list[Entries]:
    """The parts that share no leaf."""
    groups: dict[Node, list[Node]] = {}
    for a, b in entries:
        first = groups.get(a) or groups.setdefault(a, [a])
        second = groups.get(b) or groups.setdefault(b, [b])
        if first is not second:
            small, large = (first, second) if len(first) < len(second) else (second, first)
            large.extend(small)
            groups.update(dict.fromkeys(small, large))
    parts: dict[Node, Entries] = {}
    for pair, c in entries.items():
        parts.setdefault(groups[pair[0]][0], {})[pair] = c
    return list(parts.values())


def quadric_of(frame: Frame, entries: Entries) -> Quadric:
    table, key = frame.graph.table, ("quadric", frozenset(entries.items()))
    return table.get(key) or table.setdefault(key, Quadric(frame.graph.next_index(), entries))


def roots_of(frame: Frame, entries: Entries) -> list[Form] | None:
    roots: list[Form] = []
    for block in blocks(entries):
        frame.draft.budget.check()
        (a, b), c = next(iter(block.items()))
        if len(block) == 1 and a is b and c > 0:
            roots.append(with_constant(frame, {a: math.sqrt(c)}))
        elif (found := quadric_of(frame, block).roots(frame)) is not None:
            roots += found
        else:
            return None
    return roots


def written_squares(form: Form) -> tuple[list[Form], Form]:
    """The roots of the squares of sums that were written as such, and the rest of the form."""
    roots: list[Form] = []
    rest = {}
    for term, c in form[0].items():
        if c > 0 and is_square(term) and (base := two_factors(term)[0]).height:
            terms, constant = form_of(base)
            root = math.sqrt(c)
            roots.append(({x: root * a for x, a in terms.items()}, root * constant))
        else:
            rest[term] = c
    return roots, (rest, form[1])


def as_squares(frame: Frame, form: Form) -> list[Form] | None:
    """Affine forms whose squares add up to `form`, if it is a nonnegative quadratic."""
    if degree_of(form) > QUADRATIC:
        return None
    written, rest = written_squares(form)
    for kept, expanded in [(written, rest), ([], form)][: 1 + bool(written)]:
        if expansion_size(expanded[0]) > LARGEST_EXPANSION:
            break
        if (roots := roots_of(frame, expand(frame, expanded))) is not None:
            return kept + roots
    return None
