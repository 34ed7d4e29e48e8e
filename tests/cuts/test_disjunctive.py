"""Split cuts match the paper's, and never remove an integer-feasible point."""

import itertools
import math
import unittest
from dataclasses import replace

import numpy as np

from pyomo_conicoa.builder import ProblemBuilder
from pyomo_conicoa.cones import Exponential, Power, Rotated, SecondOrder, Semidefinite
from pyomo_conicoa.core.budget import Budget
from pyomo_conicoa.core.feasibility import check_point
from pyomo_conicoa.cuts.disjunctive import WorkLimit, split_cuts
from pyomo_conicoa.cuts.disjunctive.cgcp import CutGeneratingProblem, SplitMultipliers
from pyomo_conicoa.cuts.disjunctive.cone_distance import axis, dual_shortfall, shortfall
from pyomo_conicoa.cuts.disjunctive.constraint_system import ConstraintSystem, implied_integers
from pyomo_conicoa.cuts.disjunctive.lifting import cleaned, monoidal_change, rebuilt
from pyomo_conicoa.cuts.disjunctive.separation import SplitSeparator
from pyomo_conicoa.cuts.disjunctive.support import Support
from pyomo_conicoa.engines.clarabel import Clarabel
from pyomo_conicoa.engines.conic import ConicProgram, ConicStatus
from pyomo_conicoa.numerics.rows import Rows
from pyomo_conicoa.options import NORMALISATIONS, Options
from tests.friberg import entries

CONES = [SecondOrder(4), Rotated(3), Exponential(), Power(0.3), Semidefinite(2)]


def solved(problem):
    return Clarabel().load(ConicProgram.relaxing(problem)).solve(Budget())


def cuts_of(problem, name="standard", rounds=3, engine=None, threads=1, **keywords):
    options = Options(disjunctive_cuts=name, disjunctive_rounds=rounds, threads=threads)
    return split_cuts(problem, options, engine or Clarabel(), Budget(), **keywords)


def multipliers_of(support, column, name="standard", direction=None):
    component = support.component(support.label[column])
    cgcp = CutGeneratingProblem(support, component, np.array([column]), name, direction)
    return cgcp.solve(Clarabel().load(cgcp.program), 0, Budget())[1]


def disc(radius):
    """Lodi's Example 4."""
    b = ProblemBuilder()
    x0, x1, x2 = b.column(), b.column(integer=True), b.column(integer=True)
    b.row({x0: 1}, radius, radius)
    b.cone(SecondOrder(3), entries(x0, x1, x2))
    return b.build(({x1: -1, x2: -1}, 0))


def literal_cut(radius, name):
    """Problem (32) or (37) for Example 4 as the paper prints it, with no x0 in the cut."""
    b = ProblemBuilder()
    alpha, beta = [b.column() for _ in range(3)], b.column()
    norm = {}
    for sign, side in (-1, 0), (1, 1):
        u, lam, v = b.column(), [b.column() for _ in range(3)], b.column(lb=0)
        b.cone(SecondOrder(3), entries(*lam))
        b.row({alpha[0]: 1, u: -1, lam[0]: -1}, 0, 0)
        b.row({alpha[1]: 1, lam[1]: -1, v: -sign}, 0, 0)
        b.row({alpha[2]: 1, lam[2]: -1}, 0, 0)
        b.row({beta: 1, u: -radius, v: -side}, hi=0)
        norm |= {lam[0]: 1, v: float(name == "standard")}
    b.row(norm, hi=1)
    b.row({alpha[0]: 1}, 0, 0)
    corner = radius / math.sqrt(2)
    x = solved(b.build(({alpha[1]: corner, alpha[2]: corner, beta: -1}, 0))).x
    return x[[alpha[1], alpha[2], beta]]


