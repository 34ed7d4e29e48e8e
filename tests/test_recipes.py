"""The worked examples of the architecture page fit today's protocols, and do what they say."""

import re
import unittest
from pathlib import Path
from unittest import mock

import numpy as np

from pyomo_conicoa import pipeline
from pyomo_conicoa.builder import ProblemBuilder
from pyomo_conicoa.cones import SecondOrder
from pyomo_conicoa.cuts import outer_approximation
from pyomo_conicoa.cuts.outer_approximation import OuterApproximation
from pyomo_conicoa.engines import registry as engines
from pyomo_conicoa.heuristics import registry as heuristics
from pyomo_conicoa.options import Options
from tests.problems import facilities, solve

PAGE = (Path(__file__).parents[1] / "docs" / "architecture.md").read_text(encoding="utf-8")


def example(package, file, name):
    """The class `name`, from the block that is headed by its file's path."""
    (code,) = re.findall(rf"(?ms)^```py\n(# pyomo_conicoa/{package}/{file}\n.*?)^```", PAGE)
    namespace = {"__name__": "example", "__package__": f"pyomo_conicoa.{package}"}
    exec(code, namespace)
    return namespace[name]


def knapsack():
    """Two of three items fit, and the relaxation takes two and a half."""
    b = ProblemBuilder()
    x, t = [b.column(0, 1, integer=True) for _ in range(3)], b.column()
    b.row(dict(zip(x, (4.1, 4.0, 3.9), strict=True)), hi=10)
    b.cone(SecondOrder(3), [({t: 1}, 0), ({x[0]: 1, x[1]: 1, x[2]: 1}, -4), ({}, 1.5)])
    return b.build(({t: 1}, 0))


class Examples(unittest.TestCase):
    def test_the_heuristic_finds_a_point(self):
        improved = []

        class AtOnce(example("heuristics", "round_up.py", "RoundUp")):
            """Its own pace would leave so small a problem alone."""

            def is_due(self, node):
                return not improved and self.is_of_use()

            def round(self, region, x):
                before = self.search.incumbents.cutoff
                super().round(region, x)
                improved.append(self.search.incumbents.cutoff < before)

        with mock.patch.object(heuristics, "HEURISTICS", [AtOnce]):
            solve(facilities(4, 6), algorithm="conic_tree", presolve=False)
        self.assertEqual(improved, [True])

    def test_the_cut_family_keeps_the_optimum_and_cuts_off_the_relaxation(self):
        family, p = example("cuts", "cardinality.py", "Cardinality"), knapsack()
        with mock.patch.object(outer_approximation, "SEPARATORS", [family]):
            self.assertAlmostEqual(solve(p).objective, 2.5, places=4)
            approximation = OuterApproximation(p, Options())
        self.assertEqual(len(approximation.separate(np.array([0.5, 1, 1, 9]))), 1)
        self.assertEqual(len(approximation.separate(np.array([0.0, 1, 1, 9]))), 0)

    def test_the_engine_solves(self):
        listing = engines.Listing(example("engines", "scipy_milp.py", "ScipyMilp"), "scipy")
        with mock.patch.dict(engines.MASTERS, scipy=listing):
            solution = pipeline.solve(knapsack(), Options(mip_solver="scipy"))
        self.assertEqual(solution.statistics["mip_solver"], "SciPy")
        self.assertAlmostEqual(solution.objective, 2.5, places=4)
