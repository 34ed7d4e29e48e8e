"""How far a point is from satisfying a problem, in a measure that its units do not change.

A violation is divided by the size of its constraint: the largest continuous term, counted from
its column's origin. The integers are put in first, so a big-M adds nothing to that size. Where the
terms vanish, the size that they have in the problem's natural units stands in.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from ..cones import Cone, Power, Rotated
from ..numerics.arrays import Indices, Matrix, Sparse, Vector
from ..numerics.sparse import largest_in_rows, row_of_each
from ..numerics.tolerances import LINEAR_TOLERANCE, NONLINEAR_TOLERANCE
from .problem import ConicProblem, OrderedSet
from .solution import Verdict
from .units import natural_units

ROUNDING = 3e-16  # of the terms of a sum: no violation below this can be seen in it
_RESOLVED = 1e-4  # the share of a large natural size below which terms count as vanished


class Finding(NamedTuple):
    excess: float  # in multiples of the tolerance
    violation: float
    source: object  # prints as the name of what is violated

    @staticmethod
    def of(violation: float, tolerance: float, source: object) -> Finding:
        violation = math.inf if math.isnan(violation) else float(violation)
        return Finding(violation / tolerance, violation, source)


NOT_FINITE = Verdict(math.nan, math.inf, math.inf, "a value that is not finite")


def check_point(problem: ConicProblem, x: Vector, further: Iterable[Finding] = ()) -> Verdict:
    """Evaluate `x` on the rows, bounds, sets and cones, beside any `further` findings."""
    p = problem
    if not np.isfinite(x).all():
        return NOT_FINITE
    fractions = np.where(p.integer, np.abs(x - np.rint(x)), 0.0)
    findings = [
        *linear_findings(p, x, np.arange(p.m), np.arange(p.n)),
        *worst_of(p, fractions, p.column_origin, LINEAR_TOLERANCE),
        *further,
    ]
    units = natural_units(p)
    for block in units.problem.blocks:
        natural = natural_sizes(p, block.G, block.h).reshape(len(block), -1)
        amounts = cone_violation(block.cone, block.entries(x - units.origin), natural)
        findings += worst_of(p, amounts, block.origin, NONLINEAR_TOLERANCE)
    terms = float(np.abs(p.c) @ np.abs(x))
    return verdict(p.in_user_sense(p.value(x)), findings, terms, objective_scale(p))


def verdict(objective: float, findings: list[Finding], terms: float, scale: float) -> Verdict:
    worst = max(findings, key=lambda finding: finding.excess, default=None)
    if worst is None or worst.excess <= 0:
        return Verdict(objective, 0.0, 0.0, "", terms, scale)
    return Verdict(objective, worst.violation, worst.excess, str(worst.source), terms, scale)


def worst_of(
    p: ConicProblem, amounts: Vector, origins: Indices, tolerance: float
) -> Iterator[Finding]:
    if len(amounts) and not amounts[worst := int(amounts.argmax())] <= 0:
        yield Finding.of(amounts[worst], tolerance, p.name(int(origins[worst])))


def linear_findings(
    p: ConicProblem, x: Vector, rows: Indices, columns: Indices
) -> Iterator[Finding]:
    """The worst of these rows, of these columns' bounds, and of each SOS set."""
    units = natural_units(p)
    moved = np.where(p.integer, 0.0, np.abs(x - units.origin))
    whole, rest = (p.A @ np.where(part, x, 0.0) for part in (p.integer, ~p.integer))
    off = np.maximum((p.lo - whole) - rest, rest - (p.hi - whole))
    off -= ROUNDING * (abs(p.A) @ (np.abs(x) + np.abs(units.origin)))
    terms = largest_in_rows(p.A.data * moved[p.A.indices], row_of_each(p.A), p.m)
    off /= size_of(terms, natural_sizes(p, p.A, np.where(np.isfinite(p.lo), p.lo, p.hi)))
    yield from worst_of(p, off[rows], p.row_origin[rows], LINEAR_TOLERANCE)

    natural = np.where(p.integer, 1.0, units.columns)
    off = np.maximum(p.lb - x, x - p.ub) / size_of(moved, natural)
    yield from worst_of(p, off[columns], p.column_origin[columns], LINEAR_TOLERANCE)
    for sos in p.sos:
        stray = outside_window(sos, x / natural)
        off = np.abs(x[stray]) / size_of(0 * moved[stray], natural[stray])
        yield from worst_of(p, off, np.full(len(stray), sos.origin), LINEAR_TOLERANCE)


