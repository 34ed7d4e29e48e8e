"""Subgradient matching (Friberg 4.2): bounds or a single row hold cones to their boundaries."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ...numerics.arrays import Indices, Mask, Matrix
from ...numerics.tolerances import CANCELLATION
from .certificates import Certificates
from .faces import CurvedFaces
from .rounding import NEAR, totals
from .system import Batch, System, Triplets


def matched_bounds(system: System) -> Iterator[Certificates]:
    """Signed entries that cannot be positive, and boxes that touch a cone only with a corner."""
    terms = system.terms
    hi = totals(terms.row, system.highest(terms), system.height) - system.lo
    vanishing = np.flatnonzero(system.signed & (hi <= NEAR))
    yield Triplets(vanishing, vanishing, np.ones(len(vanishing)))

    lowest = -system.highest(terms._replace(value=-terms.value))
    lo = totals(terms.row, lowest, system.height) - system.hi
    for batch in system.batches:
        if isinstance(batch.faces, CurvedFaces):
            S = batch.faces.corner(batch.share(lo), batch.share(hi))
            curved = np.isfinite(S).all(axis=1) & (S[:, batch.faces.signed] > 0).all(axis=1)
            if curved.any():
                yield _supports(batch, np.flatnonzero(curved), S[curved])


def _supports(batch: Batch, members: Indices, S: Matrix) -> Certificates:
    faces = batch.faces.take(members)
    assert isinstance(faces, CurvedFaces)
    with np.errstate(all="ignore"):
        Z = faces.normal(S)
        touching = (Z * S).sum(axis=1) <= NEAR * np.abs(Z * S).sum(axis=1)
    touching &= np.isfinite(Z).all(axis=1)
    return batch.weights(members[touching], members[touching], Z[touching])


def matched_rows(system: System) -> Iterator[Certificates]:
    """Sides whose coefficients on the entries of cones are, negated, points of the dual cones.

    An entry with one free column stands for that column. A column that several entries stand for
    is tried with the first and with the last of them.
    """
    free, m = system.free_terms, system.problem.m
    entries = free.where((free.row >= m) & (system.free_count[free.row] == 1))
    if not m or not len(entries.row):
        return
    first, last = np.full((2, system.problem.n), -1)
    order = np.arange(len(entries.row))
    first[entries.column[::-1]], last[entries.column] = order[::-1], order
    yield _match(system, entries, first)
    if (first != last).any():
        yield _match(system, entries, last)


def _match(system: System, entries: Triplets, owner: Indices) -> Certificates:
    sides, terms = system.sides, system.side_terms
    linear = sides.column < system.problem.m
    owned = np.flatnonzero((owner[terms.column] >= 0) & linear[terms.row])
    entry = entries.where(owner[terms.column[owned]])
    wanted = Triplets(terms.row[owned], entry.row, -terms.value[owned] / entry.value)
    matched = np.zeros(len(terms.row), dtype=bool)
    parts = []
    for batch in system.batches:
        own = np.flatnonzero(batch.holds(wanted.column))
        if len(own) and (found := _dual_points(system, batch, wanted.where(own))):
            parts.append(found[0])
            matched[owned[own[found[1]]]] = True
    if not parts:
        return wanted.where(owned[:0])
    duals = Triplets.joined(parts)
    group = np.concatenate([terms.row, sides.row, duals.row])
    at_zero = (system.fixed_part - system.lo)[duals.column]
    highest = np.where(matched, 0.0, system.highest(terms))
    values = np.concatenate([highest, system.constants(sides), duals.value * at_zero])
    room = totals(group, values, len(linear))
    forcing = np.isfinite(room) & (room <= NEAR * totals(group, np.abs(values), len(linear)))
    forcing &= np.bincount(duals.row, minlength=len(linear)) > 0
    return Triplets.joined([sides.where(forcing), duals.where(forcing[duals.row])])


def _dual_points(system: System, batch: Batch, wanted: Triplets) -> tuple[Triplets, Mask] | None:
    """Group the `wanted` multipliers by side and member, and keep the groups that lie in K*.

    The multiplier of a constant entry is free, and takes the least value that will do.
    """
    count, dim, signed = len(batch.block), batch.block.cone.dim, batch.faces.signed
    member, entry = np.divmod(wanted.column - batch.start, dim)
    pairs, pair, sizes = np.unique(
        wanted.row * count + member, return_inverse=True, return_counts=True
    )
    constant = batch.share(system.free_count)[:, signed] == 0
    # A single multiplier is in K* only on a signed entry, and the bounds say as much already.
    hopeful = np.bincount(pair[signed[entry] & (wanted.value > 0)], minlength=len(pairs)) > 0
    if isinstance(batch.faces, CurvedFaces):
        given = constant[pairs % count]
        hopeful = (hopeful | given.any(axis=1)) & (sizes > 1) | given.all(axis=1)
    else:
        hopeful &= sizes > 1
    if not hopeful.any():
        return None
    side, members = np.divmod(pairs[hopeful], count)
    Z, used = np.zeros((len(side), dim)), hopeful[pair]
    Z[(np.cumsum(hopeful) - 1)[pair[used]], entry[used]] = wanted.value[used]
    faces = batch.faces.take(members)
    if isinstance(faces, CurvedFaces):
        with np.errstate(all="ignore"):
            least = faces.least(Z)
        Z[:, signed] = np.where(constant[members] & np.isfinite(least), least, Z[:, signed])
    inside = faces.depth(Z) >= -CANCELLATION
    hopeful[hopeful] = inside
    return batch.weights(side[inside], members[inside], Z[inside]), hopeful[pair]
