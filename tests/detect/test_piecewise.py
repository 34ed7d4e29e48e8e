"""`Expr_if`, abs, max and min: convex as they stand, or with binaries."""

import itertools
import math

import numpy as np
import pyomo.environ as pyo
from pyomo.core.expr.numeric_expr import MaxExpression, MinExpression
from pyomo.gdp import Disjunction

from pyomo_conicoa.detect import detect
from tests.detect.draws import Draw, DrawnCase, least, measured, numbers, pick
from tests.detect.test_forms import listed, with_objective
from tests.detect.test_models import FREE
from tests.detection import DetectionCase

CONVEX = """
Expr_if(u >= 0, u, 0); Expr_if(u < 1, 0, 3*(u - 1)); Expr_if(u >= v, u, v); Expr_if(u > 0, u, -u)**2
Expr_if(u**2 >= v, u**2, v); Expr_if(u >= v, (u - v)**2 + x, x); Expr_if(u <= 1, 1, u**2)
Expr_if(abs(u - v) <= 1, (u - v)**2/2, abs(u - v) - 0.5)
Expr_if(u**2 <= 0.49, u*u, 1.4*abs(u) - 0.49)
Expr_if(between(-1, u - 2*v, 1), (u - 2*v)**2, 2*abs(u - 2*v) - 1); u*Expr_if(u >= 0, 0.9, -0.1)
Expr_if(u > 1, 2*u - 1, Expr_if(u < -1, -2*u - 1, u**2)); Expr_if(x >= 1, -log(x), 1 - x)
Expr_if(u <= 0, u, Expr_if(u <= 1, 2*u, 5*u - 3)) + x; Expr_if(u >= 0, u**3, 0)
Expr_if(x == 0, 0, x*log(x)); exp(Expr_if(u <= 0, 0, u**2)); Expr_if(u + a >= 0, (u + a)**2, 0)
"""


def tariff(rng):
    """Tiers of slopes and curvatures, in random spellings. A step between two is not covered."""
    count, origin = int(rng.integers(2, 5)), pick(rng, 0, 0, 1000)
    knots = np.cumsum(numbers(rng, 0.5, 2, count + 1)).round(2).tolist()
    bends = [pick(rng, 0, 0, 0.5) for _ in range(count)]
    rates = pick(rng, sorted, list)(numbers(rng, -3, 3, count))
    step, bounded = pick(rng, 0, 0, 0, 0, 0.5), pick(rng, True, True, False)
    levels = [0.0]
    for k, width in enumerate(np.diff(knots)):
        levels.append(levels[-1] + rates[k] * width + bends[k] * width**2 + step * (k == 0))

    def tier(k, s):
        return float(levels[k]) + rates[k] * (s - knots[k]) + bends[k] * (s - knots[k]) ** 2

    m = pyo.ConcreteModel()
    ends = (origin + knots[0], origin + knots[-1]) if bounded else (None, None)
    s = measured(m, "x", rng, *ends) - origin
    price = tier(count - 1, s)
    for k in reversed(range(count - 1)):
        low, knot = tier(k, s), knots[k + 1]
        price = pyo.Expr_if(*pick(rng, (s <= knot, low, price), (2 * s > 2 * knot, price, low)))
    aim, role = numbers(rng, knots[0], knots[-1]), pick(rng, "plain", "named", "switched")
    points = [knots[0] - 9 * (not bounded), *knots[1:-1], knots[-1] + 9 * (not bounded)]
    best = min(
        least(lambda s, k=k: tier(k, s) + (s - aim) ** 2, points[k : k + 2]) for k in range(count)
    )
    if role == "named":
        named = measured(m, "price", rng)
        m.define, price = pyo.Constraint(expr=named == price), named
    elif role == "switched" and bounded:
        m.on = pyo.Var(within=pyo.Binary)
        price, best = m.on * price + (1 - m.on), min(best, 1)
    slopes = [r + 2 * b * w for r, b, w in zip(rates, bends, np.diff(knots), strict=True)]
    convex = all(left <= right for left, right in zip(slopes, rates[1:], strict=False))
    return Draw(m, price + (s - aim) ** 2, best, not step and (bounded or convex))


