"""The solver as Pyomo users meet it, on both interfaces."""

import contextlib
import io
import logging
import math
import pickle
import tempfile
import unittest
from pathlib import Path
from unittest import mock

import pyomo.environ as pyo
import pyomo.kernel as pmo
from pyomo.contrib.solver.common import factory
from pyomo.contrib.solver.common.results import SolutionStatus, TerminationCondition
from pyomo.contrib.solver.common.util import NoOptimalSolutionError
from pyomo.gdp import Disjunction

import pyomo_conicoa
from pyomo_conicoa import InputError, NotConicError, pipeline
from pyomo_conicoa.formats.cbf import read_cbf
from pyomo_conicoa.options import Options
from pyomo_conicoa.plugin.request import SolveSettings
from tests.installed import needs

LENIENT = {"raise_exception_on_nonoptimal_result": False, "load_solutions": False}
BEST = 2 + math.sqrt(6)


def disc():
    """The optimum is at (2, √6), and the next best at (3, 1)."""
    m = pyo.ConcreteModel()
    m.x = pyo.Var(domain=pyo.Integers, bounds=(-9, 9))
    m.y = pyo.Var()
    m.disc = pyo.Constraint(expr=m.x**2 + m.y**2 <= 10)
    m.gain = pyo.Objective(expr=m.x + m.y, sense=pyo.maximize)
    return m


def classic(**keywords):
    return pyo.SolverFactory("conicoa", **keywords)


def contrib(**keywords):
    return factory.SolverFactory("conicoa", **keywords)


@contextlib.contextmanager
def options_used():
    """The options of each solve made inside."""
    used, solve = [], pipeline.solve

    def recording(problem, options, **keywords):
        used.append(options)
        return solve(problem, options, **keywords)

    with mock.patch.object(pipeline, "solve", recording):
        yield used


