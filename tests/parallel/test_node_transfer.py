"""Open nodes move between trees without loss. All of it runs in this process, without Ray."""

import itertools
import unittest
from dataclasses import replace
from unittest import mock

import numpy as np

from pyomo_conicoa import pipeline
from pyomo_conicoa.algorithms import registry
from pyomo_conicoa.algorithms.loop import explore
from pyomo_conicoa.algorithms.registry import ALGORITHMS
from pyomo_conicoa.builder import ProblemBuilder
from pyomo_conicoa.core.solution import Status
from pyomo_conicoa.parallel.ramp_up import run_ramp_up
from pyomo_conicoa.search.frontier import Frontier, RampUp
from pyomo_conicoa.search.region import Region
from tests.installed import needs_kernel
from tests.problems import lattice, least_eigenvalue_design, solve

SIDE, COLUMNS = 4, 3
GRID = np.array(list(itertools.product(range(SIDE), repeat=COLUMNS)))


def boxes(count, seed):
    """Disjoint regions of the grid, with a hole where one is left out."""
    rng, regions = (
        np.random.default_rng(seed),
        [Region(np.zeros(COLUMNS), np.full(COLUMNS, SIDE - 1.0))],
    )
    while len(regions) <= count:
        k, j = rng.integers(len(regions)), int(rng.integers(COLUMNS))
        if regions[k].lb[j] < regions[k].ub[j]:
            region = regions.pop(k)
            regions += [
                region.within({}, {j: region.lb[j]}),
                region.within({j: region.lb[j] + 1}, {}),
            ]
    return [replace(region, bound=rng.uniform()) for region in regions[1:]]


def bounds_by_point(regions):
    """Each point of the regions, with the bound that it has there; repeats are kept."""
    return sorted(
        (tuple(point), piece.bound)
        for region in regions
        for piece in region.pieces()
        for point in GRID[((piece.lb <= GRID) & (piece.ub >= GRID)).all(axis=1)].tolist()
    )


def frontier_of(regions):
    frontier = Frontier()
    for region in regions:
        frontier.put(region)
    return frontier


def waiting_in(frontier):
    return [frontier.take() for _ in range(frontier.waiting)]


class Bundles(unittest.TestCase):
    def test_sharing_out_keeps_every_point_once_with_its_bound(self):
        for seed, workers in itertools.product(range(5), (2, 3, 20)):
            regions = boxes(11, seed)
            frontier = frontier_of(regions)
            frontier.share_among(workers, None)
            self.assertEqual(frontier.waiting, min(workers, 11))
            self.assertEqual(frontier.bound, min(region.bound for region in regions))
            self.assertEqual(bounds_by_point(waiting_in(frontier)), bounds_by_point(regions))

    def test_a_frontier_gives_half_away_between_two_nodes(self):
        regions = boxes(8, seed=0)
        frontier = frontier_of(regions)
        given = frontier.give_away()
        self.assertEqual((len(given), frontier.waiting), (4, 4))
        everything = [Region.uniting(given, None), *waiting_in(frontier)]
        self.assertEqual(bounds_by_point(everything), bounds_by_point(regions))

    def test_a_frontier_keeps_its_last_work(self):
        self.assertEqual(frontier_of(boxes(1, seed=0)).give_away(), [])


class WithIdleWorker(Frontier):
    has_idle_worker = True


