"""Presolve loses no point and admits none, whatever the units, the bounds and the big-Ms.

CONICOA_DRAWS=5000 makes it a long run.
"""

import itertools
import math
import os
import unittest
from collections import Counter
from dataclasses import replace
from fractions import Fraction

import numpy as np

from pyomo_conicoa.builder import ProblemBuilder
from pyomo_conicoa.cones import Exponential, Rotated, SecondOrder, Semidefinite
from pyomo_conicoa.core import audit
from pyomo_conicoa.core.budget import Budget
from pyomo_conicoa.cuts.extended_formulation import ExtendedFormulation
from pyomo_conicoa.cuts.polymatroid import Polymatroids
from pyomo_conicoa.cuts.secant import Secants
from pyomo_conicoa.errors import ProvedInfeasible
from pyomo_conicoa.presolve import presolve
from pyomo_conicoa.presolve.big_m import shrink_big_m, tighten_big_m
from pyomo_conicoa.propagation.bounds import implied_bounds
from pyomo_conicoa.propagation.probing import probe
from pyomo_conicoa.propagation.redundancy import Simplified
from pyomo_conicoa.propagation.stacked import StackedRows
from tests.problems import facilities, solve
from tests.random_problems import KINDS, disguised, draw, with_conditions

DRAWS = int(os.environ.get("CONICOA_DRAWS", 280)) // 7
BIG = (1e6, 1e9, 1e12, 1e15)
ENOUGH = 900.0  # as a big-M, in the drafts' own units


def conditional(number):
    """A draft with a moderate big-M, and its twin with a huge one in odd units."""
    kind = ("switched", "structured", "plain", "sets")[number % 4]
    draft, rng = draw(KINDS.index(kind) + len(KINDS) * number)[2], np.random.default_rng(number)
    huge = with_conditions(draft, number, rng.choice(BIG))
    return with_conditions(draft, number, ENOUGH), *disguised(huge, rng)


def largest_switch(p):
    matrices = p.A, *(block.G for block in p.blocks)
    return max(np.abs(M.data[p.integer[M.indices]]).max(initial=0.0) for M in matrices)


def simplified(p, integers):
    lb, ub = p.lb.copy(), p.ub.copy()
    lb[p.integer] = ub[p.integer] = integers
    return Simplified(StackedRows(p), lb, ub).run()


class RandomProblems(unittest.TestCase):
    def test_each_pass_keeps_the_best_point_of_every_assignment(self):
        checks, tried = Counter(), 0
        for number in range(DRAWS):
            draft, p, unit, origin = conditional(number)
            for x in (draft.points() or [])[:4]:
                error = 1e-6 * unit * np.maximum(1, np.abs(x))
                with self.subTest(number=number, x=x[p.integer]):
                    with audit.following(p, unit * (x + origin), error) as seen:
                        reduction = presolve(p, Budget())
                        simple = simplified(p, integers=x[p.integer])
                        audit.box("subproblem", p, simple.lb, simple.ub)
                    checks += seen.checks
                    tried += self.assert_admits_nothing(draft.build(), x, reduction, unit, origin)
        for step in "shrink_big_m", "take_perspectives", "tighten_big_m", "extract_diagonals":
            self.assertGreater(checks[step], DRAWS / 20, step)
        self.assertGreater(tried, DRAWS)

    def assert_admits_nothing(self, plain, x, reduction, unit, origin):
        """Points around `x` that the reduced problem accepts must hold on the plain one."""
        rng, q, accepted = np.random.default_rng(0), reduction.problem, 0
        for _ in range(12):
            near = x + rng.normal(size=len(x)) * (rng.random(len(x)) < 0.3) * ~plain.integer
            near[0] = rng.choice([x[0], 1 - x[0]])
            near += 3.0 * np.isinf(plain.ub)
            y = reduction.forward(unit * (np.clip(near, plain.lb, plain.ub) + origin))
            # The audit forgives the last digit of a big-M that has stayed, and this test must not.
            inside = all(b.cone.holds(b.entries(y)).all() for b in q.blocks)
            if inside and not audit.Known(q, y, 0 * y).fault_in(q):
                back = reduction.undo(y) / unit - origin
                if np.abs(back).max() > ENOUGH:  # an epigraph has risen to meet its own big-M
                    continue
                self.assertEqual(
                    audit.Known(plain, back, 1e-6 * ~plain.integer).fault_in(plain), ""
                )
                accepted += 1
        return accepted

    def test_implied_bounds_hold_in_exact_arithmetic(self):
        rng, moved = np.random.default_rng(0), 0
        for _ in range(10 * DRAWS):
            b, a = ProblemBuilder(), rng.normal(size=4) * 10.0 ** rng.integers(-6, 7, 4)
            ends = np.abs(rng.normal(size=4)) * 10.0 ** rng.integers(-6, 10, 4)
            for end in ends:
                b.column(-end, end)
            least = [-abs(Fraction(k) * Fraction(end)) for k, end in zip(a, ends, strict=True)]
            side = float(sum(least)) * (1 - 10.0 ** rng.uniform(-13, 0))
            b.row(dict(enumerate(a)), hi=side)
            lb, ub = implied_bounds(StackedRows(b.build()))
            for j in range(4):
                exact = (Fraction(side) - sum(least) + least[j]) / abs(Fraction(a[j]))
                found = ub[j] if a[j] > 0 else -lb[j]
                self.assertGreaterEqual(Fraction(found), min(exact, Fraction(ends[j])))
                moved += found < ends[j]
        self.assertGreater(moved, 10 * DRAWS)


