"""One round: a cut for each of the most promising splits at one point."""

from __future__ import annotations

from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from functools import cache, partial

import numpy as np

from ...core.budget import Budget, LimitReached
from ...engines.conic import ConicEngine, ConicStatus
from ...numerics.arrays import Indices, Mask, Vector
from ...numerics.rows import Rows
from .cgcp import CutGeneratingProblem, SplitMultipliers
from .cone_distance import shortfall
from .constraint_system import ConstraintSystem
from .lifting import cleaned, rebuilt, side_without_split
from .support import Component, Support

_LEAST_FRACTION = 1e-3
_LEAST_VIOLATION = 1e-6  # of a cut whose largest coefficient is 1


@dataclass
class Harvest:
    cuts: list[Rows] = field(default_factory=list)
    dual_points: list[Vector] = field(default_factory=list)  # cuts that were only dual-cone cuts
    skipped: int = 0  # splits at which a dual-cone cut is known to be optimal


class SplitSeparator:
    """`inner` is the point that the polar normalisation aims at."""

    def __init__(
        self,
        integer: Mask,
        engine: ConicEngine,
        normalisation: str,
        threads: int = 1,
        inner: Vector | None = None,
    ) -> None:
        self._integer, self._engine, self._threads = integer, engine, threads
        self._normalisation, self._inner = normalisation, inner
        self._failures = np.zeros(len(integer))
        self.work = 0  # nonzeros of all programs solved: a clock that every run shares

    def promising(self, x: Vector, most: int) -> Indices:
        """The most fractional columns, with those that gave no cut before held back."""
        fraction = np.abs(x - np.rint(x))
        splits = np.flatnonzero(self._integer & (fraction > _LEAST_FRACTION))
        merit = fraction[splits] * 0.25 ** self._failures[splits]
        return splits[np.argsort(-merit, kind="stable")[:most]]

    def separate(
        self, system: ConstraintSystem, x: Vector, splits: Indices, budget: Budget
    ) -> Harvest:
        """What the `splits` give at `x` before the budget ends."""
        # The polar direction leads away from the bounds, so no column can be held there.
        support = Support(system, x, reduce=self._normalisation != "polar")
        harvest = Harvest()
        direction = None if self._inner is None else self._inner - support.x
        splits = splits[support.inside[splits]]
        for label in np.unique(support.label[splits]):
            component, own = support.component(label), splits[support.label[splits] == label]
            worthwhile = own[~self._only_dual_cone_cuts(support, component, own)]
            harvest.skipped += len(own) - len(worthwhile)
            if len(worthwhile) and not budget.reason_to_stop:
                cgcp = CutGeneratingProblem(
                    support, component, worthwhile, self._normalisation, direction
                )
                for multipliers in self._solved(cgcp, len(worthwhile), budget):
                    self.work += cgcp.program.M.nnz
                    self._collect(harvest, support, cleaned(system, multipliers))
        return harvest

    def _only_dual_cone_cuts(self, support: Support, component: Component, splits: Indices) -> Mask:
        """Lodi's Theorem 11: the point misses a cone by half as much as it misses either side."""
        if self._normalisation != "standard":
            return np.zeros(len(splits), dtype=bool)
        slack = np.zeros(len(support.slack))
        slack[component.rows] = support.slack[component.rows]
        missed = [shortfall(cone, S).max() for cone, S in support.system.batches(slack)]
        f = support.x[splits] % 1.0
        return max(missed, default=0.0) >= np.maximum(f, 1 - f) / 2

    def _solved(
        self, cgcp: CutGeneratingProblem, count: int, budget: Budget
    ) -> Iterator[SplitMultipliers]:
        """Each thread loads the program once. The order does not depend on their number."""
        threads = min(self._threads, count)
        found: list[SplitMultipliers | None] = [None] * count

        def solve_share(first: int) -> None:
            load = cache(partial(self._engine.load, cgcp.program))
            try:
                for k in range(first, count, threads):
                    status, found[k] = cgcp.solve(load(), k, budget)
                    if status is ConicStatus.FAILED:
                        _, found[k] = cgcp.solve(load(careful=True), k, budget)
            except LimitReached:
                return  # the caller sees the budget too, and keeps the cuts so far

        if threads == 1:
            solve_share(0)
        else:
            with ThreadPoolExecutor(threads) as pool:
                list(pool.map(solve_share, range(threads)))
        return (multipliers for multipliers in found if multipliers is not None)

    def _collect(self, harvest: Harvest, support: Support, multipliers: SplitMultipliers) -> None:
        cut = rebuilt(support, multipliers)
        if not (cut.violation(support.x) > _LEAST_VIOLATION).any():
            self._failures[multipliers.column] += 1
        elif (side := side_without_split(multipliers)) is not None:
            harvest.dual_points.append(multipliers.W[side, support.system.linear :])
        else:
            harvest.cuts.append(cut)
            self._failures[multipliers.column] = 0
