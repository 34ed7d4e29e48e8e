"""Likelihoods as textbooks write them, and covariances in single precision."""

import itertools
import math

import numpy as np
import pyomo.environ as pyo

from pyomo_conicoa import NotConicError, explain
from pyomo_conicoa.detect import detect
from tests.detect.draws import Draw, DrawnCase, least, measured, numbers, pick, unit


def sigmoid(e, f):
    return 1 / (1 + f.exp(-e))


def softmax(e, f):
    return [f.exp(k * e) / (1 + f.exp(e) + f.exp(-2 * e)) for k in (1, -2)]


def bernoulli(p, y, f):
    return f.log(p**y * (1 - p) ** (1 - y))


# Of a predictor e and an outcome y, which is 0 or 1.
CONCAVE = (
    lambda e, y, f: y * f.log(sigmoid(e, f)) + (1 - y) * f.log(1 - sigmoid(e, f)),
    lambda e, y, f: bernoulli(f.exp(e) / (1 + f.exp(e)), y, f),
    lambda e, y, f: f.log(sigmoid(e + y, f) * (1 - f.exp(e) / (f.exp(e) + 1))),
    lambda e, y, f: bernoulli(0.5 * (1 + f.tanh(e / 2)), y, f),
    lambda e, y, f: bernoulli(f.exp(e) / (f.exp(e) + f.exp(1 - e)), y, f),
    lambda e, y, f: f.log(softmax(e, f)[0] if y else 1 - sum(softmax(e, f))),
    lambda e, y, f: f.log(sigmoid(y + 0.5 - e, f) - sigmoid(y - 1 - e, f)),
    lambda e, y, f: f.log(f.exp(e) ** (3 * y) * f.exp(-f.exp(e)) / 6),
    lambda e, y, f: 3 * y * f.log(1 - 2 / (2 + f.exp(e))) + 2 * f.log(2 / (2 + f.exp(e))),
    lambda e, y, f: f.log(sigmoid(e - y, f) * (1 - sigmoid(e - y, f))),
)
NOT_CONCAVE = (
    lambda e, y, f: bernoulli(0.05 + 0.9 * sigmoid(e, f), y, f),
    lambda e, y, f: f.log(1.01 - sigmoid((1 - 2 * y) * e, f)),
    lambda e, y, f: f.log(1 - softmax(e, f)[y]),
    lambda e, y, f: f.log(sigmoid(e, f) + sigmoid(y - 2 * e, f)),
)


def likelihood(rng):
    """A fit to one of two features."""
    covered = rng.random() < 0.75
    term = pick(rng, *(CONCAVE if covered else NOT_CONCAVE))
    X, outcomes = numbers(rng, -1, 1, (4, 2)), [0, 1, *rng.integers(2, size=2).tolist()]
    m = pyo.ConcreteModel()
    b = [measured(m, name, rng, -2, 2) for name in "ab"]
    m.first, m.rows = pyo.Var(within=pyo.Binary), pyo.ConstraintList()
    for x, on in zip(b, (m.first, 1 - m.first), strict=True):
        m.rows.add(x <= 2 * on)
        m.rows.add(x >= -2 * on)

    def cost(b, f):
        pairs = zip(X, outcomes, strict=True)
        return -sum(term(0.2 + x[0] * b[0] + x[1] * b[1], y, f) for x, y in pairs)

    best = min(least(lambda t, d=d: cost(t * d, math), [-2, 0, 2]) for d in np.eye(2))
    return Draw(m, cost(b, pyo), best, covered)


def short_history(rng):
    """More assets than days, in single precision; or with a negative eigenvalue beyond that."""
    n, size = 6, unit(rng)
    returns = (size * rng.normal(size=(4, n))).astype(np.float32)
    S = (returns.T @ returns).astype(float) / size**2
    beyond = pick(rng, 0, 0, 0, 1e-4, 1e-2)
    S -= beyond * np.diag(S.diagonal())
    m = pyo.ConcreteModel()
    w = [measured(m, f"w{i}", rng, 0, 1) for i in range(n)]
    m.held, m.rows = pyo.Var(range(n), within=pyo.Binary), pyo.ConstraintList()
    for row in sum(w) == 1, sum(m.held.values()) <= 2, *(w[i] <= m.held[i] for i in range(n)):
        m.rows.add(row)
    variance = sum(float(S[i, j]) * w[i] * w[j] for i in range(n) for j in range(n))
    t = np.linspace(0, 1, 20_001)
    pairs = itertools.combinations(range(n), 2)
    best = min(
        (S[i, i] * t**2 + (S[i, j] + S[j, i]) * t * (1 - t) + S[j, j] * (1 - t) ** 2).min()
        for i, j in pairs
    )
    if rng.integers(3) == 0:
        m.risk = pyo.Var(bounds=(0, None))
        m.rows.add(variance <= m.risk**2)
        return Draw(m, m.risk, math.sqrt(max(best, 0)), not beyond)
    if rng.integers(2) and not beyond:
        return Draw(m, pyo.sqrt(variance), math.sqrt(best), True)
    return Draw(m, variance, best, not beyond)


class Draws(DrawnCase):
    def test_likelihoods(self):
        self.assert_draws(likelihood)

    def test_short_histories(self):
        with self.assertLogs("pyomo_conicoa", "WARNING") as logs:
            self.assert_draws(short_history)
        self.assertRegex(logs.output[0], r": single-precision rounding .* at most \d\.\de-0[789]")

    def test_through_nl(self):
        self.assert_through_nl(likelihood)
        with self.assertLogs("pyomo_conicoa", "WARNING"):
            self.assert_through_nl(short_history, 3)

    def test_each_spelling_is_on_its_side(self):
        for term in *CONCAVE, *NOT_CONCAVE:
            m = pyo.ConcreteModel()
            m.a, m.b = pyo.Var(), pyo.Var()
            fit = term(m.a + m.b, 0, pyo) + term(m.a - 2 * m.b + 1, 1, pyo)
            m.fit = pyo.Objective(expr=fit, sense=pyo.maximize)
            self.assertEqual(explain(m).is_conic, term in CONCAVE, str(fit))

    def test_rounding_is_forgiven_only_within_bounds(self):
        m = pyo.ConcreteModel()
        m.x = pyo.Var(range(3), bounds=(-10, 10))
        x = list(m.x.values())
        m.risk = pyo.Objective(expr=sum((1 + 1e-7 * (a is not b)) * a * b for a in x for b in x))
        self.assertRegex(str(explain(m)), r"at most 1\.0e-07 of .* or 3\.0e-05 within the bounds")
        m.x[0].setub(None)
        self.assertFalse(explain(m).is_conic)

    def test_a_heavy_penalty_hides_no_concave_term(self):
        m = pyo.ConcreteModel()
        m.x = pyo.Var(range(3), bounds=(-10, 10))
        m.cost = pyo.Objective(expr=1e6 * sum(m.x.values()) ** 2 - 0.1 * m.x[0] ** 2)
        with self.assertRaises(NotConicError):
            detect(m)
