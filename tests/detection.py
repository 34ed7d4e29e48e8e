"""What the tests of detection share: small models, and the conic form's value at a point."""

import math
import unittest
from dataclasses import replace

import numpy as np
import pyomo.environ as pyo

from pyomo_conicoa import NotConicError, pipeline
from pyomo_conicoa.core.budget import Budget
from pyomo_conicoa.core.solution import Status
from pyomo_conicoa.detect import detect
from pyomo_conicoa.engines.clarabel import Clarabel
from pyomo_conicoa.engines.conic import ConicProgram, ConicStatus
from pyomo_conicoa.options import Options

OPTIONS = Options().updated({"threads": 1, "mip_solver": "scip", "rel_gap": 1e-7, "time_limit": 20})

# Variables by name: positive, of either sign, negative, binary and integer.
BOUNDS = {
    "x": (0.2, 3), "y": (0.3, 4), "z": (0.5, 2), "u": (-2, 2), "v": (-1, 3), "w": (-3, -0.5),
    "a": (0, 1), "b": (0, 1), "c": (0, 1), "n": (1, 5), "k": (-2, 3),
}  # fmt: skip


def small_model(**bounds):
    m = pyo.ConcreteModel()
    for name, limits in (BOUNDS | bounds).items():
        domain = pyo.Integers if name in "abcnk" else pyo.Reals
        m.add_component(name, pyo.Var(within=domain, bounds=limits))
    return m


def randomise(m, rng):
    for var in m.component_data_objects(pyo.Var):
        lo, hi = -4 if var.lb is None else var.lb, 4 if var.ub is None else var.ub
        var.value = (
            int(rng.integers(lo, hi + 1)) if var.is_integer() else float(rng.uniform(lo, hi))
        )


def value_of(expression):
    """Pyomo's value, or NaN where it has none."""
    try:
        result = expression() if callable(expression) else expression
    except (ArithmeticError, ValueError, TypeError):
        return math.nan
    return math.nan if isinstance(result, complex) else result


def conic_value(translation):
    """The conic problem's optimum with the variables fixed at their values; NaN if infeasible."""
    p = translation.problem
    lb, ub = p.lb.copy(), p.ub.copy()
    for var, column in translation.columns.items():
        lb[column] = ub[column] = var.value
    p = replace(p, lb=lb, ub=ub)
    if not p.is_discrete and p.n:
        result = Clarabel().load(ConicProgram.relaxing(p)).solve(Budget())
        if result.status is ConicStatus.SOLVED:
            return p.in_user_sense(p.value(result.x))
        if result.status is ConicStatus.INFEASIBLE:
            return math.nan
    solution = pipeline.solve(p, OPTIONS)
    assert solution.status in (Status.OPTIMAL, Status.INFEASIBLE), solution
    return math.nan if solution.objective is None else solution.objective


def cones(translation):
    return {block.cone.name: len(block) for block in translation.problem.blocks}


def load(translation, x):
    for var, value in translation.values(x).items():
        var.set_value(value, skip_validation=True)


class DetectionCase(unittest.TestCase):
    def setUp(self):
        self.rng = np.random.default_rng(0)

    def assert_same_function(self, m, points=3):
        """The objective of `m` has Pyomo's value, and Pyomo's domain, in conic form."""
        translation = detect(m)
        for _ in range(points):
            randomise(m, self.rng)
            expected, found = value_of(m.objective.expr), conic_value(translation)
            if math.isnan(expected):
                self.assertTrue(math.isnan(found), f"{found} where it is undefined")
            else:
                self.assertAlmostEqual(found, expected, delta=2e-5 * max(1, abs(expected)))
        return translation

    def assert_same_set(self, m, each=3):
        """Points on both sides of the constraints of `m` are on the same side in conic form."""
        translation = detect(m)
        wanted = {True: each, False: each}
        for _ in range(3000):
            randomise(m, self.rng)
            slacks = [slack(c) for c in m.component_data_objects(pyo.Constraint, active=True)]
            inside = all(s >= 0 for s in slacks)
            if wanted[inside] and not any(0 < abs(s) < 1e-3 for s in slacks):
                wanted[inside] -= 1
                self.assertEqual(not math.isnan(conic_value(translation)), inside, slacks)
            if not any(wanted.values()):
                return translation
        raise AssertionError(f"the sample lacks points: {wanted}")

    def assert_same_at_point(self, role, translation, expected, point):
        """At the variables' values, an objective is `expected`; a constraint holds as in Pyomo."""
        if role.ctype is pyo.Objective:
            delta = 1e-4 * max(1, abs(expected))
            self.assertAlmostEqual(conic_value(translation), expected, delta=delta, msg=point)
        elif abs(room := slack(role)) > 1e-3:
            self.assertEqual(not math.isnan(conic_value(translation)), room > 0, point)

    def assert_refused(self, m, *names, saying=""):
        with self.assertRaises(NotConicError) as caught:
            detect(m)
        self.assertEqual(caught.exception.components, list(names))
        self.assertIn(saying, str(caught.exception))

    def assert_optimum(self, m, expected):
        """Solves, loads the point, and checks it with Pyomo alone."""
        translation = detect(m)
        solution = pipeline.solve(translation.problem, OPTIONS, verify=translation.verify)
        self.assertEqual(solution.status, Status.OPTIMAL, solution.message)
        load(translation, solution.x)
        self.assertAlmostEqual(solution.objective, expected, delta=1e-5 * max(1, abs(expected)))
        if isinstance(m, pyo.Block):
            for c in m.component_data_objects(pyo.Constraint, active=True):
                self.assertGreater(slack(c), -1e-6, c.name)
        return translation


def slack(constraint):
    body = value_of(constraint.body)
    lo, hi = constraint.lb, constraint.ub
    if math.isnan(body):
        return math.nan
    return min(math.inf if lo is None else body - lo, math.inf if hi is None else hi - body)
