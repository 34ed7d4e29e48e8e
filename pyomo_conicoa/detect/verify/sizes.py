"""The size of one of the user's expressions at a point, as `feasibility` defines it for a row."""

from __future__ import annotations

import numpy as np

from ...core.feasibility import ROUNDING, size_of
from ...core.problem import ConicProblem
from ...core.units import natural_units
from ...numerics.arrays import Vector
from ..expr.calculus import evaluate
from ..expr.nodes import Form, Node, Variable, variables_in


class Sizes:
    def __init__(self, problem: ConicProblem) -> None:
        units = natural_units(problem)
        self._problem, self._origin = problem, units.origin
        self.steps = np.where(problem.integer, 1.0, units.columns)
        self._is_constant: dict[Node, bool] = {}

    def relative(self, amount: float, form: Form, x: Vector, vanishes: bool = False) -> float:
        """A violation by this `amount`, against the size of the `form` at `x`.

        A product that `vanishes`, as in a complementarity, is as large as it can become nearby.
        """
        constants, terms = self._parted(form)
        amount -= ROUNDING * float(np.abs(self._values(constants, x)).sum())
        largest = np.nanmax(np.abs(self._values(terms, x)), initial=0.0)
        if amount <= 1e-12 * largest:
            return max(amount, 0.0) / (largest or 1.0)
        return amount / float(size_of(largest, np.array(self.natural(form, x, vanishes))))

    def natural(self, form: Form, x: Vector, vanishes: bool = False) -> float:
        """The most that a term changes near `x`; or else the least integer one, or the constant."""
        constants, terms = self._parted(form)
        largest = float(self.changes((terms, 0.0), x, vanishes).max(initial=0.0))
        return largest or min(map(abs, constants.values()), default=abs(form[1])) or 1.0

    def changes(self, form: Form, x: Vector, vanishes: bool = False) -> Vector:
        """By how much each term changes when every variable moves one unit, up or down."""
        p, terms = self._problem, form[0]
        if all(isinstance(node, Variable) for node in terms):
            return np.array([abs(c) * self.steps[node.column] for node, c in terms.items()])  # type: ignore[attr-defined]
        here = self._values(terms, x)
        up, down = (self._values(terms, np.clip(x + s * self.steps, p.lb, p.ub)) for s in (1, -1))
        changes = np.abs([up - here, down - here])
        if vanishes:
            return np.where(np.isfinite(changes), changes, 0.0).max(axis=0)
        # A move that ends at zero, as at the apex of a perspective, only repeats the term's value.
        tells = np.isfinite(changes) & (changes > 0)
        beyond = tells & (np.array([up, down]) != 0)
        changes = np.where(np.where(beyond.any(axis=0), beyond, tells), changes, np.inf).min(axis=0)
        return np.where(np.isfinite(changes), changes, 0.0)

    def _parted(self, form: Form) -> tuple[dict[Node, float], dict[Node, float]]:
        """The terms that putting in the integers joins to the constant, and the others."""
        constants: dict[Node, float] = {}
        terms: dict[Node, float] = {}
        for node, c in form[0].items():
            if node not in self._is_constant:
                self._is_constant[node] = (
                    node.integer
                    if isinstance(node, Variable)
                    else node.has_discrete and all(v.is_binary for v in variables_in(node))
                )
            (constants if self._is_constant[node] else terms)[node] = c
        return constants, terms

    def _values(self, terms: dict[Node, float], x: Vector) -> Vector:
        """A variable that stands alone counts from its origin."""
        return np.array(
            [
                c * (x[node.column] - self._origin[node.column])
                if isinstance(node, Variable)
                else c * evaluate(node, lambda v: float(x[v.column]))
                for node, c in terms.items()
            ]
        )
