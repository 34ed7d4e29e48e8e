"""The master's view of a problem: small cones with short entries, in a few more columns."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from ..cones import Rays, Rotated, SecondOrder, Semidefinite
from ..core.problem import Block, ConicProblem
from ..numerics.arrays import Mask, Sparse, Vector
from ..numerics.sparse import selection, widened

_LONGEST_ENTRY = 3  # terms; a longer entry gets a column, so that every cut on it is short


class ExtendedFormulation:
    """`problem` has the columns of `base` first, and a block for each of its blocks.

    A second-order or rotated cone with k > 1 squares, ``2 u v ≥ ‖w‖²``, becomes the pieces
    ``2 πᵢ v ≥ k wᵢ²`` and the row ``mean(π) ≤ u`` (Coey, appendix B). A plain cone has u = r / 2
    and v = r. The factor k keeps π as large as u, and so clear of the master's tolerance.
    """

    def __init__(self, base: ConicProblem, disaggregate: bool, whole: Mask | None = None) -> None:
        """Blocks marked in `whole` are left as they are."""
        self.base = base
        self.problem = base
        self._definitions: list[tuple[Sparse, Vector]] = []
        self._pieces: dict[int, int] = {}  # block -> the first column of its π
        if disaggregate:
            chosen = [k for k in range(len(base.blocks)) if whole is None or not whole[k]]
            chosen = [k for k in chosen if not base.blocks[k].whole]
            for k in chosen:
                self._shorten(k)
            for k in chosen:
                cone = base.blocks[k].cone
                if isinstance(cone, SecondOrder | Rotated) and cone.dim > 3:
                    self._cut_up(k)

    def extend(self, x: Vector) -> Vector:
        """The point of `problem` that stands for the point `x` of `base`."""
        parts = [x, *(G @ x + h for G, h in self._definitions)]
        for k in self._pieces:
            S = self.base.blocks[k].entries(x)
            heads = self._heads(k)
            v, W = S[:, heads - 1 : heads], S[:, heads:]
            parts.append((W.shape[1] * W * W / np.where(v > 0, 2 * v, np.inf)).ravel())
        return np.concatenate(parts)

    def rays(self, k: int, rays: Rays) -> Rays:
        """Rays of block k of `problem` that together imply `rays` of that block of `base`."""
        if k not in self._pieces:
            return rays
        heads = self._heads(k)
        curved = rays.Z[:, 0] > 0
        member, Z, count = rays.member[curved], rays.Z[curved], rays.Z.shape[1] - heads
        a = np.repeat(Z[:, 0] / count, count)
        w = Z[:, heads:].ravel() / math.sqrt(count)
        piece = (member[:, None] * count + np.arange(count)).ravel()
        signs = Rays(rays.member[~curved] * count, rays.Z[~curved, :3] * [0.0, 1.0, 0.0])  # v ≥ 0
        return Rays.stack([Rays(piece, np.column_stack([a, w * w / (2 * a), w])), signs])

    def _heads(self, k: int) -> int:
        return 2 if isinstance(self.base.blocks[k].cone, Rotated) else 1

    def _set_block(self, p: ConicProblem, k: int, block: Block) -> None:
        self.problem = replace(p, blocks=(*p.blocks[:k], block, *p.blocks[k + 1 :]))

    def _shorten(self, k: int) -> None:
        block = self.base.blocks[k]
        is_long = np.diff(block.G.indptr) > _LONGEST_ENTRY
        if isinstance(block.cone, Semidefinite) or not is_long.any():
            return
        count, first = int(is_long.sum()), self.problem.n
        G, h = block.G[is_long], block.h[is_long]
        self._definitions.append((G, h))
        p = self.problem.with_columns(np.full(count, -np.inf), np.full(count, np.inf))
        fresh = selection(first + np.arange(count), p.n)
        p = p.with_rows(fresh - widened(G, p.n), h, h)
        source = np.arange(len(is_long))
        source[is_long] = len(is_long) + np.arange(count)
        entries = sp.vstack([p.blocks[k].G, fresh], format="csr")[source]
        self._set_block(p, k, replace(block, G=entries, h=np.where(is_long, 0.0, block.h)))

    def _cut_up(self, k: int) -> None:
        heads, first = self._heads(k), self.problem.n
        members, dim = len(self.base.blocks[k]), self.base.blocks[k].cone.dim
        count = dim - heads
        total = members * count
        self._pieces[k] = first
        p = self.problem.with_columns(np.zeros(total), np.full(total, np.inf))
        G, h = p.blocks[k].G, p.blocks[k].h
        entry = np.arange(members * dim).reshape(members, dim)
        u, v, w = entry[:, 0], np.repeat(entry[:, heads - 1], count), entry[:, heads:].ravel()

        columns = first + np.arange(total)
        starts = np.arange(members + 1) * count
        total_of = sp.csr_array((np.ones(total), columns, starts), shape=(members, p.n))
        share = count * heads / 2
        p = p.with_rows(share * G[u] - total_of, -share * h[u])

        root = math.sqrt(count)
        order = np.arange(3 * total).reshape(3, total).T.ravel()
        entries = sp.vstack([selection(columns, p.n), G[v], root * G[w]], format="csr")[order]
        constants = np.concatenate([np.zeros(total), h[v], root * h[w]])[order]
        origin = np.repeat(p.blocks[k].origin, count)
        self._set_block(p, k, Block(Rotated(3), entries, constants, origin))