class Example4(unittest.TestCase):
    """The radii 1.1, 1 and 0.9 are the paper's cases (a), (b) and (c)."""

    def separate(self, radius, name):
        x = radius * np.array([1, math.sqrt(0.5), math.sqrt(0.5)])
        support = Support(ConstraintSystem(disc(radius)), x, reduce=name != "polar")
        multipliers = multipliers_of(support, 1, name, np.array([radius, 0, 0]) - x)
        cut = rebuilt(support, cleaned(support.system, multipliers), strengthen=False)
        (alpha,) = cut.matrix(3).toarray()
        return multipliers, np.append(alpha[1:], cut.lo[0] - radius * alpha[0])

    def assert_same_cut(self, cut, expected):
        cut, expected = (np.divide(c, np.linalg.norm(c[:2])) for c in (cut, expected))
        np.testing.assert_allclose(cut, expected, atol=2e-4)

    def test_alpha_and_polar_give_the_facet_of_the_split_hull(self):
        for name in "alpha", "polar":
            with self.subTest(name):
                drop = 1.1 - math.sqrt(1.1**2 - 1)
                self.assert_same_cut(self.separate(1.1, name)[1], [-drop, -1, -1.1])
                self.assert_same_cut(self.separate(0.9, name)[1], [-1, 0, 0])

    def test_standard_and_uniform_solve_the_papers_own_problem(self):
        for name, radius in itertools.product(("standard", "uniform"), (1.1, 1.0, 0.9)):
            with self.subTest(name=name, radius=radius):
                self.assert_same_cut(self.separate(radius, name)[1], literal_cut(radius, name))

    def test_the_multipliers_have_the_norms_of_tables_1_to_5(self):
        for name, radius, norms in [  # of λ1, λ2, v1 and v2
            ("alpha", 1.1, [1.2, 2.9, 0.5, 1.3]),
            ("polar", 1.1, [1.1, 2.7, 0.5, 1.2]),
            ("standard", 1.1, [0.3, 0.6, 0.1, 0.2]),
            ("standard", 1.0, [0.3, 0.6, 0.1, 0.2]),
            ("standard", 0.9, [0.3, 0.6, 0.1, 0.2]),
            ("uniform", 1.1, [0.5, 0.9, 0.2, 0.3]),
            ("uniform", 1.0, [0.4, 1.0, 0.2, 0.4]),
            ("uniform", 0.9, [0.3, 1.1, 0.3, 0.5]),
        ]:
            with self.subTest(name=name, radius=radius):
                (_, W, v), _ = self.separate(radius, name)
                ours = [*np.linalg.norm(W[:, -3:], axis=1), *v]
                np.testing.assert_allclose(ours, norms, atol=0.051)

    def test_cuts_are_valid_where_the_papers_solve_did_not_converge(self):
        for name, radius in [("alpha", 1), ("polar", 1), *(("trivial", r) for r in (1.1, 1, 0.9))]:
            with self.subTest(name=name, radius=radius):
                a1, a2, beta = self.separate(radius, name)[1]
                self.assertGreaterEqual(-radius * abs(a2), beta - 1e-12)
                self.assertGreaterEqual(a1 if radius >= 1 else 0, beta - 1e-12)


def random_problem(cone, rng):
    """Three small integers; bounded, one-sided, free and implied-integer columns; a cone on
    columns of its own, which the optimum tends to leave at its apex."""
    b = ProblemBuilder()
    integers = [b.column(0, 1, True), b.column(0, 1, True), b.column(-1, 1, True)]
    others = [b.column(-2, 2), b.column(lb=0), b.column(), b.column()]
    columns, x = integers + others, np.array([0.5, 0.5, 0.2, 0, 0.3, 0, 0])
    for _ in range(2):
        G = rng.normal(size=(cone.dim, 7)) * (rng.random((cone.dim, 7)) < 0.7)
        h = rng.uniform(1, 2) * cone.interior - G @ x
        b.cone(
            cone, [(dict(zip(columns, row, strict=True)), c) for row, c in zip(G, h, strict=True)]
        )
    own = [b.column() for _ in range(cone.dim)]
    b.cone(cone, entries(*own))
    count = b.column()
    b.row({count: 1, integers[0]: -2, integers[1]: -1, integers[2]: 1}, 0, 0)
    b.row({integers[0]: 2, integers[1]: 3, integers[2]: 2}, hi=4)
    for _ in range(2):
        a = rng.normal(size=7)
        b.row(
            dict(zip(columns + own, [*a, *0.3 * rng.normal(size=cone.dim)], strict=True)),
            hi=a @ x + 1,
        )
    # The last four are bounded only together, which propagation cannot see.
    for signs in itertools.product((-1, 1), repeat=2):
        b.row({others[2]: signs[0], others[3]: signs[1], others[1]: 1}, hi=4)
    b.row(dict(zip(own, cone.interior, strict=True)), hi=3)
    costs = [*rng.normal(size=7), *2 * cone.interior]
    return b.build((dict(zip(columns + own, costs, strict=True)), 5.0))


def assignments(problem):
    """The feasible subproblems, each loaded in the engine, and the optimum."""
    columns, loaded, best = np.flatnonzero(problem.integer), [], math.inf
    ranges = (np.arange(problem.lb[j], problem.ub[j] + 1) for j in columns)
    for values in itertools.product(*ranges):
        lb, ub = problem.lb.copy(), problem.ub.copy()
        lb[columns] = ub[columns] = values
        program = Clarabel().load(ConicProgram.relaxing(replace(problem, lb=lb, ub=ub)))
        status, x, _ = program.solve(Budget())
        if status is ConicStatus.SOLVED:
            loaded.append(program)
            best = min(best, problem.value(x))
    return loaded, best


