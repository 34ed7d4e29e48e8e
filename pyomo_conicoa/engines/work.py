"""The work of a general-purpose master, estimated from what its engine counts."""

from __future__ import annotations

from ..core.budget import Budget
from ..core.problem import ConicProblem

# So much, and so much more for each entry of the matrix.
_START = 5e-3, 1e-5
_NODE = 4e-4, 1e-7
_PIVOT = 3e-5, 3e-9


class WorkMeter:
    def __init__(self, problem: ConicProblem, budget: Budget) -> None:
        start, self._node, self._pivot = (a + b * problem.A.nnz for a, b in (_START, _NODE, _PIVOT))
        self._budget, self._counted = budget, 0.0
        budget.spend(start)

    def read(self, nodes: int, pivots: int | None = None) -> None:
        """Hear the totals so far. An engine that tells no pivots is taken to need ten a node."""
        total = self._node * nodes + self._pivot * (10 * nodes if pivots is None else pivots)
        if total > self._counted:
            self._budget.spend(total - self._counted)
            self._counted = total
