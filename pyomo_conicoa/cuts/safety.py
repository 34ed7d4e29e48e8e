"""Makes the rows of any cut family safe for a master's arithmetic."""

from __future__ import annotations

import numpy as np

from ..engines.coefficients import SMALLEST
from ..numerics.arrays import Vector
from ..numerics.rows import Rows
from ..numerics.sparse import largest_in_rows

_SMALLEST = 1e-8  # coefficient, against the largest of its row; LP solvers ignore smaller ones
_LARGEST_SIDE = 1e12


def safe_rows(rows: Rows, lb: Vector, ub: Vector, size: Vector | float = 1.0) -> Rows:
    """Scale each row to a largest coefficient of `size`, and remove its tiny coefficients.

    A tiny coefficient becomes zero, or else grows to the least that is allowed, where the
    column's bound pays for the change. A row with one that no bound pays for is dropped.
    """
    if not len(rows):
        return rows
    largest = largest_in_rows(rows.values, rows.row, len(rows))
    rows = rows.scaled(size / np.where(largest > 0, largest, 1.0))
    least = np.broadcast_to(np.maximum(_SMALLEST * size, SMALLEST), len(rows))[rows.row]
    tiny = np.flatnonzero(np.abs(rows.values) < least)
    if len(tiny):
        a, j = rows.values[tiny], rows.columns[tiny]
        far, near = np.where(a > 0, ub[j], lb[j]), np.where(a > 0, lb[j], ub[j])
        vanishes = np.abs(a * far) < 100 * least[tiny] + np.abs(least[tiny] * near)
        values = rows.values.copy()
        values[tiny] = np.where(vanishes, 0.0, np.copysign(least[tiny], a))
        change = (values[tiny] - a) * np.where(vanishes, far, near)
        lo = rows.lo + np.bincount(rows.row[tiny], change, len(rows))
        real = values != 0
        rows = Rows(rows.row[real], rows.columns[real], values[real], lo)
    return rows.keep((np.abs(rows.lo) < _LARGEST_SIDE) & (largest > 0))
