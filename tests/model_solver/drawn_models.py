"""Small random models on both sides of each reformulation's conditions.

A family takes a `Drawing`. The same seed gives the same model in any units, so the oracle can have
it in plain ones.
"""

import numpy as np
import pyomo.environ as pyo
from pyomo.environ import cos, exp, log, sin, sqrt


class Drawing:
    def __init__(self, seed, odd_units):
        self.rng, self.model = np.random.default_rng(seed), pyo.ConcreteModel()
        self._units = np.random.default_rng([seed, 1]) if odd_units else None
        self.model.x, self.model.rows = pyo.VarList(), pyo.ConstraintList()
        self.objective_unit, self.vouched = 1.0, []

    def unit(self):
        return float(10 ** self._units.uniform(-4, 4)) if self._units else 1.0

    def number(self, lo, hi):
        return round(float(self.rng.uniform(lo, hi)), 2)

    def chance(self, p):
        return self.rng.random() < p

    def pick(self, *options):
        return options[self.rng.integers(len(options))]

    def real(self, lo, hi):
        x, unit = self.model.x.add(), self.unit()
        x.bounds = lo * unit, hi * unit
        return x / unit if self._units else x

    def whole(self, lo, hi):
        n = self.model.x.add()
        n.domain, n.bounds = pyo.Integers, (lo, hi)
        return n

    def linear(self, xs, lo=-1, hi=1):
        return sum((self.number(lo, hi) or 0.5) * x for x in xs)

    def at_most(self, left, right):
        unit = self.unit()
        return self.model.rows.add(unit * left <= unit * right)

    def equal(self, left, right):
        unit = self.unit()
        return self.model.rows.add(unit * left == unit * right)

    def optimise(self, expression, maximise):
        self.objective_unit = self.unit()
        sign = self.pick(1, -1)
        sense = pyo.maximize if maximise == (sign > 0) else pyo.minimize
        self.model.goal = pyo.Objective(expr=sign * self.objective_unit * expression, sense=sense)


def equalities(d):
    """The prices decide whether the convex side of a yield is enough."""
    feed, made = [d.real(0, 3) for _ in range(2)], [d.real(0, d.number(0.8, 4)) for _ in range(2)]
    on = [d.whole(0, 1) for _ in range(2)]
    for x, y, z in zip(feed, made, on, strict=True):
        left, right = d.pick((exp(y) - 1, x), (y, 1.2 * log(1 + x)), (y**2 + y, x))
        if d.chance(0.3):
            d.at_most(left - right, 60 * (1 - z))
            d.at_most(right - left, 60 * (1 - z))
        else:
            d.equal(left, right)
        d.at_most(x, 3 * z)
        d.at_most(y, 4 * z)
    d.pick(d.equal, d.at_most)(d.number(0.2, 2.2), sum(made))
    d.at_most(made[0], d.number(0.5, 3) * made[1] + d.number(0, 1))
    cost = d.linear(feed, -0.5, 2) + d.linear(made, -3, 1) + d.linear(on, 0, 1)
    d.optimise(cost, maximise=False)


def monotone(d):
    """Factors may be negative, and a product may be pushed the wrong way."""
    x, y = (d.real(d.pick(0, 0, 0.5, -2), d.number(1, 4)) for _ in range(2))
    n = d.whole(d.pick(0, 1), 3)
    d.at_most(d.linear([x, y, n], 0.3, 2), d.number(1, 6))
    d.at_most(d.linear([x, y, n]), d.number(-0.3, 2))
    a, b = d.number(-0.5, 2), d.number(0.2, 1.5)
    distance = (x - a) ** 2 + b * (y - n) ** 2
    objective, maximise = d.pick(
        (x * y, True),
        ((x + a) * (y + b) * (n + 1), True),
        ((x + a) * (5 - y - b * x) + 3, True),
        (x * exp(-b * x - y**2) * (y + 2.5), True),
        ((x + 2) ** 1.5 * (y + 2) ** b * (n + x + 2), True),
        (exp(-distance), True),
        (1 / (1 + distance), True),
        (log(1 + distance), False),
        (sqrt(exp(x) + distance), False),
        ((x - y + n - a) ** 3, False),
        (exp(x**2) / (y + 3) * (n + 1), False),
        (x * y - 0.3 * x * n, True),
    )
    d.optimise(objective, maximise != d.chance(0.12))


