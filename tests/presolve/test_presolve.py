"""Each strengthening keeps the optimum of every integer assignment, and does strengthen."""

import itertools
import math
import unittest
from dataclasses import replace

import numpy as np

from pyomo_conicoa.builder import ProblemBuilder
from pyomo_conicoa.cones import Exponential, Rotated, SecondOrder
from pyomo_conicoa.continuous.solver import ContinuousSolver
from pyomo_conicoa.core.budget import Budget
from pyomo_conicoa.core.feasibility import check_point
from pyomo_conicoa.cuts.outer_approximation import OuterApproximation
from pyomo_conicoa.engines.clarabel import Clarabel
from pyomo_conicoa.engines.highs import LinearRelaxation
from pyomo_conicoa.errors import ProvedInfeasible
from pyomo_conicoa.options import Options
from pyomo_conicoa.presolve import presolve
from pyomo_conicoa.presolve.diagonal import largest_diagonal
from pyomo_conicoa.propagation.bounds import implied_bounds
from pyomo_conicoa.propagation.probing import probe
from pyomo_conicoa.propagation.stacked import StackedRows
from tests.problems import facilities, solve
from tests.random_problems import KINDS, draw


def best_point(p, lb=None, ub=None):
    solver = ContinuousSolver(p, Clarabel(), Budget())
    x = solver.solve(p.lb if lb is None else lb, p.ub if ub is None else ub, careful=True).x
    return x if x is not None and check_point(p, x).feasible else None


def relaxed_value(p):
    return p.value(best_point(replace(p, integer=np.zeros(p.n, dtype=bool))))


def assignments(p):
    j = np.flatnonzero(p.integer)
    for values in itertools.product(*(range(int(p.lb[k]), int(p.ub[k]) + 1) for k in j)):
        lb, ub = p.lb.copy(), p.ub.copy()
        lb[j] = ub[j] = values
        yield lb, ub


class Exactness(unittest.TestCase):
    def test_every_assignment_keeps_its_value_and_its_bounds(self):
        kinds = [KINDS.index(kind) for kind in ("plain", "switched", "structured")]
        checked = 0
        for seed in (k + len(KINDS) * j for j in range(12) for k in kinds):
            p = draw(seed)[1]
            points = [x for x in (best_point(p, *box) for box in assignments(p)) if x is not None]
            if not points:
                continue
            reduction, (lower, upper) = presolve(p, Budget()), implied_bounds(StackedRows(p))
            q, found = reduction.problem, probe(p)
            for x in points:
                with self.subTest(seed=seed, x=x[p.integer]):
                    self.assertTrue(((lower - 1e-6 <= x) & (x <= upper + 1e-6)).all())
                    for j in np.flatnonzero(p.binary):
                        lo, hi = found.bounds(np.full(p.n, 2 * j + int(x[j])), np.arange(p.n))
                        self.assertTrue(((lo - 1e-6 <= x) & (x <= hi + 1e-6)).all())
                    lb, ub = (
                        np.where(q.integer, x[reduction.source], side) for side in (q.lb, q.ub)
                    )
                    undone = reduction.undo(best_point(q, lb, ub))
                    self.assertTrue(check_point(p, undone).feasible)
                    self.assertAlmostEqual(p.value(undone), p.value(x), delta=1e-5)
                    checked += 1
        self.assertGreater(checked, 100)

    def test_cuts_that_use_integrality_keep_every_integer_point(self):
        rng, found = np.random.default_rng(0), 0
        for seed in range(KINDS.index("structured"), 140, len(KINDS)):
            p = draw(seed)[1]
            points = [x for x in (best_point(p, *box) for box in assignments(p)) if x is not None]
            if points:
                approximation = OuterApproximation(p, Options())
                probes = rng.uniform(-1, 1, (5, approximation.extended.n))
                for rows in approximation.initial(), *map(approximation.separate, probes):
                    found += len(rows)
                    for x in points:
                        violation = (
                            rows.violation(approximation.formulation.extend(x)) / rows.largest()
                        )
                        self.assertLess(violation.max(initial=0), 1e-6, seed)
        self.assertGreater(found, 300)


