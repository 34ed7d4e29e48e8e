"""Takes the slack out of a row or cone that one value of an integer leaves loose.

Both passes leave each integer point's constraint as it was or tighter, so the new problem still
implies every bound that they relied on. Neither subtracts the slack from the old coefficient, which
would leave nothing but the rounding of the big-M: each builds the new one from the other terms.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from ..core.problem import ConicProblem
from ..numerics.arrays import Indices, Mask, Sparse, Vector
from ..numerics.sparse import largest_in_rows, product, row_of_each
from ..propagation.activity import EPSILON, Activity
from ..propagation.bounds import implied_bounds
from ..propagation.probing import Implications
from ..propagation.stacked import StackedRows
from .reduction import Reduction
from .requirements import Requirements, worthwhile_bounds

_WORTHWHILE = 1e-3  # of the row's largest coefficient
_EXCESSIVE = 1e3  # times the coefficient that would do
_LEAST_SHARE = 1e-6  # of its side, for a coefficient that is not zero
_BITS = 40  # of a new coefficient, so that several of them add up exactly
_NO_ACCIDENT = 256  # last places between round numbers


@np.errstate(all="ignore")
def shrink_big_m(p: ConicProblem) -> Reduction | None:
    """Cut excessive coefficients of integers down to what the bounds need, without probing.

    Let a form that must reach some value fall short of it by d at worst. An integer with a larger
    coefficient makes the form hold as soon as it leaves its worst value, and so does one with d.
    That is true of all the integers of a form at once. None if no coefficient is excessive.
    """
    entries = StackedRows(p)
    smallest, switches = _smallest_terms(entries), p.integer[entries.column] * np.abs(entries.a)
    if not (switches > _EXCESSIVE * smallest[entries.row]).any():
        return None
    lb, ub, wanted = worthwhile_bounds(entries, *implied_bounds(entries))
    S, form = wanted.S, row_of_each(wanted.S)
    j, size = S.indices, np.abs(S.data)
    least = Activity.of(S, wanted.constant, lb, ub, p.integer).lower_bound()
    short = np.maximum(wanted.need - least, 0.0)
    short = np.where(short > 0, np.maximum(short, _LEAST_SHARE * np.abs(wanted.need)), 0.0)
    worst = np.where(S.data > 0, lb[j], ub[j])
    # The implied end must be the column's own, or the old form might be what enforces it.
    movable = p.integer[j] & (worst == np.where(S.data > 0, p.lb[j], p.ub[j])) & (lb < ub)[j]
    # In a form that always holds, only the other terms can show a coefficient to be excessive.
    scale = np.where(short > 0, short, smallest[wanted.place])
    excessive = movable & (size > _EXCESSIVE * scale[form])
    large = wanted.releasing(movable & (size > 2 * short[form]), short > 0)
    chosen = wanted.one_for_each_cone(np.bincount(form, excessive & large, len(short)) > 0)
    if not chosen.any():
        return None

    big = large & chosen[form]
    stated = Activity(form, S.data, np.where(big, worst, 0.0), big, wanted.constant).above()
    constant = _as_meant(stated, wanted.constant)
    short = np.where(short > 0, np.maximum(short, _LEAST_SHARE * np.abs(constant)), 0.0)
    mantissa, exponent = np.frexp(short + np.maximum(stated - constant, 0.0))
    short = np.ldexp(np.ceil(np.ldexp(mantissa, _BITS)), exponent - _BITS)
    data = np.where(big, np.sign(S.data) * np.minimum(short[form], size), S.data)
    constant -= np.bincount(form[big], (data * worst)[big], len(short))
    shrunk = sp.csr_array((data, j.copy(), S.indptr.copy()), shape=S.shape)
    shrunk.eliminate_zeros()
    p = _with_forms(p, wanted, chosen, shrunk, constant)
    p = _rebalanced(p, wanted.place[chosen & (short > 0)] - entries.problem.m, lb, ub)
    return Reduction.same_columns(p, lambda x: np.clip(x, lb, ub))


def _smallest_terms(e: StackedRows) -> Vector:
    """Of each row, and of each entry's whole cone, with no column above 1."""
    p, size = e.problem, np.abs(e.a)
    reach = np.maximum(np.abs(p.lb), np.abs(p.ub))
    smallest = np.where(np.arange(e.count) < p.m, np.inf, 1.0)
    np.minimum.at(smallest, e.row, size * np.where((reach > 0) & (reach < 1), reach, 1.0)[e.column])
    for _, (terms,) in e.batches(smallest):
        terms[:] = terms.min(axis=1, keepdims=True)
    return smallest


