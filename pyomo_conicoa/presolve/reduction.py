"""The result of a presolve pass: a new problem, and the way back."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse as sp

from ..arrays import Indices, Mask, Sparse, Vector
from ..problem import ConicProblem, selection
from .activity import Activity


@dataclass(frozen=True, eq=False)
class Reduction:
    """`problem` has the optimum of the problem that it came from.

    `undo` maps each of its feasible points to a feasible point of the same value there.
    """

    problem: ConicProblem
    undo: Callable[[Vector], Vector]
    source: Indices  # the old column that each column stands for, or -1 for a new one

    @staticmethod
    def same_columns(problem: ConicProblem) -> Reduction:
        return Reduction(problem, lambda x: x, np.arange(problem.n))

    @staticmethod
    def added_columns(problem: ConicProblem, n: int) -> Reduction:
        """`problem` has the `n` old columns first."""
        columns = np.arange(problem.n)
        return Reduction(problem, lambda x: x[:n], np.where(columns < n, columns, -1))

    @staticmethod
    def eliminating(
        p: ConicProblem, gone: Mask, x0: Vector, definitions: Sparse | None = None
    ) -> Reduction:
        """Substitute ``x = definitions @ x + x0`` for the columns that are `gone`."""
        kept = np.flatnonzero(~gone)
        E = sp.csr_array(selection(kept, p.n).T)
        if definitions is not None:
            E = E + definitions[:, kept]
        # The constants again, in sums that lose nothing beside a big-M.
        q, shift = p.substitute(kept, E, x0), Activity.of(p.A, np.zeros(p.m), x0, x0, p.integer)
        blocks = tuple(
            replace(new, h=Activity.of(old.G, old.h, x0, x0, p.integer).above())
            for old, new in zip(p.blocks, q.blocks, strict=True)
        )
        q = replace(q, lo=0.0 - shift.above(p.lo), hi=0.0 - shift.above(p.hi), blocks=blocks)
        return Reduction(q, lambda y: E @ y + x0, kept)

    def then(self, later: Reduction | ConicProblem | None) -> Reduction:
        """Follow with a pass's result: a bare problem has the same columns, None is no change."""
        if later is None:
            return self
        if isinstance(later, ConicProblem):
            return replace(self, problem=later)
        first, second = self.undo, later.undo
        source = np.append(self.source, -1)[later.source]
        return Reduction(later.problem, lambda x: first(second(x)), source)
