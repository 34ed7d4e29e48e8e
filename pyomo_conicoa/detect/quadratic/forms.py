"""Quadratic forms as tables of coefficients: expansion, independent blocks, sums of squares.

The leaves of a table are those of the graph, each less its value at the centre of the expansion.
"""

from __future__ import annotations

import math
from collections.abc import Iterable
from functools import cached_property

import numpy as np

from ..bounds.oracle import is_bounded
from ..emit.builder import IMPLIED
from ..emit.context import Context
from ..expr.linear import CONSTANT_NOISE, accumulate
from ..expr.nodes import AFFINE, QUADRATIC, Form, Node, Product, Sum, degree_of, form_of
from .centring import Centre, centre_of, is_binary, offset, value_at
from .cholesky import (
    EIGENVALUE_NOISE,
    FactorRows,
    Symmetric,
    factorise,
    nearest_factor,
    rows_of,
    single_precision_factor,
    stationary_point,
)

QuadraticTerms = dict[
    tuple[Node, Node], float
]  # the coefficient of a·b, for leaves in order of index

ROUNDED = "single-precision rounding forgiven"  # how the note on it begins
LARGEST_EXPANSION = 2_000_000  # products that multiplying out may create
CANCELLED = 1e-3  # completing the squares pays if it leaves no more of the constant than this
_SLOPE_NOISE = 1e-12  # beside its terms, in what completing the squares leaves of a linear term
# The most that forgiving an eigenvalue by its bounds may change a value: in all, and as a share.
_HARMLESS, _HARMLESS_SHARE = 1e-8, 1e-9


def two_factors(node: Node) -> tuple[Node, Node]:
    assert isinstance(node, Product)
    return node.factors[0][0], node.factors[-1][0]


def is_square(node: Node) -> bool:
    return node.degree == QUADRATIC and isinstance(node, Product) and len(node.factors) == 1


def expansion_size(terms: Iterable[Node]) -> int:
    pairs = (two_factors(term) for term in terms if term.degree == QUADRATIC)
    return sum(len(form_of(a)[0]) * len(form_of(b)[0]) for a, b in pairs if a.height or b.height)


def expand(context: Context, form: Form) -> QuadraticTerms:
    """Multiply out a form of degree two. The graph's unit leaf stands for the constant 1."""
    graph, unit = context.graph, context.graph.unit
    centre = centre_of(graph, form[0])
    moved = {x: offset(graph, x, value) for x, value in centre.items()}
    affine = {term: c for term, c in form[0].items() if term in centre}
    constant = value_at(centre, (affine, form[1]))
    entries: QuadraticTerms = {(unit, unit): constant} if constant else {}
    factors: dict[Node, list[tuple[Node, float]]] = {}
    for term, c in form[0].items():
        if term.degree == AFFINE:
            accumulate(entries, (unit, moved.get(term, term)), c)
            continue
        a, b = two_factors(term)
        if not (a.height or b.height or centre):
            accumulate(entries, (a, b), c)
            continue
        for factor in a, b:
            if factor not in factors:
                factors[factor] = _homogeneous(form_of(factor), centre, moved, unit)
        for x, p in factors[a]:
            context.builder.budget.check()
            for y, q in factors[b]:
                accumulate(entries, _pair(x, y), c * p * q)
    return entries


def _pair(a: Node, b: Node) -> tuple[Node, Node]:
    return (a, b) if a.index <= b.index else (b, a)


def _homogeneous(
    form: Form, centre: Centre, moved: dict[Node, Node], unit: Node
) -> list[tuple[Node, float]]:
    terms, constant = [(moved.get(x, x), c) for x, c in form[0].items()], value_at(centre, form)
    return [*terms, (unit, constant)] if constant else terms


