"""A solver for convex mixed-integer problems, by conic outer approximation.

Importing this package registers ``SolverFactory("conicoa")`` on both of Pyomo's interfaces.
"""

from ._moved import register_old_names
from ._version import __version__ as __version__
from .detect import NotConicError, explain
from .errors import EngineError, InputError
from .modeling import PSDConstraint, lambda_max, lambda_min, log_det, trace_inverse
from .plugin import write_cbf

__all__ = [
    "EngineError",
    "InputError",
    "NotConicError",
    "PSDConstraint",
    "explain",
    "lambda_max",
    "lambda_min",
    "log_det",
    "trace_inverse",
    "write_cbf",
]

register_old_names()
