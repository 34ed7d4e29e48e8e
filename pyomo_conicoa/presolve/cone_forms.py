"""Writes each second-order cone in the form that shows its structure."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from ..cones import Cone, Rotated, SecondOrder
from ..core.problem import Block, ConicProblem
from ..core.rotated_form import as_rotated
from ..numerics.arrays import Indices
from ..numerics.sparse import product, row_of_each
from ..numerics.tolerances import CANCELLATION

# The cones that are left when entries vanish, as rows.
_POLYHEDRAL: dict[Cone, list[list[float]]] = {
    SecondOrder(1): [[1.0]],
    SecondOrder(2): [[1.0, 1.0], [1.0, -1.0]],
    Rotated(2): [[1.0, 0.0], [0.0, 1.0]],
}


def canonical_cones(p: ConicProblem) -> ConicProblem:
    blocks = list(p.blocks)
    for rewrite in _without_zeros, _unrotated, as_rotated:
        blocks = [new for old in blocks for new in rewrite(old) if len(new)]
    curved = []
    for block in blocks:
        if (sides := _POLYHEDRAL.get(block.cone)) is not None:
            dim = block.cone.dim
            T = sp.kron(sp.eye_array(len(block)), sides, format="csr")
            p = p.with_rows(
                product(T, block.G), -(T @ block.h), origin=np.repeat(block.origin, dim)
            )
        else:
            curved.append(_oriented(block, p))
    return p.with_blocks(curved)


def _rows(block: Block, rows: Indices, cone: Rotated | SecondOrder, members: Indices) -> Block:
    return Block(cone, block.G[rows.ravel()], block.h[rows.ravel()], block.origin[members])


def _without_zeros(block: Block) -> list[Block]:
    """Drop entries under the norm that are always zero."""
    if not isinstance(block.cone, SecondOrder | Rotated):
        return [block]
    kind, dim = type(block.cone), block.cone.dim
    alive = ((np.diff(block.G.indptr) > 0) | (block.h != 0)).reshape(-1, dim)
    alive[:, : 2 if kind is Rotated else 1] = True
    if alive.all():
        return [block]
    sizes, rows = alive.sum(axis=1), np.arange(alive.size).reshape(alive.shape)
    groups = [(int(size), np.flatnonzero(sizes == size)) for size in np.unique(sizes)]
    return [
        _rows(block, rows[members][alive[members]], kind(size), members) for size, members in groups
    ]


def _unrotated(block: Block) -> list[Block]:
    """``2 u v ≥ ‖w‖²`` with v = λ u is the plain cone ``sqrt(2λ) u ≥ ‖w‖``."""
    if not isinstance(block.cone, Rotated):
        return [block]
    dim, terms = block.cone.dim, np.diff(block.G.indptr)
    if not (terms[::dim] == terms[1::dim]).any():
        return [block]
    U, V = (sp.hstack([block.G[k::dim], block.h[k::dim, None]], format="csr") for k in (0, 1))
    u_size, v_size = abs(U).sum(axis=1), abs(V).sum(axis=1)
    ratio = v_size / np.maximum(u_size, 1e-300)
    excess = abs(V - sp.diags_array(ratio) @ U) > CANCELLATION * abs(V)
    parallel = (excess.sum(axis=1) == 0) & (u_size > 0) & (v_size > 0)
    if not parallel.any():
        return [block]
    members = np.flatnonzero(parallel)
    rows = np.delete(block.rows_of(members).reshape(-1, dim), 1, axis=1)
    plain, scale = _rows(block, rows, SecondOrder(dim - 1), members), np.ones(rows.shape)
    scale[:, 0] = np.sqrt(2 * ratio[members])
    G = sp.csr_array(sp.diags_array(scale.ravel()) @ plain.G)
    return [replace(plain, G=G, h=scale.ravel() * plain.h), block.take(np.flatnonzero(~parallel))]


def _oriented(block: Block, p: ConicProblem) -> Block:
    """Put in v the head that is less like an epigraph: a constant, integers, or a bounded term."""
    if not isinstance(block.cone, Rotated):
        return block
    G, dim = block.G, block.cone.dim
    unbounded = np.isinf(np.where(G.data > 0, p.ub[G.indices], p.lb[G.indices]))
    rank = np.zeros(len(block.h))
    np.maximum.at(rank, row_of_each(G), np.where(p.integer[G.indices], 1, 2 + unbounded))
    swapped = np.flatnonzero(rank[::dim] < rank[1::dim]) * dim
    if not len(swapped):
        return block
    rows = np.arange(len(block.h))
    rows[swapped], rows[swapped + 1] = swapped + 1, swapped
    return _rows(block, rows, block.cone, np.arange(len(block)))
