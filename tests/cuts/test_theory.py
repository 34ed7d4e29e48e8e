"""The papers' guarantees, at work."""

import itertools
import unittest
from dataclasses import replace

import numpy as np

from pyomo_conicoa.builder import ProblemBuilder
from pyomo_conicoa.cones import SecondOrder
from pyomo_conicoa.continuous.solver import ContinuousSolver
from pyomo_conicoa.core.budget import Budget
from pyomo_conicoa.core.solution import Status
from pyomo_conicoa.cuts.outer_approximation import OuterApproximation
from pyomo_conicoa.cuts.psd_soc import schur_cones
from pyomo_conicoa.cuts.safety import safe_rows
from pyomo_conicoa.engines.clarabel import Clarabel
from pyomo_conicoa.engines.highs import LinearRelaxation
from pyomo_conicoa.engines.master import MasterRequest
from pyomo_conicoa.engines.scip.master import Scip
from pyomo_conicoa.numerics.rows import Rows
from pyomo_conicoa.options import Options
from tests.installed import usable
from tests.problems import ball_inside_the_cube, least_eigenvalue_design, solve
from tests.random_problems import KINDS, draw

PLAIN = Options(presolve=False)


def fixed_master_value(approximation, rows, lb, ub):
    master, n = approximation.master(rows), len(lb)
    lower, upper = master.lb.copy(), master.ub.copy()
    lower[:n], upper[:n] = np.maximum(lb, lower[:n]), np.minimum(ub, upper[:n])
    return LinearRelaxation(replace(master, lb=lower, ub=upper)).solve(Budget()).value


class Certificates(unittest.TestCase):
    def test_one_round_gives_the_master_the_value_of_the_subproblem(self):
        """Coey 3.1, for solved and for infeasible subproblems."""
        seen = {True: 0, False: 0}
        for seed, disaggregate in itertools.product(range(1, 200, len(KINDS)), (True, False)):
            p = draw(seed)[1]
            values = np.random.default_rng(seed).integers(0, 2, p.n)
            lb, ub = np.where(p.integer, values, p.lb), np.where(p.integer, values, p.ub)
            outcome = ContinuousSolver(p, Clarabel(), Budget()).solve(lb, ub)
            if not outcome.duals or any(len(members) for members in outcome.linearised):
                continue
            approximation = OuterApproximation(p, replace(PLAIN, disaggregate=disaggregate))
            value = fixed_master_value(
                approximation, approximation.certificate(outcome, 1e-5), lb, ub
            )
            seen[outcome.x is None] += 1
            with self.subTest(seed=seed, disaggregate=disaggregate):
                if outcome.x is None:
                    self.assertEqual(value, np.inf)
                else:
                    self.assertAlmostEqual(value, p.value(outcome.x), delta=1e-4)
        self.assertGreater(min(seen.values()), 5)

    def test_at_the_tip_of_a_cone_the_dual_picks_the_subgradient(self):
        """Drewes: min r - 0.6 x + 0.3 y over r ≥ ‖(x, y)‖ ends where there is no gradient."""
        b = ProblemBuilder()
        r, x, y = b.column(), b.column(-9, 9), b.column(-9, 9)
        b.cone(SecondOrder(3), [({r: 1}, 0), ({x: 1}, 0), ({y: 1}, 0)])
        b.row({r: 1}, lo=0)
        p = b.build(({r: 1, x: -0.6, y: 0.3}, 0))
        outcome = ContinuousSolver(p, Clarabel(), Budget()).solve(p.lb, p.ub)
        np.testing.assert_allclose(outcome.x, 0, atol=1e-6)
        approximation = OuterApproximation(p, PLAIN)
        value = fixed_master_value(
            approximation, approximation.certificate(outcome, 1e-5), p.lb, p.ub
        )
        self.assertAlmostEqual(value, 0, places=5)

    def test_the_feasibility_problem_gives_cuts_that_remove_the_assignment(self):
        b = ProblemBuilder()
        n, x = b.column(0, 5, integer=True), b.column(-9, 9)
        b.cone(SecondOrder(3), [({}, 1), ({x: 1}, 0), ({n: 1, x: -1}, 0)])
        p = b.build()
        lb, ub = np.array([2.0, -9]), np.array([2.0, 9])
        outcome = ContinuousSolver(p, Clarabel(), Budget()).solve_least_violation(
            lb, ub, np.zeros(2)
        )
        self.assertEqual(outcome.bound, np.inf)
        approximation = OuterApproximation(p, PLAIN)
        rows = approximation.certificate(outcome, 1e-5)
        self.assertEqual(fixed_master_value(approximation, rows, lb, ub), np.inf)
        self.assertEqual(fixed_master_value(approximation, rows, lb - [1, 0], ub - [1, 0]), 0)

    def test_a_tiny_coefficient_is_paid_for_or_its_row_is_dropped(self):
        row = Rows(np.zeros(2, np.intp), np.arange(2), np.array([1.0, 1e-12]), np.array([1.0]))
        for low, high in (-1, 5), (0, np.inf), (-np.inf, 1e9), (-1e15, 1e15):
            safe = safe_rows(row, np.array([-9, low]), np.array([9, high]))
            self.assertGreaterEqual(np.abs(safe.values).min(), 1e-8)
            for y in np.clip([-1e12, 0, 1e12], low, high):
                self.assertLessEqual(safe.violation(np.array([1 - 1e-12 * y, y]))[0], 1e-9)
        self.assertEqual(len(safe_rows(row, np.full(2, -np.inf), np.full(2, np.inf))), 0)


class Disaggregation(unittest.TestCase):
    def test_the_ball_inside_the_cube(self):
        def rounds(disaggregate):
            options = {"algorithm": "iterative", "presolve": False}
            solution = solve(ball_inside_the_cube(7), disaggregate=disaggregate, **options)
            self.assertIs(solution.status, Status.INFEASIBLE)
            return solution.statistics["masters"], solution.statistics["subproblems"]

        self.assertLessEqual(rounds(True)[0], 4)
        masters, subproblems = rounds(False)
        self.assertGreater(masters, 30)
        self.assertGreater(subproblems, 2**6)


class SecondOrderCuts(unittest.TestCase):
    def test_the_same_optimum_from_a_tighter_first_bound(self):
        p = least_eigenvalue_design(6, 3)
        approximation = OuterApproximation(p, PLAIN)
        linear = approximation.master(approximation.initial())
        request = MasterRequest(Budget(), lambda *_: False)
        loose = Scip().solve(linear, request).bound
        tight = Scip().solve(linear.with_blocks(schur_cones(p, None)), request).bound
        optimum = solve(p).objective
        self.assertGreater(tight, loose + 1e-2)
        self.assertLessEqual(tight, -optimum + 1e-5)
        for master, algorithm in itertools.product(
            usable("scip", "cplex"), ("single_tree", "iterative")
        ):
            with self.subTest(master=master, algorithm=algorithm):
                solution = solve(p, soc_cuts=True, mip_solver=master, algorithm=algorithm)
                self.assertIs(solution.status, Status.OPTIMAL)
                self.assertAlmostEqual(solution.objective, optimum, delta=2e-5 * optimum)
