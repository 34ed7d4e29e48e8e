"""Writes a positive semidefinite matrix Q as F'F, keeping it sparse where it is."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from ...numerics.arrays import Indices, Matrix, Sparse, Vector

EIGENVALUE_NOISE = 1e-9  # forgiven below zero, beside the largest, with ones on the diagonal
SINGLE_PRECISION = 1e-6  # in a correlation: eight units in the last place of a float32
_NEGLIGIBLE_PIVOT = 1e-12
_SMALLEST_SPARSE, _LARGEST_DENSE = 20, 3000

FactorRows = list[tuple[list[int], list[float]]]  # the columns and the values of each row of F


class Symmetric(NamedTuple):
    """The form Σ values[k] x[i[k]] x[j[k]], in which no pair occurs twice."""

    n: int
    i: Indices
    j: Indices
    values: Vector

    def dense(self) -> Matrix:
        Q = np.zeros((self.n, self.n))
        Q[self.i, self.j] = 0.5 * self.values
        return Q + Q.T

    def sparse(self) -> Sparse:
        half = sp.csr_array((0.5 * self.values, (self.i, self.j)), shape=(self.n, self.n))
        return half + half.T

    def diagonal(self) -> Vector:
        d, on = np.zeros(self.n), self.i == self.j
        d[self.i[on]] = self.values[on]
        return d


def stationary_point(form: Symmetric, g: Vector) -> Vector | None:
    """The x with ``2 Q x + g = 0``, for a positive diagonal. It is far off if there is none."""
    from scipy.sparse.linalg import splu

    n, scale = form.n, np.sqrt(form.diagonal())
    unit = form._replace(values=form.values / (scale[form.i] * scale[form.j]))
    try:
        if n < _SMALLEST_SPARSE or (n <= _LARGEST_DENSE and len(form.i) > n**2 / 20):
            Q = unit.dense()
            solve = np.linalg.inv(Q + _NEGLIGIBLE_PIVOT * np.eye(n)).dot
        else:
            Q = unit.sparse()
            solve = splu(sp.csc_matrix(Q + _NEGLIGIBLE_PIVOT * sp.eye_array(n))).solve
    except (np.linalg.LinAlgError, RuntimeError):  # indefinite, and singular by the shift
        return None
    x = np.zeros(n)
    for _ in range(4):  # refinement takes the shift out again
        x -= solve(Q @ x + 0.5 * g / scale)
    return x / scale


def factorise(form: Symmetric) -> FactorRows | None:
    """F, or None if the form is not positive semidefinite up to rounding."""
    diagonal = form.diagonal()
    if diagonal.min() <= 0:
        return None
    scale = np.sqrt(diagonal)
    unit = form._replace(values=form.values / (scale[form.i] * scale[form.j]))
    if np.abs(unit.values).max() > 2 + 2 * EIGENVALUE_NOISE:
        return None
    if form.n > _LARGEST_DENSE or (form.n >= _SMALLEST_SPARSE and len(form.i) < form.n**2 / 5):
        F = _sparse_factor(unit)
        if F is not None:
            values = F.data * scale[F.indices]
            spans = zip(F.indptr[:-1].tolist(), F.indptr[1:].tolist(), strict=True)
            columns, entries = F.indices.tolist(), values.tolist()
            return [(columns[a:b], entries[a:b]) for a, b in spans]
        if form.n > _LARGEST_DENSE // 10:
            return None
    dense = _dense_factor(unit.dense())
    return None if dense is None else rows_of(np.where(np.abs(dense) > 1e-15, dense * scale, 0.0))


def rows_of(F: Matrix) -> FactorRows:
    return [(row.nonzero()[0].tolist(), row[row != 0].tolist()) for row in F]


def nearest_factor(form: Symmetric) -> tuple[Matrix, Vector] | None:
    """The factor of the nearest semidefinite matrix, and the eigenvalues; None if too large."""
    if form.n > _LARGEST_DENSE // 3:
        return None
    values, vectors = np.linalg.eigh(form.dense())
    kept = values > 1e-14 * abs(values[-1])
    return (vectors[:, kept] * np.sqrt(values[kept])).T, values


def single_precision_factor(form: Symmetric) -> tuple[Matrix, float] | None:
    """The factor of a semidefinite matrix that differs from Q by single-precision rounding, and
    the size of the negative eigenvalue that it drops. Both are judged with ones on the diagonal."""
    diagonal = form.diagonal()
    if not 3 <= form.n <= _LARGEST_DENSE or diagonal.min() <= 0:
        return None
    scale = np.sqrt(diagonal)
    unit = form._replace(values=form.values / (scale[form.i] * scale[form.j]))
    if np.abs(unit.values).max() > 2 + 2 * SINGLE_PRECISION or 5 * len(form.i) < form.n**2:
        return None
    values, vectors = np.linalg.eigh(unit.dense())
    dropped, kept = values < 0, values > _NEGLIGIBLE_PIVOT
    # No entry of the semidefinite change is larger than the largest on its diagonal. That grows
    # with the root of n, as the eigenvalues of a random matrix do.
    if (vectors[:, dropped] ** 2 @ -values[dropped]).max() > SINGLE_PRECISION * max(
        1, form.n / 100
    ) ** 0.5:
        return None
    return (vectors[:, kept] * np.sqrt(values[kept])).T * scale, float(max(-values[0], 0.0))


def _sparse_factor(form: Symmetric) -> Sparse | None:
    """Elimination in minimum-degree order. A shift at rounding level carries it over a singular
    pivot, and the rows that hold nothing but the shift are dropped."""
    from scipy.sparse.linalg import splu

    Q = form.sparse()
    for shift in 0.0, 1e-14, 1e-12, EIGENVALUE_NOISE:
        try:
            lu = splu(
                sp.csc_matrix(Q + shift * sp.eye_array(form.n)),
                permc_spec="MMD_AT_PLUS_A",
                diag_pivot_thresh=0.0,
                options={"SymmetricMode": True},
            )
        except RuntimeError:  # an exactly singular pivot
            continue
        pivots = lu.U.diagonal()
        if pivots.min() <= 0 or not np.array_equal(lu.perm_r, lu.perm_c):
            continue
        F = sp.csr_array(sp.diags_array(pivots**-0.5) @ lu.U)[:, lu.perm_c]
        F.eliminate_zeros()
        short = F[np.flatnonzero(F.power(2).sum(axis=1) > max(100 * shift, _NEGLIGIBLE_PIVOT))]
        for factor in short, F:
            if abs(factor.T @ factor - Q).max() <= 2 * shift + 1e-10:
                return factor
    return None


def _dense_factor(Q: Matrix) -> Matrix | None:
    order = np.argsort(np.count_nonzero(Q, axis=0), kind="stable")  # less fill
    try:
        L: Matrix = np.linalg.cholesky(Q[order][:, order]).astype(float, copy=False)
        if L.diagonal().min() ** 2 > EIGENVALUE_NOISE:
            return L.T[:, np.argsort(order)]
    except np.linalg.LinAlgError:
        pass  # singular or indefinite: pivoting tells which
    F = _pivoted_cholesky(Q)
    error = np.abs(F.T @ F - Q).max()
    if error <= 10 * _NEGLIGIBLE_PIVOT:
        return F
    if error > 1e-3:
        return None
    values, vectors = np.linalg.eigh(Q)
    if values[0] < -EIGENVALUE_NOISE * values[-1]:
        return None
    kept = values > max(_NEGLIGIBLE_PIVOT, -values[0])
    return (vectors[:, kept] * np.sqrt(values[kept])).T


def _pivoted_cholesky(Q: Matrix) -> Matrix:
    F, left = np.zeros_like(Q), Q.diagonal().copy()
    done = np.zeros(len(Q), dtype=bool)
    for rank in range(len(Q)):
        k = int(left.argmax())
        if left[k] <= _NEGLIGIBLE_PIVOT:
            return F[:rank]
        F[rank] = np.where(done, 0.0, Q[k] - F[:rank, k] @ F[:rank]) / np.sqrt(left[k])
        left -= F[rank] ** 2
        done[k], left[k] = True, 0.0
    return F