def extremes(rng, roles=("objective", "limit", "equality", "disjunct")):
    """abs, max and min of integers with any sign, where the table would be too large."""
    m = pyo.ConcreteModel()
    m.n = pyo.Var(range(3), within=pyo.Integers, bounds=(-5, 6))
    A, c = rng.integers(-3, 4, (3, 4)), np.array(numbers(rng, -1, 1, 3))
    A[np.arange(3), np.arange(3)] = 2
    A[0, 1:3] = 1, -3
    size, sign = pick(rng, 1.0, 0.125, 1000.0), pick(rng, 1, -1)
    shape = pick(
        rng,
        lambda u, most, fewest: abs(u[0]),
        lambda u, most, fewest: most(u),
        lambda u, most, fewest: fewest((u[0], u[1])),
        lambda u, most, fewest: abs(abs(u[0]) - most((u[1], u[2]))),
    )
    n = np.array([*m.n.values(), 1])
    e = sign * shape(tuple(size * A @ n), MaxExpression, MinExpression) / size
    N = np.array(list(itertools.product(range(-5, 7), range(-5, 7), range(-5, 7), [1])))
    values = sign * shape(tuple(A @ N.T), np.maximum.reduce, np.minimum.reduce)
    role, level = pick(rng, *roles), int(np.quantile(values, 0.3))
    cost, costs = c @ n[:3], N[:, :3] @ c
    if role == "objective":
        return Draw(m, cost + 0.3 * e, (costs + 0.3 * values).min(), True)
    if role == "disjunct":
        m.either = Disjunction(expr=[[e <= level], [m.n[0] == 0, m.n[1] == 1]])
        fits = (values <= level) | ((N[:, 0] == 0) & (N[:, 1] == 1))
    else:
        m.limit = pyo.Constraint(expr=e <= level if role == "limit" else e == level)
        fits = values <= level if role == "limit" else values == level
    return Draw(m, cost, costs[fits].min(initial=math.inf), True)


def huber(rng):
    """A robust location. With another slope in its tails, the loss is continuous and not convex."""
    data, delta, tail = numbers(rng, -4, 4, 4), numbers(rng, 0.3, 2), pick(rng, 1, 1, 1.5, 0.4)
    far, m = pick(rng, None, 9, 1e9 if tail >= 1 else 9), pyo.ConcreteModel()
    x, y = measured(m, "x", rng, far and -far, far), measured(m, "y", rng, 0, 1)

    def loss(r, choose, test):
        return choose(test, r**2 / 2, tail * delta * (abs(r) - delta) + delta**2 / 2)

    def written(r):
        tests = abs(r) <= delta, r**2 < delta**2, pyo.inequality(-delta, r, delta)
        return loss(r, pyo.Expr_if, pick(rng, *tests))

    def value(s):
        return sum(float(loss(s - d, np.where, abs(s - d) <= delta)) for d in data)

    best = least(value, [d + k * delta for d in data for k in (-1, 1)])
    return Draw(m, sum(written(x + y - d) for d in data) + y, best, tail >= 1 or bool(far))


class Draws(DrawnCase):
    def test_tariffs(self):
        self.assert_draws(tariff)

    def test_what_a_shift_leaves_of_a_bound_sets_no_unit(self):
        self.assert_draws(tariff, [44, 97, 196, 314, 444])

    def test_extremes(self):
        self.assert_draws(extremes)

    def test_huber(self):
        self.assert_draws(huber)

    def test_through_nl(self):
        self.assert_through_nl(tariff)
        self.assert_through_nl(huber)
        m = with_objective("abs(u - 2*v) + 0.1*u", pyo.maximize)
        m.goal = pyo.Expression(expr=m.objective.expr)
        self.assert_near(self.value_through_nl(m), 7.8)


class Forms(DetectionCase):
    def test_convex_ones_need_no_binary_and_no_bound(self):
        for text in listed(CONVEX):
            with self.subTest(text):
                self.assert_same_function(with_objective(text, x=(0, 3)))
                p = detect(with_objective(text, u=FREE, v=FREE, x=(0, 3))).problem
                self.assertEqual((p.integer.sum(), p.sos), ("+ a" in text, ()))

    def test_a_jump_is_named(self):
        for text, saying in (
            ("Expr_if(u <= 1, u, u + 1e-9)", "is not continuous where u is 1."),
            ("Expr_if(u == 1, -5, u)", "is not continuous where u is 1."),
            ("Expr_if(x > 0, 5 + x, 0)", "is not continuous where x is 0."),
            ("Expr_if(u >= v, x, y)", "is not known to be continuous"),
        ):
            self.assert_refused(with_objective(text, x=(0, 3)), "objective", saying=saying)

    def test_a_jump_outside_the_bounds_does_not_count(self):
        self.assert_same_function(with_objective("Expr_if(u <= 2, u**2, -9)"))

    def test_a_branch_must_be_defined_where_it_is_taken(self):
        self.assert_optimum(with_objective("Expr_if(u >= 1, -log(u), 1 - u) + 2*u"), -1)
        self.assert_refused(with_objective("Expr_if(u <= 1, sqrt(u)**2, u)"), "objective")
