"""The old names of modules whose classes occur in users' pickles.

A pickle names the module of each class in it. So whenever a class that results, refusals or
explanations hold moves, its old module gets a line here.
"""

from __future__ import annotations

import sys

from .core import solution
from .detect import explanation
from .model_solver import conflict

_MOVED = {
    "pyomo_conicoa.solution": solution,
    "pyomo_conicoa.plugin.conflict": conflict,
    "pyomo_conicoa.report.explanation": explanation,
}


def register_old_names() -> None:
    """Importing a module imports its package first, and so finds these."""
    sys.modules.update(_MOVED)