class BothInterfaces(unittest.TestCase):
    def solvers(self):
        return classic(), contrib()

    def test_identity(self):
        for solver in self.solvers():
            with solver as entered:
                self.assertTrue(entered.available())
                self.assertEqual(".".join(map(str, entered.version())), pyomo_conicoa.__version__)

    def test_a_solve_is_silent_and_loads_the_optimum(self):
        for solver in self.solvers():
            m = disc()
            with contextlib.redirect_stdout(io.StringIO()) as output:
                results = solver.solve(m)
            self.assertEqual(output.getvalue(), "")
            self.assertTrue(pyo.check_optimal_termination(results))
            self.assertEqual(m.x.value, 2)
            self.assertAlmostEqual(results.details.objective, BEST, 5)
            self.assertEqual(results.details.objective, pyo.value(m.gain))

    def test_the_log_goes_to_the_screen_a_file_and_a_logger(self):
        for solver in self.solvers():
            with tempfile.TemporaryDirectory() as folder:
                path = Path(folder, "solve.log")
                with contextlib.redirect_stdout(io.StringIO()) as output:
                    solver.solve(disc(), tee=True, logfile=path)
                self.assertIn("Optimal", output.getvalue())
                self.assertEqual(path.read_text(encoding="utf-8"), output.getvalue())
            with self.assertLogs("mine") as logs:
                solver.solve(disc(), tee=logging.getLogger("mine"))
            self.assertIn("Optimal", "".join(logs.output))

    def test_settings_of_one_solve_do_not_reach_the_next(self):
        for solver in self.solvers():
            with options_used() as used, contextlib.redirect_stdout(io.StringIO()) as output:
                solver.solve(
                    disc(), timelimit=50, options={"seed": 3}, solver_options={"abs_gap": 1}
                )
                solver.solve(disc())
            self.assertEqual((used[0].time_limit, used[0].seed, used[0].abs_gap), (50, 3, 1))
            self.assertEqual(used[1], Options())
            self.assertEqual(output.getvalue(), "")

    def test_a_keyword_beats_options_which_beat_the_solver_object(self):
        first, second = classic(options={"seed": 1}, time_limit=10), contrib(seed=1, time_limit=10)
        first.options["rel_gap"] = second.config.rel_gap = 0.1
        for solver in first, second:
            with options_used() as used:
                solver.solve(disc(), options={"mipgap": "0.2", "timelimit": 20}, time_limit=30)
                solver.solve(disc())
            settings = [(o.seed, o.rel_gap, o.time_limit) for o in used]
            self.assertEqual(settings, [(1, 0.2, 30), (1, 0.1, 10)])

    def test_settings_in_config(self):
        for solver in classic(timelimit=9), contrib(timelimit=9):
            solver.config.seed = 5
            solver.config.solver_options["mipgap"] = 0.1
            with options_used() as used:
                solver.solve(disc())
            self.assertEqual((used[0].time_limit, used[0].seed, used[0].rel_gap), (9, 5, 0.1))

    def test_bad_settings_are_named(self):
        with self.assertRaisesRegex(InputError, "did you mean 'rel_gap'"):
            contrib(rel_gab=0.1)
        for solver in self.solvers():
            for keywords, message in (
                ({"rel_gab": 0.1}, "did you mean 'rel_gap'"),
                ({"options": {"warm_start": True}}, "did you mean 'warmstart'"),
                ({"timelimit": -1}, "time_limit cannot be -1"),
                ({"on_incumbent": 3}, "on_incumbent cannot be 3"),
            ):
                with self.assertRaisesRegex(InputError, message):
                    solver.solve(disc(), **keywords)

    def test_a_refusal_reaches_the_caller(self):
        for solver in self.solvers():
            m = disc()
            m.z = pyo.Var(bounds=(-1, 1))
            m.outside = pyo.Constraint(expr=(m.y - 1) ** 2 + m.z**2 >= 1.5)
            with self.assertRaises(NotConicError) as refusal:
                solver.solve(m)
            self.assertEqual(list(refusal.exception.components), ["outside"])

    def test_a_block_is_solved_alone(self):
        for solver in self.solvers():
            m = pyo.ConcreteModel()
            m.part = disc()
            m.ignored = pyo.Constraint(expr=m.part.x <= 0)
            solver.solve(m.part)
            self.assertEqual(m.part.x.value, 2)

    def test_a_kernel_model(self):
        for solver in self.solvers():
            m = kernel_disc()
            solver.solve(m)
            self.assertEqual(m.x.value, 2)
            self.assertAlmostEqual(m.dual[m.disc], 1 / (2 * math.sqrt(6)), 5)

    def test_a_warm_start_is_the_first_incumbent(self):
        for solver in self.solvers():
            for y in -1.0, None:
                m, heard = disc(), []
                m.x.value, m.y.value = -3, y
                solver.solve(m, warmstart=True, on_incumbent=heard.append)
                self.assertEqual((heard[0][m.x], m.x.value), (-3, 2))

    def test_a_bad_warm_start_does_no_harm(self):
        m = disc()
        m.x.value, m.y.value = 9, 100
        classic().solve(m, warmstart=True)
        self.assertAlmostEqual(pyo.value(m.gain), BEST, 5)

    def test_an_error_in_the_callback_reaches_the_caller(self):
        for solver in self.solvers():
            with self.assertRaises(ZeroDivisionError):
                solver.solve(disc(), on_incumbent=lambda point: 1 / 0)

    def test_several_solutions(self):
        for solver in self.solvers():
            m = disc()
            m.x.value = -3
            points = solver.solve(m, warmstart=True, solutions=20).details.solutions
            self.assertEqual((points[0][m.x], points[-1][m.x]), (2, -3))
            self.assertEqual(len({point[m.x] for point in points}), len(points))
            for point in points:
                point.load()
                self.assertAlmostEqual(pyo.value(m.gain), point.objective)
                self.assertLessEqual(pyo.value(m.disc.body), 10 + 1e-4)

    @needs("matplotlib")
    def test_plot(self):
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder, "progress.png")
            classic().solve(disc()).details.plot(path)
            self.assertEqual(path.read_bytes()[1:4], b"PNG")


def kernel_disc():
    m = pmo.block()
    m.x, m.y = pmo.variable(domain=pmo.Integers), pmo.variable()
    m.disc = pmo.constraint(m.x**2 + m.y**2 <= 10)
    m.gain = pmo.objective(m.x + m.y, sense=pmo.maximize)
    m.dual = pmo.suffix(direction=pmo.suffix.IMPORT)
    return m