def completed(context: Context, entries: QuadraticTerms, noise: float = 0.0) -> QuadraticTerms:
    """The form around its least point, if its constant cancels there: it was multiplied out.

    `noise` is the error that the constant has already.
    """
    unit = context.graph.unit
    constant = entries.get((unit, unit), 0.0)
    if constant <= 0:
        return entries
    free = {a for (a, b), c in entries.items() if a is b and c > 0 and not is_binary(a)} - {unit}
    if not any((unit, x) in entries for x in free):
        return entries
    core = Quadric(0, {(a, b): c for (a, b), c in entries.items() if a in free and b in free})
    g = np.array([entries.get((unit, x), 0.0) for x in core.leaves])
    point = stationary_point(core.matrix, g)
    if point is None or not abs(constant + g @ point / 2) <= CANCELLED * constant:
        return entries
    step = dict(zip(core.leaves, point.tolist(), strict=True))
    moved = {x: offset(context.graph, x, by) for x, by in step.items()}
    result: QuadraticTerms = {}
    values, slopes = [constant], {b: [c] for (a, b), c in entries.items() if a is unit is not b}
    for (a, b), c in entries.items():
        if a is unit:
            values.append(c * step.get(b, 0.0))
            continue
        result[_pair(moved.get(a, a), moved.get(b, b))] = c
        values.append(c * step.get(a, 0.0) * step.get(b, 0.0))
        slopes.setdefault(a, []).append(c * step.get(b, 0.0))
        slopes.setdefault(b, []).append(c * step.get(a, 0.0))
    for x, parts in slopes.items():
        if abs(slope := math.fsum(parts)) > _SLOPE_NOISE * sum(map(abs, parts)):
            result[unit, moved.get(x, x)] = slope
    least = math.fsum(values)
    noise += CONSTANT_NOISE * sum(map(abs, values))
    if -EIGENVALUE_NOISE * constant <= least < -noise:  # data with few digits, or a far origin?
        ranges = [(entries[x, x], context.graph.declared.of(x)) for x in core.leaves]
        variation = sum(c * (hi - lo) ** 2 for c, (lo, hi) in ranges)
        noise += min(_HARMLESS, _HARMLESS_SHARE * variation) if variation < math.inf else 0.0
    if abs(least) > noise:
        result[unit, unit] = least
    return result


def with_constant(context: Context, terms: dict[Node, float]) -> Form:
    """The affine form in the graph's own leaves, in which the unit leaf is 1 again."""
    constant = terms.pop(context.graph.unit, 0.0)
    if Sum not in map(type, terms):
        return terms, constant
    offsets = [c * x.constant for x, c in terms.items() if isinstance(x, Sum)]
    return {unmoved(x): c for x, c in terms.items()}, math.fsum([constant, *offsets])


def unmoved(leaf: Node) -> Node:
    """The graph's leaf in a leaf of a table."""
    return next(iter(leaf.terms)) if isinstance(leaf, Sum) else leaf


class Quadric(Node):
    """A quadratic form that does not fall into independent parts."""

    def __init__(self, index: int, entries: QuadraticTerms) -> None:
        self.index, self.degree, self.height, self.only = index, QUADRATIC, 1, None
        self.entries, self.has_discrete = entries, False
        self.is_data = False  # whether its entries are the user's own, and so may be rounded ones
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
    def _factor(self) -> FactorRows | None:
        return factorise(self.matrix)

    @cached_property
    def nearest(self) -> tuple[np.ndarray, np.ndarray] | None:
        return nearest_factor(self.matrix)

    def is_convex(self, context: Context) -> bool:
        if self._factor is not None or self._forgiven(context) is not None:
            return True
        return self._rounded(context) is not None

    def roots(self, context: Context) -> list[Form] | None:
        """Affine forms whose squares add up to this, if it is positive semidefinite."""
        rows = self._factor
        if rows is None and (rows := self._forgiven(context)) is None:
            if not (rounded := self._rounded(context)):
                return None
            rows = rows_of(rounded[0])
            context.builder.note(
                f"{ROUNDED}, which raises the form by at most {rounded[1]:.1e} of the sum of its"
                f" diagonal terms, or {rounded[2]:.1e} within the bounds"
            )
        leaves = self.leaves
        return [
            with_constant(context, dict(zip([leaves[k] for k in columns], values, strict=True)))
            for columns, values in rows
        ]

    @cached_property
    def _single_precision(self) -> tuple[np.ndarray, float] | None:
        return single_precision_factor(self.matrix)

    def _rounded(self, context: Context) -> tuple[np.ndarray, float, float] | None:
        """For data in single precision: a factor, its relative error, and the most that it adds.

        In discrete variables, the exact reformulations come first.
        """
        if context.builder.effort < IMPLIED and any(leaf.has_discrete for leaf in self.leaves):
            return None
        if not self.is_data or context.graph.unit in self.leaves:
            return None
        if not (found := self._single_precision):
            return None
        ranges = [context.oracle.bounds(x) for x in self.leaves]
        if not all(is_bounded(*ends) for ends in ranges):
            return None
        return *found, found[1] * float(self.matrix.diagonal() @ np.square(ranges).max(axis=1))

    def _forgiven(self, context: Context) -> FactorRows | None:
        """Noise on a zero diagonal entry is large beside that entry, but harmless within bounds."""
        diagonal = self.matrix.diagonal()
        largest = diagonal.max()
        if largest <= 0 or abs(diagonal.min()) > EIGENVALUE_NOISE * largest or not self.nearest:
            return None
        F, values = self.nearest
        if values[0] < -EIGENVALUE_NOISE * values[-1]:
            return None
        change = float(np.abs(values[: len(values) - len(F)]).max(initial=0.0))
        return rows_of(F) if is_harmless(context, self.leaves, change, self.entries) else None


