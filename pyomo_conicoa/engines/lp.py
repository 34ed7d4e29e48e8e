"""What an LP engine is asked, and what it returns."""

from __future__ import annotations

from typing import NamedTuple, Protocol

from ..core.budget import Budget
from ..numerics.arrays import Sparse, Vector


class Vertex(NamedTuple):
    value: float  # with the objective's constant; +inf if infeasible, -inf if unbounded or failed
    x: Vector | None


class LoadedLp(Protocol):
    """The rows and bounds of a problem, solved again and again from the last basis."""

    @property
    def height(self) -> int:
        """The number of rows."""
        ...

    def add_rows(self, A: Sparse, lo: Vector) -> None:
        """Add ``A x ≥ lo``."""
        ...

    def set_bounds(self, lb: Vector, ub: Vector) -> None:
        """Bounds within the problem's own, on which its rows may rest."""
        ...

    def solve(self, budget: Budget) -> Vertex:
        """Raises LimitReached if the budget ends."""
        ...

    def row_duals(self) -> Vector:
        """The multipliers of the last solve, the problem's own rows first, as it scaled them."""
        ...