class Noisy:
    """Clarabel, with errors of relative and absolute size `noise` in every multiplier."""

    def __init__(self, noise, rng, loaded=None):
        self.noise, self.rng, self.loaded = noise, rng, loaded

    def load(self, program, careful=False):
        return Noisy(self.noise, self.rng, Clarabel().load(program))

    def solve(self, budget, h=None):
        result = self.loaded.solve(budget, h)
        errors = self.noise * self.rng.normal(size=(2, len(result.z)))
        return result._replace(z=result.z * (1 + errors[0]) + 0.1 * errors[1])


class Validity(unittest.TestCase):
    def check(self, problem, subproblems, cuts):
        """Minimise each cut over each assignment of the integers."""
        for alpha, lo in zip(cuts.matrix(problem.n).toarray(), cuts.lo, strict=True):
            for subproblem in subproblems:
                x = subproblem.solve(Budget(), c=alpha).x
                self.assertTrue(check_point(problem, x).violation < 1e-5)
                self.assertGreaterEqual(alpha @ x, lo - 1e-6)

    def test_no_cut_removes_a_feasible_integer_point(self):
        rng = np.random.default_rng(0)
        for cone in CONES:
            made = dict.fromkeys([*NORMALISATIONS, "noisy"], 0)
            for _ in range(4):
                problem = random_problem(cone, rng)
                subproblems, best = assignments(problem)
                system, x = ConstraintSystem(problem), solved(problem).x
                # A little towards the inside, where the trivial normalisation is solvable too.
                inner = solved(replace(problem, c=0 * problem.c)).x
                for name in made:
                    with self.subTest(cone=cone, name=name):
                        engine = Noisy(1e-3, rng) if name == "noisy" else Clarabel()
                        kind = "standard" if name == "noisy" else name
                        separator = SplitSeparator(problem.integer, engine, kind, inner=inner)
                        point = x + 0.01 * (inner - x) * (name == "trivial")
                        harvest = separator.separate(
                            system, point, separator.promising(point, 3), Budget()
                        )
                        found = cuts_of(problem, kind, engine=engine)
                        cuts = Rows.stack([*harvest.cuts, Rows.of(found.A, found.lo)])
                        self.check(problem, subproblems, cuts)
                        self.assertLessEqual(found.bound, best + 1e-6)
                        made[name] += len(cuts)
            self.assertTrue(all(made.values()), (cone, made))

    def test_the_bound_is_that_of_the_relaxation_with_the_rows(self):
        rng = np.random.default_rng(1)
        for cone in CONES:
            with self.subTest(cone):
                problem = random_problem(cone, rng)
                found = cuts_of(problem)
                value = problem.value(solved(problem.with_rows(found.A, found.lo)).x)
                self.assertAlmostEqual(found.bound, value, places=4)

    def test_a_residual_is_balanced_or_paid_for_and_otherwise_drops_the_cut(self):
        """k ≤ 0 gives y + w ≥ 0.5, and k ≥ 1 gives y ± w ≥ 0.5, with a weight 1% too large."""
        for lb, sign, kept in (-np.inf, 1, True), (-5, 1, True), (-np.inf, -1, False):
            with self.subTest(lb=lb, sign=sign):
                b = ProblemBuilder()
                k, y, w = b.column(0, 1, True), b.column(lb), b.column(lb)
                b.row({y: 1, w: 1, k: 1}, lo=0.5)
                b.row({y: 1, w: sign, k: -1}, lo=-0.5)
                problem = b.build()
                support = Support(ConstraintSystem(problem), np.array([0.5, 0, 0]))
                W = np.zeros((2, len(support.slack)))
                W[0, 0], W[1, 1] = 1, 1.01
                cut = rebuilt(support, SplitMultipliers(k, W, np.array([1, 1.01])))
                self.assertEqual((cut.violation(support.x) > 0.3).any(), kept)
                self.assertEqual((cut.columns != k).any(), kept)
                self.check(problem, assignments(problem)[0], cut)


