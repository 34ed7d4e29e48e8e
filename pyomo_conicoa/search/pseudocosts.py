"""Chooses the integer to branch on by the gains of earlier branchings."""

from __future__ import annotations

import math
import threading

import numpy as np

from ..numerics.arrays import Indices, Vector
from .region import Region


class Pseudocosts:
    """The mean rise of the bound for each unit that a column was pushed down, and up."""

    def __init__(self) -> None:
        self._gain, self._count = np.zeros((2, 2, 0))
        self._origin: dict[Region, tuple[int, int, float]] = {}
        self._lock = threading.Lock()

    @property
    def rates(self) -> Vector | None:
        """As `Subtrees` holds them."""
        with self._lock:
            seen = np.where(self._count > 0, self._count, np.nan)
            return self._gain / seen if seen.size else None

    def adopt(self, rates: Vector | None) -> None:
        """Start from another tree's rates, each as one observation."""
        with self._lock:
            if rates is not None and not self._gain.size:
                self._gain, self._count = np.nan_to_num(rates), np.isfinite(rates) * 1.0

    def observe(self, region: Region, bound: float) -> None:
        """Hear the bound of a region that `branch` made, before the region takes it."""
        with self._lock:
            if region in self._origin:
                side, j, distance = self._origin.pop(region)
                if math.isfinite(bound - region.bound):
                    self._gain[side, j] += max(0.0, bound - region.bound) / max(distance, 1e-2)
                    self._count[side, j] += 1

    def branch(self, region: Region, x: Vector, candidates: Indices) -> list[Region]:
        """Two halves of the region, the nearer to `x` last."""
        below = np.clip(np.floor(x[candidates]), region.lb[candidates], region.ub[candidates] - 1)
        distance = np.abs([x[candidates] - below, below + 1 - x[candidates]])
        with self._lock:
            if not self._gain.size:
                self._gain, self._count = np.zeros((2, 2, len(x)))
            usual = (self._gain.sum(axis=1) + 1e-9) / (self._count.sum(axis=1) + 1e-9)
            gain, count = self._gain[:, candidates], self._count[:, candidates]
            rate = np.where(count > 0, gain / np.maximum(count, 1), usual[:, None])
            k = int(
                np.maximum(rate * distance, 1e-9 * usual[:, None] * distance).prod(axis=0).argmax()
            )
            j = int(candidates[k])
            halves = [region.within({}, {j: below[k]}), region.within({j: below[k] + 1}, {})]
            for side, half in enumerate(halves):
                self._origin[half] = side, j, distance[side, k]
        return halves if distance[1, k] < distance[0, k] else halves[::-1]
