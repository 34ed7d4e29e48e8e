"""Chordal decomposition: a sparse matrix as a sum of small dense ones.

If the nonzeros of T lie in a chordal graph, then T ⪰ 0 exactly if T is a sum of semidefinite
matrices, one on each clique. Where a clique overlaps its parent in the clique tree, new columns say
how much of those entries the clique takes with it.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import scipy.sparse as sp

from ...cones import Semidefinite
from ...core.problem import Block, ConicProblem
from ...numerics.arrays import Indices, Mask, Sparse, Vector
from ...numerics.sparse import widened
from ..reduction import Reduction
from .submatrices import entries_of, made_definite, nonzero_entries, pattern_of, with_matrices

_MOST_PATTERNS = 200  # of one block


@dataclass(eq=False)
class Clique:
    own: Indices
    shared: Indices  # with its parent
    parent: Clique | None = None

    @property
    def indices(self) -> Indices:
        return np.append(self.shared, self.own)

    @property
    def overlap(self) -> int:
        """The number of shared entries, which are the first of its matrix."""
        return len(self.shared) * (len(self.shared) + 1) // 2


def decompose_chordal(p: ConicProblem) -> Reduction | None:
    kept, new, lb = [], [], np.zeros(0)
    values: list[Callable[[Vector], Vector]] = []
    for block in p.blocks:
        cone, stays = block.cone, np.ones(len(block), dtype=bool)
        if isinstance(cone, Semidefinite):
            for members, tree in _sparse_members(block, cone):
                stays[members], batch = False, block.take(members)
                new += _on_cliques(batch, tree, p.n + len(lb))
                # What a clique takes with it is semidefinite too.
                diagonal = np.concatenate([Semidefinite(len(c.shared)).interior for c in tree])
                lb = np.append(lb, np.tile(np.where(diagonal, 0.0, -np.inf), len(members)))
                values.append(partial(_overlaps, batch, cone, tree))
        kept.append(block.take(np.flatnonzero(stays)))
    if not new:
        return None
    q = replace(p, blocks=tuple(kept)).with_columns(lb, np.full(len(lb), np.inf))
    q = with_matrices(q, list(q.blocks), [replace(b, G=widened(b.G, q.n)) for b in new])
    return Reduction.added_columns(q, p.n, lambda x: np.concatenate([f(x) for f in values]))


def _sparse_members(block: Block, cone: Semidefinite) -> list[tuple[Indices, list[Clique]]]:
    """Members that share a pattern of several cliques, with its tree."""
    nonzero, groups = nonzero_entries(block), defaultdict[bytes, list[int]](list)
    for member in np.flatnonzero(~nonzero.all(axis=1)).tolist():
        groups[nonzero[member].tobytes()].append(member)
    alike = [np.array(members) for members in groups.values()][:_MOST_PATTERNS]
    trees = [(members, clique_tree(pattern_of(cone, nonzero[members[0]]))) for members in alike]
    return [(members, tree) for members, tree in trees if len(tree) > 1]


def clique_tree(pattern: Mask) -> list[Clique]:
    """The cliques that elimination by least degree leaves, each before its parent.

    A clique joins its parent unless the two cost less apart, at the cube of the side for each.
    """
    pattern, degree = pattern.copy(), pattern.sum(axis=1).astype(float)
    cliques = []
    for _ in range(len(pattern)):
        v = int(degree.argmin())
        near = np.flatnonzero(pattern[v])
        pattern[np.ix_(near, near)] = ~np.eye(len(near), dtype=bool)
        pattern[near, v] = False
        degree[near], degree[v] = pattern[near].sum(axis=1), np.inf
        cliques.append(Clique(np.array([v]), near))
    turn = np.argsort([clique.own[0] for clique in cliques])
    tree: list[Clique] = []
    for clique in cliques:
        if len(clique.shared):
            parent = clique.parent = cliques[turn[clique.shared].min()]
            sides = len(clique.indices), len(parent.indices)
            if (len(clique.own) + sides[1]) ** 3 <= sides[0] ** 3 + sides[1] ** 3:
                parent.own = np.append(clique.own, parent.own)
                for child in tree:
                    child.parent = parent if child.parent is clique else child.parent
                continue
        tree.append(clique)
    return tree


def _on_cliques(batch: Block, tree: list[Clique], first: int) -> list[Block]:
    """The new columns start at `first`, member by member."""
    count, starts = len(batch), np.cumsum([0, *(clique.overlap for clique in tree)])
    width = first + count * starts[-1]
    G, blocks = widened(batch.G, width), []
    for k, clique in enumerate(tree):
        entries = entries_of(clique.indices)
        dim, by_entry = len(entries), np.argsort(entries)
        own = np.arange(clique.overlap, dim)
        terms = [(np.arange(clique.overlap), starts[k] + np.arange(clique.overlap), 1.0)]
        for start, child in zip(starts, tree, strict=False):
            if child.parent is clique:
                at = by_entry[np.searchsorted(entries, entries_of(child.shared), sorter=by_entry)]
                terms.append((at, start + np.arange(child.overlap), -1.0))
        T = _repeated(_matrix([(own, entries[own], 1.0)], dim, batch.cone.dim), count)
        Y = _repeated(_matrix(terms, dim, starts[-1]), count)
        Y = sp.csr_array((Y.data, first + Y.indices, Y.indptr), shape=(count * dim, width))
        cone = Semidefinite(len(clique.indices))
        blocks.append(
            Block(cone, sp.csr_array(T @ G + Y).sorted_indices(), T @ batch.h, batch.origin)
        )
    return blocks


def _matrix(terms: list[tuple[Indices, Indices, float]], *shape: int) -> Sparse:
    rows, columns, signs = zip(*terms, strict=True)
    values = np.repeat(signs, [len(r) for r in rows])
    return sp.csr_array((values, (np.concatenate(rows), np.concatenate(columns))), shape=shape)


def _repeated(M: Sparse, count: int) -> Sparse:
    return sp.csr_array(sp.kron(sp.eye_array(count), M, format="csr"))


def _overlaps(batch: Block, cone: Semidefinite, tree: list[Clique], x: Vector) -> Vector:
    """The new columns at a feasible point, by block elimination."""
    values = []
    for T in cone.matrices(batch.entries(x)):
        T = made_definite(T, [np.arange(cone.side)])
        taken = {clique: np.zeros(T.shape) for clique in tree}  # by its children
        for clique in tree:
            own, shared, rest = clique.own, clique.shared, T - taken[clique]
            B = rest[np.ix_(own, shared)]
            Y = B.T @ np.linalg.lstsq(rest[np.ix_(own, own)], B, rcond=1e-30)[0]
            Y += taken[clique][np.ix_(shared, shared)]
            if clique.parent is not None:
                taken[clique.parent][np.ix_(shared, shared)] += Y
            small = Semidefinite(len(shared))
            values.append(Y[small.triangle] * small.weights)
    return np.concatenate(values)
