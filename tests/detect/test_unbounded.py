"""Switches on variables with no bound, and complementarity."""

import math
from unittest import mock

import numpy as np
import pyomo.environ as pyo
from pyomo.gdp import Disjunct, Disjunction
from pyomo.mpec import Complementarity, complements

from pyomo_conicoa import InputError
from pyomo_conicoa.detect import detect
from pyomo_conicoa.detect.bounds.polyhedron import Polyhedron
from tests.detect.draws import Draw, DrawnCase, least, measured, numbers, pick, unit
from tests.detect.test_models import FREE, problem
from tests.detection import DetectionCase


def switched(rng):
    """A count times a function of an unbounded amount. A negative count turns the curve over."""
    lo, hi = pick(rng, (None, None), (0, None), (-1.5, None), (None, 2.5), (1.5, None))
    fewest, most = pick(rng, (0, 1), (0, 1), (0, 3), (-1, 2))
    (aim, slope, fee), m = numbers(rng, -3, 3, 3), pyo.ConcreteModel()
    x = measured(m, "x", rng, lo, hi)
    m.n = pyo.Var(within=pyo.Integers, bounds=(fewest, most))
    linear = lambda x, f: slope * x  # noqa: E731
    curve = pick(rng, linear, linear, lambda x, f: (x - 1) ** 2 / 4, lambda x, f: f.sqrt(1 + x**2))

    def cost(n, x, f):
        return n * curve(x, f) + fee * n + (x - aim) ** 2

    span = -15 if lo is None else lo, hi or 15
    best = min(least(lambda x, n=n: cost(n, x, math), span) for n in range(fewest, most + 1))
    return Draw(m, cost(m.n, x, pyo), best, fewest == 0 or curve is linear)


def regions(rng):
    """The nearest point in one of several half planes, lines and discs, which may be nested."""
    m, aim = pyo.ConcreteModel(), np.array(numbers(rng, -4, 4, 2))
    x = np.array([measured(m, name, rng) for name in "xy"])
    rents, rows, distances, covered = numbers(rng, 0, 3, 3), [], [], True
    for kind in (pick(rng, "half", "line", "disc", "axis", "half", "line", "hole") for _ in rents):
        a, b = np.array(numbers(rng, 0.3, 2, 2)) * rng.choice([-1, 1], 2), numbers(rng, 0.5, 3)
        over, apart = (a @ aim - b) / np.hypot(*a), np.hypot(*(aim - a)) - b
        row, distance = {
            "half": (a @ x <= b, max(over, 0)),
            "line": (a @ x == b, over),
            "axis": (x[0] == b, aim[0] - b),
            "disc": (sum((x - a) ** 2) <= b * b, max(apart, 0)),
            "hole": (sum((x - a) ** 2) >= b * b, min(apart, 0)),
        }[kind]
        rows, distances = [*rows, row], [*distances, distance]
        covered &= kind != "hole"
    m.region, m.outer = Disjunct(range(3)), Disjunct()
    for region, row in zip(m.region.values(), rows, strict=True):
        region.holds = pyo.Constraint(expr=row)
    if rng.integers(2):
        m.outer.choice = Disjunction(expr=[m.region[1], m.region[2]])
        m.choice = Disjunction(expr=[m.region[0], m.outer])
    else:
        m.choice = Disjunction(expr=list(m.region.values()))
    rent = sum(r * d.binary_indicator_var for r, d in zip(rents, m.region.values(), strict=True))
    return Draw(m, rent + sum((x - aim) ** 2), min(rents + np.square(distances)), covered)


def follower(rng, spellings=("product", "expanded", "at most", "sum", "mpec", "range", "near")):
    """A leader sets x, and each y is a clipped affine function of it, by its KKT conditions."""
    spelling, m = pick(rng, *spellings), pyo.ConcreteModel()
    x, top = measured(m, "x", rng), 1.5 if spelling == "range" else math.inf
    slopes, offsets, aims = (numbers(rng, -2, 2, 2) for _ in range(3))
    m.rows, m.pairs = pyo.ConstraintList(), Complementarity(range(2))
    ys, products, row = [], [], unit(rng)
    for k in range(2):
        y = measured(m, f"y{k}", rng, None if spelling in ("mpec", "range") else 0)
        gap = y - slopes[k] * x - offsets[k]
        if spelling == "mpec":
            m.pairs[k] = pick(rng, complements(y >= 0, gap >= 0), complements(-gap <= 0, y >= 0))
        elif spelling == "range":
            m.pairs[k] = complements(pyo.inequality(0, y, top), gap)
        else:
            m.rows.add(gap >= 0)
        expanded = y * y - slopes[k] * y * x - offsets[k] * y
        ys, products = (
            [*ys, y],
            [*products, row * (expanded if spelling == "expanded" else y * gap)],
        )
    for product in [sum(products)] if spelling == "sum" else products:
        if spelling in ("product", "expanded", "sum"):
            m.rows.add(product == 0)
        elif spelling in ("at most", "near"):
            m.rows.add(product <= (0.5 * row if spelling == "near" else 0))

    def cost(x):
        pulls = np.array(slopes) * x + offsets
        most = (pulls + np.sqrt(pulls**2 + 2)) / 2 if spelling == "near" else None
        y = np.clip(pulls, 0, top) if most is None else np.clip(aims, np.maximum(pulls, 0), most)
        return (x - 1) ** 2 + ((y - aims) ** 2).sum()

    kinks = [(v - o) / s for s, o in zip(slopes, offsets, strict=True) if s for v in (0, 1.5)]
    best = least(cost, [-9, 9, *np.clip(kinks, -9, 9)])
    goal = (x - 1) ** 2 + sum((y - aim) ** 2 for y, aim in zip(ys, aims, strict=True))
    return Draw(m, goal, best, spelling != "near")


