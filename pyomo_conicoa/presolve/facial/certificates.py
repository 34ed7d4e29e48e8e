"""Checks proposed certificates.

A certificate weighs linear sides by nonnegative numbers and cones by points z of their duals, so
that every part of the sum is nonnegative at a feasible point. If the sum cannot be positive within
the bounds, every part is zero: each z·s = 0, and each column left in the sum is at its bound.
"""

from __future__ import annotations

from typing import NamedTuple, TypeAlias

import numpy as np

from ...errors import ProvedInfeasible
from ...numerics.arrays import Indices, Mask, Matrix, Vector
from ...numerics.sparse import largest_in_rows
from ...numerics.tolerances import CANCELLATION
from .rounding import LEFTOVER, SIGNIFICANT, Sums, sums, totals
from .system import Batch, System, Triplets

Certificates: TypeAlias = (
    Triplets  # a row for each certificate, a column for each row of the system
)


class Exposure(NamedTuple):
    z: Vector  # for each row of the system; a member with a nonzero share is confined to a face
    forced: Triplets  # columns that are at the bound where these terms are highest


def verified(system: System, proposal: Certificates) -> Exposure | None:
    """What the valid ones among the certificates prove; None if nothing.

    May raise ProvedInfeasible.
    """
    if not len(proposal.row):
        return None
    _, number = np.unique(proposal.row, return_inverse=True)
    count = int(number.max()) + 1
    largest = largest_in_rows(proposal.value, number, count)
    # A power of two keeps a cancellation exact.
    weights = Triplets(
        number, proposal.column, np.ldexp(proposal.value, -np.frexp(largest)[1][number])
    )
    duals = [_duals(batch, weights) for batch in system.batches]
    residual, size, room, valid = _room(system, weights, count)
    for batch, (certificate, members, Z) in zip(system.batches, duals, strict=True):
        if len(Z):
            valid[certificate[~(batch.faces.take(members).depth(Z) >= -CANCELLATION)]] = False
    if (valid & room.violated).any():
        raise ProvedInfeasible
    valid &= room.exhausted
    if not valid.any():
        return None

    # Nothing follows for a part that is small enough to be the rounding of the others.
    norms = totals(system.free_terms.row, np.abs(system.free_terms.value), system.height)
    norms += np.abs(system.fixed_part - np.where(np.isfinite(system.lo), system.lo, 0.0))
    least = SIGNIFICANT * largest_in_rows(weights.value * norms[weights.column], number, count)
    z = np.zeros(system.height)
    for batch, (certificate, members, Z) in zip(system.batches, duals, strict=True):
        scale = np.abs(Z).max(axis=1)
        sure = valid[certificate] & (room.total[certificate] <= LEFTOVER * scale)
        sure &= np.abs(Z * batch.share(norms)[members]).max(axis=1) >= least[certificate]
        np.add.at(batch.share(z), members[sure], Z[sure] / scale[sure, None])
    certificate, magnitude = residual.row, np.abs(residual.value)
    forced = valid[certificate] & (magnitude > np.maximum(least[certificate], SIGNIFICANT * size))
    forced &= room.total[certificate] <= LEFTOVER * magnitude
    return Exposure(z, residual.where(forced)) if z.any() else None


def _duals(batch: Batch, weights: Triplets) -> tuple[Indices, Indices, Matrix]:
    """For each certificate and each member that it weighs: both numbers, and the dual point."""
    own = weights.where(batch.holds(weights.column))
    member, entry = np.divmod(own.column - batch.start, batch.block.cone.dim)
    pairs, pair = np.unique(own.row * len(batch.block) + member, return_inverse=True)
    Z = np.zeros((len(pairs), batch.block.cone.dim))
    np.add.at(Z, (pair, entry), own.value)
    return pairs // len(batch.block), pairs % len(batch.block), Z


def _room(system: System, weights: Triplets, count: int) -> tuple[Triplets, Vector, Sums, Mask]:
    """What is left on free columns, with the size of its terms; each sum's highest value; and
    whether that value is finite."""
    terms, n = system.expanded(weights), system.problem.n + 1
    is_fixed = system.fixed[terms.column]
    fixed, free = terms.where(is_fixed), terms.where(~is_fixed)
    places, place = np.unique(free.row * n + free.column, return_inverse=True)
    added = sums(place, free.value, len(places))
    left = ~added.cancelled
    residual = Triplets(places // n, places % n, added.snapped).where(left)
    group = np.concatenate([residual.row, fixed.row, weights.row])
    parts = np.concatenate(
        [system.highest(residual), system.highest(fixed), system.constants(weights)]
    )
    finite = np.isfinite(parts)
    valid = np.bincount(group[~finite], minlength=count) == 0
    return residual, added.size[left], sums(group[finite], parts[finite], count), valid
