"""Facial reduction finds the faces that are there, and no others."""

import math
import tempfile
import unittest
from dataclasses import replace
from pathlib import Path

import numpy as np
import pyomo.environ as pyo

from pyomo_conicoa import pipeline
from pyomo_conicoa.builder import ProblemBuilder
from pyomo_conicoa.cones import Exponential, Power, Rotated, SecondOrder, Semidefinite
from pyomo_conicoa.core.budget import Budget, LimitReached
from pyomo_conicoa.core.feasibility import check_point
from pyomo_conicoa.engines.clarabel import Clarabel
from pyomo_conicoa.engines.conic import ConicProgram, ConicResult, ConicStatus
from pyomo_conicoa.formats.cbf import read_cbf, write_problem
from pyomo_conicoa.options import Options
from pyomo_conicoa.presolve.facial import reduce_faces
from tests import friberg
from tests.friberg import entries

INF = math.inf
CONES = [SecondOrder(4), Rotated(4), Exponential(), Power(0.3), Semidefinite(3)]


def cheap(problem):
    return reduce_faces(problem, Budget())


def with_engine(problem):
    return reduce_faces(problem, Budget(), Clarabel())


def thorough(problem):
    return reduce_faces(problem, Budget(), Clarabel(), thorough=True)


def fixing(problem, column, value):
    lb, ub = problem.lb.copy(), problem.ub.copy()
    lb[column] = ub[column] = value
    return replace(problem, lb=lb, ub=ub)


def optimum(problem):
    result = Clarabel().load(ConicProgram.relaxing(problem)).solve(Budget())
    assert result.status is ConicStatus.SOLVED, result.status
    return problem.value(result.x)


def holds(problem, x):
    return check_point(problem, np.array(x, dtype=float)).violation <= 1e-9


def boxed(cone, *bounds):
    """A builder with a column for each entry of one cone."""
    b = ProblemBuilder()
    columns = [b.column(*pair) for pair in bounds or [()] * cone.dim]
    b.cone(cone, entries(*columns))
    return b


def affine(G, h):
    return [(dict(enumerate(row)), constant) for row, constant in zip(G, h, strict=True)]


def touching(cone, rng):
    """A point s on the boundary of K and a point z of K* with z·s = 0, from the definitions."""
    w, rho = rng.normal(size=cone.dim), rng.uniform(-1.5, 1.5)
    if isinstance(cone, SecondOrder):
        s = np.append(np.linalg.norm(w[1:]), w[1:])
        return s, np.append(s[0], -s[1:])
    if isinstance(cone, Rotated):
        half = w[2:] @ w[2:] / 2
        return np.array([half, 1, *w[2:]]), np.array([1, half, *-w[2:]])
    if isinstance(cone, Exponential):
        return np.array([rho, 1, math.exp(rho)]), np.array([-1, rho - 1, math.exp(-rho)])
    if isinstance(cone, Power):
        alpha = cone.alpha[0]
        s = np.array([math.exp(rho), 1, math.exp(alpha * rho)])
        return s, np.array([alpha, 1 - alpha, -1]) / s
    Q = np.linalg.qr(rng.normal(size=(cone.side, cone.side)))[0]
    return cone.outer(Q[1:], Q[1:]).sum(axis=0), cone.outer(Q[:1], Q[:1])[0]


def planted(cones, rng, room=0.0, spread=0.0):
    """Dense data in which only all the cones and rows together expose the faces, and a point.

    With `room` the point is that deep inside every cone instead. Columns and constraints are
    scaled by up to 10 to the power ±`spread`.
    """
    n = sum(cone.dim for cone in cones) + 2
    x, units = rng.normal(size=n), 10 ** rng.uniform(-spread, spread, n)
    b, total = ProblemBuilder(), np.zeros(n)
    for _ in range(n):
        b.column()
    for cone in cones:
        s, z = touching(cone, rng)
        G, scale = rng.normal(size=(cone.dim, n)), 10 ** rng.uniform(-spread, spread)
        b.cone(cone, affine(scale * G * units, scale * (s + room * cone.interior - G @ x)))
        total += z @ G
    a = rng.normal(size=n)
    b.row(dict(enumerate(a * units)), a @ x, a @ x)
    b.row(dict(enumerate((total + a) * units)), hi=(total + a) @ x)
    return b.build(), x / units


