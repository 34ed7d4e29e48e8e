"""What a family of cuts is. The tangents of the cones are not one: they are always there."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import ClassVar

import numpy as np

from ..core.problem import ConicProblem
from ..numerics.arrays import Indices, Mask, Vector
from ..numerics.rows import NO_ROWS, Rows
from .extended_formulation import ExtendedFormulation


class Separator(ABC):
    """Cuts that every integer-feasible point satisfies, in the columns of the extended problem.

    One is made for each problem, and threads and workers share it. `lb` and `ub` are that problem's
    implied bounds. The caller scales the rows, makes them safe, and keeps the violated ones.
    """

    name: ClassVar[str]  # by which the audit reports it

    def __init__(self, formulation: ExtendedFormulation, lb: Vector, ub: Vector) -> None:
        # By block, the members that these cuts describe exactly, so that they need no tangents.
        self.replaced: dict[int, Indices] = {}

    @staticmethod
    def whole_blocks(base: ConicProblem) -> Mask:
        """The blocks that the extended formulation is to leave as they are."""
        return np.zeros(len(base.blocks), dtype=bool)

    @property
    @abstractmethod
    def applies(self) -> bool:
        """Whether the problem has its structure. If not, it is never called."""

    def initial(self) -> Rows:
        """Cuts for the first master."""
        return NO_ROWS

    @abstractmethod
    def separate(self, x: Vector) -> Rows:
        """Cuts that `x` may violate. This runs in a callback, so work on whole batches."""
