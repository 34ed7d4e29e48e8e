"""Cones whose entries depend on each other: single-cone analysis and cone factorisation.

Both look for z in K* with z·(G x + h) = 0 for every x (Friberg 4.3 and 4.4).
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import scipy.linalg
import scipy.sparse as sp

from ...cones import Rotated, SecondOrder, Semidefinite
from ...cones.rotated import rotate
from ...numerics.arrays import Indices, Mask, Matrix
from ...numerics.tolerances import VISIBLE_SHARE
from .certificates import Certificates
from .faces import CurvedFaces
from .rounding import NEAR, denoised
from .system import Batch, System, Triplets

_PEELING_PASSES = 3
_LARGEST_DENSE = 250_000  # numbers in one member's matrix; the engine's methods cover the rest


def dependent_entries(system: System) -> Iterator[Certificates]:
    """Single-cone analysis, for every cone but the semidefinite one."""
    definitions = _definitions(system)
    terms = _entries(system, definitions)
    for batch in system.batches:
        if isinstance(batch.faces, CurvedFaces):
            own, alive = _peeled(system, batch, terms)
            hopeful = np.asarray(alive[:, batch.faces.essential].all(axis=1))
            for members, D in _dense(own, alive, hopeful, system.problem.n + 1):
                Z = _null_points(batch.faces.take(members), D)  # type: ignore[arg-type]
                yield _with_definitions(system, batch.weights(members, members, Z), definitions)


def common_null_vectors(system: System) -> Iterator[Certificates]:
    """Cone factorisation: V V' is a certificate if V annuls every coefficient matrix."""
    definitions = _definitions(system)
    terms = _entries(system, definitions)
    for batch in system.batches:
        cone = batch.block.cone
        if not isinstance(cone, Semidefinite):
            continue
        own, alive = _peeled(system, batch, terms, drop=False)
        for member in np.flatnonzero(alive[:, batch.faces.signed].any(axis=1)):
            V = _annulling(cone, own.where(own.row // cone.dim == member))
            # Each vector is a certificate of its own, so that a poor one spoils no other.
            weights = batch.weights(np.arange(len(V)), np.full(len(V), member), cone.outer(V, V))
            yield _with_definitions(system, weights, definitions)


def _definitions(system: System) -> Triplets:
    """Multiples of equalities that, added to entries, remove columns that occur nowhere else."""
    free, p = system.free_terms, system.problem
    linear = free.row < p.m
    uses = np.bincount(free.column, minlength=p.n)
    in_rows = np.bincount(free.column[linear], minlength=p.n)
    lone = ((uses == 2) & (in_rows == 1))[free.column]
    defining = free.where(lone & linear & (system.lo == system.hi)[free.row])
    if not len(defining.row):
        return defining
    defining = defining.where(np.unique(defining.row, return_index=True)[1])
    place = np.full(p.n, -1)
    place[defining.column] = np.arange(len(defining.row))
    entry = free.where(~linear & (place[free.column] >= 0))
    defining = defining.where(place[entry.column])
    return Triplets(entry.row, defining.row, -entry.value / defining.value)


def _with_definitions(system: System, weights: Triplets, definitions: Triplets) -> Certificates:
    if not len(definitions.row) or not len(weights.row):
        return weights
    W = sp.csr_array((weights.value, weights[:2]), shape=(weights.row.max() + 1, system.height))
    D = sp.csr_array((definitions.value, definitions[:2]), shape=(system.height, system.height))
    added = (W @ D).tocoo()
    return Triplets.joined(
        [weights, Triplets(added.row, added.col, added.data).where(added.data != 0)]
    )


def _entries(system: System, definitions: Triplets) -> Triplets:
    """The cones' entries with definitions substituted. Column n holds the constants."""
    rows = np.arange(system.problem.m, system.height)
    return system.homogeneous(
        Triplets.joined([Triplets(rows, rows, np.ones(len(rows))), definitions])
    )


def _peeled(
    system: System, batch: Batch, terms: Triplets, drop: bool = True
) -> tuple[Triplets, Mask]:
    """The block's terms, and which entries can have a nonzero multiplier.

    One that has a column to itself within its member cannot; `drop` leaves its terms out.
    """
    own = terms.where(batch.holds(terms.row))
    own = own._replace(row=own.row - batch.start)
    dim = batch.block.cone.dim
    place = np.unique(own.row // dim * (system.problem.n + 1) + own.column, return_inverse=True)[1]
    alive = np.ones(len(batch.block.h), dtype=bool)
    for _ in range(_PEELING_PASSES):
        live = alive[own.row]
        private = live & (np.bincount(place[live], minlength=len(place))[place] == 1)
        if not private.any():
            break
        alive[own.row[private]] = False
    return own.where(alive[own.row]) if drop else own, alive.reshape(-1, dim)


def _dense(terms: Triplets, alive: Mask, hopeful: Mask, n: int) -> Iterator[tuple[Indices, Matrix]]:
    """Members whose entries look dependent, with matrices D for which z must have z D = 0."""
    if not hopeful.any():
        return
    count, dim = alive.shape
    terms = terms.where(hopeful[terms.row // dim])
    member, entry = np.divmod(terms.row, dim)
    places, place = np.unique(member * n + terms.column, return_inverse=True)
    widths = np.bincount(places // n, minlength=count)
    column = place - (np.cumsum(widths) - widths)[member]
    values = terms.value / np.sqrt(np.bincount(place, terms.value**2))[place]
    # Padding to a power of two gives few batches and little waste.
    padded = np.where(hopeful & (widths > 0), 2 ** np.frexp(widths)[1], 0)
    for width in np.unique(padded[(padded > 0) & (dim * (padded + dim) <= _LARGEST_DENSE)]):
        chosen = padded == width
        mine = chosen[member]
        D = np.zeros((chosen.sum(), dim, width))
        D[(np.cumsum(chosen) - 1)[member[mine]], entry[mine], column[mine]] = values[mine]
        lengths = np.linalg.norm(D, axis=2, keepdims=True)
        U = D / np.where(lengths > 0, lengths, 1.0)
        dependent = np.linalg.det(U @ U.transpose(0, 2, 1) + np.eye(dim) * (lengths == 0)) < NEAR
        if dependent.any():
            members = np.flatnonzero(chosen)[dependent]
            yield members, np.concatenate([D[dependent], np.eye(dim) * ~alive[members, None]], 2)


def _null_points(faces: CurvedFaces, D: Matrix) -> Matrix:
    """For each member, a point z with z D = 0 that is in K* if any such point is."""
    if isinstance(faces.cone, SecondOrder):
        return denoised(_least_norm(D), VISIBLE_SHARE)
    if isinstance(faces.cone, Rotated):
        turned = rotate(D.transpose(0, 2, 1).reshape(-1, faces.cone.dim))
        turned = turned.reshape(len(D), -1, faces.cone.dim).transpose(0, 2, 1)
        return denoised(rotate(_least_norm(turned)), VISIBLE_SHARE)
    U, singular, _ = np.linalg.svd(D, full_matrices=False)
    Z = denoised(U[:, :, 2], VISIBLE_SHARE)
    Z *= np.where(Z @ faces.cone.interior < 0, -1.0, 1.0)[:, None]
    line = np.flatnonzero(singular[:, 1] <= VISIBLE_SHARE * singular[:, 0])
    if len(line):
        Z[line] = _across(faces.take(line), denoised(U[line, :, 0], VISIBLE_SHARE))  # type: ignore[arg-type]
    return Z


def _least_norm(D: Matrix) -> Matrix:
    """(1, λ) with the shortest λ for which z D = 0, after one step of refinement."""
    inverse = np.linalg.pinv(D[:, 1:], rcond=VISIBLE_SHARE)
    Z = np.zeros((len(D), 1, D.shape[1]))
    Z[:, 0, 0] = 1.0
    for _ in range(2):
        Z[:, :, 1:] -= Z @ D @ inverse
    return Z[:, 0]


def _across(faces: CurvedFaces, lines: Matrix) -> Matrix:
    """A point of K* orthogonal to each line: the normal where it touches K, or where it misses K,
    a combination of the cuts that remove its two halves."""
    lines = lines * np.where(lines @ faces.cone.interior < 0, -1.0, 1.0)[:, None]
    cuts = np.zeros((2, *lines.shape))
    for cut, sign in zip(cuts, (1.0, -1.0), strict=True):
        member, Z = faces.cone.separate(sign * lines)
        cut[member] = Z
    slopes = np.abs((cuts * lines).sum(axis=2, keepdims=True))
    with np.errstate(all="ignore"):
        touching = np.nan_to_num(faces.normal(lines), posinf=0.0, neginf=0.0)
    return np.where(slopes[0] > NEAR, (cuts * slopes[::-1]).sum(axis=0), touching)


def _annulling(cone: Semidefinite, terms: Triplets) -> Matrix:
    """Rows that span the common null space of one member's coefficient matrices."""
    entry = terms.row % cone.dim
    i, j = (index[entry] for index in cone.triangle)
    values, off = terms.value / cone.weights[entry], i != j
    keys = np.append(terms.column * cone.side + i, (terms.column * cone.side + j)[off])
    rows, row = np.unique(keys, return_inverse=True)
    stacked = np.zeros((len(rows) + cone.side, cone.side))
    stacked[row, np.append(j, i[off])] = np.append(values, values[off])
    stacked /= np.maximum(np.abs(stacked).max(axis=1, keepdims=True), np.finfo(float).tiny)
    R, order = scipy.linalg.qr(stacked, mode="r", pivoting=True)
    rank = int((np.abs(np.diagonal(R)) > VISIBLE_SHARE * abs(R[0, 0])).sum())
    V = np.zeros((cone.side - rank, cone.side))
    V[:, order[rank:]] = np.eye(len(V))
    V[:, order[:rank]] = -scipy.linalg.solve_triangular(R[:rank, :rank], R[:rank, rank:]).T
    return denoised(V, VISIBLE_SHARE)
