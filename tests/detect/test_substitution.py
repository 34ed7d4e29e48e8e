"""What only linear equalities, or all the disjuncts of a disjunction, show to be convex."""

import itertools
import math

import numpy as np
import pyomo.environ as pyo
from pyomo.contrib.mindtpy.tests.nonconvex3 import Nonconvex3
from pyomo.gdp import Disjunction

from pyomo_conicoa import explain
from pyomo_conicoa.detect import detect
from pyomo_conicoa.detect.canonicalise.elimination import solved
from tests.detect.draws import Draw, DrawnCase, choices, least, measured, numbers, pick, unit
from tests.detect.test_models import problem
from tests.detection import DetectionCase


def pricing(rng):
    """Revenue is concave if demand falls with the price, and nothing continuous shifts it."""
    a, b = numbers(rng, 8, 12), numbers(rng, 0.5, 1.5) * pick(rng, 1, 1, 1, -1)
    lift, wage, size = numbers(rng, 0.5, 3, 3)
    shift = pick(rng, "none", "none", "binary", "continuous")
    m = pyo.ConcreteModel()
    price, q = measured(m, "price", rng, 1, 7), measured(m, "q", rng, 0, 30)
    m.lines = pyo.Var(within=pyo.Integers, bounds=(0, 4))
    m.ad = pyo.Var(within=pyo.Binary if shift == "binary" else pyo.Reals, bounds=(0, 1))
    lift *= shift != "none"
    m.rows, row = pyo.ConstraintList(), unit(rng)
    demand = a - b * price + lift * m.ad
    if rng.integers(2):
        lost = measured(m, "lost", rng)
        m.rows.add(lost == a - demand)
        demand = a - lost
    m.rows.add(row * q == row * demand)
    m.rows.add(q <= (3 + size) * m.lines)
    revenue = pick(rng, (price - 1) * q, price * q - q)
    if rng.integers(2):
        named = measured(m, "revenue", rng)
        m.rows.add(pick(rng, named == revenue, named <= revenue))
        revenue = named
    best = math.inf
    for n, ad in itertools.product(
        range(5), np.linspace(0, 1, 2 if shift != "continuous" else 4001)
    ):
        ends = sorted((a + lift * ad - sold) / b for sold in (0, (3 + size) * n))
        if (lo := max(ends[0], 1)) <= (hi := min(ends[1], 7)):
            for p in lo, hi, min(max((a + lift * ad + b) / (2 * b), lo), hi):
                best = min(best, wage * n + 3 * ad - (p - 1) * (a + lift * ad - b * p))
    return Draw(m, wage * m.lines + 3 * m.ad - revenue, best, b > 0 and shift != "continuous")


def sizes(rng, kinds=("sum", "one", "at most one", "disjunction", "lots", "loose")):
    """A size that is continuous by its domain, in terms that only a discrete one allows."""
    kind, (w, k), top = pick(rng, *kinds), numbers(rng, 0.5, 3, 2), numbers(rng, 3, 9)
    steps = numbers(rng, 0.2, 2, 4) if kind in ("sum", "loose") else numbers(rng, 0.2, 8, 14)
    m = pyo.ConcreteModel()
    x, y = measured(m, "x", rng, 0, top), measured(m, "y", rng, 0, 4)
    m.z, m.rows = pyo.Var(range(len(steps)), within=pyo.Binary), pyo.ConstraintList()
    chosen = sum(step * z for step, z in zip(steps, m.z.values(), strict=True))
    if kind == "disjunction":
        m.choice, values = Disjunction(expr=[[x == step] for step in steps[:4]]), steps[:4]
    elif kind == "lots":
        m.n = pyo.Var(within=pyo.Integers, bounds=(1, 20))
        m.rows.add(x == 0.1 + 0.3 * m.n)
        values = 0.1 + 0.3 * np.arange(1, 21)
    elif kind == "loose":
        m.rows.add(x == chosen + measured(m, "slack", rng, 0, 0.3))
        values = np.add.outer(choices(4) @ steps, np.linspace(0, 0.3, 601)).ravel()
        values = np.append(values, [top] * int(abs(values - top).min() < 1e-9))
    elif kind == "sum":
        m.rows.add(x == chosen)
        values = choices(4) @ steps
    else:
        m.rows.add(x == chosen)
        m.rows.add(sum(m.z.values()) == 1 if kind == "one" else sum(m.z.values()) <= 1)
        values = steps if kind == "one" else [0, *steps]
    curve = pick(
        rng, lambda x, f: f.sin(w * x), lambda x, f: (x + 1) ** 0.6, lambda x, f: x * f.cos(x)
    )

    def cost(x, y, f):
        return 2 * curve(x, f) + (y - 3) ** 2 + k * x * y / 4 - x / 2

    costs = [cost(v, min(max(3 - k * v / 8, 0), 4), math) for v in values if v <= top + 1e-9]
    return Draw(m, cost(x, y, pyo), min(costs, default=math.inf), kind != "loose")


