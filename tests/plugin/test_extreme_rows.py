"""Rows whose size is hard to tell: a perspective at its boundary, and a vast big-M."""

import itertools
import unittest

import numpy as np
import pyomo.environ as pyo

from pyomo_conicoa.detect import detect


class Perspective(unittest.TestCase):
    def test_a_rounding_error_passes_and_a_violation_does_not(self):
        m = pyo.ConcreteModel()
        m.feed, m.product = pyo.Var(bounds=(0, 2)), pyo.Var(bounds=(0, 2))
        m.on = pyo.Var(domain=pyo.Binary)
        t = m.on + 1e-6
        m.conversion = pyo.Constraint(
            expr=(m.product / t - 0.75 * pyo.log(m.feed / t + 1)) * t <= 0
        )
        m.switch = pyo.Constraint(expr=m.feed <= 2 * m.on)
        m.cost = pyo.Objective(expr=0.7 * m.feed - m.product + 0.001 * m.on)
        found = detect(m)
        for error, feasible in (1e-11, True), (1e-3, False):
            x = np.zeros(found.problem.n)
            x[found.columns[m.on]], x[found.columns[m.feed]] = 1, 0.05
            x[found.columns[m.product]] = 0.75 * (1 + 1e-6) * np.log1p(0.05 / (1 + 1e-6)) + error
            self.assertEqual(found.verify(x).feasible, feasible, error)


class VastBigM(unittest.TestCase):
    def test_best_subset_with_highs(self):
        A = np.array(
            [
                [1.1, -1.1, -1.2, -0.3, 0.7],
                [0.6, 0.0, -0.1, 1.6, 0.7],
                [-1.0, -0.2, 1.6, 0.8, -2.0],
                [0.4, -0.6, -1.3, -0.8, 1.4],
                [-1.0, -0.2, 0.5, 1.7, 0.3],
                [-0.9, 1.0, 2.6, -0.4, 0.7],
                [-0.8, 1.6, 0.2, -1.0, 0.8],
                [-0.9, -0.6, 0.8, -0.9, 0.6],
            ]
        )
        y = np.array([3.9, -0.1, -4.8, 2.2, -4.4, -1.8, -1.5, -3.5])
        best = min(np.linalg.lstsq(A[:, [j]], y)[1][0] for j in range(5))
        for unit, big_m in itertools.product((1e-3, 1), (1e6, 1e9)):
            m = pyo.ConcreteModel()
            m.x, m.on = pyo.Var(range(5), bounds=(-1e9, 1e9)), pyo.Var(range(5), domain=pyo.Binary)
            m.below = pyo.Constraint(range(5), rule=lambda m, j, M=big_m: m.x[j] <= M * m.on[j])
            m.above = pyo.Constraint(range(5), rule=lambda m, j, M=big_m: m.x[j] >= -M * m.on[j])
            m.one = pyo.Constraint(expr=sum(m.on.values()) <= 1)
            errors = [
                sum(a * m.x[j] for j, a in enumerate(row)) - b * unit
                for row, b in zip(A.tolist(), y.tolist(), strict=True)
            ]
            m.loss = pyo.Objective(expr=sum(e**2 for e in errors) / unit**2)
            with self.subTest(unit=unit, big_m=big_m):
                results = pyo.SolverFactory("conicoa").solve(
                    m, options={"mip_solver": "highs", "threads": 1}
                )
                self.assertTrue(pyo.check_optimal_termination(results))
                self.assertAlmostEqual(pyo.value(m.loss), best, delta=1e-4 * best)