class FribergsExamples(unittest.TestCase):
    def test_example_1_is_regular_at_the_root_and_linear_at_the_bad_node(self):
        root = friberg.example_1()
        self.assertIs(thorough(root), root)
        node = cheap(fixing(root, 3, 0))
        self.assertEqual(node.blocks, ())
        self.assertAlmostEqual(optimum(node), 0, places=7)
        self.assertTrue(holds(node, [5, -5, 0, 0, 0]))
        self.assertFalse(holds(node, [-5, 5, 0, 0, 0]))

    def test_example_2_finds_a_diagonally_dominant_certificate(self):
        """T11 + T22 + 2 T21 ≤ u + v ≤ 0 is beyond a single row."""
        b = boxed(Semidefinite(3))
        u, v = b.column(), b.column()
        b.row({0: 1, 1: math.sqrt(2), 2: 1, u: -1, v: -1}, hi=0)
        b.row({u: 1, v: 1}, hi=0)
        problem = b.build()
        self.assertIs(cheap(problem), problem)
        reduced = with_engine(problem)
        self.assertEqual([block.cone for block in reduced.blocks], [Semidefinite(2)])
        V = np.array([[1.0, -1, 2], [0, 0, 1]])
        self.assertTrue(holds(reduced, [*Semidefinite(3).outer(V, V).sum(axis=0), 3, -3]))

    def test_example_3_reduces_both_cones(self):
        reduced = cheap(friberg.example_3())
        self.assertEqual(reduced.blocks, ())
        self.assertAlmostEqual(optimum(reduced), 0, places=7)
        self.assertTrue(holds(reduced, [2, -2, 0, 1, -1]))

    def test_example_4_by_single_cone_analysis(self):
        for slacks in False, True:
            with self.subTest(slacks=slacks):
                root = friberg.example_4(slacks)
                self.assertIs(thorough(root), root)
                node = cheap(fixing(root, 1, 0))
                self.assertEqual([block.cone for block in node.blocks], [Rotated(3)])
                self.assertAlmostEqual(optimum(node), 16, places=5)

    def test_example_5_by_cone_factorisation(self):
        rng, cone = np.random.default_rng(0), Semidefinite(5)
        N = rng.normal(size=(3, 5))
        V = rng.normal(size=(7, 3)) @ N
        b = ProblemBuilder()
        for _ in range(6):
            b.column()
        data = cone.outer(V, V)
        b.cone(cone, affine(data[:6].T, data[6]))
        problem = b.build()
        reduced = with_engine(problem)
        self.assertEqual([block.cone for block in reduced.blocks], [Semidefinite(3)])
        self.assertEqual(reduced.m, 0)
        for x in rng.normal(0.7, 1, size=(50, 6)):
            self.assertEqual(holds(reduced, x), holds(problem, x))


class FribergsOptima(unittest.TestCase):
    def test_from_pyomo(self):
        for _, build, expected in friberg.EXAMPLES:
            with self.subTest(build.__name__):
                model = build()
                results = pyo.SolverFactory("conicoa").solve(model, options={"threads": 1})
                self.assertTrue(pyo.check_optimal_termination(results))
                self.assertAlmostEqual(pyo.value(model.cost), expected, places=5)

    def test_through_cbf(self):
        cases = [*friberg.EXAMPLES, (lambda: friberg.example_4(slacks=True), None, 1.0)]
        for k, (build, _, expected) in enumerate(cases):
            with tempfile.TemporaryDirectory() as folder:
                write_problem(build(), Path(folder, "example.cbf"))
                problem = read_cbf(Path(folder, "example.cbf")).problem
            for master in "scip", "highs":
                for presolve in True, False:
                    with self.subTest(k=k, master=master, presolve=presolve):
                        options = Options(threads=1, mip_solver=master, presolve=presolve)
                        solution = pipeline.solve(problem, options)
                        self.assertEqual(solution.status.value, "optimal")
                        self.assertAlmostEqual(solution.objective, expected, places=5)