def outside_window(sos: OrderedSet, x: Vector) -> Indices:
    """The columns of the set that lie outside its heaviest run of `width` neighbours."""
    if len(sos.columns) <= sos.width:
        return sos.columns[:0]
    first = int(np.convolve(np.abs(x[sos.columns]), np.ones(sos.width), "valid").argmax())
    return np.delete(sos.columns, slice(first, first + sos.width))


def size_of(terms: Vector, natural: Vector, degree: Vector | float = 1.0) -> Vector:
    """A natural size is only a guess, so one above 1 counts for less.

    With a `degree`, the arguments and the result are the roots of what is compared.
    """
    floor = np.maximum(np.minimum(natural, 1.0), _RESOLVED ** (1 / degree) * natural)
    return np.maximum(terms, floor)


def natural_sizes(p: ConicProblem, M: Sparse, constant: Vector) -> Vector:
    """Each row's largest continuous term; or else its least integer one, or its constant."""
    row, integer, a = row_of_each(M), p.integer[M.indices], np.abs(M.data)
    size = largest_in_rows(a * natural_units(p).columns[M.indices] * ~integer, row, len(constant))
    least = np.full(len(constant), np.inf)
    np.minimum.at(least, row[integer], a[integer])
    for fallback in least, np.abs(constant), np.ones(len(constant)):
        size = np.where((size > 0) & (size < np.inf), size, fallback)
    return size


def objective_scale(p: ConicProblem) -> float:
    units = natural_units(p)
    return typical_term(p.c * np.where(p.integer, 1.0, units.columns))


def typical_term(terms: Vector) -> float:
    """The lower quartile, which neither a few penalties nor a few tie-breakers decide."""
    sizes = np.sort(np.abs(terms[np.isfinite(terms) & (terms != 0)]))
    return float(sizes[(len(sizes) - 1) // 4]) if len(sizes) else 0.0


def cone_violation(cone: Cone, S: Matrix, natural: Matrix) -> Vector:
    """The step into the cone once it is balanced, so that no large entry hides a small one."""
    sizes = size_of(np.abs(S), natural)
    amounts = cone.violation((cone.balancer(sizes) @ S.ravel()).reshape(S.shape))
    if isinstance(cone, Rotated) and cone.dim > 2:
        weights, S = np.full((len(S), 2), 0.5), S * np.append([2.0], np.ones(cone.dim - 1))
    elif isinstance(cone, Power):
        weights = np.column_stack([cone.alpha, 1 - cone.alpha])
    else:
        return amounts
    return np.maximum(amounts, _without_roots(weights, S, natural))


def mean_violation(weights: Matrix, S: Matrix, natural: Matrix) -> Vector:
    """The same for ``∏ pⱼ^αⱼ ≥ ‖w‖``, where S is (p, w) and each member has a row of weights α."""
    count = weights.shape[1]
    sizes = size_of(np.abs(S[:, :count]), natural[:, :count])
    bases = S[:, :count] / sizes
    norm = np.linalg.norm(S[:, count:], axis=1) / np.prod(sizes**weights, axis=1)
    low = np.maximum(0.0, -bases.min(axis=1))
    high = low + norm
    for _ in range(60):  # bisect for how far all the bases must rise
        middle = (low + high) / 2
        inside = np.prod((bases + middle[:, None]) ** weights, axis=1) >= norm
        low, high = np.where(inside, low, middle), np.where(inside, middle, high)
    return np.maximum(high, _without_roots(weights, S, natural))


def _without_roots(weights: Matrix, S: Matrix, natural: Matrix) -> Vector:
    """A mean's violation as its algebraic spelling has it, such as ``w² ≤ x y``."""
    count = weights.shape[1]
    mean = np.prod(np.maximum(S[:, :count], 0.0) ** weights, axis=1)
    norm = np.linalg.norm(S[:, count:], axis=1)
    degree = 1 / weights.min(axis=1)
    size = size_of(np.maximum(norm, mean), natural[:, count:].max(axis=1), degree)
    return ((norm / size) ** degree - (mean / size) ** degree) * 2 / degree
