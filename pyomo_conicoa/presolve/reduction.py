"""The result of a presolve pass: a new problem, and the way back."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse as sp

from ..core import audit
from ..core.problem import ConicProblem
from ..errors import ProvedInfeasible
from ..numerics.arrays import Indices, Mask, Sparse, Vector
from ..numerics.sparse import selection
from ..propagation.activity import Activity

Map = Callable[[Vector], Vector]


def unchanged(x: Vector) -> Vector:
    return x


@dataclass(frozen=True, eq=False)
class Reduction:
    """`problem` has the optimum of the problem that it came from.

    `undo` maps each of its feasible points to a feasible point of the same value there.
    `forward` maps a feasible point from there to one that is no worse.
    """

    problem: ConicProblem
    undo: Map
    source: Indices  # the old column that each column stands for, or -1 for a new one
    forward: Map = unchanged

    @staticmethod
    def same_columns(problem: ConicProblem, forward: Map = unchanged) -> Reduction:
        return Reduction(problem, unchanged, np.arange(problem.n), forward)

    @staticmethod
    def added_columns(problem: ConicProblem, n: int, values: Map) -> Reduction:
        """`problem` has the `n` old columns first. `values` gives the new ones from the old."""
        columns = np.arange(problem.n)
        source = np.where(columns < n, columns, -1)
        return Reduction(problem, lambda x: x[:n], source, lambda x: np.append(x, values(x)))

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
        return Reduction(q, lambda y: E @ y + x0, kept, lambda x: x[kept])

    def then(self, later: Reduction | ConicProblem | None, name: str = "a reduction") -> Reduction:
        """Follow with a pass's result: a bare problem has the same columns, None is no change."""
        if later is None:
            return self
        if isinstance(later, ConicProblem):
            audit.reduction(name, self.problem, later)
            return replace(self, problem=later)
        audit.reduction(name, self.problem, later.problem, later.forward)
        first, second, there, further = self.undo, later.undo, self.forward, later.forward
        source = np.append(self.source, -1)[later.source]
        return Reduction(
            later.problem, lambda x: first(second(x)), source, lambda x: further(there(x))
        )

    def through(
        self, step: Callable[..., Reduction | ConicProblem | None], *arguments: object
    ) -> Reduction:
        """Run a pass on the problem. The result is this same object if it changes nothing."""
        with proving(step.__name__, self.problem):
            return self.then(step(self.problem, *arguments), step.__name__)


@contextmanager
def proving(name: str, p: ConicProblem) -> Iterator[None]:
    """Tell the audit which step it was that found `p` infeasible."""
    try:
        yield
    except ProvedInfeasible:
        audit.bound(name, p, math.inf)
        raise
