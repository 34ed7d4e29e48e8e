"""Models as modellers write them, under every algorithm and master."""

import unittest

import pyomo.environ as pyo
import pyomo.kernel as pmo
from pyomo.gdp import Disjunct

from pyomo_conicoa import NotConicError
from tests.cases_in_odd_units import CASES
from tests.installed import needs

TOLERANCE = 1e-5


def in_force(block, kind):
    """Active components, with those of the chosen disjuncts."""
    yield from block.component_data_objects(kind, active=True, descend_into=True)
    if not isinstance(block, pmo.block):
        for disjunct in block.component_data_objects(Disjunct, active=True):
            if disjunct.indicator_var.value:
                yield from in_force(disjunct, kind)


def outline(model):
    variables = [(v.name, v.lb, v.ub, v.fixed) for v in model.component_data_objects(pyo.Var)]
    return variables, [c.name for c in model.component_data_objects(pyo.Constraint, active=True)]


class Cases(unittest.TestCase):
    def solve_all(self, **options):
        for case in CASES.values():
            with self.subTest(case.name):
                self.solve(case, {"threads": 1, **options})

    def solve(self, case, options):
        model, solver = case.build(), pyo.SolverFactory("conicoa")
        before = outline(model)
        if case.expect == "nonconvex":
            with self.assertRaises(NotConicError) as refusal:
                solver.solve(model, options=options)
            self.assertEqual(list(refusal.exception.components), [case.culprit])
            return
        results = solver.solve(model, timelimit=120, options=options)
        self.assertEqual(outline(model), before)
        self.assertEqual(str(results.solver.termination_condition), case.expect)
        if case.expect == "optimal":
            self.check_point(model, case.objective)

    def check_point(self, model, optimum):
        for v in in_force(model, pyo.Var):
            if v.value is not None:
                self.assert_within(v.value, v)
                self.assertTrue(not v.is_integer() or v.value == round(v.value), v.name)
        for c in in_force(model, pyo.Constraint):
            if not isinstance(c, pmo.conic.svec_psdcone):
                self.assert_within(pyo.value(c.body), c)
        if optimum is not None:
            value = pyo.value(next(in_force(model, pyo.Objective)))
            self.assertAlmostEqual(value, optimum, delta=2 * TOLERANCE * (abs(optimum) or 1))

    def assert_within(self, value, component):
        slack = TOLERANCE * max(1.0, abs(value))
        self.assertTrue(component.lb is None or value >= component.lb - slack, component.name)
        self.assertTrue(component.ub is None or value <= component.ub + slack, component.name)

    def test_defaults(self):
        self.solve_all(threads=2)

    def test_without_presolve(self):
        self.solve_all(mip_solver="scip", presolve=False)

    def test_scip(self):
        for algorithm in "auto", "single_tree", "iterative", "hybrid", "conic_tree":
            with self.subTest(algorithm):
                self.solve_all(mip_solver="scip", algorithm=algorithm)

    @needs("cplex")
    def test_cplex(self):
        for algorithm in "single_tree", "iterative", "hybrid":
            with self.subTest(algorithm):
                self.solve_all(mip_solver="cplex", algorithm=algorithm)

    def test_highs(self):
        self.solve_all(mip_solver="highs", algorithm="iterative")