class Sizes(unittest.TestCase):
    def test_a_switch_fixes_its_column_at_exactly_zero(self):
        for big in (1e8, *BIG, math.pi * 1e10):
            for off in 0, 1:
                b = ProblemBuilder()
                x, z = b.column(-0.01, 0.01), b.column(0, 1, integer=True)
                for sign in 1, -1:
                    b.row({x: sign, z: big if off else -big}, hi=big * off)
                p = b.build()
                found = probe(p).bounds(np.array([2 * z + off]), np.array([x]))
                np.testing.assert_array_equal(found, [[0], [0]])
                simple = simplified(p, integers=off)
                self.assertEqual((simple.lb[x], simple.ub[x]), (0, 0))

    def test_small_ranges_and_small_rows_are_real(self):
        b = ProblemBuilder()
        x, y, z = b.column(0, 1e-14), b.column(0, 1e-14), b.column(0, 1, integer=True)
        b.row({x: 1, y: 1}, hi=1.5e-14)
        b.row({x: 1, y: -1, z: 1e15}, hi=1e15)
        simple = simplified(b.build(), integers=1)
        np.testing.assert_array_equal(simple.ub[:2], 1e-14)
        self.assertTrue(np.isfinite(simple.hi).all())

    def test_a_cancelled_side_hides_no_violation(self):
        for big in BIG:
            b = ProblemBuilder()
            x, z = b.column(4, 5), b.column(0, 1, integer=True)
            b.row({x: 1, z: big}, hi=big + 3)
            self.assertEqual(simplified(b.build(), integers=0).ub[x], 5)
            with self.assertRaises(ProvedInfeasible):
                simplified(b.build(), integers=1)

    def test_noise_in_a_side_proves_nothing(self):
        """Jobs that fit exactly, stated with a big-M or from a far origin."""
        rng = np.random.default_rng(0)
        for big, far in [(1e3, 1e8), (1e9, 0.0), (1e12, 0.0)] * 8:
            hours = rng.uniform(1, 5, 2).round(rng.choice([1, 15]))
            b = ProblemBuilder()
            first, second = b.column(0, hours[1]), b.column(0, hours[0])
            z, t = b.column(0, 1, integer=True), b.column()
            b.row({first: 1, second: -1, z: big}, hi=big - hours[0])
            b.row({second: 1, first: -1, z: -big}, hi=(far - hours[1]) - far)
            b.cone(Rotated(3), [({t: 1}, 0), ({}, 0.5), ({first: 1}, 0)])
            p = b.build(({t: 1}, 0))
            q = presolve(p, Budget())
            self.assertEqual(list(q.source[q.problem.binary]), [z])
            for value in 0, 1:
                simplified(p, integers=value)
                simplified(q.problem, integers=value)


