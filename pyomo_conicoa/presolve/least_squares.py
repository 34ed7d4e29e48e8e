"""Writes a long sum of squares as one short norm.

Squares whose epigraphs meet only in one sum, in the objective or in an inequality, are one norm
under one epigraph. A norm ``‖F x + g‖`` with more entries than columns keeps its value when (F, g)
is replaced by the triangle R of its QR factorisation. Both steps are exact.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from ..cones import Rotated
from ..core.problem import Block, ConicProblem
from ..numerics.arrays import Indices, Sparse, Vector
from ..numerics.sparse import row_of_each, selection
from .norms import LARGEST_DENSE, Dense, rewritten, tail, with_tail
from .reduction import Reduction
from .states import States
from .substitution import cone_pull

_FEWEST = 6  # squares: fewer are cheap however they are written
_MOST_SUMS = 20
_MOST_NUMBERS = 5e7  # of a dense matrix


class _Sum(NamedTuple):
    """``Σ weights t`` over the `epigraphs` t, where ``t ≥ (F x + g)²``."""

    members: Indices
    epigraphs: Indices
    weights: Vector
    F: Sparse
    g: Vector


def merge_squares(p: ConicProblem) -> Reduction | None:
    """Only where the merged form is dense as it is, or becomes one in the integers."""
    block = next((b for b in p.blocks if b.cone == Rotated(3)), None)
    if block is None:
        return None
    states, merged = States(p), []
    for found in _sums(p, block):
        coupled = _part(found, np.diff(found.F.indptr) > 1)
        if _is_dense(coupled.F):
            merged.append(coupled)
        elif states.in_inputs(found.F, found.g) is not None:
            merged.append(found)
    return _merged(p, block, merged) if merged else None


def compress_norms(p: ConicProblem) -> ConicProblem | None:
    def compressed(cone: Block) -> list[Block] | None:
        F, g = tail(cone)
        alone = np.diff(F.indptr) == 1  # these may have a perspective as they are
        n = len(np.unique(F[~alone].indices))
        if (~alone).sum() <= n + 1 or not _is_dense(F[~alone]):
            return None
        form = Dense.of(F[~alone], g[~alone])
        R = np.asarray(np.linalg.qr(np.column_stack([form.F, form.g]), mode="r"))
        short = form._replace(F=R[:, :-1]).sparse(p.n)
        F = sp.vstack([F[alone], short], format="csr")
        return [with_tail(cone, F, np.append(g[alone], R[:, -1]))]

    blocks = rewritten(p, 2 * _FEWEST, compressed)
    return None if blocks is None else p.with_blocks(blocks)


def _is_dense(F: Sparse) -> bool:
    """Whether it may have full rank, and has as many entries as a triangle of that size."""
    m, n = F.shape[0], len(np.unique(F.indices))
    return max(n, _FEWEST) <= m <= _MOST_NUMBERS / max(n, 1) and (
        n <= LARGEST_DENSE and F.nnz >= n * n / 2
    )


def _part(whole: _Sum, chosen: np.ndarray) -> _Sum:
    return _Sum(*(field[chosen] for field in whole))


def _sums(p: ConicProblem, block: Block) -> Iterator[_Sum]:
    """The longest sums of plain squares, each of which is wanted small in one place alone."""
    G, H = block.G, block.h.reshape(-1, 3)
    terms = np.diff(G.indptr).reshape(-1, 3)
    plain = (terms[:, 0] == 1) & (terms[:, 1] == 0) & (H[:, 0] == 0) & (H[:, 1] > 0)
    members = np.flatnonzero(plain)
    t, slope = G.indices[G.indptr[3 * members]], G.data[G.indptr[3 * members]]

    row, one_sided = row_of_each(p.A), np.isinf(p.lo) != np.isinf(p.hi)
    place, weight = np.full(p.n, p.m), p.c.copy()  # the objective comes after the rows
    place[p.A.indices] = row
    weight[p.A.indices] = p.A.data * np.where(np.isinf(p.lo), 1.0, -1.0)[row] * one_sided[row]
    is_private = (np.bincount(p.A.indices, minlength=p.n) + (p.c != 0) == 1) & ~p.in_sets
    is_private &= (cone_pull(p)[0] == 1) & ~p.integer & (p.lb <= 0) & np.isinf(p.ub)
    fits = is_private[t] & (weight[t] > 0) & (slope > 0)
    members, t, slope = members[fits], t[fits], slope[fits]

    scale = 1 / np.sqrt(2 * slope * H[members, 1])
    F = sp.csr_array(sp.diags_array(scale) @ G[3 * members + 2])
    squares = _Sum(members, t, weight[t], F, scale * H[members, 2])
    counts = np.bincount(place[t])
    for where in np.argsort(-counts, kind="stable")[:_MOST_SUMS]:
        if counts[where] >= _FEWEST:
            yield _part(squares, place[t] == where)


def _merged(p: ConicProblem, block: Block, sums: list[_Sum]) -> Reduction:
    """The first epigraph of each sum becomes the weighted mean of them all."""
    gone, factors, cones = np.zeros(p.n, dtype=bool), np.ones(p.n), []
    for s in sums:
        first, roots = s.epigraphs[:1], np.sqrt(s.weights / s.weights.sum())
        gone[s.epigraphs[1:]], factors[first] = True, s.weights.sum() / s.weights[0]
        rows = [selection(first, p.n), sp.csr_array((1, p.n)), sp.diags_array(roots) @ s.F]
        h, origin = np.concatenate([[0.0, 0.5], roots * s.g]), block.origin[s.members[:1]]
        cones.append(Block(Rotated(len(h)), sp.vstack(rows, format="csr"), h, origin))
    taken = np.concatenate([s.members for s in sums])
    rest = block.take(np.setdiff1d(np.arange(len(block)), taken))
    A = sp.csr_array((p.A.data * factors[p.A.indices], p.A.indices, p.A.indptr), shape=p.A.shape)
    q = replace(p, c=p.c * factors, A=A)
    q = q.with_blocks([*(rest if b is block else b for b in p.blocks), *cones])
    fewer = Reduction.eliminating(q, gone, np.zeros(p.n))

    def undo(y: Vector) -> Vector:
        x = fewer.undo(y)
        for s in sums:
            squares, mean = (s.F @ x + s.g) ** 2, x[s.epigraphs[0]]
            least = np.average(squares, weights=s.weights)
            # What the mean lacks is taken in proportion, and what it has to spare is added.
            short = max(mean, 0.0) < least
            x[s.epigraphs] = squares * max(mean, 0.0) / least if short else squares + mean - least
        return x

    def forward(x: Vector) -> Vector:
        x = x.copy()
        for s in sums:
            x[s.epigraphs[0]] = np.average(x[s.epigraphs], weights=s.weights)
        return fewer.forward(x)

    return replace(fewer, undo=undo, forward=forward)