def accounts(rng):
    """A lower cost raises the tax too. It pays if the rate is below 1, and no cap is in the way."""
    rate, cap = pick(rng, 0.3, 0.3, 0.9, 1.4), pick(rng, None, None, None, 2.0)
    price, fee, curve = numbers(rng, 2, 6), numbers(rng, 0.2, 1), pick(rng, 2, 1.5)
    m = pyo.ConcreteModel()
    x, cost = measured(m, "x", rng, 0, 5), measured(m, "cost", rng)
    profit, tax = measured(m, "profit", rng, None, cap), measured(m, "tax", rng)
    m.n, m.rows = pyo.Var(within=pyo.Integers, bounds=(0, 5)), pyo.ConstraintList()
    rows = [x <= m.n, cost == x**curve, profit == price * x - cost, tax == rate * profit]
    for k in rng.permutation(4):
        m.rows.add(rows[k])
    best = math.inf
    for n in range(6):
        grid = np.linspace(0, n, 200_001)
        gains = price * grid - grid**curve
        best = min(best, fee * n + ((rate - 1) * gains[gains <= (cap or math.inf)]).min())
    return Draw(m, fee * m.n + tax - profit, best, rate < 1 and not cap)


def whole_squares(rng):
    """An integer may be lowered to a square only if that is whole."""
    weight, aim, price = pick(rng, 1, 2, 0.5), numbers(rng, 1, 6), numbers(rng, 0.1, 1)
    m = pyo.ConcreteModel()
    m.x, m.square = pyo.Var(within=pyo.NonNegativeIntegers), pyo.Var(within=pyo.Integers)
    size = pick(rng, 1, 4, 0.25)
    m.define = pyo.Constraint(expr=size * m.square == size * weight * m.x**2)
    costs = [
        price * weight * x * x + 3 * (x - aim) ** 2 for x in range(20) if weight * x * x % 1 == 0
    ]
    return Draw(m, price * m.square + 3 * (m.x - aim) ** 2, min(costs), weight != 0.5)


def ranges(rng):
    """Each curve is convex from 0 to 7. Only the disjuncts say so, if they all do."""
    curve = pick(rng, lambda x: x**3 / 9, lambda x: x / (7 - x), lambda x: (x - 7) ** 3 / -30)
    spans = np.sort(numbers(rng, 0, 6.5, (3, 2))).tolist()
    spans[2] = pick(rng, spans[2], spans[2], [-3.0, -1.0], [7.5, 9.0])
    rents, slope, far = numbers(rng, 0, 2, 3), numbers(rng, -2, 2), pick(rng, 20, 1e9, None)
    m = pyo.ConcreteModel()
    x = measured(m, "x", rng, far and -far, far)
    m.site = Disjunction(
        expr=[
            pick(rng, [x >= lo, x <= hi], [(x - (lo + hi) / 2) ** 2 <= (hi - lo) ** 2 / 4])
            if far == 20 and hi - lo > 0.1
            else [x >= lo, x <= hi]
            for lo, hi in spans
        ]
    )
    rent = sum(r * d.binary_indicator_var for r, d in zip(rents, m.site.disjuncts, strict=True))
    costs = (
        r + least(lambda x: curve(x) + slope * x, s) for r, s in zip(rents, spans, strict=True)
    )
    return Draw(m, rent + curve(x) + slope * x, min(costs), 0 <= spans[2][0] < 7)