class Draws(DrawnCase):
    def test_switches(self):
        self.assert_draws(switched)

    def test_disjuncts(self):
        self.assert_draws(regions)

    def test_complementarity(self):
        self.assert_draws(follower)

    def test_through_nl(self):
        self.assert_through_nl(switched)
        self.assert_through_nl(lambda rng: follower(rng, ["product"]), 1)
        for seed in range(3):
            draw = follower(np.random.default_rng(seed), ["mpec"])
            draw.model.goal = pyo.Objective(expr=draw.cost)
            pyo.TransformationFactory("mpec.nl").apply_to(draw.model)
            self.assert_near(self.value_through_nl(draw.model), draw.optimum)

    def test_a_body_complements_any_bounds_in_nl(self):
        for lo, hi, aim in (0, 1, 3), (0, 1, -2), (0, 1, 0.5), (None, 1, 3), (None, None, 3):
            m = pyo.ConcreteModel()
            m.x, m.y = pyo.Var(), pyo.Var(bounds=(lo, hi))
            m.pair = pyo.Constraint(expr=m.y - m.x >= 0)
            m.pair._complementarity, m.pair._vid = 3, id(m.y)  # as mpec.nl marks it
            m.goal = pyo.Objective(expr=(m.x - aim) ** 2 + 0.01 * (m.y - 0.7) ** 2)
            self.value_through_nl(m)
            expected = np.clip(m.x.value, -9 if lo is None else lo, hi or 9)
            self.assertAlmostEqual(m.y.value, expected, places=6)
            self.assertAlmostEqual(m.x.value, aim, delta=0.03)


class Models(DetectionCase):
    def status(self, m):
        return pyo.SolverFactory("conicoa").solve(m, threads=1, mip_solver="scip").details.status

    def test_a_bounded_switch_keeps_its_big_m(self):
        self.assertEqual(detect(problem("a*u")).problem.sos, ())

    def test_an_unbounded_model_is_told_from_an_unbounded_relaxation(self):
        self.assertEqual(self.status(problem("a*u", u=FREE)), "unbounded")
        self.assert_optimum(problem("a*u + (1 - a)*v", "u >= 5*a - 9", "a*u >= -3", u=FREE), -3)

    def test_a_linear_model_whose_relaxation_is_unbounded(self):
        for price in 1, 9:
            rows = "u*v == 0", "u <= 3 + v", "v <= 2 + 2*u"
            m = problem(f"-u - {price}*v", *rows, u=(0, None), v=(0, None))
            self.assert_optimum(m, -max(3, 2 * price))

    def test_many_pairs_take_few_linear_programs_and_leave_some(self):
        m = problem("x", "u + x - y >= 0", "y - x - v >= 0")
        m.p, m.q = (pyo.Var(range(60), bounds=(0, None)) for _ in range(2))
        m.some = pyo.Constraint(expr=sum(m.p.values()) + sum(m.q.values()) >= 1)
        m.pairs = pyo.Constraint(range(60), rule=lambda m, i: m.p[i] * m.q[i] == 0)
        m.signed = pyo.Constraint(expr=(m.u - m.v) ** 3 <= m.z)
        with mock.patch.object(
            Polyhedron, "least", autospec=True, side_effect=Polyhedron.least
        ) as programs:
            self.assertEqual(len(detect(m).problem.sos), 60)
        self.assertLess(programs.call_count, 100)

    def test_one_of_three_factors_is_zero(self):
        m = problem("(u - 1)**2 + (v - 2)**2 + (x - 3)**2", "u*v*(x - 2.5) == 0", u=FREE)
        self.assert_optimum(m, 0.25)

    def test_a_product_of_unknown_signs_is_no_complementarity(self):
        self.assert_refused(problem("u", "x*u + y*v == 0"), "limit[0]")

    def test_a_set_in_a_disjunct_needs_no_bounds(self):
        m = problem("(u - 1)**2 + (v - 2)**2", u=FREE, v=FREE)
        m.apart, m.free = Disjunct(), Disjunct()
        m.apart.one = pyo.SOSConstraint(rule=lambda _: [m.u, m.v], sos=1)
        m.choice = Disjunction(expr=[m.apart, m.free])
        for fee in 0.5, 3:
            m.objective.expr = (m.u - 1) ** 2 + (m.v - 2) ** 2 + fee * m.free.binary_indicator_var
            self.assert_optimum(m, min(fee, 1))

    def test_what_a_complementarity_cannot_be(self):
        m = problem("x")
        m.pair = Complementarity(expr=complements(m.x**2 <= 1, m.y >= 1))
        self.assert_refused(m, "pair", saying="is not affine")
        m.pair.set_value(complements(m.x >= 1, m.y))
        with self.assertRaisesRegex(InputError, "pair: .* exactly two finite bounds"):
            detect(m)

    def test_a_complementarity_is_named_in_a_conflict(self):
        m = problem("x")
        m.pair = Complementarity(expr=complements(m.x >= 0, m.y >= 0))
        results = pyo.SolverFactory("conicoa").solve(m, conflict=True)
        self.assertEqual(results.details.conflict.constraints, ["pair"])
