"""Rewrites a disjunction of equations from its big-M rows to its convex hull.

Binaries that sum to one choose an alternative, and each turns some rows on. Giving every
alternative its own copy of the columns, ``x = Σ xₖ`` with ``Aₖ xₖ ≤ bₖ yₖ``, is exact and tightest
(Balas). The copies pay where the alternatives are equations, which a big-M relaxes almost
to nothing and which eliminate most copies again; for inequalities the larger LP costs more.
"""

from __future__ import annotations

from collections import defaultdict
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from ..builder import ProblemBuilder
from ..core.problem import ConicProblem
from ..numerics.sparse import row_of_each
from ..numerics.tolerances import CANCELLATION
from ..propagation.activity import EPSILON
from ..propagation.probing import Implications
from .reduction import Reduction

_MOST_ALTERNATIVES = 8
_MOST_COLUMNS = 16
_LARGEST_BOUND = 1e6


class _Conditional(NamedTuple):
    """``a·x ≤ b`` if its binary is 1."""

    row: int
    terms: tuple[tuple[int, float], ...]  # the largest coefficient is ±1
    b: float
    idle_when_off: bool


def convexify_disjunctions(p: ConicProblem, implications: Implications) -> Reduction | None:
    row, size = row_of_each(p.A), np.diff(p.A.indptr)
    units = np.bincount(row, p.binary[p.A.indices] & (p.A.data == p.hi[row]), p.m)
    choices = np.flatnonzero(
        (p.lo == p.hi) & (units == size) & (size > 1) & (size <= _MOST_ALTERNATIVES)
    )
    if not len(choices):
        return None
    conditionals = _conditional_rows(p, implications)
    added, replaced = ProblemBuilder(), np.zeros(p.m, dtype=bool)
    copies: list[tuple[int, int]] = []  # the binary and the column of each
    for _ in range(p.n):
        added.column()
    for i in choices:
        binaries = p.A.indices[p.A.indptr[i] : p.A.indptr[i + 1]].tolist()
        alternatives = {y: conditionals.get(y, []) for y in binaries}
        rows = [c for group in alternatives.values() for c in group]
        columns = sorted({j for c in rows for j, _ in c.terms})
        has_equations = sum(map(_has_equation, alternatives.values())) > 1
        if has_equations and len(columns) <= _MOST_COLUMNS:
            _add_hull(added, alternatives, columns, implications, int(p.row_origin[i]))
            copies += [(y, j) for y in binaries for j in columns]
            replaced[[c.row for c in rows if c.idle_when_off]] = True
            for y in binaries:
                conditionals.pop(y, None)
    if len(added.lb) == p.n:
        return None
    hull = added.build()
    wide = p.keep_rows(~replaced).with_columns(hull.lb[p.n :], hull.ub[p.n :])
    wide = wide.with_rows(hull.A, hull.lo, hull.hi, hull.row_origin)
    return Reduction.added_columns(wide, p.n, lambda x: x[np.array(copies)].prod(axis=1))


def _conditional_rows(p: ConicProblem, found: Implications) -> dict[int, list[_Conditional]]:
    """By binary, the inequalities in bounded continuous columns that it alone turns on."""
    sign = np.where(np.isinf(p.lo), 1.0, -1.0)
    R, b = sp.csr_array(sp.diags_array(sign) @ p.A), np.where(sign > 0, p.hi, -p.lo)
    R.sort_indices()
    row, j, a = row_of_each(R), R.indices, R.data
    lb, ub = found.box(p)
    bounded = (np.maximum(-lb, ub) < _LARGEST_BOUND) & ~p.integer
    switch = p.binary[j] & (a > 0)
    most = np.bincount(row, np.where(bounded[j], a * np.where(a > 0, ub[j], lb[j]), 0.0), p.m)
    size = np.diff(R.indptr)
    fits = (np.bincount(row, switch, p.m) == 1) & (np.bincount(row, bounded[j], p.m) == size - 1)
    fits &= (np.isinf(p.lo) != np.isinf(p.hi)) & (size > 1)
    idle = most <= b + CANCELLATION * np.abs(b)

    conditionals = defaultdict(list)
    for at in np.flatnonzero(switch & fits[row]).tolist():
        i = int(row[at])
        others = [k for k in range(R.indptr[i], R.indptr[i + 1]) if k != at]
        scale = max(abs(a[k]) for k in others)
        terms = tuple((int(j[k]), float(a[k] / scale)) for k in others)
        side = b[i] - a[at] if abs(b[i] - a[at]) > EPSILON * a[at] else 0.0
        conditionals[int(j[at])].append(_Conditional(i, terms, float(side / scale), idle[i]))
    return conditionals


def _has_equation(rows: list[_Conditional]) -> bool:
    def mark(c: _Conditional, sign: float) -> tuple[object, ...]:
        return round(sign * c.b, 7), *((j, round(sign * a, 9)) for j, a in c.terms)

    return not {mark(c, 1.0) for c in rows}.isdisjoint(mark(c, -1.0) for c in rows)


def _add_hull(
    added: ProblemBuilder,
    alternatives: dict[int, list[_Conditional]],
    columns: list[int],
    found: Implications,
    origin: int,
) -> None:
    totals = {j: {j: 1.0} for j in columns}
    for y, rows in alternatives.items():
        lower, upper = found.bounds(np.full(len(columns), 2 * y + 1), np.array(columns))
        copy = {}
        for j, lb, ub in zip(columns, lower.tolist(), upper.tolist(), strict=True):
            copy[j] = added.column(min(lb, 0.0), max(ub, 0.0))
            totals[j][copy[j]] = -1.0
            if lb:
                added.row({copy[j]: 1.0, y: -lb}, lo=0.0, origin=origin)
            if ub:
                added.row({copy[j]: 1.0, y: -ub}, hi=0.0, origin=origin)
        for c in rows:
            added.row({**{copy[j]: a for j, a in c.terms}, y: -c.b}, hi=0.0, origin=origin)
    for terms in totals.values():
        added.row(terms, 0.0, 0.0, origin)