def assignment_with_queues(customers=6, servers=2, seed=0):
    """Each server buys a capacity, and pays u / (1 - u) for its utilisation u."""
    rng, b, costs = np.random.default_rng(seed), ProblemBuilder(), {}
    x = [[b.column(0, 1, True) for _ in range(servers)] for _ in range(customers)]
    demand = rng.uniform(0.5, 1.5, customers)
    for row in x:
        b.row(dict.fromkeys(row, 1), 1, 1)
        costs |= dict(zip(row, rng.uniform(0, 1, servers), strict=True))
    for j in range(servers):
        load, levels = {x[i][j]: demand[i] for i in range(customers)}, {}
        for capacity in np.array([1.2, 2.0]) * demand.sum() / servers:
            on, u, queue = b.column(0, 1, True), b.column(0, 1), b.column(lb=0)
            b.row({u: 1, on: -1}, hi=0)
            b.cone(Rotated(3), [({queue: 1}, 1), ({u: -1}, 1), ({}, math.sqrt(2))])
            load[u], levels[on] = -capacity, 1
            costs |= {on: 5 * capacity, queue: 4}
        b.row(load, hi=0)
        b.row(levels, hi=1)
    return b.build((costs, 0))


class Parts(unittest.TestCase):
    def test_shortfall_reaches_the_boundary(self):
        rng = np.random.default_rng(2)
        for cone in CONES:
            with self.subTest(cone):
                batch = cone.take(np.zeros(50, dtype=int))
                S = rng.normal(size=(50, cone.dim))
                eta = shortfall(batch, S)
                self.assertLess(batch.violation(S + np.outer(eta + 1e-2, axis(cone))).max(), 0)
                short = batch.violation(S + np.outer(eta - 1e-6, axis(cone)))
                self.assertGreater(short[eta > 0].min(), 0)
                Z = S + np.outer(dual_shortfall(batch, S) + 1e-2, axis(cone))
                np.testing.assert_allclose(batch.to_dual(Z), Z, atol=1e-12)

    def test_monoidal_strengthening_takes_the_least_of_the_larger_side(self):
        rng = np.random.default_rng(3)
        W, v = rng.uniform(0, 5, (2, 40)), np.array([0.3, 0.8])
        delta = np.arange(-30, 31)[:, None]
        best = np.maximum(-W[0] - v[0] * delta, -W[1] + v[1] * delta).min(axis=0)
        np.testing.assert_allclose(monoidal_change(W, v), best)

    def test_strengthening_gives_the_gomory_cut_on_an_implied_integer(self):
        """x + 1.3 w - s = 0.5 at x = 0.5, where w is a sum of integers."""
        b = ProblemBuilder()
        x, w, s, k = b.column(integer=True), b.column(lb=0), b.column(lb=0), b.column(integer=True)
        b.row({x: 1, w: 1.3, s: -1}, 0.5, 0.5)
        b.row({w: 1, k: -1}, 0, 0)
        problem = b.build()
        self.assertEqual(implied_integers(problem).tolist(), [True, True, False, True])
        system = ConstraintSystem(problem)
        support = Support(system, np.array([0.5, 0, 0, 0]))
        multipliers = cleaned(system, multipliers_of(support, x))
        for strengthen, on_w in (False, 2.6), (True, 0.6):
            cut = rebuilt(support, multipliers, strengthen)
            at = [
                -cut.violation(np.array(p))[0]
                for p in ([0.5, 0, 0, 0], [-0.8, 1, 0, 1], [1.5, 0, 1, 0])
            ]
            np.testing.assert_allclose(1 - np.divide(at[1:], at[0]), [on_w, 2], atol=1e-5)

    def test_a_cone_at_its_apex_is_lifted(self):
        """x + s1 = 0.5 with s in the cone has the hull s0 ≥ 0.5."""
        b = ProblemBuilder()
        x, own = b.column(0, 1, True), [b.column() for _ in range(3)]
        b.row({x: 1, own[1]: 1}, 0.5, 0.5)
        b.cone(SecondOrder(3), entries(*own))
        problem = b.build(({own[0]: 1}, 0))
        support = Support(ConstraintSystem(problem), np.array([0.5, 0, 0, 0]))
        self.assertEqual(support.inside.tolist(), [True, False, False, False])
        self.assertAlmostEqual(cuts_of(problem, rounds=1).bound, 0.5, places=5)

    def test_independent_components_get_programs_of_their_own(self):
        b = ProblemBuilder()
        for _ in range(2):
            b.cone(SecondOrder(3), [({}, 1.1), *entries(b.column(integer=True), b.column())])
        support = Support(ConstraintSystem(b.build()), np.full(4, 0.7))
        self.assertEqual(support.component(support.label[2]).columns.tolist(), [2, 3])
        self.assertEqual(len(support.component(support.label[2]).rows), 3)

    def test_a_point_outside_a_cone_gives_a_dual_cone_cut(self):
        b = ProblemBuilder()
        k, y, w = b.column(0, 1, True), b.column(), b.column()
        b.cone(SecondOrder(3), [({}, 3), *entries(y, w)])
        b.row({k: 1, y: 1, w: 1}, hi=20)
        problem = b.build()
        for outside, skipped in (2.5, 1), (2.2, 0):
            separator = SplitSeparator(problem.integer, Clarabel(), "standard")
            x = np.array([0.5, outside, outside])
            harvest = separator.separate(ConstraintSystem(problem), x, np.array([k]), Budget())
            self.assertEqual((harvest.cuts, harvest.skipped), ([], skipped))
            self.assertEqual(len(harvest.dual_points), 1 - skipped)
            self.assertEqual(separator.work > 0, not skipped)


