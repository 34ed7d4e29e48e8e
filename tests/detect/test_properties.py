"""Random expressions: convex ones are found however they are spelled, and no others are."""

import math
import os
import re

import numpy as np
import pyomo.environ as pyo
from pyomo.environ import exp, log, sqrt

from pyomo_conicoa import NotConicError, pipeline
from pyomo_conicoa.core.solution import Status
from pyomo_conicoa.detect import detect
from tests.detection import (
    OPTIONS,
    DetectionCase,
    conic_value,
    randomise,
    slack,
    small_model,
    value_of,
)

ROUNDS = int(os.environ.get("CONICOA_PROPERTY_ROUNDS", "1"))


class Convex:
    """Draws convex and concave expressions by the composition rules, each spelled at random."""

    def __init__(self, m, rng):
        self.m, self.rng = m, rng

    def pick(self, *options):
        return options[self.rng.integers(len(options))]

    def one_of(self, *spellings):
        return self.pick(*spellings)()

    def weight(self):
        return round(float(self.rng.uniform(0.3, 1.5)), 2)

    def affine(self):
        m = self.m
        first, second = self.pick(m.u, m.v, m.x), self.pick(m.w, m.y)
        return self.pick(first, self.weight() * first - 0.3 * second + self.weight())

    def positive(self):
        m = self.m
        return self.pick(m.x, m.y, m.z, -m.w, self.weight() * m.x + m.z, m.u + 2.5)

    def scaled(self, e):
        c = self.weight()
        return self.one_of(lambda: c * e, lambda: e * c, lambda: e / (1 / c), lambda: -(-c * e))

    def square(self, e):
        return self.one_of(
            lambda: e**2,
            lambda: e * e,
            lambda: (-e) ** 2,
            lambda: (2 * e) ** 2 / 4,
            lambda: -e * -e,
        )

    def inverse(self, e, p=1):
        return self.one_of(lambda: e**-p, lambda: 1 / e**p, lambda: (1 / e) ** p)

    def root(self, e):
        return self.one_of(lambda: sqrt(e), lambda: e**0.5, lambda: sqrt(4 * e) / 2)

    def nonnegative_convex(self, depth):
        a, b, s, t = self.affine(), self.affine(), self.positive(), self.positive()
        atoms = [
            lambda: self.square(a),
            lambda: abs(a),
            lambda: self.root(self.square(a) + self.scaled(self.square(b)) + 1),
            lambda: (abs(a) ** 3 + abs(b) ** 3) ** (1 / 3),
            lambda: self.square(a) * self.inverse(s),
            lambda: s**2.5 * self.inverse(t, 1.2),
            lambda: self.inverse(s, 0.7) * self.inverse(t),
            lambda: self.one_of(
                lambda: exp(a / 2), lambda: math.e ** (a / 2), lambda: 1 / exp(-a / 2)
            ),
            lambda: log(1 + exp(a) + exp(b)),
            lambda: s * exp(0.1 * a / s),
            lambda: pyo.cosh(a / 2),
        ]
        inner = [
            lambda: self.square(0.3 * self.nonnegative_convex(depth - 1)),
            lambda: self.nonnegative_convex(depth - 1) ** 1.3,
            lambda: self.inverse(self.positive_concave(depth - 1)),
            lambda: self.nonnegative_convex(depth - 1) + self.scaled(self.nonnegative_convex(0)),
        ]
        return self.one_of(*atoms, *(2 * inner if depth else ()))

    def positive_concave(self, depth):
        s, t = self.positive(), self.positive()
        atoms = [
            lambda: s,
            lambda: self.one_of(lambda: self.root(s * t), lambda: self.root(s) * self.root(t)),
            lambda: s**0.3 * t**0.45,
            lambda: log(1 + s),
            lambda: self.inverse(self.inverse(s) + self.inverse(t)),
        ]
        inner = [
            lambda: self.root(self.positive_concave(depth - 1)),
            lambda: log(1 + self.positive_concave(depth - 1)),
            lambda: self.positive_concave(depth - 1) + self.scaled(self.positive_concave(0)),
        ]
        return self.one_of(*atoms, *(inner if depth else ()))

    def term(self):
        a, b, s, t = self.affine(), self.affine(), self.positive(), self.positive()
        return self.scaled(
            self.one_of(
                lambda: self.nonnegative_convex(2),
                lambda: self.nonnegative_convex(1),
                lambda: -self.positive_concave(2),
                lambda: -log(self.positive_concave(1)),
                lambda: self.one_of(lambda: s * log(s / t), lambda: s * log(s) - log(t) * s),
                lambda: self.one_of(lambda: -s / (2 + s), lambda: -s * (s + 2) ** -1),
                lambda: self.square(a) + a * b + self.square(b),
                lambda: self.affine(),
            )
        )


