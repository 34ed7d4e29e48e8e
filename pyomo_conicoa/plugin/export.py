"""A Pyomo model as a file for other conic solvers."""

from __future__ import annotations

import os
from typing import Any

from pyomo.common.collections import ComponentMap

from ..detect import detect
from ..formats.cbf import write_problem


def write_cbf(model: Any, path: str | os.PathLike[str]) -> ComponentMap:
    """Write the conic form of `model`, gzipped if `path` ends in .gz.

    Returns the position of each of the model's variables among the file's. Raises NotConicError
    if the model is not provably convex, and InputError if it has an SOS set, which CBF lacks.
    """
    translation = detect(model)
    write_problem(translation.problem, path)
    return translation.columns