class Rounds(unittest.TestCase):
    def setUp(self):
        self.problem = assignment_with_queues()
        self.root = self.problem.value(solved(self.problem).x)

    def test_more_rounds_raise_the_bound(self):
        found = [cuts_of(self.problem, rounds=rounds) for rounds in (0, 1, 4)]
        self.assertEqual([f.rounds for f in found], [0, 1, 4])
        self.assertAlmostEqual(found[0].bound, self.root, places=4)
        self.assertGreater(found[1].bound, self.root + 0.01)
        self.assertGreater(found[2].bound, found[1].bound + 0.01)

    def test_threads_do_not_change_the_cuts(self):
        one, three = (cuts_of(self.problem, threads=threads) for threads in (1, 3))
        self.assertAlmostEqual(one.bound, three.bound, places=5)
        np.testing.assert_allclose(one.A.toarray(), three.A.toarray(), atol=1e-5)

    def test_an_interruption_keeps_the_cuts_so_far(self):
        budget, loads = Budget(), itertools.count()

        class Interrupting(Clarabel):
            def load(self, program, careful=False):
                if next(loads) == 3:
                    budget.interrupt()
                return super().load(program, careful)

        found = split_cuts(
            self.problem, Options(disjunctive_cuts="standard"), Interrupting(), budget
        )
        self.assertIn(found.rounds, (1, 2))
        self.assertGreater(found.bound, self.root)
        self.assertGreater(len(found.lo), 0)

    def test_a_split_that_stalls_is_solved_again_with_care(self):
        stalling, usual = Clarabel({"max_iter": 1}), Clarabel()

        class Stalling(Clarabel):
            def load(self, program, careful=False):
                engine = stalling if program.balanced and not careful else usual
                return engine.load(program, careful)

        expected = cuts_of(self.problem).bound - self.root
        found = cuts_of(self.problem, engine=Stalling()).bound - self.root
        self.assertGreater(found, 0.8 * expected)

    def test_nothing_is_returned_when_off_or_out_of_time(self):
        for found in cuts_of(self.problem, "off"), cuts_of(self.problem, seconds=0):
            self.assertEqual((found.A.shape, found.bound), ((0, self.problem.n), None))

    def test_auto_keeps_only_cuts_that_pay(self):
        problem = assignment_with_queues(customers=15, servers=4)
        root = problem.value(solved(problem).x)
        self.assertGreater(cuts_of(problem, "auto", None).bound, 1.1 * root)
        # Beside a large constant, the same rise of the bound is no gain.
        for unpaid, rounds in (replace(problem, c0=1e6), 1), (self.problem, 0):
            found = cuts_of(unpaid, "auto", None)
            self.assertEqual((len(found.lo), found.bound, found.rounds), (0, None, rounds))

    def test_auto_measures_its_gain_against_the_gap_and_the_tree(self):
        problem = replace(assignment_with_queues(customers=15, servers=4), c0=1e6)
        root = problem.value(solved(problem).x)
        narrow = cuts_of(problem, "auto", None, work_limit=WorkLimit(gap=100.0))
        self.assertGreater(narrow.bound, root + 10.0)
        beaten = cuts_of(problem, "auto", None, work_limit=WorkLimit(gap=100.0, to_beat=root + 1e3))
        self.assertEqual((len(beaten.lo), beaten.bound), (0, None))
        self.assertLess(beaten.rounds, narrow.rounds)

    def test_dear_nodes_make_a_trial_affordable(self):
        self.assertFalse(WorkLimit().affords(self.problem))
        self.assertTrue(WorkLimit(node_cost=10.0).affords(self.problem))

    def test_infeasible_and_unbounded_relaxations_give_no_bound(self):
        b = ProblemBuilder()
        b.cone(SecondOrder(2), entries(b.column(), b.column(integer=True)))
        self.assertIsNone(cuts_of(b.build(({0: -1}, 0))).bound)
        self.assertIsNone(cuts_of(disc(-1)).bound)