def wild(m, rng, names, depth):
    """Any expression at all."""
    if not depth or rng.random() < 0.12:
        var = m.component(names[rng.integers(len(names))])
        return (
            var
            if rng.random() < 0.7
            else float(rng.choice([-1, 2, 0.5])) * var + float(rng.choice([1, 3, -1]))
        )
    e = wild(m, rng, names, depth - 1)
    other = lambda: wild(m, rng, names, int(rng.integers(depth)))  # noqa: E731
    options = [
        lambda: e + other(), lambda: e - 0.7 * other(), lambda: e * other(), lambda: e * other(),
        lambda: e / other(), lambda: e + float(rng.choice([-1, 1, 2])), lambda: -e,
        lambda: e ** float(rng.choice([2, 2, 3, 4, 0.5, 1.5, 0.3, -1, -2, -0.5])),
        lambda: e**2, lambda: exp(0.5 * e), lambda: log(e), lambda: sqrt(e),
        lambda: e if re.search(r"\*\*\(?-?\d\.[1-9]", str(e)) else abs(e),  # abs makes complex real
    ]  # fmt: skip
    return options[rng.integers(len(options))]()


def samples(m, rng, e, count):
    variables = list(m.component_data_objects(pyo.Var))
    points = []
    for _ in range(count):
        randomise(m, rng)
        points.append((np.array([var.value for var in variables]), value_of(e)))
    return variables, [(x, f) for x, f in points if abs(f) < 1e3]


def midpoints(variables, points, e):
    """The values at two points, and at the one halfway between."""
    for (x, f), (y, g) in zip(points, points[1:], strict=False):
        for var, value in zip(variables, (x + y) / 2, strict=True):
            var.set_value(float(value), skip_validation=True)
        yield f, g, value_of(e)


def is_accepted(m):
    try:
        detect(m)
    except NotConicError:
        return False
    return True