class ClassicInterface(unittest.TestCase):
    def assertEnds(self, results, status, condition):
        ending = str(results.solver.status), str(results.solver.termination_condition)
        self.assertEqual(ending, (status, condition))

    def test_the_bounds_enclose_the_optimum_in_either_sense(self):
        for sense in pyo.maximize, pyo.minimize:
            m = disc()
            m.gain.sense = sense
            problem = classic().solve(m, rel_gap=0.5).problem
            self.assertEqual(problem.sense, sense)
            self.assertLessEqual(problem.lower_bound, -sense * BEST + 1e-6)
            self.assertGreaterEqual(problem.upper_bound, -sense * BEST - 1e-6)

    def test_an_infeasible_solve_keeps_the_values_and_clears_the_duals(self):
        m, solver = disc(), classic()
        m.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
        solver.solve(m)
        self.assertIn(m.disc, m.dual)
        m.far = pyo.Constraint(expr=m.y >= 4)
        self.assertEnds(solver.solve(m), "warning", "infeasible")
        self.assertEqual((m.x.value, len(m.dual), len(m.solutions)), (2, 0, 0))

    def test_unbounded(self):
        m = disc()
        m.disc.deactivate()
        self.assertEnds(classic().solve(m), "warning", "unbounded")

    def test_a_time_limit_during_detection(self):
        m = disc()
        self.assertEnds(classic().solve(m, timelimit=0), "aborted", "maxTimeLimit")
        self.assertIsNone(m.x.value)

    def test_ctrl_c_during_detection(self):
        with mock.patch(
            "pyomo_conicoa.model_solver.solve.translate", side_effect=KeyboardInterrupt
        ):
            self.assertEnds(classic().solve(disc()), "aborted", "userInterrupt")

    def test_the_callback_stops_the_solve_and_its_point_is_loaded(self):
        m = disc()
        m.x.value = -3
        results = classic().solve(m, warmstart=True, on_incumbent=lambda point: True)
        self.assertEnds(results, "aborted", "userInterrupt")
        self.assertEqual(m.x.value, -3)

    def test_loading_later(self):
        m = disc()
        results = classic().solve(m, load_solutions=False, suffixes=["dual"])
        self.assertIsNone(m.x.value)
        m.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
        m.solutions.load_from(results)
        self.assertEqual(m.x.value, 2)
        self.assertAlmostEqual(m.dual[m.disc], 1 / (2 * math.sqrt(6)), 5)

    def test_loading_a_kernel_model_later(self):
        m = kernel_disc()
        results = classic().solve(m, load_solutions=False)
        self.assertIsNone(m.x.value)
        m.load_solution(results.solution(0))
        self.assertEqual(m.x.value, 2)
        self.assertIn(m.disc, m.dual)

    def test_loading_disjuncts_and_booleans_later(self):
        m = disc()
        m.side = Disjunction(expr=[[m.x <= 0], [m.x >= 3]])
        m.wanted = pyo.BooleanVar()
        m.link = pyo.LogicalConstraint(
            expr=m.wanted.equivalent_to(m.side.disjuncts[1].indicator_var)
        )
        m.solutions.load_from(classic().solve(m, load_solutions=False))
        self.assertEqual([d.indicator_var.value for d in m.side.disjuncts], [False, True])
        self.assertIs(m.wanted.value, True)

    def test_the_model_stores_its_solutions(self):
        m = disc()
        m.x.value = -3
        results = classic().solve(m, warmstart=True, solutions=20)
        m.solutions.select(len(m.solutions) - 1)
        self.assertEqual(m.x.value, -3)
        m.solutions.select(0)
        m.solutions.store_to(results)
        self.assertEqual(results.solution(0).variable["x"]["Value"], 2)

    def test_results_are_written_and_pickled_without_the_model(self):
        m = disc()
        m.unpicklable = lambda: None
        results = classic().solve(m)
        text = io.StringIO()
        results.write(ostream=text, format="json")
        self.assertIn('"Termination condition": "optimal"', text.getvalue())
        copy = pickle.loads(pickle.dumps(results))
        self.assertEnds(copy, "ok", "optimal")
        self.assertEqual(copy.details.history, results.details.history)

    def test_keywords_for_solvers_that_write_files(self):
        solver = classic(solver_io="python")
        results = solver.solve(disc(), keepfiles=False, symbolic_solver_labels=True, timelimit=None)
        self.assertEnds(results, "ok", "optimal")

    def test_options_in_a_string(self):
        with options_used() as used:
            classic().solve(disc(), options="seed=2 rel_gap=0.1", options_string="seed=3")
        self.assertEqual((used[0].seed, used[0].rel_gap), (3, 0.1))

    def test_solver_managers(self):
        m = disc()
        with pyo.SolverManagerFactory("serial") as manager:
            self.assertEnds(manager.solve(m, opt="conicoa"), "ok", "optimal")
        self.assertEqual(m.x.value, 2)


