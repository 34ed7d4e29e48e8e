"""Writes exposed faces as rows, bounds and smaller cones."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from ...core.problem import Block, ConicProblem
from ...errors import ProvedInfeasible
from ...numerics.arrays import Indices, Mask, Sparse, Vector
from ...numerics.sparse import largest_in_rows, row_of_each
from ...numerics.tolerances import VISIBLE_SHARE
from .certificates import Exposure
from .faces import Description
from .rounding import LEFTOVER, NEAR, SIGNIFICANT, Sums, sums
from .system import Batch, System, Triplets, push_to_bounds


class _Rows(NamedTuple):
    """``A x + constant`` is zero, or nonnegative."""

    A: Sparse
    constant: Vector
    equal: Mask
    origin: Indices


def on_faces(system: System, exposure: Exposure) -> ConicProblem | None:
    """The reduced problem; None if no face is known accurately enough.

    May raise ProvedInfeasible.
    """
    blocks: list[Block] = []
    rows: list[_Rows] = []
    for batch in system.batches:
        block, Z = batch.block, batch.share(exposure.z)
        members = np.flatnonzero(Z.any(axis=1))
        if not len(members):
            blocks.append(block)
            continue
        description = batch.faces.take(members).describe(Z[members])
        written, accurate = _written(system, batch, members, description)
        if accurate.any():
            rows.append(written)
        blocks.append(block.take(np.setdiff1d(np.arange(len(block)), members[accurate])))
        for k, cone, entries in description.smaller:
            if accurate[k]:
                kept = members[k] * block.cone.dim + entries
                blocks.append(Block(cone, block.G[kept], block.h[kept], block.origin[members[[k]]]))
    if not rows:
        return None
    problem = _with_fixings(system, exposure.forced).with_blocks(blocks)
    for part in rows:
        problem = _with_rows(problem, part)
    return problem


def _written(
    system: System, batch: Batch, members: Indices, description: Description
) -> tuple[_Rows, Mask]:
    """The faces' rows in the free columns, and the members for which they can be trusted.

    A face's direction is rounded, so a coefficient that ought to cancel leaves noise, and noise in
    an equality would fix a column. One that nearly cancels is neither noise nor surely real.
    """
    weights, member, equal = _forms(batch, members, description)
    n, count = system.problem.n, len(member)
    terms = system.expanded(weights)
    is_fixed = system.fixed[terms.column]
    fixed, free = terms.where(is_fixed), terms.where(~is_fixed)
    places, place = np.unique(free.row * n + free.column, return_inverse=True)
    coefficients = sums(place, free.value, len(places))
    constants = sums(
        np.append(fixed.row, weights.row),
        np.append(system.highest(fixed), system.constants(weights)),
        count,
    )
    row, column = np.divmod(places, max(n, 1))
    real = ~_is_noise(coefficients)
    doubtful = real & (np.abs(coefficients.total) < SIGNIFICANT * coefficients.size)
    accurate = np.bincount(member[row[doubtful]], minlength=len(members)) == 0

    A = sp.csr_array((coefficients.total[real], (row[real], column[real])), shape=(count, n))
    constant = np.where(_is_noise(constants), 0.0, constants.total)
    # What a big-M leaves when the integers cancel it may be small beside it, and still be real.
    switched = fixed.where(system.problem.integer[fixed.column])
    big = np.bincount(switched.row, np.abs(system.highest(switched)), count) > constants.size / 4
    slope = largest_in_rows(A.data, row_of_each(A), count)
    lost = big & (constant == 0) & (np.abs(constants.total) > LEFTOVER * slope)
    accurate[member[lost & ~constants.in_last_digits]] = False
    slack = constants._replace(total=np.where(equal, -np.abs(constant), constant))
    empty, kept = np.diff(A.indptr) == 0, accurate[member]
    if (kept & empty & slack.violated).any():
        raise ProvedInfeasible
    kept &= ~(empty & (slack.total >= -NEAR * slack.size))
    origin = batch.block.origin[members[member[kept]]]
    return _Rows(A[kept], constant[kept], equal[kept], origin), accurate


def _is_noise(added: Sums) -> Mask:
    return np.abs(added.total) <= VISIBLE_SHARE * added.size


def _forms(
    batch: Batch, members: Indices, description: Description
) -> tuple[Triplets, Indices, Mask]:
    """All the forms as weights on the system's rows, with their members and which are zero."""
    every = description.zero + description.nonnegative
    parts, count = [], 0
    for member, entry, weight in every:
        k, term = np.nonzero(weight)
        rows = batch.start + members[member[k]] * batch.block.cone.dim + entry[k, term]
        parts.append(Triplets(count + k, rows, weight[k, term]))
        count += len(member)
    equal = np.arange(count) < sum(len(forms.member) for forms in description.zero)
    return Triplets.joined(parts), np.concatenate([forms.member for forms in every]), equal


def _with_fixings(system: System, forced: Triplets) -> ConicProblem:
    """Fixed columns have been substituted in the faces, so the problem must keep them fixed."""
    p, lb, ub = system.problem, system.lb.copy(), system.ub.copy()
    push_to_bounds(lb, ub, forced)
    columns = np.flatnonzero((lb == ub) & (p.lb < p.ub))
    if not len(columns):
        return p
    A = sp.eye_array(p.n, format="csr")[columns]
    return _with_rows(
        p, _Rows(A, -lb[columns], np.ones(len(columns), bool), p.column_origin[columns])
    )


def _with_rows(p: ConicProblem, rows: _Rows) -> ConicProblem:
    """Add `rows`. One with a single column becomes a bound, unless that would leave bounds
    crossed, or fractional on an integer."""
    A, constant, equal, origin = rows
    single = np.flatnonzero(np.diff(A.indptr) == 1)
    column, value = A.indices[A.indptr[single]], A.data[A.indptr[single]]
    bound = 0.0 - constant[single] / value
    lower, upper = equal[single] | (value > 0), equal[single] | (value < 0)
    lb, ub = p.lb.copy(), p.ub.copy()
    np.maximum.at(lb, column[lower], bound[lower])
    np.minimum.at(ub, column[upper], bound[upper])
    unfit = (lb > ub) | p.integer & ((lb != np.rint(lb)) | (ub != np.rint(ub)))
    kept = np.ones(len(constant), dtype=bool)
    kept[single] = unfit[column]
    p = replace(p, lb=np.where(unfit, p.lb, lb), ub=np.where(unfit, p.ub, ub))
    if not kept.any():
        return p
    lo = 0.0 - constant[kept]
    return p.with_rows(A[kept], lo, np.where(equal[kept], lo, np.inf), origin[kept])
