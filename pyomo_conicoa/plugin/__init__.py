"""The Pyomo plugin: options in, results out. Importing it registers the solver."""

from pyomo.contrib.solver.common.factory import SolverFactory

from .classic import ClassicSolver
from .contrib import Solver
from .export import write_cbf
from .run import NAME

__all__ = ["write_cbf"]

SolverFactory.register(NAME, doc="Convex mixed-integer problems, by conic outer approximation")(
    Solver, ClassicSolver
)
