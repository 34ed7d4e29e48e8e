"""Small operations on SciPy's sparse arrays, and on the index arrays inside them."""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp

from .arrays import Indices, Sparse, Vector
from .tolerances import CANCELLATION


def selection(columns: Indices, n: int, value: float = 1.0) -> Sparse:
    """A row for each of `columns`, with `value` there."""
    count = len(columns)
    return sp.csr_array((np.full(count, value), columns, np.arange(count + 1)), shape=(count, n))


def widened(M: Sparse, n: int) -> Sparse:
    """`M` with zero columns appended, up to `n` in all."""
    return sp.csr_array((M.data, M.indices, M.indptr), shape=(M.shape[0], n))


def product(M: Sparse, E: Sparse) -> Sparse:
    """``M @ E`` as CSR with sorted indices and nothing stored where terms cancel up to rounding."""
    result = sp.csr_array(M @ E)
    sizes = sp.csr_array(abs(M) @ abs(E))
    if sizes.nnz > result.nnz or abs(result).sum() < sizes.sum() * (1 - 1e-15):
        result = sp.csr_array(result.multiply(abs(result) > CANCELLATION * sizes))
    result.eliminate_zeros()
    result.sort_indices()
    return result


def runs(first: Indices, lengths: Indices) -> Indices:
    """The ranges ``first[k] : first[k] + lengths[k]``, one after another."""
    ends = np.cumsum(lengths)
    return np.repeat(first - ends + lengths, lengths) + np.arange(ends[-1] if len(ends) else 0)


def row_of_each(M: Sparse) -> Indices:
    """The row of each stored entry of a CSR matrix."""
    return np.repeat(np.arange(M.shape[0]), np.diff(M.indptr))


def largest_in_rows(values: Vector, row: Indices, count: int) -> Vector:
    largest = np.zeros(count)
    np.maximum.at(largest, row, np.abs(values))
    return largest


def equilibrate(A: Sparse) -> tuple[Vector, Vector]:
    """Factors for the rows and the columns that bring the entries nearest to 1, in the least
    squares of their logarithms (Curtis and Reid). The result does not depend on A's own units."""
    from scipy.sparse.linalg import lsqr

    entries, (m, n) = sp.coo_array(A), A.shape
    entries.eliminate_zeros()
    if not entries.nnz:
        return np.ones(m), np.ones(n)
    ends = np.column_stack([entries.row, m + entries.col]).ravel()
    weights = 1 / np.sqrt(np.maximum(1, np.bincount(ends, minlength=m + n)))
    starts = np.arange(0, len(ends) + 1, 2)
    incidence = sp.csr_array((weights[ends], ends, starts), shape=(entries.nnz, m + n))
    logs = lsqr(incidence, -np.log(np.abs(entries.data)), atol=1e-8, btol=1e-8, iter_lim=300)[0]
    factors = np.exp(weights * logs)
    return factors[:m], factors[m:]