class Trees(unittest.TestCase):
    def setUp(self):
        self.enterContext(mock.patch.object(pipeline, "require_ray"))

    def solve_in_turn(self, problem, **options):
        """The solution, and the first regions. Later trees give nodes away whenever they can."""
        first = []

        def distribute(search, root, algorithm):
            run_ramp_up(search, root, algorithm)
            first.extend(waiting_in(search.frontier))
            worker = replace(search, frontier=WithIdleWorker())
            for region in first:
                worker.frontier.put(region)
            explore(worker, ALGORITHMS[algorithm])

        with (
            mock.patch.object(pipeline, "distribute", distribute),
            mock.patch("pyomo_conicoa.parallel.ramp_up._RAMP_UP_SECONDS", 0.0),
            mock.patch("pyomo_conicoa.algorithms.single_tree._SECONDS_BETWEEN_SHARING", 0.0),
        ):
            solution = solve(problem, workers=3, **options)
        self.assertIs(solution.status, Status.OPTIMAL)
        expected = solve(problem).objective
        self.assertAlmostEqual(solution.objective, expected, delta=2e-5 * abs(expected))
        return solution, first

    def test_scip_trees_that_pass_their_nodes_on_find_the_optimum(self):
        shared = 0
        for seed in range(3):
            solution, first = self.solve_in_turn(lattice(11, seed), algorithm="single_tree")
            self.assertEqual(len(first), 3)
            shared += solution.statistics.get("shared_nodes", 0)
        self.assertGreater(shared, 0)

    @needs_kernel
    def test_compiled_trees_that_pass_their_nodes_on_find_the_optimum(self):
        shared = 0
        for seed, threads in (0, 1), (1, 1), (2, 2):
            with mock.patch("pyomo_conicoa.engines.compiled.search._WORK_BEFORE_THREADS", 0):
                solution, first = self.solve_in_turn(
                    lattice(12, seed), mip_solver="builtin", threads=threads
                )
            self.assertEqual(len(first), 3)
            shared += solution.statistics.get("shared_nodes", 0)
        self.assertGreater(shared, 0)

    def test_the_tree_grows_on_while_the_workers_start(self):
        are_ready = mock.Mock(return_value=False)
        ramp_up = RampUp(2, 1.0, are_ready)
        self.assertFalse(ramp_up.is_due(0.5, 100) or ramp_up.is_due(2.0, 1) or are_ready.called)
        self.assertEqual([ramp_up.is_due(age, 100) for age in (2.0, 60.0)], [False, True])
        are_ready.return_value = True
        self.assertTrue(ramp_up.is_due(2.0, 100))

    def test_the_regions_keep_the_bounds_that_the_first_tree_has_found(self):
        # Only the engine's presolve can see that the two switches are never worth turning on.
        p, b = lattice(8), ProblemBuilder()
        x = [b.column(-6, 6, integer=True) for _ in range(8)]
        t, switches = b.column(), [b.column(0, 1, integer=True) for _ in range(2)]
        b.row(dict.fromkeys(switches, 1), hi=1)
        rows = zip(p.blocks[0].G.toarray(), p.blocks[0].h, strict=True)
        b.cone(p.blocks[0].cone, [(dict(zip([*x, t], g, strict=True)), h) for g, h in rows])
        problem = b.build(({t: 1} | dict.fromkeys(switches, 1), 0))
        _, first = self.solve_in_turn(problem, algorithm="single_tree", presolve=False)
        self.assertEqual([region.ub[switches].tolist() for region in first], [[0, 0]] * 3)

    def test_a_shared_conic_tree_finds_the_optimum(self):
        with mock.patch.object(registry, "suits_conic_tree", return_value=True):
            solution, first = self.solve_in_turn(lattice(6))
        self.assertEqual(solution.statistics["algorithm"], "conic_tree")
        self.assertEqual(len(first), 3)
        self.assertGreater(sum(len(region.pieces()) for region in first), 3)

    def test_a_solve_that_ends_during_the_ramp_up_starts_no_ray(self):
        for problem, algorithm in (
            (lattice(6), "single_tree"),
            (lattice(6), "hybrid"),
            (least_eigenvalue_design(9, 9), "auto"),
        ):
            with (
                self.subTest(algorithm),
                mock.patch("pyomo_conicoa.parallel.ramp_up._RAMP_UP_SECONDS", 1e3),
                mock.patch("pyomo_conicoa.parallel.start_up.connected") as connected,
            ):
                solution = solve(problem, workers=2, algorithm=algorithm)
                self.assertIs(solution.status, Status.OPTIMAL)
                connected.assert_not_called()
