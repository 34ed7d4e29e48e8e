"""Detection gives the same verdict, and an equivalent problem, in any units and from any origin."""

import itertools
import math
import os
from fractions import Fraction

import numpy as np
import pyomo.environ as pyo
from pyomo.gdp import Disjunction

from pyomo_conicoa import InputError, NotConicError, PSDConstraint
from pyomo_conicoa.core.budget import Budget
from pyomo_conicoa.detect import detect
from pyomo_conicoa.detect.bounds.fbbt import Propagation, RangedForm
from pyomo_conicoa.detect.bounds.polyhedron import Polyhedron
from pyomo_conicoa.detect.expr import intervals
from pyomo_conicoa.detect.expr.graph import Graph
from tests.detect import test_forms as forms
from tests.detection import BOUNDS, DetectionCase, cones

ROUNDS = int(os.environ.get("CONICOA_PROPERTY_ROUNDS", "1"))


def restated(rng, texts, sense=None):
    """The model of `texts` in other variables, or None if it is refused. Without `rng`, as is."""
    m, names = pyo.ConcreteModel(), {}
    for name, (lo, hi) in BOUNDS.items():
        unit, origin = 1.0, 0.0
        if rng and name not in "abc":
            origin = float(rng.choice([0, -1e6, 1e9]))
            unit = 1.0 if name in "nk" else 10.0 ** int(rng.integers(-9, 5 if origin else 10))
        domain = pyo.Integers if name in "abcnk" else pyo.Reals
        var = pyo.Var(within=domain, bounds=((lo + origin) * unit, (hi + origin) * unit))
        m.add_component(name, var)
        names[name] = (var - origin * unit) / unit
    m.limit = pyo.ConstraintList()
    for text in texts:
        e, weight = eval(text, forms.FUNCTIONS | names), 10.0 ** rng.integers(-9, 10) if rng else 1
        if sense:
            m.objective = pyo.Objective(expr=float(weight) * e, sense=sense)
        else:
            m.limit.add(type(e)(tuple(float(weight) * a for a in e.args), *_strictness(e)))
    try:
        return detect(m)
    except NotConicError:
        return None


def _strictness(e):
    return [e.strict] if hasattr(e, "strict") else []


class Verdicts(DetectionCase):
    def check(self, text, sense, accepted):
        for texts in forms.listed(text) * ROUNDS:
            with self.subTest(texts):
                found = restated(self.rng, texts.split(" and "), sense)
                self.assertEqual(found is not None, accepted)

    def test_functions(self):
        self.check(forms.CONVEX + forms.CONVEX_BY_CASES + forms.DISCRETE, pyo.minimize, True)
        self.check(forms.CONCAVE + forms.DISCRETE, pyo.maximize, True)
        for sense in pyo.minimize, pyo.maximize:
            self.check(forms.NEITHER, sense, False)

    def test_sets(self):
        self.check(forms.CONVEX_SETS, None, True)
        self.check(forms.NONCONVEX_SETS, None, False)

    def test_signs_from_other_constraints(self):
        proved = """
        u >= 0 and u**3 <= v; v >= x and u**2 + 1 <= v**2; u - v >= 0 and 1/(u - v) <= 2
        v >= u**2 and v**3 <= x; u + x - y >= 0 and y - x - v >= 0 and (u - v)**3 <= z
        """
        self.check(proved.rstrip(" ") * 5, None, True)
        nearly = """
        u >= -1e-4 and u**3 <= v; u - v >= -1e-4 and (u - v)**3 <= z
        u + x - y >= 0 and y - x - v >= -1e-3 and (u - v)**3 <= z
        """
        self.check(nearly.rstrip(" ") * 5, None, False)


def spellings(d, Q):
    n, pairs = len(d), list(itertools.product(range(len(d)), repeat=2))
    yield sum(float(Q[i, j]) * d[i] * d[j] for i, j in pairs)
    yield sum(d[i] * sum(float(Q[i, j]) * d[j] for j in range(n)) for i in range(n))
    yield sum(float(Q[i, j]) * (d[i] ** 2 if i == j else d[i] * d[j]) for i, j in pairs)
    L = np.linalg.cholesky(Q)
    w = [sum(float(L[i, k]) * d[i] for i in range(n)) for k in range(n)]
    yield (w[0] + w[1]) * (w[0] - w[1]) + 2 * w[1] * w[1] + sum(x * x for x in w[2:])


def entries_at(translation, point):
    """Of the one cone, with the auxiliaries at zero."""
    x = np.zeros(translation.problem.n)
    for var, value in point:
        x[translation.columns[var]] = value
    (block,) = translation.problem.blocks
    return x, block.entries(x)[0]