class Faces(unittest.TestCase):
    def check(self, problem, inside, outside, reduce=cheap):
        reduced = reduce(problem)
        self.assertEqual(reduced.blocks, ())
        self.assertEqual(reduced.n, problem.n)
        for x in inside:
            self.assertTrue(holds(problem, x) and holds(reduced, x), x)
        for x in outside:
            self.assertFalse(holds(problem, x) or holds(reduced, x), x)

    def test_a_signed_entry_at_zero(self):
        free, zero = (), (-INF, 0)
        for cone, bounds, inside, outside in [
            (SecondOrder(3), (zero, free, free), [[0, 0, 0]], [[0, 1, 0], [-1, 0, 0]]),
            (Rotated(3), (free, zero, free), [[4, 0, 0]], [[-1, 0, 0], [1, 0, 1], [1, -1, 0]]),
            (Exponential(), (free, zero, free), [[-2, 0, 3]], [[1, 0, 1], [-1, 0, -1]]),
            (Exponential(), (free, free, zero), [[-2, 0, 0]], [[1, 0, 0], [-1, 1, 0]]),
            (Power(0.3), (zero, free, free), [[0, 2, 0]], [[0, -1, 0], [0, 1, 1]]),
            (Power(0.3), (zero, zero, free), [[0, 0, 0]], [[0, 0, 1], [0, -1, 0]]),
            (Semidefinite(2), (zero, free, free), [[0, 0, 2]], [[0, 1, 2], [0, 0, -1]]),
        ]:
            with self.subTest(cone=cone, bounds=bounds):
                self.check(boxed(cone, *bounds).build(), inside, outside)

    def test_a_supporting_row(self):
        rng = np.random.default_rng(1)
        for cone in [*CONES[:4], Semidefinite(2)] * 5:
            with self.subTest(cone):
                s, z = touching(cone, rng)
                b = boxed(cone)
                b.row(dict(enumerate(z)), hi=0)
                self.check(b.build(), [s, 7 * s, 0 * s], [-s, touching(cone, rng)[0]])

    def test_a_tangent_row_with_a_constant_entry(self):
        rng = np.random.default_rng(2)
        for cone, constant in [(CONES[0], 0), *((c, 1) for c in CONES[1:4]), (CONES[2], 2)] * 3:
            with self.subTest(cone=cone, constant=constant):
                s, z = touching(cone, rng)
                b = boxed(cone, *[(v, v) if i == constant else () for i, v in enumerate(s)])
                b.row(
                    {i: v for i, v in enumerate(z) if i != constant}, hi=-z[constant] * s[constant]
                )
                self.check(b.build(), [s], [s + 0.01 * (np.arange(cone.dim) != constant)])

    def test_a_corner_of_the_bounds(self):
        for cone, bounds, corner in [
            (SecondOrder(3), [(0, 5), (3, INF), (-INF, -4)], [5, 3, -4]),
            (Rotated(3), [(0, 2), (0, 4), (4, 9)], [2, 4, 4]),
            (Exponential(), [(1, 2), (0, INF), (0, math.e)], [1, 1, math.e]),
            (Power(0.5), [(0, 4), (0, 9), (-8, -6)], [4, 9, -6]),
        ]:
            with self.subTest(cone):
                self.check(
                    boxed(cone, *bounds).build(), [corner], [np.multiply(corner, [1, 1.1, 1])]
                )

    def test_dependent_entries(self):
        rng = np.random.default_rng(3)
        for cone in CONES[:4] * 5:
            for extra in 0, 1:
                with self.subTest(cone=cone, extra=extra):
                    s, z = touching(cone, rng)
                    other = rng.normal(size=cone.dim)
                    G = np.column_stack([s, extra * (other - z * (other @ z) / (z @ z))])
                    b = ProblemBuilder()
                    b.column(), b.column()
                    b.cone(cone, affine(G, 2 * s))
                    self.check(b.build(), [[1, 0], [-2, 0]], [[-3, 0], *[[1, 1]] * extra])

    def test_a_line_that_meets_the_cone_only_at_its_apex(self):
        for cone in SecondOrder(3), Rotated(3), Exponential(), Power(0.3):
            with self.subTest(cone):
                b = ProblemBuilder()
                b.column()
                b.cone(cone, affine([[1.0], [2.0], [3.0]], [-1.0, -2.0, -3.0]))
                self.check(b.build(), [[1]], [[0], [2]])

    def test_switches_reach_the_cones_through_big_m_rows(self):
        b = ProblemBuilder()
        for k in range(50):
            on, v, u, w = b.column(k % 2, k % 2, True), b.column(), b.column(), b.column()
            b.row({v: 1, on: -1e6}, hi=0)
            b.cone(Rotated(3), entries(u, v, w), b.origin(k))
        reduced = cheap(b.build())
        self.assertEqual(reduced.blocks[0].origin.tolist(), list(range(1, 50, 2)))
        self.assertEqual(reduced.ub[3::4].tolist(), [0, INF] * 25)
        self.assertEqual(reduced.m, 50)

    def test_an_integer_gets_no_fractional_bound(self):
        b = ProblemBuilder()
        k = b.column(integer=True)
        b.cone(SecondOrder(2), [({}, 0), ({k: 2}, -1)])
        reduced = cheap(b.build())
        self.assertEqual((reduced.lb[k], reduced.ub[k], reduced.m), (-INF, INF, 1))

    def test_weak_infeasibility_is_proved(self):
        for cone, bounds in [
            (Rotated(3), [(), (-INF, 0), (1, 1)]),
            (Exponential(), [(), (1, 1), (-INF, 0)]),
            (Power(0.3), [(0, 0), (), (1, 2)]),
            (Semidefinite(2), [(0, 0), (1, 1), ()]),
        ]:
            with self.subTest(cone):
                b = ProblemBuilder()
                forms = [
                    ({}, pair[0]) if pair == (1, 1) else ({b.column(*pair): 1}, 0)
                    for pair in bounds
                ]
                b.cone(cone, forms)
                reduced = cheap(b.build())
                if reduced is not None:
                    self.assertEqual(reduced.blocks, ())
                    result = Clarabel().load(ConicProgram.relaxing(reduced)).solve(Budget())
                    self.assertIs(result.status, ConicStatus.INFEASIBLE)
        self.assertIsNone(cheap(boxed(Rotated(3), (), (0, 0), (1, 1)).build()))

    def test_two_tangent_balls_need_the_conic_problem(self):
        rng = np.random.default_rng(4)
        for _ in range(10):
            centres, b = rng.normal(size=(2, 3)), ProblemBuilder()
            for _ in range(3):
                b.column()
            share, distance = rng.uniform(0.2, 0.8), np.linalg.norm(centres[0] - centres[1])
            for centre, radius in zip(centres, (share, 1 - share), strict=True):
                b.cone(SecondOrder(4), affine(np.eye(4, 3, -1), [radius * distance, *-centre]))
            problem, point = b.build(), centres[0] + share * (centres[1] - centres[0])
            self.assertIs(with_engine(problem), problem)
            self.check(problem, [point], [point + 1e-3], thorough)

    def test_a_chain_of_semidefinite_faces(self):
        """T11 = 0 and T(k+1)(k+1) = T(k)(k+2) take one step each."""
        side = 5
        b, place = boxed(Semidefinite(side)), lambda i, j: i * (i + 1) // 2 + j
        b.row({place(0, 0): 1}, 0, 0)
        for k in range(side - 2):
            b.row({place(k + 1, k + 1): 1, place(k + 2, k): -1}, 0, 0)
        self.check(b.build(), [np.eye(15)[-1]], [np.eye(15)[-2], -np.eye(15)[-1]])

    def test_planted_faces_are_found_and_keep_their_points(self):
        rng = np.random.default_rng(5)
        for spread in 0, 3:
            for first in CONES:
                for second in CONES:
                    with self.subTest(spread=spread, first=first, second=second):
                        problem, x = planted([first, second], rng, spread=spread)
                        reduced = thorough(problem)
                        self.assertTrue(holds(reduced, x))
                        self.assertLessEqual({b.cone for b in reduced.blocks}, {Semidefinite(2)})


