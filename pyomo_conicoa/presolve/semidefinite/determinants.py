"""Removes the triangular factor from the usual way of writing a determinant.

That is ``[M Z; Z' D] ⪰ 0`` with D diagonal and Z triangular. What counts is that some entries F_j
of each column z_j of Z are free columns that appear nowhere else, and that F_j covers all the
nonzeros of each earlier z_k. Then the cone holds for some values of these exactly if M ⪰ 0 and each
``[M z_j; z_j' d_j]`` is semidefinite without the rows and columns F_j.

For take u_j, zero on F_j, with ``M u_j = z_j`` elsewhere, and let ``M u_j`` fill the free entries.
Then ``u_j' M u_k = u_j·z_k = 0``, so the Schur complement of M is diagonal, and it is not negative.
"""

from __future__ import annotations

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...cones import Semidefinite
from ...core.problem import Block, ConicProblem
from ...numerics.arrays import Indices, Mask, Vector
from ...numerics.sparse import row_of_each
from ..reduction import Reduction
from .submatrices import entries_of, made_definite, nonzero_entries, pattern_of, with_matrices


class Split(NamedTuple):
    member: Block
    cone: Semidefinite
    free: Mask  # [index, index]
    chain: list[int]  # the indices of D

    @property
    def parts(self) -> list[Indices]:
        """A submatrix for each of the chain, with that index last, and M unless one contains it."""
        rest = np.setdiff1d(np.arange(self.cone.side), self.chain)
        parts = [np.append(rest[~self.free[j, rest]], j) for j in self.chain]
        return [*parts, rest] if self.free[self.chain[0]].any() else parts

    def filled(self, x: Vector) -> Vector:
        """`x` has zeros in the free columns."""
        x, parts, G, h = x.copy(), self.parts, self.member.G, self.member.h
        T = made_definite(self.cone.matrices(self.member.entries(x))[0], parts)
        for j, part in zip(self.chain, parts, strict=False):
            given, free = part[:-1], np.flatnonzero(self.free[j])
            u = np.linalg.lstsq(T[np.ix_(given, given)], T[given, j], rcond=1e-30)[0]
            entries = self.entries(j)
            at = G.indptr[entries]
            x[G.indices[at]] = (math.sqrt(2) * T[np.ix_(free, given)] @ u - h[entries]) / G.data[at]
        return x

    def entries(self, j: int) -> Indices:
        """The free entries of column j."""
        free = np.flatnonzero(self.free[j])
        high, low = np.maximum(free, j), np.minimum(free, j)
        return high * (high + 1) // 2 + low


def split_determinants(p: ConicProblem) -> Reduction | None:
    if not any(isinstance(block.cone, Semidefinite) for block in p.blocks):
        return None
    uses = sum(np.bincount(M.indices, minlength=p.n) for M in (p.A, *(b.G for b in p.blocks)))
    lone = (uses == 1) & (p.c == 0) & np.isinf(p.lb) & np.isinf(p.ub) & ~p.integer & ~p.in_sets
    kept, splits = [], []
    for block in p.blocks:
        cone, G, stays = block.cone, block.G, np.ones(len(block), dtype=bool)
        if isinstance(cone, Semidefinite):
            is_free = np.bincount(row_of_each(G), lone[G.indices], len(block.h)) == 1
            is_free = (is_free & (np.diff(G.indptr) == 1)).reshape(len(block), -1)
            nonzero = nonzero_entries(block)
            for k in np.flatnonzero(is_free.any(axis=1) & ~nonzero.all(axis=1)):
                free = pattern_of(cone, is_free[k])
                if len(chain := _longest_chain(pattern_of(cone, nonzero[k]), free)) > 1:
                    stays[k] = False
                    splits.append(Split(block.take(np.array([k])), cone, free, chain))
        kept.append(block.take(np.flatnonzero(stays)))
    if not splits:
        return None

    gone, new = np.zeros(p.n, dtype=bool), []
    for split in splits:
        G, h, origin = split.member.G, split.member.h, split.member.origin
        gone[G[np.concatenate([split.entries(j) for j in split.chain])].indices] = True
        for part in split.parts:
            entries = entries_of(part)
            new.append(Block(Semidefinite(len(part)), G[entries], h[entries], origin))
    smaller = Reduction.eliminating(with_matrices(p, kept, new), gone, np.zeros(p.n))

    def undo(y: Vector) -> Vector:
        x = smaller.undo(y)
        for split in splits:
            x = split.filled(x)
        return x

    return replace(smaller, undo=undo)


def _longest_chain(nonzero: Mask, free: Mask) -> list[int]:
    """Indices with zeros between them, each free wherever the one before it is not zero."""
    degree = nonzero.sum(axis=1)
    follows = (nonzero.astype(float) @ free.T == degree[:, None]) & (degree[:, None] > 0)
    chains: dict[int, list[int]] = {}
    for j in np.argsort(-degree, kind="stable").tolist():
        # A later index has the neighbours of j and is not one of its own, so it is none of them.
        later = [chains[k] for k in np.flatnonzero(follows[j]).tolist() if k in chains]
        chains[j] = [j, *max(later, key=len, default=[])]
    return max(chains.values(), key=len)
