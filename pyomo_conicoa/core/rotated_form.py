"""Finds the rotated cones that were written as plain ones."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from ..cones import Rotated, SecondOrder
from ..numerics.arrays import Indices, Sparse, Vector
from ..numerics.sparse import product, row_of_each
from ..numerics.tolerances import CANCELLATION
from .problem import Block


def as_rotated(block: Block) -> list[Block]:
    """``r ≥ ‖(a, w)‖`` is a rotated cone in r + a and r - a: better, if those are shorter."""
    return [part.block for part in turned(block)]


class Turned(NamedTuple):
    block: Block
    members: Indices  # which of the old block's it holds
    turn: Sparse | None  # the orthogonal map from a member's old entries to its new ones, if any


def turned(block: Block) -> list[Turned]:
    """The parts that `as_rotated` makes, with the way back."""
    dim, members, done = block.cone.dim, np.arange(len(block)), []
    for k in (1, dim - 1) if isinstance(block.cone, SecondOrder) and dim >= 3 else ():
        R, A = block.G[::dim], block.G[k::dim]
        shorter = _terms(R + A, abs(R)) + _terms(R - A, abs(R)) < np.diff(R.indptr) + np.diff(
            A.indptr
        )
        if shorter.any():
            chosen, block = (block.take(np.flatnonzero(part)) for part in (shorter, ~shorter))
            one = sp.eye_array(dim, format="csr")
            heads = sp.vstack([one[[0]] + one[[k]], one[[0]] - one[[k]]])
            turn = sp.vstack([heads, one[np.delete(np.arange(dim), [0, k])]])
            T = sp.kron(sp.eye_array(len(chosen)), turn, format="csr")
            # Subtracting first is exact where it cancels.
            scale = np.tile(np.where(np.arange(dim) < 2, 1 / math.sqrt(2), 1.0), len(chosen))
            G, h = product(T, chosen.G), T @ chosen.h
            G.data *= scale[row_of_each(G)]
            h[np.abs(h) <= np.spacing(abs(T) @ np.abs(chosen.h))] = 0.0
            rotated = Block(Rotated(dim), G, scale * h, chosen.origin)
            done.append(Turned(rotated, members[shorter], sp.diags_array(scale[:dim]) @ turn))
            members = members[~shorter]
    return [*done, Turned(block, members, None)]


def _terms(M: Sparse, size: Sparse) -> Vector:
    return np.asarray((abs(M) > CANCELLATION * size).sum(axis=1))