class ContribInterface(unittest.TestCase):
    def test_a_limit_raises_unless_asked_not_to(self):
        with self.assertRaisesRegex(NoOptimalSolutionError, "time_limit"):
            contrib().solve(disc(), time_limit=0)
        results = contrib().solve(disc(), time_limit=0, **LENIENT)
        self.assertEqual(results.termination_condition, TerminationCondition.maxTimeLimit)
        self.assertEqual(results.solution_status, SolutionStatus.noSolution)

    def test_the_results_keep_the_settings_and_the_log(self):
        results = contrib(seed=4).solve(disc(), timelimit="30")
        self.assertEqual((results.solver_config.seed, results.solver_config.time_limit), (4, 30))
        self.assertIn("Optimal", results.solver_log)

    def test_each_solution_has_its_own_values_and_duals(self):
        m = disc()
        m.x.value = -3
        loader = contrib().solve(m, warmstart=True, solutions=20).solution_loader
        worst = loader.solution(loader.get_solution_ids()[-1])
        self.assertEqual((worst.get_vars()[m.x], loader.get_vars()[m.x]), (-3, 2))
        self.assertAlmostEqual(worst.get_duals()[m.disc], 0.5, 5)
        with self.assertRaisesRegex(ValueError, "no solution 99"):
            loader.solution(99).get_vars()


class OtherSolversHabits(unittest.TestCase):
    def test_settings_that_have_a_counterpart(self):
        for theirs, ours in (
            ({"strategy": "OA", "threads": 0, "init_strategy": "rNLP", "solver_tee": False}, {}),
            ({"strategy": "ECP"}, {"cuts": "initial,separation"}),
            ({"single_tree": True}, {"algorithm": "single_tree"}),
            ({"mip_solver": "cplex_persistent"}, {"mip_solver": "cplex"}),
            ({"mip_solver": "appsi_highs"}, {"mip_solver": "highs"}),
            ({"nlp_solver": "mosek"}, {"conic_solver": "mosek"}),
            ({"relative_bound_tolerance": 0.1}, {"rel_gap": 0.1}),
            ({"init_strategy": "initial_binary"}, {"warmstart": True}),
            ({"limits/time": 5, "limits/gap": 0.1}, {"time_limit": 5, "rel_gap": 0.1}),
            ({"bonmin.algorithm": "B-Hyb"}, {"algorithm": "hybrid"}),
        ):
            self.assertEqual(SolveSettings.of(theirs), SolveSettings.of(ours))

    def test_the_others_get_advice(self):
        for theirs, advice in (
            ({"mip_solver": "glpk", "nlp_solver": "ipopt"}, "'glpk'.*scip.*'ipopt'.*leave it out"),
            ({"strategy": "GOA"}, "OA or ECP"),
            ({"iteration_limit": 9}, "node_limit"),
            ({"add_no_good_cuts": True}, "MindtPy's add_no_good_cuts"),
            ({"presolving/maxrounds": 0}, "mip_options"),
        ):
            with self.assertRaisesRegex(InputError, advice):
                SolveSettings.of(theirs)


class WritingCbf(unittest.TestCase):
    def test_the_file_has_the_models_optimum_in_the_columns_returned(self):
        m = disc()
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder, "disc.cbf")
            columns = pyomo_conicoa.write_cbf(m, path)
            solution = pipeline.solve(read_cbf(path).problem, Options())
        self.assertAlmostEqual(solution.objective, BEST, 5)
        self.assertEqual(solution.x[columns[m.x]], 2)
