"""The statistics that users get."""

import json
import unittest
from unittest import mock

from pyomo_conicoa.engines.clarabel import Clarabel
from pyomo_conicoa.engines.scip.master import Scip
from tests.problems import facilities, lattice, solve


class Times(unittest.TestCase):
    def test_the_masters_time_leaves_out_only_the_conic_solves_inside_it(self):
        """Only the engines move this clock: 1 s for a master, and 100 s for a conic program."""
        now = [0.0]

        def ticking(method, seconds):
            def timed(*arguments):
                now[0] += seconds
                return method(*arguments)

            return timed

        for algorithm in "iterative", "single_tree":
            with (
                self.subTest(algorithm),
                mock.patch("time.perf_counter", lambda: now[0]),
                mock.patch.object(Scip, "solve", ticking(Scip.solve, 1.0)),
                mock.patch.object(Clarabel, "load", ticking(Clarabel.load, 100.0)),
            ):
                options = {"algorithm": algorithm, "presolve": False, "time_limit": None}
                statistics = solve(facilities(3, 5), **options).statistics
                self.assertGreater(statistics["conic_seconds"], 100.0)
                self.assertEqual(statistics["mip_seconds"], statistics["masters"])


class Keys(unittest.TestCase):
    def test_the_documented_ones_are_in_a_plain_dictionary(self):
        statistics = json.loads(json.dumps(solve(lattice(4)).statistics))
        documented = (
            "nodes subproblems cuts masters presolve_seconds mip_seconds conic_seconds "
            "algorithm mip_solver conic_solver relaxation_bound disjunctive_bound"
        )
        self.assertLessEqual(set(documented.split()), set(statistics))