class Properties(DetectionCase):
    def test_a_convex_expression_has_its_value_however_it_is_spelled(self):
        for seed in range(120 * ROUNDS):
            m, self.rng = small_model(t=(None, None)), np.random.default_rng(seed)
            draw = Convex(m, self.rng)
            terms = [draw.term() for _ in range(self.rng.integers(1, 4))]
            cut, c = int(self.rng.integers(len(terms) + 1)), draw.weight()
            left, right = sum(terms[:cut]), m.t - sum(terms[cut:])
            m.epigraph = pyo.Constraint(
                expr=draw.pick(left <= right, c * right >= c * left, -c * (left - right) >= 0)
            )
            m.objective = pyo.Objective(expr=m.t)
            with self.subTest(seed=seed, constraint=str(m.epigraph.expr)):
                translation = detect(m)
                del translation.columns[m.t]  # the one variable that is not fixed
                for _ in range(2):
                    randomise(m, self.rng)
                    expected = pyo.value(sum(terms))
                    delta = 2e-5 * max(1, abs(expected))
                    self.assertAlmostEqual(conic_value(translation), expected, delta=delta)

    def test_no_expression_with_a_witness_of_nonconvexity_is_taken_for_convex(self):
        witnesses = 0
        for seed in range(250 * ROUNDS):
            m, rng = small_model(), np.random.default_rng(seed)
            e = wild(m, rng, "xyuvw"[: 1 + seed % 5][-3:], 1 + seed % 4)
            variables, points = samples(m, rng, e, 25)
            if len(points) < 2:
                continue
            level = float(np.median([f for _, f in points]))
            triples = list(midpoints(variables, points, e))
            with self.subTest(seed=seed, expression=str(e)):
                if any(not middle <= (f + g) / 2 + 1e-6 for f, g, middle in triples):
                    witnesses += 1
                    m.objective = pyo.Objective(expr=e)
                    self.assert_refused_or_in_pieces(m, m.objective, e, rng)
                if any(max(f, g) <= level and not mid <= level + 1e-6 for f, g, mid in triples):
                    m.limit = pyo.Constraint(expr=e <= level)
                    self.assert_refused_or_in_pieces(m, m.limit, e, rng)
        self.assertGreater(witnesses, 90 * ROUNDS)

    def assert_refused_or_in_pieces(self, m, component, e, rng):
        m.del_component(component)
        m.role = component
        if is_accepted(m):
            self.assertTrue(detect(m).problem.is_discrete)
            self.compare(m, e, rng)
        m.del_component(component)

    def test_whatever_is_accepted_is_exact(self):
        accepted = 0
        for seed in range(50 * ROUNDS):
            m, rng = small_model(), np.random.default_rng(seed)
            e = wild(
                m, rng, ["xyu", "xuv", "aux", "nxa", "kab", "uw", "abx"][seed % 7], 2 + seed % 3
            )
            points = samples(m, rng, e, 9)[1]
            if not points:
                continue
            level = float(np.median([f for _, f in points])) + 0.01
            for role in (
                pyo.Constraint(expr=e <= level),
                pyo.Constraint(expr=e >= level),
                pyo.Objective(expr=e, sense=[pyo.minimize, pyo.maximize][seed % 2]),
            ):
                m.role = role
                if is_accepted(m):
                    accepted += 1
                    with self.subTest(seed=seed, role=str(role.expr)):
                        self.compare(m, e, rng)
                m.del_component(role)
        self.assertGreater(accepted, 30 * ROUNDS)

    def compare(self, m, e, rng):
        translation = detect(m)
        for _ in range(3):
            randomise(m, rng)
            expected, point = value_of(e), {v.name: v.value for v in translation.columns}
            if math.isnan(expected):
                # At whole values a factor may vanish, and zero times anything is zero.
                if not any(var.is_integer() for var in translation.columns):
                    self.assertTrue(math.isnan(conic_value(translation)), point)
            elif abs(expected) <= 1e3:
                self.assert_same_at_point(m.role, translation, expected, point)

    def test_a_relaxed_equality_has_the_optimum_of_the_equality(self):
        accepted = 0
        for seed in range(60 * ROUNDS):
            rng = np.random.default_rng(seed)
            m = small_model(t=[(None, None), (0, None), (-1, 6)][seed % 3])
            name = "ux"[seed % 2]
            free, definition = m.component(name), wild(m, rng, name, 1 + seed % 5 % 2)
            m.define = pyo.Constraint(expr=m.t == definition)
            m.limit = pyo.Constraint(expr=wild(m, rng, "t" + name, 1) <= 3)
            m.objective = pyo.Objective(expr=wild(m, rng, "t", 1) + float(rng.normal()) * free)
            if not is_accepted(m):
                continue
            best = least_on_a_grid(m, free, definition)
            translation = detect(m)
            solution = pipeline.solve(translation.problem, OPTIONS, verify=translation.verify)
            with self.subTest(
                seed=seed, model=[str(c.expr) for c in (m.define, m.limit, m.objective)]
            ):
                if abs(best) < 50 and solution.status is not Status.UNBOUNDED:
                    accepted += 1
                    self.assertLessEqual(solution.objective, best + 1e-4)
                    if solution.objective > best - 5:  # else it falls for ever, as log(u) does
                        self.assertEqual(solution.status, Status.OPTIMAL)
        self.assertGreater(accepted, 10 * ROUNDS)


def least_on_a_grid(m, free, definition):
    best = math.inf
    for value in np.linspace(*free.bounds, 101).tolist():
        free.value = value
        m.t.set_value(t := value_of(definition), skip_validation=True)
        within = (m.t.lb is None or t >= m.t.lb) and (m.t.ub is None or t <= m.t.ub)
        if within and slack(m.limit) >= 0 and value_of(m.objective.expr) < best:
            best = value_of(m.objective.expr)
    return best
