"""Second-order cone cuts for semidefinite cones (Coey, appendix C).

For T ⪰ 0 and any vectors a and b, ``(a'Ta)(b'Tb) ≥ (a'Tb)²``: a rotated cone that implies the
linear cut of every vector in their span. An eigenvector ω of a certificate is split into the axis
of its largest entry and the rest, which is the Schur complement on that entry.
"""

from __future__ import annotations

import math

import numpy as np
import scipy.sparse as sp

from ..cones import Rotated, Semidefinite
from ..continuous.solver import ContinuousResult
from ..core.problem import Block, ConicProblem
from ..numerics.arrays import Indices, Matrix
from ..numerics.sparse import product

_SIGNIFICANT = 1e-4  # an eigenvalue, against the largest
_LARGEST_SIDE_FOR_MINORS = 40


def schur_cones(p: ConicProblem, outcome: ContinuousResult | None) -> list[Block]:
    """The cones of a certificate, or without one, those of all 2 × 2 principal minors."""
    blocks = []
    for k, block in enumerate(p.blocks):
        cone = block.cone
        if not isinstance(cone, Semidefinite):
            continue
        axes = np.eye(cone.side)
        if outcome is None and cone.side <= _LARGEST_SIDE_FOR_MINORS:
            i, j = (np.tile(ends, len(block)) for ends in np.tril_indices(cone.side, -1))
            member = np.repeat(np.arange(len(block)), len(i) // len(block))
            blocks.append(_cauchy_schwarz(block, cone, member, axes[i], axes[j]))
        elif outcome is not None and outcome.duals:
            members, Z = outcome.duals[k]
            values, vectors = np.linalg.eigh(cone.matrices(Z))
            index, which = np.nonzero(values > _SIGNIFICANT * values.max(initial=0.0))
            omega = vectors[index, :, which]
            A = axes[np.abs(omega).argmax(axis=1)]
            B = omega * (1 - A)
            length = np.linalg.norm(B, axis=1)
            real = length > 1e-6
            B = B[real] / length[real, None]
            blocks.append(_cauchy_schwarz(block, cone, members[index[real]], A[real], B))
    return blocks


def _cauchy_schwarz(
    block: Block, cone: Semidefinite, member: Indices, A: Matrix, B: Matrix
) -> Block:
    forms = np.stack([cone.outer(A, A), cone.outer(B, B), math.sqrt(2) * cone.outer(A, B)], axis=1)
    columns = block.rows_of(np.repeat(member, 3))
    starts = np.arange(3 * len(member) + 1) * cone.dim
    T = sp.csr_array((forms.ravel(), columns, starts), shape=(3 * len(member), len(block.h)))
    return Block(Rotated(3), product(T, block.G), T @ block.h, block.origin[member])