class QuadraticForms(DetectionCase):
    def models(self):
        for origin, bounded in itertools.product((0, 1e3, -1e6, 1e9), (True, False)):
            B = self.rng.normal(size=(3, 3))
            Q, b = B @ B.T + 0.1 * np.eye(3), origin + self.rng.uniform(2, 6, 3)
            for k in range(4):
                m = pyo.ConcreteModel()
                m.x = pyo.Var(range(3), bounds=(origin, origin + 8) if bounded else (None, None))
                m.s, m.t = pyo.Var(bounds=(0, None)), pyo.Var(bounds=(0, None))
                q = list(spellings([m.x[i] - float(b[i]) for i in m.x], Q))[k]
                x = origin + self.rng.uniform(0, 8, 3)
                with self.subTest(origin=origin, bounded=bounded, spelling=k):
                    yield m, q, list(zip(m.x.values(), x, strict=True)), (x - b) @ Q @ (x - b)

    def test_an_objective_keeps_its_digits(self):
        for m, q, point, value in self.models():
            m.objective = pyo.Objective(expr=q)
            x, entries = entries_at(t := detect(m), point)
            found = entries[2:] @ entries[2:] + t.problem.value(x)
            self.assertAlmostEqual(found, value, delta=1e-4)

    def test_norms_and_rotated_cones_keep_theirs(self):
        for m, q, point, value in self.models():
            for e, heads in (pyo.sqrt(q) <= m.t, 1), (q <= m.t**2, 1), (q <= m.s * m.t, 2):
                m.limit = pyo.Constraint(expr=e)
                entries = entries_at(detect(m), point)[1][heads:]
                self.assertAlmostEqual(entries @ entries, value, delta=1e-4)
                m.del_component(m.limit)

    def test_a_square_that_was_multiplied_out_is_completed(self):
        for bounds in (None, None), (1e5 - 9, 1e5 + 9):
            m = pyo.ConcreteModel()
            m.x = pyo.Var(bounds=bounds)
            square = m.x**2 - 2e5 * m.x + 1e10
            m.objective = pyo.Objective(expr=square + 3)
            self.assertLess(np.abs(entries_at(detect(m), [(m.x, 1e5)])[1]).max(), 10)
            self.assert_optimum(m, 3)
            m.objective.expr = pyo.sqrt(square + 0.01)
            self.assertAlmostEqual(np.linalg.norm(entries_at(detect(m), [(m.x, 1e5)])[1]), 0.1, 4)
            m.outside = pyo.Constraint(expr=square - 1 >= 0)
            self.assert_refused(m, "outside")

    def test_a_tiny_objective_is_not_forgiven_for_being_tiny(self):
        self.assert_refused(forms.with_objective("1e-9*(1e6*u**2 - 1e-3*v**2)"), "objective")
        self.assertTrue(cones(detect(forms.with_objective("u**2 - 1e-17*v**2"))))


class Bounds(DetectionCase):
    def test_switches_have_no_coefficient_of_the_size_of_the_origin(self):
        m = pyo.ConcreteModel()
        m.x, m.z = pyo.Var(bounds=(1e9, 1e9 + 10)), pyo.Var(within=pyo.Binary)
        m.n = pyo.Var(within=pyo.Integers, bounds=(1e9, 1e9 + 5))
        d, k = m.x - 1e9, m.n - 1e9
        m.either = Disjunction(expr=[[d <= 2, d >= 1], [(d - 7) ** 2 <= 1]])
        m.objective = pyo.Objective(expr=m.z * d + m.z * pyo.exp(d) + k * d + pyo.sin(k))
        p = detect(m).problem
        self.assertLess(max(abs(M).max() for M in (p.c, p.A, *(b.G for b in p.blocks))), 100)

    def test_sides_and_bounds_from_1e20_are_absent(self):
        m = forms.with_constraints("between(-1e20, u**2 - v, 1)", "u*v <= 1e20", v=(-1e20, 1e30))
        t = detect(m)
        self.assertEqual(t.problem.ub[t.columns[m.v]], math.inf)
        self.assertEqual(t.problem.lb[t.columns[m.v]], -math.inf)

    def test_small_numbers_are_not_noise(self):
        m = forms.with_objective("u + x", x=(0, 1e-9))
        m.x.fix(5e-9, skip_validation=True)
        self.assertFalse(detect(m).verify(np.zeros(1)).feasible)
        m.psd = PSDConstraint(expr=[[1e-10, 1e-10 * m.u], [2e-10 * m.u, 1e-10]])
        self.assertRaisesRegex(InputError, "not symmetric", detect, m)

    def numbers(self, count):
        return (self.rng.normal(size=count) * 10.0 ** self.rng.integers(-9, 10, count)).tolist()

    def test_intervals_hold_the_exact_results(self):
        for _ in range(500):
            a, b, c, d = self.numbers(4)
            A, B, C, D = map(Fraction, (a, b, c, d))
            for (lo, hi), exact in (
                (intervals.times((a, a), (b, b)), A * B),
                (intervals.weighted_sum([(a, (b, b)), (1.0, (c, c))], d), A * B + C + D),
                *((intervals.power((a, a), p), A**p) for p in (2, 3, -1, -2)),
            ):
                self.assertTrue(lo <= exact <= hi)
            lo, hi = map(Fraction, intervals.power((abs(a), abs(a)), 1 / 3))
            self.assertTrue(lo**3 <= abs(A) <= hi**3)

    def test_derived_bounds_hold_the_exact_ones(self):
        for _ in range(100):
            graph, (a, b, side, top, M) = Graph(), map(abs, self.numbers(5))
            x, y = (
                graph.variable(0, -M, math.inf, False, "x"),
                graph.variable(1, -top, 0, False, "y"),
            )
            rows = [RangedForm(({x: a, y: b}, 0.0), -math.inf, side)]
            exact = (Fraction(side) + Fraction(b) * Fraction(top)) / Fraction(a)
            propagated = Propagation(rows, graph.declared.bounds, Budget()).bounds(x)[1]
            programmed = -Polyhedron(rows, graph.declared).least(({x: -1.0}, 0.0), Budget())
            self.assertTrue(exact <= propagated <= exact * (1 + 1e-12) or propagated >= 1e20)
            self.assertLessEqual(exact, programmed)
