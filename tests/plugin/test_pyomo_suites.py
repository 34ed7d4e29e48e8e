"""Pyomo's own solver tests and MindtPy's models, imported from the installed Pyomo."""

import contextlib
import importlib
import inspect
import io
import logging
import pkgutil
import unittest
from unittest import mock

import pyomo.environ as pyo
from pyomo.contrib.mindtpy import tests as mindtpy_tests
from pyomo.gdp import Disjunction

from pyomo_conicoa import NotConicError
from pyomo_conicoa.plugin.classic import ClassicSolver
from pyomo_conicoa.plugin.contrib import Solver
from tests.installed import skip_module_without

skip_module_without("parameterized")

from pyomo.contrib.solver.tests.solvers import test_solvers as generic  # noqa: E402

NOT_FOR_US = {
    "test_external_function": "calls a compiled gamma function",
    "test_node_limit": "passes an option of HiGHS",
    "test_presolve_with_zero_coef": "configures the presolve of Pyomo's .nl writer",
}
NOT_CONVEX = {"test_fixed_vars_4"}


def bodies(suite):
    """The suite's tests as they were before being expanded over Pyomo's own solvers."""
    found = {}
    for name, test in vars(suite).items():
        if name.startswith("test_") and inspect.isfunction(test):
            body = inspect.getclosurevars(inspect.unwrap(test)).nonlocals["func"]
            found[body.__name__] = body
    return found


class GenericSolverTests(unittest.TestCase):
    def setUp(self):
        # The tests check duals only for the solvers on this list, and look up NAME_v2.
        listed = mock.patch.object(generic, "dual_solvers", [("conicoa", Solver)], create=True)
        listed.start()
        self.addCleanup(listed.stop)
        pyo.SolverFactory.register("conicoa_v2")(ClassicSolver)
        self.addCleanup(pyo.SolverFactory.unregister, "conicoa_v2")

    def check(self, suite):
        tests = {name: body for name, body in bodies(suite).items() if name not in NOT_FOR_US}
        self.assertTrue(tests)
        for name, body in tests.items():
            arguments = (suite(), "conicoa", Solver, False)[: body.__code__.co_argcount]
            outcome = (
                self.assertRaises(NotConicError) if name in NOT_CONVEX else contextlib.nullcontext()
            )
            with self.subTest(name), outcome, contextlib.redirect_stdout(io.StringIO()):
                body(*arguments)

    def test_solvers(self):
        self.check(generic.TestSolvers)

    def test_dual_sign_convention(self):
        self.check(generic.TestDualSignConvention)

    def test_legacy_solver_interface(self):
        self.check(generic.TestLegacySolverInterface)


def mindtpy_model(name):
    """Older versions of Pyomo have capitals in these modules' names."""
    spelled = {m.name.lower(): m.name for m in pkgutil.iter_modules(mindtpy_tests.__path__)}
    module = importlib.import_module(f"{mindtpy_tests.__name__}.{spelled[name]}")
    (model,) = (
        kind
        for kind in vars(module).values()
        if inspect.isclass(kind) and kind.__module__ == module.__name__
    )
    return model(convex=True) if name == "eight_process_problem" else model()


class WithoutPyomosWarnings(unittest.TestCase):
    """MindtPy's models and GDPopt warn about their own affairs."""

    def setUp(self):
        logging.disable(logging.WARNING)
        self.addCleanup(logging.disable, logging.NOTSET)


class MindtPyModels(WithoutPyomosWarnings):
    def test_the_convex_ones_give_their_known_optima(self):
        for name in (
            "constraint_qualification_example",
            "eight_process_problem",
            "feasibility_pump1",
            "from_proposal",
            "minlp_simple",
            "minlp2_simple",
            "minlp3_simple",
            "minlp4_simple",
            "minlp5_simple",
            "online_doc_example",
        ):
            with self.subTest(name):
                m = mindtpy_model(name)
                pyo.assert_optimal_termination(pyo.SolverFactory("conicoa").solve(m))
                self.assertAlmostEqual(pyo.value(m.objective), m.optimal_value, delta=0.01)

    def test_nonconvex_ones_with_an_exact_form_give_their_known_optima(self):
        for name in "feasibility_pump2", "nonconvex1", "nonconvex2", "nonconvex3":
            with self.subTest(name):
                m = mindtpy_model(name)
                pyo.assert_optimal_termination(pyo.SolverFactory("conicoa").solve(m))
                self.assertAlmostEqual(pyo.value(m.objective), m.optimal_value, delta=0.01)

    def test_the_other_is_refused(self):
        with self.assertRaises(NotConicError):
            pyo.SolverFactory("conicoa").solve(mindtpy_model("nonconvex4"))


class GdpOpt(WithoutPyomosWarnings):
    def test_as_every_subsolver(self):
        for algorithm, roles in (
            ("loa", ("mip_solver", "nlp_solver", "minlp_solver")),
            ("ric", ("mip_solver", "nlp_solver", "minlp_solver")),
            ("enumerate", ("mip_solver", "nlp_solver", "minlp_solver")),
            ("lbb", ("minlp_solver",)),
        ):
            with self.subTest(algorithm):
                m = pyo.ConcreteModel()
                m.x = pyo.Var(bounds=(0, 10))
                m.y = pyo.Var(bounds=(0, 10))
                circles = [[(m.x - c) ** 2 + (m.y - 5) ** 2 <= 1] for c in (2, 5, 8)]
                m.site = Disjunction(expr=circles)
                m.wall = pyo.Constraint(expr=m.x <= 6.5)
                m.cost = pyo.Objective(expr=m.y - m.x)
                solver = pyo.SolverFactory(f"gdpopt.{algorithm}")
                results = solver.solve(m, **dict.fromkeys(roles, "conicoa"))
                self.assertEqual(str(results.solver.termination_condition), "optimal")
                self.assertAlmostEqual(pyo.value(m.cost), -(2**0.5), 4)
