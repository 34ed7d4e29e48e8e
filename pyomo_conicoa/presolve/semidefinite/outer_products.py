"""Second-order cones for a bordered sum of outer products, as in designs and trusses.

With ``M = Σ sᵢ vᵢ vᵢ'`` and every sᵢ ≥ 0, the matrix ``[M b; b' t]`` is semidefinite exactly if
some w has ``Σ wᵢ vᵢ = b`` and ``Σ wᵢ² / sᵢ ≤ t``: the least such sum is ``b' M⁺ b``. Here b and t
are any affine functions, and each sᵢ is 1 or a column's distance from its bound.
"""

from __future__ import annotations

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from ...cones import Rotated, Semidefinite
from ...core.problem import Block, ConicProblem
from ...numerics.arrays import Indices, Matrix, Sparse, Vector
from ...numerics.sparse import largest_in_rows, product, row_of_each, selection, widened
from ...numerics.tolerances import CANCELLATION
from ..reduction import Reduction

# A conic engine is much faster on small cones than on a matrix, but a linear master needs cuts for
# each. So the new cones may have more entries than the old only where the search will be conic.
_CONIC_ENTRIES_PER_INTEGER = 5
_CONIC_GROWTH = 9
_MOST_MEMBERS = 500
_MOST_NUMBERS = 4_000_000  # among the vectors of one cone
_SMALLEST_PIVOT = 1e-4  # against the largest coefficient of its row


class Bordered(NamedTuple):
    """Affine functions are rows over the columns and then a constant."""

    V: Matrix  # a column for each outer product
    s: Sparse
    b: Sparse
    t: Sparse
    origin: Indices

    def values(self, x: Vector) -> Vector:
        """w, and then half of each wᵢ² / sᵢ."""
        x = np.append(x, 1.0)
        roots = np.sqrt(np.maximum(self.s @ x, 0.0))
        y = np.linalg.lstsq(self.V * roots, self.b @ x, rcond=None)[0]
        return np.append(roots * y, y**2 / 2)


def expand_outer_products(p: ConicProblem) -> Reduction | None:
    matrices = [b for b in p.blocks if isinstance(b.cone, Semidefinite) and b.cone.side > 2]
    if not 0 < sum(map(len, matrices)) <= _MOST_MEMBERS:
        return None
    definitions, kept, found = _definitions(p, matrices), [], []
    is_conic = sum(len(b.h) for b in matrices) >= _CONIC_ENTRIES_PER_INTEGER * p.integer.sum()
    for block in p.blocks:
        cone, stays = block.cone, np.ones(len(block), dtype=bool)
        if isinstance(cone, Semidefinite) and cone.side > 2:
            affine = sp.hstack([block.G, block.h[:, None]], format="csr")
            forms = [affine] if definitions is None else [affine, product(affine, definitions)]
            most = min(
                cone.dim * (_CONIC_GROWTH if is_conic else 1) // 3, _MOST_NUMBERS // cone.side
            )
            for k in range(len(block)):
                rows, origin = slice(k * cone.dim, (k + 1) * cone.dim), block.origin[[k]]
                tries = (_bordered(p, cone, form[rows], origin, most) for form in forms)
                if (bordered := next(filter(None, tries), None)) is not None:
                    stays[k] = False
                    found.append(bordered)
        kept.append(block.take(np.flatnonzero(stays)))
    if not found:
        return None
    q = _with_cones(replace(p, blocks=tuple(kept)), found)
    return Reduction.added_columns(q, p.n, lambda x: np.concatenate([f.values(x) for f in found]))


def _definitions(p: ConicProblem, matrices: list[Block]) -> Sparse | None:
    """The map that puts in an entry's place the equation that defines it, if any has one."""
    row, j, a = row_of_each(p.A), p.A.indices, p.A.data
    inside = np.isin(j, np.concatenate([block.G.indices for block in matrices])) & ~p.integer[j]
    inside &= (p.lo == p.hi)[row] & (np.bincount(row, inside, p.m) == 1)[row]
    largest = largest_in_rows(a * ~p.integer[j], row, p.m)[row]
    at = np.flatnonzero(inside & (np.abs(a) >= _SMALLEST_PIVOT * largest))
    at = at[np.unique(j[at], return_index=True)[1]]
    if not len(at):
        return None
    equations = sp.hstack([p.A, -np.where(p.lo == p.hi, p.lo, 0.0)[:, None]], format="csr")
    equations = equations[row[at]]
    equations.data /= np.repeat(a[at], np.diff(equations.indptr))
    return sp.csr_array(sp.eye_array(p.n + 1) - selection(j[at], p.n + 1).T @ equations)


def _bordered(
    p: ConicProblem, cone: Semidefinite, T: Sparse, origin: Indices, most: int
) -> Bordered | None:
    T = sp.csr_array(sp.diags_array(1 / cone.weights) @ T)
    i, j = cone.triangle
    for border in _borders(p, cone, T):
        inner, edge = (i != border) & (j != border), (i == border) != (j == border)
        terms = _outer_products(p, Semidefinite(cone.side - 1), T[inner], most)
        if terms is not None:
            return Bordered(*terms, T[edge], T[~inner & ~edge], origin)
    return None


