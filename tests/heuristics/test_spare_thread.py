"""Heuristics beside a master that runs on one thread."""

import threading
import unittest
from unittest import mock

from pyomo_conicoa.algorithms import spare_thread
from pyomo_conicoa.core.solution import Status
from pyomo_conicoa.heuristics.registry import Heuristics
from tests.problems import lattice, solve


def is_helper():
    return threading.current_thread() is not threading.main_thread()


class SpareThread(unittest.TestCase):
    def setUp(self):
        for name, value in ("_FIRST_WAIT", 0.0), ("_QUICK_TREE", 1e12):
            patch = mock.patch.object(spare_thread, name, value)
            patch.start()
            self.addCleanup(patch.stop)
        threads = threading.active_count()
        self.addCleanup(lambda: self.assertEqual(threading.active_count(), threads))

    def solve_after_the_helpers_first_point(self, on_point, problem, **options):
        """The master is held back until then, so the outcome rests on no race."""
        has_point, begin_tree = threading.Event(), Heuristics.begin_tree

        def on_incumbent(point):
            if is_helper():
                has_point.set()
                return on_point()
            return None

        def held_back(heuristics):
            self.assertTrue(is_helper() or has_point.wait(60))
            begin_tree(heuristics)

        with mock.patch.object(Heuristics, "begin_tree", held_back):
            hooks = {"on_incumbent": on_incumbent}
            return solve(problem, hooks, threads=2, algorithm="single_tree", **options)

    def test_the_optimum_is_the_same(self):
        helped = self.solve_after_the_helpers_first_point(lambda: None, lattice(6))
        self.assertIs(helped.status, Status.OPTIMAL)
        self.assertAlmostEqual(helped.objective, solve(lattice(6)).objective, delta=1e-4)

    def test_a_callback_can_stop_the_solve_from_there(self):
        solution = self.solve_after_the_helpers_first_point(lambda: True, lattice(30))
        self.assertIs(solution.status, Status.INTERRUPTED)
        self.assertIsNotNone(solution.x)

    def test_an_exception_there_reaches_the_caller(self):
        with self.assertRaises(ZeroDivisionError):
            self.solve_after_the_helpers_first_point(lambda: 1 / 0, lattice(30))

    def test_the_time_limit_ends_both(self):
        for master in "scip", "highs":
            solution = solve(lattice(45), threads=2, time_limit=0.5, mip_solver=master)
            self.assertIs(solution.status, Status.TIME_LIMIT)

    def test_one_thread_or_a_node_limit_starts_none(self):
        with mock.patch.object(spare_thread, "_help") as helper:
            solve(lattice(4))
            solve(lattice(4), threads=2, node_limit=1000)
            helper.assert_not_called()
            solve(lattice(4), threads=2)
            helper.assert_called_once()