class BigM(unittest.TestCase):
    def test_it_comes_down_for_both_values_of_the_binary(self):
        for big in BIG:
            for on in 0, 1:
                b = ProblemBuilder()
                x, z = b.column(0, 7e-4), b.column(0, 1, integer=True)
                b.row({x: 1, z: -big if on else big}, hi=0 if on else big)
                p = b.build(({x: -1}, 0))
                for q in shrink_big_m(p).problem, tighten_big_m(p, probe(p)):
                    self.assertAlmostEqual(abs(q.A[0, z]) / 7e-4, 1, places=10)
                    self.assertEqual(q.hi[0] - q.A[0, z] * (1 - on), 0)
                    self.assertGreaterEqual(q.hi[0] - q.A[0, z] * on, 7e-4)

    def test_several_integers_and_a_range(self):
        for big in BIG[:3]:
            b = ProblemBuilder()
            x, n = b.column(0, 10), b.column(0, 5, integer=True)
            y, z = b.column(0, 1, integer=True), b.column(0, 1, integer=True)
            b.row({x: 1, y: big, z: -big, n: -big}, -9 * big, big + 4.1)
            q = shrink_big_m(b.build(({x: -1}, 0))).problem
            np.testing.assert_allclose(q.A.toarray()[-1], [1, -5.9, 5.9, -5.9], rtol=1e-4)
            self.assertAlmostEqual(q.hi[-1] - q.A[-1, y], 4.1, places=9)

    def test_rows_that_feed_cones_and_entries_of_cones(self):
        for big in BIG:
            b = ProblemBuilder()
            x, z = b.column(-1, 2), b.column(0, 1, integer=True)
            square, power = b.column(), b.column()
            b.cone(Rotated(3), [({square: 1}, 0), ({}, 0.5), ({x: 1}, 0)])
            b.cone(Exponential(), [({square: 1}, 0), ({}, 1), ({power: 1}, 0)])
            b.row({power: 1, z: big}, hi=big + 2)
            b.cone(SecondOrder(3), [({z: big}, 1), ({x: 2}, 0), ({}, 0.5)])
            p = b.build(({x: -1, z: -0.5}, 0))
            q = shrink_big_m(p).problem
            self.assertAlmostEqual(q.A[0, z], math.exp(4) - 2, places=6)
            self.assertAlmostEqual(q.blocks[2].G[0, z], math.hypot(4, 0.5) - 1, places=6)
            self.assertAlmostEqual(solve(p).objective, -0.5 - math.sqrt(math.log(2)), places=5)

    def test_a_cone_is_not_scaled_to_its_big_m(self):
        """The farther of two discs, as a norm, as a matrix, and with a column for its radius."""
        for big, form in itertools.product(BIG[1:], ("norm", "matrix", "column")):
            b = ProblemBuilder()
            x, y, z = b.column(0, 10), b.column(0, 10), b.column(0, 1, integer=True)
            for radius, east, north in (({z: big}, 1), 2, 2), (({z: -big}, big + 1), 7, 6):
                if form == "column":
                    r = b.column(0)
                    b.row({r: 1, z: -radius[0][z]}, radius[1], radius[1])
                    radius = {r: 1}, 0
                if form == "matrix":
                    plus, minus = (({**radius[0], x: k}, radius[1] - k * east) for k in (1, -1))
                    b.cone(Semidefinite(2), [plus, ({y: 2**0.5}, -north * 2**0.5), minus])
                else:
                    b.cone(SecondOrder(3), [radius, ({x: 1}, -east), ({y: 1}, -north)])
            with self.subTest(big=big, form=form):
                solution = solve(b.build(({x: -1, z: 2}, 0)))
                self.assertEqual(solution.status.value, "optimal")
                self.assertAlmostEqual(solution.objective, -6, places=4)

    def test_a_column_that_gains_by_rising_is_not_capped(self):
        b = ProblemBuilder()
        x, t, z = b.column(0, 1), b.column(), b.column(0, 1, integer=True)
        b.cone(Rotated(3), [({t: 1}, 0), ({}, 0.5), ({x: 1}, 0)])
        b.row({t: 1, z: -1e6}, hi=2)
        self.assertIsNone(shrink_big_m(b.build(({t: -1}, 0))))

    def test_a_linear_problem_is_presolved_only_for_its_big_m(self):
        for big, columns in (20.0, 3), (1e9, 2):
            b = ProblemBuilder()
            x, z, fixed = b.column(0, 10), b.column(0, 1, integer=True), b.column(1, 1)
            b.row({x: 1, z: -big, fixed: 1}, hi=2)
            q = presolve(b.build(({x: -1, z: 1}, 0)), Budget()).problem
            self.assertEqual(q.n, columns)
            self.assertAlmostEqual(largest_switch(q), 20 if big == 20 else 9)


