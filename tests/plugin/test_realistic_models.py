"""Generated models in realistic units, against oracles. CONICOA_DRAWS=5000 is a long run."""

import math
import os
import unittest
from dataclasses import replace

import pyomo.environ as pyo

from pyomo_conicoa import NotConicError
from tests.realistic_models import instance

DRAWS = int(os.environ.get("CONICOA_DRAWS", 300))
ENGINES = {"auto": {}, "highs": {"mip_solver": "highs"}}


class RealisticUnits(unittest.TestCase):
    def test_the_style_never_changes_the_answer(self):
        refused = 0
        for seed in range(DRAWS):
            name, build, best, style = instance(seed)
            options = {"threads": 1, "time_limit": 60, "presolve": style.presolve}
            options |= {"mip_solver": "auto" if seed % 5 else "scip"}
            options |= ENGINES.get(style.engine, {"algorithm": style.engine})
            with self.subTest(name, seed=seed, style=str(style)):
                try:
                    found = pyo.SolverFactory("conicoa").solve(build(style), **options).details
                except NotConicError:
                    refused += 1
                    continue
                self.assertEqual(found.status, "optimal" if best < math.inf else "infeasible")
                for value in (found.objective, found.bound) if best < math.inf else ():
                    value = (-value if style.flipped else value) / style.money - style.constant
                    self.assertAlmostEqual(value, best, delta=1e-4 * abs(best) + 1e-6)
        self.assertLessEqual(refused, DRAWS // 100)

    def test_a_big_m_that_no_bound_can_shrink(self):
        for seed in range(6, 300, 14):
            name, build, best, style = instance(seed)
            style = replace(style, big_m=1e9, loose=1e9, origin=1e3, switch="big_m", flipped=False)
            with self.subTest(name, seed=seed):
                solver = pyo.SolverFactory("conicoa")
                found = solver.solve(build(style), mip_solver="scip", threads=1).details
                self.assertEqual(found.status, "optimal")
                value = found.objective / style.money - style.constant
                self.assertAlmostEqual(value, best, delta=1e-4 * best)
