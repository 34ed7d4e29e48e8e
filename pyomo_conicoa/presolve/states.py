"""Writes a quadratic form in the integers that determine its columns through equations.

In a control problem the cost is in the states, and the integers are the inputs. Written in the
inputs, the form has a diagonal that integrality strengthens. The states and their equations stay,
so this is exact wherever those equations can be solved for the states.
"""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np
import scipy.linalg
import scipy.sparse as sp
from scipy.sparse.csgraph import maximum_bipartite_matching
from scipy.sparse.linalg import splu

from ..core.problem import Block, ConicProblem
from ..numerics.arrays import Indices, Sparse, Vector
from .norms import Dense, heads_of, rewritten, tail, with_tail

_MOST_ENTRIES = 1000  # of the form
_MOST_INPUTS = 400
_MOST_NUMBERS = 1e7  # of a dense matrix
_WORTHWHILE = 1e-2  # the least eigenvalue of the form, with ones on its diagonal
_MOST_GROWTH = 1e6  # of terms that cancel in the substitution: each factor of ten costs a digit


def eliminate_states(p: ConicProblem) -> ConicProblem | None:
    states = States(p)

    def in_inputs(cone: Block) -> list[Block] | None:
        scale = heads_of(cone) - 1
        has_diagonal = cone.G.indptr[scale] == cone.G.indptr[scale + 1]
        form = states.in_inputs(*tail(cone)) if has_diagonal else None
        return None if form is None else [with_tail(cone, form.sparse(p.n), form.g)]

    blocks = rewritten(p, 4, in_inputs) if p.integer.any() and (p.lo == p.hi).any() else None
    return None if blocks is None else p.with_blocks(blocks)


class States:
    """The continuous columns that a largest matching pairs with the equations."""

    def __init__(self, p: ConicProblem) -> None:
        self._p = p

    @cached_property
    def _solved(self) -> tuple[Indices, Indices, Any] | None:
        """The equations, the state of each, and the factors of that square matrix."""
        p = self._p
        rows, continuous = np.flatnonzero(p.lo == p.hi), np.flatnonzero(~p.integer)
        if not len(rows) or not p.integer[p.A[rows].indices].any():
            return None
        state = maximum_bipartite_matching(sp.csr_matrix(p.A[rows][:, continuous]), "column")
        rows, columns = rows[state >= 0], continuous[state[state >= 0]]
        try:
            return (
                (rows, columns, splu(sp.csc_matrix(p.A[rows][:, columns]))) if len(rows) else None
            )
        except RuntimeError:  # the equations are dependent
            return None

    def in_inputs(self, F: Sparse, g: Vector) -> Dense | None:
        """``F x + g`` without the states, if its form is positive definite and mostly integer."""
        p = self._p
        if len(g) > _MOST_ENTRIES or len(g) * p.m > _MOST_NUMBERS or self._solved is None:
            return None
        rows, columns, factors = self._solved
        if not F[:, columns].nnz:
            return None
        # Subtracting Y times the equations from the entries takes the states out of them.
        Y = sp.csr_array(factors.solve(F[:, columns].T.toarray(), "T").T)
        entries, terms = F - Y @ p.A[rows], abs(F) + abs(Y) @ abs(p.A[rows])
        entries = sp.csr_array(entries.multiply(abs(entries) > 1e-13 * terms))
        entries.eliminate_zeros()
        inputs = np.unique(entries.indices)
        if not 0 < len(inputs) <= min(len(g), _MOST_INPUTS, 2 * p.integer[inputs].sum()):
            return None
        if np.isin(inputs, columns).any() or terms.max() > _MOST_GROWTH * abs(entries).max():
            return None
        form = Dense.of(entries, g + Y @ p.lo[rows])
        unit = form.F / np.linalg.norm(form.F, axis=0)
        return form if scipy.linalg.svdvals(unit)[-1] ** 2 >= _WORTHWHILE else None
