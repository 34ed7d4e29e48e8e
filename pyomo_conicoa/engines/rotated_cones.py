"""Rotated cones for an engine that has only the plain second-order cone."""

from __future__ import annotations

import math

import numpy as np
import scipy.sparse as sp

from ..cones import Rotated
from ..numerics.arrays import Sparse
from .conic import ConicProgram


def unrotation(program: ConicProgram) -> Sparse | None:
    """The reflection of the rows that makes each rotated cone plain; None if there is none.

    It is symmetric and its own inverse, so it also maps the engine's duals back.
    """
    if not any(isinstance(cone, Rotated) for cone, _ in program.cones):
        return None
    m = len(program.h)
    rows = np.arange(m)
    first = np.concatenate(
        [R[:, 0] for cone, R in program.batches(rows) if isinstance(cone, Rotated)]
    )
    half = math.sqrt(0.5)
    diagonal = np.ones(m)
    diagonal[first], diagonal[first + 1] = half, -half
    values = np.concatenate([diagonal, np.full(2 * len(first), half)])
    places = np.concatenate([rows, first, first + 1]), np.concatenate([rows, first + 1, first])
    return sp.csc_array((values, places), shape=(m, m))