class Cuts(unittest.TestCase):
    def test_a_big_m_does_not_round_a_cut_of_integers_inward(self):
        """``r ≥ ‖(M (1 - z), small)‖``, whose secant and polymatroid cut are tight at z = 1."""
        rng = np.random.default_rng(0)
        for _ in range(40):
            b, big, small = ProblemBuilder(), 10 ** rng.uniform(8, 12), rng.uniform(0, 1)
            r, z = b.column(), b.column(0, 1, integer=True)
            b.cone(SecondOrder(3), [({r: 1}, 0), ({z: -big}, big), ({}, small)])
            p = b.build()
            given = ExtendedFormulation(p, disaggregate=False), p.lb, p.ub
        for rows in Secants(*given).initial(), Polymatroids(*given).separate(np.ones(2)):
            self.assertEqual(len(rows), 1)
            for _, (a, m), lo in rows:
                slack = Fraction(a) * Fraction(small) + Fraction(m) - Fraction(lo)
                self.assertTrue(0 <= slack < 1e-14 * big, float(slack))


class NewColumns(unittest.TestCase):
    def test_squares_far_from_the_origin_are_not_shared(self):
        for origin, cones in (0, 1), (1e4, 3):
            b = ProblemBuilder()
            x, epigraphs = b.column(origin, origin + 10), [b.column() for _ in range(3)]
            for t, shift in zip(epigraphs, (1, 4, 9), strict=True):
                b.cone(Rotated(3), [({t: 1}, 0), ({}, 0.5), ({x: 1}, -origin - shift)])
            p = b.build((dict.fromkeys(epigraphs, 1), 0))
            self.assertEqual(len(presolve(p, Budget()).problem.blocks[0]), cones)
            self.assertEqual(len(presolve(p, Budget(), strengthen=False).problem.blocks[0]), 3)

    def test_the_squares_of_a_diagonal_are_as_large_as_their_epigraph(self):
        for unit in 1e-4, 1.0, 1e5:
            b = ProblemBuilder()
            x, t = [b.column(0, 1e15) for _ in range(3)], b.column()
            for j in x:
                b.row({j: 1, b.column(0, 1, integer=True): -1e12}, hi=0)
            F = (np.eye(3) + 0.1) / unit
            rows = ((dict(zip(x, f, strict=True)), 0) for f in F)
            b.cone(Rotated(5), [({t: 1}, 0), ({}, 0.5), *rows])
            p = b.build(({t: 1, **dict.fromkeys(x, -1 / unit)}, 0))
            reduction = presolve(p, Budget())
            point = np.concatenate([np.full(3, unit), [6.0], np.ones(3)])
            squares = reduction.forward(point)[reduction.source < 0]
            self.assertEqual(len(squares), 3)
            self.assertTrue(((squares > 0.1) & (squares < 10)).all(), squares)

    def test_without_strengthening_the_cones_stay_as_they_are(self):
        p = facilities(3, 3)
        strong, plain = (presolve(p, Budget(), strengthen=s).problem for s in (True, False))
        self.assertEqual([largest_switch(replace(q, A=0 * q.A)) for q in (strong, plain)], [0.5, 0])
