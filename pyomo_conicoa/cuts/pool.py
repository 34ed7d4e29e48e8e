"""The cuts that every master starts with."""

from __future__ import annotations

import threading

import numpy as np

from ..numerics.rows import NO_ROWS, Rows


class Pool:
    """Rows without repeats, in the order of their arrival. Threads may share it."""

    def __init__(self, first: Rows = NO_ROWS) -> None:
        self._parts = [first]
        self._seen: set[tuple[float, ...]] = set()
        self._lock = threading.Lock()

    def add(self, rows: Rows) -> None:
        # Two projections tell rows apart. Missing a row by chance costs time, never validity.
        marks = [rows.sums(rows.values * np.sin(k * (rows.columns + 1.0))) for k in (1.0, 2.7)]
        keys = np.column_stack([*marks, rows.lo]).round(9).tolist()
        fresh = np.zeros(len(rows), dtype=bool)
        with self._lock:
            for k, key in enumerate(map(tuple, keys)):
                fresh[k] = key not in self._seen
                self._seen.add(key)
            if fresh.any():
                self._parts.append(rows.keep(fresh))

    def rows(self) -> Rows:
        return self.since(0)[0]

    @property
    def mark(self) -> int:
        return len(self._parts)

    def since(self, mark: int) -> tuple[Rows, int]:
        """The rows that came after `mark`, and the mark for next time."""
        with self._lock:
            return Rows.stack(self._parts[mark:]), len(self._parts)