def ratios(d):
    """The numerator may be negative, and the divisor may change its sign."""
    x, y, n = d.real(0, 3), d.real(-1, 2), d.whole(0, 3)
    d.at_most(d.linear([x, y, n]), d.number(0, 2))
    d.at_most(d.number(0, 2), d.linear([x, y, n], 0.2, 1))
    affine = [d.linear([x, y, n]) + d.number(-1, 4) for _ in range(2)]
    concave = d.pick(affine[0], log(1 + x + n) + y + d.number(-2, 1), affine[0] - y**2)
    convex = d.pick(
        affine[1] + 3,
        sqrt((x - y) ** 2 + (n - 1.4) ** 2 + 0.1),
        exp(y) + 0.3 * n + x**2,
        d.number(0.2, 2) + (x + y - n) ** 2,
    )
    maximise = d.chance(0.6)
    ratio = concave / convex if maximise else (convex - d.number(0, 1)) / (concave + 3)
    if d.chance(0.2):
        named = d.real(-50, d.pick(50, 1))
        d.equal(named, ratio)
        ratio = named
    d.optimise(ratio + d.pick(0, 2), maximise != d.chance(0.1))


def portfolios(d):
    """Gain over risk, or the reverse, with few holdings. The gain may be negative."""
    weights, held = [d.real(0, 1) for _ in range(3)], [d.whole(0, 1) for _ in range(3)]
    for w, z in zip(weights, held, strict=True):
        d.at_most(w, d.number(0.6, 1) * z)
        d.at_most(d.number(0.1, 0.4) * z, w)
    d.equal(sum(weights), 1)
    d.at_most(sum(held), 2)
    gain = d.linear(weights, -0.5, 1) - d.pick(0, 0.05 * sum(held), 0.2 * weights[0] ** 2)
    risk = sqrt(d.linear(weights) ** 2 + sum(d.number(0.1, 1) * w**2 for w in weights))
    if d.chance(0.75):
        d.optimise(gain / risk, maximise=True)
    else:
        d.optimise(risk / (gain + 0.5), maximise=False)


def geometric(d):
    """A signomial, or a variable that may be zero, is on the wrong side."""
    xs = [d.real(d.pick(0.2, 0.5, 0.5, 1, 0), d.number(2, 6)) for _ in range(2)]
    if d.chance(0.5):
        xs.append(d.whole(1, 4))
    else:
        picks, size = [d.whole(0, 1) for _ in range(3)], d.real(0.5, 4)
        d.equal(sum(picks), 1)
        d.equal(size, 0.8 * picks[0] + 1.5 * picks[1] + 3.2 * picks[2])
        xs.append(size)
    d.at_most(0.05, xs[0] * xs[1])

    def monomial():
        powers = [d.pick(-1, -0.5, 0.6, 1, 1, 2) for _ in xs]
        return d.number(0.3, 2) * pyo.prod(x**p for x, p in zip(xs, powers, strict=True))

    d.at_most(monomial() + d.pick(1, 1, 1, 1, -1) * monomial(), d.number(3, 20))
    d.pick(d.at_most, d.at_most, d.equal)(d.pick(monomial(), xs[0] + xs[2]), 3 * monomial())
    maximise = d.chance(0.4)
    is_sum = d.chance(0.15 if maximise else 0.9)
    d.optimise(monomial() + (monomial() if is_sum else 0) + d.pick(0, 5), maximise)


def _curve(d, a):
    """Each is convex on some of the ranges that it is given."""
    return d.pick(
        -sin(a + 1.5),
        -cos(a),
        -log(1 - exp(-exp(a))),
        a**2 + d.number(0.5, 3) * sin(a),
        -exp(-0.1 * a**2),
        -log(2 + cos(a)),
        exp(a) - 0.1 * a**2,
        (a + 2) * exp(-a - 4),
    )


def curves(d):
    reach = d.pick(0.3, 0.3, 0.4, 1.2)
    x, y, n = d.real(-reach, reach), d.real(-reach, reach), d.whole(-1, 2)
    d.at_most(d.linear([x, y, n]), d.number(0, 1))
    if d.chance(0.5):
        body = _curve(d, x - y + 0.1 * n) + d.linear([x, n])
        d.pick(d.at_most, d.at_most, d.at_most, d.equal)(body, d.number(-1, 1.5))
    cost = _curve(d, x + 0.2 * n) + d.number(-0.1, 2) * _curve(d, y) + d.linear([x, y, n])
    d.optimise(cost, maximise=False)


def vouched(d):
    """The user's word is true: these are convex, in spellings that have no cone."""
    x, y, n = d.real(-1, 2), d.real(-2, 1), d.whole(0, 3)

    def convex():
        a, b = x - d.number(-1, 1) * n, y + d.number(-1, 1)
        return d.pick(
            a**2 + b**2 + 0.8 * sin(a) * cos(b),
            2 * a**2 + 2 * b**2 + cos(a) * cos(b) + sin(a + b),
            a**4 + b**4 + a**2 * b**2 + a * b + a**2 + b**2,
        )

    d.vouched.append(d.at_most(convex(), d.number(0.5, 5)))
    d.optimise(convex() + d.linear([x, y, n]), maximise=False)
    d.vouched.append(d.model.goal)