def _rebalanced(p: ConicProblem, changed: Indices, lb: Vector, ub: Vector) -> ConicProblem:
    """A cone that was scaled to its big-M is tiny without it. `changed` counts cones' entries."""
    entries, blocks = StackedRows(p), []
    least, greatest = entries.ranges(lb, ub)
    is_changed = np.isin(np.arange(entries.count) - p.m, changed)
    for block, (S, own) in entries.batches(np.maximum(-least, greatest), is_changed):
        tiny = (own & (S < 1 / _EXCESSIVE)).any(axis=1) & np.isfinite(S).all(axis=1)
        if tiny.any():
            sizes = np.where(tiny[:, None] & (S > 0), np.ldexp(1.0, np.frexp(S)[1]), 1.0)
            T = block.cone.balancer(sizes)
            block = replace(block, G=product(T, block.G), h=T @ block.h)
        blocks.append(block)
    return replace(p, blocks=tuple(blocks))


def _as_meant(net: Vector, gross: Vector) -> Vector:
    """The constant that is left when a big-M cancels: ``(1e12 - 4.1) - 1e12`` is -4.09998.

    Once the big-M is gone, nothing shows that the last digits are noise. So take the round number
    that would have given `gross`, if there is one, and otherwise the loosest that would.
    """
    place = np.spacing(np.abs(gross))
    digits = -np.ceil(np.log10(_NO_ACCIDENT * np.maximum(place, 1e-280)))
    up, down = 10.0 ** np.maximum(digits, 0), 10.0 ** np.maximum(-digits, 0)
    decimal = np.rint(net * up / down) * down / up
    meant = np.where(np.abs(decimal - net) <= place / 2, decimal, net + place / 2)
    exact = (np.fmod(net, _NO_ACCIDENT * place) == 0) | (np.abs(gross) <= 16 * np.abs(net))
    exact |= np.fmod(np.frexp(net)[0], 1 / _NO_ACCIDENT) == 0  # as 3 or 2.75 is
    return np.where(exact, net, meant)


def _with_forms(
    p: ConicProblem, wanted: Requirements, chosen: Mask, S: Sparse, constant: Vector
) -> ConicProblem:
    """Put the `chosen` forms in place of the sides and entries that they came from."""
    k = np.flatnonzero(chosen)
    place, sign = wanted.place[k], wanted.sign[k]
    M, h = sp.csr_array(sp.diags_array(sign) @ S[k]), sign * constant[k]
    M.sort_indices()
    blocks, first = [], p.m
    for block in p.blocks:
        count = len(block.h)
        own = np.flatnonzero((place >= first) & (place < first + count))
        source = np.arange(count)
        source[place[own] - first] = count + own
        G = sp.vstack([block.G, M], format="csr")[source]
        blocks.append(replace(block, G=G, h=np.append(block.h, h)[source]))
        first += count

    # Each side of a range has a coefficient of its own, and so becomes a row of its own.
    own = np.flatnonzero(place < p.m)
    rows, is_lower, lo, hi = place[own], sign[own] > 0, p.lo.copy(), p.hi.copy()
    lo[rows[is_lower]], hi[rows[~is_lower]] = -np.inf, np.inf
    sides = np.where(is_lower, -h[own], -np.inf), np.where(is_lower, np.inf, -h[own])
    p = replace(p, lo=lo, hi=hi, blocks=tuple(blocks))
    p = p.with_rows(M[own], *sides, origin=p.row_origin[rows])
    return p.keep_rows(np.isfinite(p.lo) | np.isfinite(p.hi))