class NoFalseFaces(unittest.TestCase):
    def test_thin_interiors_stay(self):
        rng = np.random.default_rng(6)
        for room in 1e-3, 1e-7, 1e-10:
            for cone in CONES:
                for spread in 0, 3:
                    with self.subTest(room=room, cone=cone, spread=spread):
                        problem, _ = planted([cone, CONES[rng.integers(5)]], rng, room, spread)
                        self.assertIs(thorough(problem), problem)

    def test_small_numbers_are_not_zero(self):
        tiny_bound = boxed(Rotated(3), (), (0, 1e-15), ())
        tiny_side = boxed(SecondOrder(3))
        tiny_side.row({0: 1, 1: 1}, hi=1e-14)
        tiny_tilt = boxed(SecondOrder(3))
        tiny_tilt.row({0: 1, 1: 1, 2: 1e-8}, hi=0)
        tiny_term = boxed(SecondOrder(3))
        tiny_term.row({0: 1e9, 1: 1e9, tiny_term.column(0, 1): -1e-6}, hi=0)
        hidden_term = boxed(Rotated(3))
        big, small = hidden_term.column(1, 1), hidden_term.column(0, 0.01)
        hidden_term.row({1: 1, big: 1e9, small: -1e-6}, hi=1e9)
        near_dependence = ProblemBuilder()
        g, y = near_dependence.column(), near_dependence.column()
        near_dependence.cone(SecondOrder(3), [({g: 1 + 1e-11}, 0), ({g: 1}, 0), ({y: 1}, 0)])
        for k, b in enumerate(
            [tiny_bound, tiny_side, tiny_tilt, tiny_term, hidden_term, near_dependence]
        ):
            with self.subTest(k):
                problem = b.build()
                self.assertIs(thorough(problem), problem)

    def test_an_infeasibility_within_the_tolerances_is_not_declared(self):
        self.assertIsNotNone(thorough(boxed(SecondOrder(2), (0, 1), (1 + 1e-7, 2)).build()))
        self.assertIsNone(cheap(boxed(SecondOrder(2), (0, 1), (1.01, 2)).build()))

    def test_a_lying_engine_proves_nothing(self):
        rng = np.random.default_rng(7)

        class Liar:
            def load(self, program, careful=False):
                self.shape = program.M.shape
                return self

            def solve(self, budget):
                m, n = self.shape
                return ConicResult(ConicStatus.SOLVED, 0.1 * rng.normal(size=n), rng.normal(size=m))

        for cone in CONES * 3:
            problem, _ = planted([cone, cone], rng, room=0.1)
            self.assertIs(reduce_faces(problem, Budget(), Liar(), thorough=True), problem)

    def test_the_budget_holds(self):
        with self.assertRaises(LimitReached):
            reduce_faces(friberg.example_3(), Budget(0))