class Strength(unittest.TestCase):
    def assert_closes(self, p, share):
        before, after = relaxed_value(p), relaxed_value(presolve(p, Budget()).problem)
        optimum = solve(p, presolve=False).objective
        self.assertLessEqual(after, optimum + 1e-5 * abs(optimum))
        self.assertGreater((after - before) / (optimum - before), share)

    def test_perspectives_of_squares(self):
        self.assert_closes(facilities(4, 6), 0.9)

    def test_a_perspective_through_a_big_m_and_an_implication(self):
        b = ProblemBuilder()
        x, out, t, feed = b.column(0), b.column(0), b.column(), b.column(0)
        y = b.column(0, 1, integer=True)
        b.cone(Exponential(), [({t: 1}, 0), ({}, 1), ({x: 1}, 1)])
        b.row({out: 1, t: -1, y: 50}, hi=50)
        b.row({out: 1, y: -50}, hi=0)
        b.row({x: 1, feed: -1}, hi=0)
        b.row({feed: 1, y: -40}, hi=0)
        self.assert_closes(b.build(({out: -6, feed: 1, y: 3}, 0)), 0.999)

    def test_a_diagonal_from_a_covariance(self):
        rng, b = np.random.default_rng(1), ProblemBuilder()
        x, t = [b.column(0, 1) for _ in range(8)], b.column()
        held = [b.column(0, 1, integer=True) for _ in x]
        for j, y in zip(x, held, strict=True):
            b.row({j: 1, y: -1}, hi=0)
        b.row(dict.fromkeys(x, 1), 1, 1)
        b.row(dict.fromkeys(held, 1), hi=2)
        F = np.eye(8) + 0.05 * rng.random((8, 8))
        b.cone(
            Rotated(10), [({t: 1}, 0), ({}, 0.5), *((dict(zip(x, f, strict=True)), 0) for f in F)]
        )
        self.assert_closes(b.build(({t: 1}, 0)), 0.8)

    def test_the_diagonal_leaves_a_definite_rest(self):
        F = np.random.default_rng(2).normal(size=(30, 12))
        Q, allowed = F.T @ F, np.arange(12) < 9
        d = largest_diagonal(Q, allowed)
        self.assertGreater(np.linalg.eigvalsh(Q - np.diag(d))[0], 0)
        self.assertGreater(d[allowed].mean(), np.linalg.eigvalsh(Q)[0])
        self.assertFalse(d[~allowed].any())
        self.assertIsNone(largest_diagonal(F[:5].T @ F[:5], allowed))

    def test_the_hull_of_a_disjunction_of_equations(self):
        b = ProblemBuilder()
        feed, made, t = b.column(0, 10), b.column(0, 10), b.column()
        modes = [b.column(0, 1, integer=True) for _ in range(2)]
        b.row(dict.fromkeys(modes, 1), 1, 1)
        for y, rate in zip(modes, (0.5, 0.9), strict=True):
            b.row({made: 1, feed: -rate, y: 20}, hi=20)
            b.row({made: 1, feed: -rate, y: -20}, lo=-20)
        b.cone(Rotated(3), [({t: 1}, 0), ({}, 0.5), ({feed: 1}, 0)])
        self.assert_closes(b.build(({made: -3, feed: 1, modes[1]: 4, t: 1e-3}, 0)), 0.99)

    def test_secants_and_polymatroid_cuts_are_the_hull(self):
        b = ProblemBuilder()
        n, t, r = b.column(-3, 3, integer=True), b.column(), b.column(0)
        picks = [b.column(0, 1, integer=True) for _ in range(4)]
        b.cone(Rotated(3), [({t: 1}, 0), ({}, 0.5), ({n: 1}, -0.5)])
        b.cone(SecondOrder(6), [({r: 1}, 0), ({}, 1), *(({j: 1 + j / 4}, 0) for j in picks)])
        p = b.build(({t: 1, r: 1, **dict.fromkeys(picks, -0.75)}, 0))
        approximation = OuterApproximation(p, Options())
        lp = LinearRelaxation(approximation.master(approximation.initial()))
        while len(cuts := approximation.separate((vertex := lp.solve(Budget())).x)):
            lp.add_rows(cuts.matrix(p.n), cuts.lo)
        self.assertAlmostEqual(vertex.value, solve(p, presolve=False).objective, places=4)
        self.assertGreater(vertex.value, relaxed_value(p) + 0.3)


class Removals(unittest.TestCase):
    def test_auxiliaries_go_and_a_turned_cone_is_recognised(self):
        b = ProblemBuilder()
        x, t, plus, minus, twice = (b.column() for _ in range(5))
        b.row({plus: 1, t: -1}, 1, 1)
        b.row({minus: 1, t: 1}, 1, 1)
        b.row({twice: 1, x: -2}, 0, 0)
        b.cone(SecondOrder(3), [({plus: 1}, 0), ({minus: 1}, 0), ({twice: 1}, 0)])
        q = presolve(b.build(({t: 1, x: -1}, 0)), Budget()).problem
        self.assertEqual((q.n, q.m, [block.cone for block in q.blocks]), (2, 0, [Rotated(3)]))
        self.assertAlmostEqual(relaxed_value(q), -0.25, places=6)

    def test_duplicate_linear_and_shifted_cones(self):
        b = ProblemBuilder()
        x, r, fixed = b.column(-5, 5), b.column(), b.column(2, 2)
        epigraphs = [b.column() for _ in range(3)]
        for t, shift in zip(epigraphs, (-1, 0, 4), strict=True):
            b.cone(Rotated(3), [({t: 1}, 0), ({}, 0.5), ({x: 1}, -shift)])
        b.cone(Exponential(), [({fixed: 1}, 0), ({}, 1), ({r: 1}, 0)])
        for _ in range(2):
            b.cone(SecondOrder(3), [({r: 1}, 0), ({x: 2}, 0), ({}, 1)])
        q = presolve(b.build(({r: 1, **dict.fromkeys(epigraphs, 1)}, 0)), Budget()).problem
        self.assertEqual([len(block) for block in q.blocks], [1, 1])
        self.assertAlmostEqual(relaxed_value(q), math.exp(2) + 14, places=5)

    def test_bounds_pass_through_cones(self):
        b = ProblemBuilder()
        n, m = b.column(integer=True), b.column(3, integer=True)
        b.cone(SecondOrder(3), [({}, 5.5), ({n: 1}, 0), ({m: 1}, 0)])
        np.testing.assert_array_equal(implied_bounds(StackedRows(b.build())), [[-4, 3], [4, 5]])
        b.row({n: 1}, lo=5)
        with self.assertRaises(ProvedInfeasible):
            presolve(b.build(), Budget())