def is_harmless(
    context: Context, leaves: list[Node], eigenvalue: float, entries: QuadraticTerms
) -> bool:
    """Whether changing an eigenvalue over `leaves` by so much is lost in the form `entries`."""

    def square(x: Node) -> float:
        lo, hi = (1.0, 1.0) if x is context.graph.unit else context.oracle.bounds(x)
        return max(lo * lo, hi * hi)

    change, size = abs(eigenvalue) * sum(map(square, leaves)), 0.0
    for (a, b), c in entries.items() if change <= _HARMLESS else ():
        if a is b and c > 0 and change <= _HARMLESS_SHARE * (size := size + c * square(a)):
            return True
    return False


def blocks(entries: QuadraticTerms) -> list[QuadraticTerms]:
    """The parts that share no leaf."""
    groups: dict[Node, list[Node]] = {}
    for a, b in entries:
        first = groups.get(a) or groups.setdefault(a, [a])
        second = groups.get(b) or groups.setdefault(b, [b])
        if first is not second:
            small, large = (first, second) if len(first) < len(second) else (second, first)
            large.extend(small)
            groups.update(dict.fromkeys(small, large))
    parts: dict[Node, QuadraticTerms] = {}
    for pair, c in entries.items():
        parts.setdefault(groups[pair[0]][0], {})[pair] = c
    return list(parts.values())


def is_data(form: Form) -> bool:
    """Whether `form` has no square of several variables. Multiplied out, a heavy penalty would
    make whatever stands beside it look like rounding."""
    return not any(term.height > 1 and is_square(term) and term.only is None for term in form[0])


def quadric_of(context: Context, entries: QuadraticTerms, data: bool = False) -> Quadric:
    table, key = context.graph.table, ("quadric", frozenset(entries.items()))
    quadric = table.get(key) or table.setdefault(key, Quadric(context.graph.next_index(), entries))
    quadric.is_data |= data
    return quadric


def roots_of(
    context: Context, entries: QuadraticTerms, noise: float = 0.0, data: bool = False
) -> list[Form] | None:
    """Affine forms whose squares add up to the form, whose constant has the error `noise`."""
    roots: list[Form] = []
    for block in blocks(completed(context, entries, noise)):
        context.builder.budget.check()
        (a, b), c = next(iter(block.items()))
        if len(block) == 1 and a is b and c > 0:
            roots.append(with_constant(context, {a: math.sqrt(c)}))
        elif (found := quadric_of(context, block, data).roots(context)) is not None:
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


def as_squares(context: Context, form: Form) -> list[Form] | None:
    """Affine forms whose squares add up to `form`, if it is a nonnegative quadratic."""
    if degree_of(form) > QUADRATIC:
        return None
    written, rest = written_squares(form)
    for kept, expanded in [(written, rest), ([], form)][: 1 + bool(written)]:
        if expansion_size(expanded[0]) > LARGEST_EXPANSION:
            break
        noise = CONSTANT_NOISE * abs(form[1])
        roots = roots_of(context, expand(context, expanded), noise, is_data(expanded))
        if roots is not None:
            return kept + roots
    return None
