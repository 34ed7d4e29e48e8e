"""Finds the rotated cones that were written as plain ones."""

from __future__ import annotations

import math

import numpy as np
import scipy.sparse as sp

from .arrays import Sparse, Vector
from .cones import Rotated, SecondOrder
from .problem import Block, product


def as_rotated(block: Block) -> list[Block]:
    """``r ≥ ‖(a, w)‖`` is a rotated cone in r + a and r - a: better, if those are shorter."""
    dim = block.cone.dim
    if not isinstance(block.cone, SecondOrder) or dim < 3:
        return [block]
    done = []
    for k in 1, dim - 1:
        R, A = block.G[::dim], block.G[k::dim]
        shorter = _terms(R + A, abs(R)) + _terms(R - A, abs(R)) < np.diff(R.indptr) + np.diff(
            A.indptr
        )
        if shorter.any():
            chosen, block = (block.take(np.flatnonzero(part)) for part in (shorter, ~shorter))
            one = sp.eye_array(dim, format="csr")
            heads = sp.vstack([one[[0]] + one[[k]], one[[0]] - one[[k]]]) / math.sqrt(2)
            turn = sp.vstack([heads, one[np.delete(np.arange(dim), [0, k])]])
            T = sp.kron(sp.eye_array(len(chosen)), turn, format="csr")
            h = T @ chosen.h
            h[np.abs(h) < 1e-14 * (abs(T) @ np.abs(chosen.h))] = 0.0
            done.append(Block(Rotated(dim), product(T, chosen.G), h, chosen.origin))
    return [*done, block]


def _terms(M: Sparse, size: Sparse) -> Vector:
    return np.asarray((abs(M) > 1e-14 * size).sum(axis=1))