def tighten_big_m(p: ConicProblem, implications: Implications) -> ConicProblem | None:
    """If ``a·x ≤ g`` whenever y = 0, a row ``a·x + m y ≤ b`` with b > g can have g for its side.

    Probing gives g, and so sees the columns that y switches off through other rows.
    """
    rows = np.flatnonzero((np.isinf(p.lo) != np.isinf(p.hi)) & (np.diff(p.A.indptr) > 1))
    sign = np.where(np.isinf(p.lo[rows]), 1.0, -1.0)
    R = sp.csr_array(sp.diags_array(sign) @ p.A[rows])
    row, usable = row_of_each(R), p.binary[R.indices]
    i = np.repeat(row[usable], 2)
    probe = (2 * R.indices[usable, None].astype(np.intp) + [0, 1]).ravel()
    if not len(i):
        return None
    b = np.where(sign > 0, p.hi[rows], -p.lo[rows])
    slack = _rough_slack(R, b, i, probe, p, implications)
    good = np.flatnonzero(slack > _WORTHWHILE * largest_in_rows(R.data, row, len(b))[i])
    if not len(good):
        return None
    good = good[np.lexsort((-slack[good], i[good]))]
    good = good[np.unique(i[good], return_index=True)[1]]  # slacks of two probes do not add up

    i, probe = i[good], probe[good]
    R, b, rows, sign, (y, at_one) = R[i], b[i], rows[i], sign[i], np.divmod(probe, 2)
    row, j = row_of_each(R), R.indices.astype(np.intp)
    own = j == y[row]
    lower, upper = implications.bounds(probe[row], j)
    lower, upper = np.maximum(lower, p.lb[j]), np.minimum(upper, p.ub[j])
    ends = np.where(own, 0.0, np.where(R.data > 0, upper, lower))
    rest = Activity(row, -R.data, ends, p.integer[j], np.zeros(len(b)))
    # The sides that the rest of the row has at y = 0 and at y = 1.
    greatest, off, on = -rest.lower_bound(), b, b - R.data[own]
    off = np.where(at_one, off, np.minimum(off, greatest))
    on = np.where(at_one, np.minimum(on, greatest), on)
    level = np.abs(off - on) <= 16 * EPSILON * np.minimum(rest.rounded + np.abs(on), 1e3 * abs(off))
    off, m = np.where(level, np.maximum(off, on), off), np.where(level, 0.0, off - on)
    m = np.where(off - m < on, np.nextafter(m, -np.inf), m)

    A = p.A.copy()
    at = np.flatnonzero(np.isin(row_of_each(A) * p.n + A.indices, rows * p.n + y))
    A.data[at] = sign * m
    A.eliminate_zeros()
    lo, hi = p.lo.copy(), p.hi.copy()
    hi[rows[sign > 0]], lo[rows[sign < 0]] = off[sign > 0], -off[sign < 0]
    return replace(p, A=A, lo=lo, hi=hi)


def _rough_slack(
    R: Sparse, b: Vector, i: Indices, probe: Indices, p: ConicProblem, found: Implications
) -> Vector:
    """For each pair, about the least slack of row i of ``R x ≤ b`` under the probe."""
    lb, ub = found.box(p)
    row, greatest = row_of_each(R), R.data * np.where(R.data > 0, ub[R.indices], lb[R.indices])
    slack = (b - np.bincount(row, np.where(np.isinf(greatest), 0.0, greatest), len(b)))[i]
    infinite = np.bincount(row, np.isinf(greatest), len(b))[i]

    probes, column = np.divmod(found.keys, found.n)
    live, shape = ~np.isin(probes // 2, found.impossible // 2), (p.n, 2 * p.n)
    for part, old, new in (R.maximum(0), ub, found.upper), (R.minimum(0), lb, found.lower):
        moved = live & (new != old[column])
        was_open, places = np.isinf(old[column[moved]]), (column[moved], probes[moved])
        change = new[moved] - np.where(was_open, 0.0, old[column[moved]])
        slack -= sp.csr_array(part @ sp.csr_array((change, places), shape=shape))[i, probe]
        closed = sp.csr_array((was_open.astype(float), places), shape=shape)
        infinite -= sp.csr_array(abs(part).sign() @ closed)[i, probe]
    return np.where(infinite == 0, slack, -np.inf)
