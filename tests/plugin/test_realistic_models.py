"""Generated models in realistic units, against oracles. CONICOA_DRAWS=5000 is a long run."""

import math
import os
import unittest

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