def _borders(p: ConicProblem, cone: Semidefinite, T: Sparse) -> list[int]:
    """The indices that touch every entry whose sign or 2 × 2 minor rules out such a sum."""
    entry, column, a = row_of_each(T), T.indices, T.data
    i, j = (ends[entry] for ends in cone.triangle)
    diagonal = T[np.equal(*cone.triangle)]
    if not diagonal.nnz:
        return []
    lb, ub = np.append(p.lb, 1.0), np.append(p.ub, 1.0)
    too_large = a**2 > (1 + 1e-9) * diagonal[i, column] * diagonal[j, column]
    unbounded = np.isinf(np.where(a > 0, lb[column], ub[column]))
    # The constant changes once columns are measured from their bounds.
    shifted = (np.append(p.lb, 0.0)[column] != 0) | (a < 0) & (i == j)
    bad = np.where(i == j, unbounded, too_large) & ((column < p.n) | ~shifted.any())
    touched = np.bincount(np.append(i[bad], j[bad & (i != j)]), minlength=cone.side)
    borders = np.flatnonzero(touched == bad.sum())
    # Where nothing decides, a border has the fewest terms on the diagonal, or is at an end.
    plainest = borders[np.argsort(np.diff(diagonal.indptr)[borders], kind="stable")]
    return list(dict.fromkeys([*plainest[:1], *borders[-1:], *borders[:1]]))


def _outer_products(
    p: ConicProblem, cone: Semidefinite, M: Sparse, most: int
) -> tuple[Matrix, Sparse] | None:
    """The vectors and their multipliers, if this matrix has up to `most` outer products."""
    columns = np.setdiff1d(M.indices, [p.n])
    if len(columns) > most:
        return None
    sign = np.where(cone.interior @ M[:, columns] > 0, 1.0, -1.0)
    bound = np.where(sign > 0, p.lb[columns], p.ub[columns])
    if np.isinf(bound).any():
        return None
    # M = terms @ s, where s is each column's distance from its bound, and then 1.
    s = sp.hstack([selection(columns, p.n), -bound[:, None]], format="csr")
    s = sp.vstack([sp.diags_array(sign) @ s, selection(np.array([p.n]), p.n + 1)], format="csr")
    at_bounds = sp.csr_array((np.append(bound, 1.0), np.append(columns, p.n), [0, len(sign) + 1]))
    terms = sp.hstack([M[:, columns] @ sp.diags_array(sign), product(M, at_bounds.T)], format="csc")
    factors, count = [], 0
    for first, last in zip(terms.indptr[:-1], terms.indptr[1:], strict=True):
        V = _factor(cone, terms.indices[first:last], terms.data[first:last])
        if V is None or (count := count + V.shape[1]) > most:
            return None
        factors.append(V)
    owner = np.repeat(np.arange(len(factors)), [V.shape[1] for V in factors])
    return (np.hstack(factors), s[owner]) if count else None


def _factor(cone: Semidefinite, entries: Indices, values: Vector) -> Matrix | None:
    """V of few columns, for which V V' has these entries to their last digits; None if none has."""
    if not len(entries):
        return np.zeros((cone.side, 0))
    i, j = (ends[entries] for ends in cone.triangle)
    used = np.union1d(i, j)
    i, j = np.searchsorted(used, i), np.searchsorted(used, j)
    rest = np.zeros((len(used), len(used)))
    rest[i, j] = rest[j, i] = values
    if (rest.diagonal() <= 0).any():
        return None
    roots = np.sqrt(rest.diagonal())
    rest /= np.outer(roots, roots)
    vectors = []
    while rest.diagonal().max() > CANCELLATION:  # Cholesky's method, with pivoting
        k = rest.diagonal().argmax()
        vectors.append(rest[k] / math.sqrt(rest[k, k]))
        rest -= np.outer(vectors[-1], vectors[-1])
    if np.abs(rest).max() > CANCELLATION:
        return None
    V = np.zeros((cone.side, len(vectors)))
    V[used] = np.transpose(vectors) * roots[:, None]
    return V


def _with_cones(p: ConicProblem, found: list[Bordered]) -> ConicProblem:
    n, sizes = p.n, [f.V.shape[1] for f in found]
    lb = np.concatenate([np.repeat([-np.inf, 0.0], size) for size in sizes])
    p = p.with_columns(lb, np.full(len(lb), np.inf))
    blocks, first = list(p.blocks), n
    for f, size in zip(found, sizes, strict=True):
        (s, s0), (b, b0), (t, t0) = (
            (widened(F[:, :n], p.n), F[:, [n]].toarray().ravel()) for F in (f.s, f.b, f.t)
        )
        w, halves = (selection(first + k * size + np.arange(size), p.n) for k in (0, 1))
        rows = [sp.csr_array(f.V) @ w - b, t - sp.csr_array(np.full((1, size), 2.0)) @ halves]
        A, origin = sp.vstack(rows, format="csr").sorted_indices(), np.repeat(f.origin, len(b0) + 1)
        p = p.with_rows(A, np.append(b0, -t0), np.append(b0, np.inf), origin)
        order = np.arange(3 * size).reshape(3, size).T.ravel()
        G = sp.vstack([halves, s, w], format="csr")[order]
        h = np.concatenate([np.zeros(size), s0, np.zeros(size)])[order]
        blocks.append(Block(Rotated(3), G, h, np.repeat(f.origin, size)))
        first += 2 * size
    return p.with_blocks(blocks)