class Draws(DrawnCase):
    def test_pricing(self):
        self.assert_draws(pricing)

    def test_sizes(self):
        self.assert_draws(sizes)

    def test_accounts(self):
        self.assert_draws(accounts)

    def test_whole_squares(self):
        self.assert_draws(whole_squares)

    def test_ranges(self):
        self.assert_draws(ranges)

    def test_through_nl(self):
        for family in pricing, lambda rng: sizes(rng, ["sum", "one"]), accounts, whole_squares:
            self.assert_through_nl(family, 1)


def market(intercept=10.0, capacity=6.0):
    m = problem("(x - 1)*y - 0.1*y**2", sense=pyo.maximize, x=(0, 20), y=(0, 20))
    m.demand = pyo.Constraint(expr=m.y + 0.8 * m.x == intercept)
    m.capacity = pyo.Constraint(expr=m.x * m.y >= capacity)
    m.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    return m


class Models(DetectionCase):
    def test_mindtpy_s_integers_by_equalities(self):
        self.assert_optimum(Nonconvex3(), 31)

    def test_a_disjunct_s_equality_serves_that_disjunct_alone(self):
        m = problem("u")
        m.either = Disjunction(expr=[[m.u == m.v, m.u * m.v <= 1], [m.u * m.v <= -1]])
        self.assert_refused(m, "either_disjuncts[1].constraint[1]")

    def test_the_sign_of_a_sum_follows_from_every_disjunct(self):
        m = problem("(u - v)**3")
        m.either = Disjunction(expr=[[m.u - m.v >= 1], [m.u >= 1.5, m.v <= 1]])
        self.assertTrue(explain(m).is_conic)
        m.either.xor = False
        m.either.disjuncts[1].constraint[2].deactivate()
        self.assert_refused(m, "objective")

    def test_a_pooled_variance_may_have_a_variable(self):
        m = problem("sqrt(x) - a - b", "x == 0.2 + 0.7*a + 1.3*b + 0.4*c")
        self.assert_optimum(m, math.sqrt(2.2) - 2)

    def test_revenue_beside_a_volume_discount(self):
        m = problem("Expr_if(y <= 1, 2*y, 1 + y) - x*y", "y == 5 - 2*x")
        self.assert_optimum(m, -1 / 8)

    def test_many_products_with_cross_prices(self):
        m, n = pyo.ConcreteModel(), 40
        B = np.eye(n) - self.rng.uniform(0, 0.9 / n, (n, n))
        m.p, m.q = pyo.Var(range(n), bounds=(0, 99)), pyo.Var(range(n), bounds=(0, 99))
        p = np.array(list(m.p.values()))
        m.demand = pyo.Constraint(range(n), rule=lambda m, i: m.q[i] == 5 - B[i] @ p)
        m.revenue = pyo.Objective(expr=sum(m.p[i] * m.q[i] for i in m.p), sense=pyo.maximize)
        self.assert_optimum(m, 25 * np.linalg.inv(B + B.T).sum() / 2)

    def test_rounding_in_dependent_equalities_fixes_no_variable(self):
        for third in 0.1 + 0.2, 0.3 + 1e-11:
            m = problem("u*v", "u + 0.1*v + x == 1", "0.2*v - x == y", f"u + {third!r}*v == 1 + y")
            self.assert_refused(m, "objective")

    def test_the_elimination_keeps_to_its_work(self):
        x = detect(problem("u + v + x"))._parsed.variables.nodes
        rows = [({x[0]: 1.0, x[1]: 1.0}, -3.0), ({x[0]: 1.0, x[1]: -1.0}, -1.0)]
        self.assertEqual(solved(rows, [], x, 10), {x[0]: ({}, 2.0), x[1]: ({}, 1.0)})
        self.assertEqual(solved(rows, [], x, 1), {})

    def test_duals_are_those_of_the_model_as_written(self):
        def optimum(m):
            return pyo.SolverFactory("conicoa").solve(m, rel_gap=1e-9).details.objective

        for capacity in 6.0, 31.0:
            optimum(m := market(capacity=capacity))
            for c, (a, b) in (m.demand, (1e-3, 0)), (m.capacity, (0, 1e-3)):
                up, down = (optimum(market(10 + k * a, capacity + k * b)) for k in (1, -1))
                self.assertAlmostEqual(m.dual[c], (up - down) / 2e-3, delta=5e-3)
