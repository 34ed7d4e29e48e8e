"""Seeded small Pyomo models in realistic units, with oracles that use no MIP solver.

A seed picks a family, its data (all near 1), and a `Style`: the units, the looseness of the bounds,
the spelling and the order of the rows. The style never changes the optimum, beyond a known factor
and shift, so the oracle (enumeration with closed forms or SciPy) works on the data alone.
"""

from __future__ import annotations

import itertools
import math
from dataclasses import dataclass, replace

import numpy as np
import pyomo.environ as pyo
from pyomo.gdp import Disjunction
from scipy.optimize import minimize


@dataclass(frozen=True)
class Style:
    flow: float = 1.0  # the unit of the continuous variables
    money: float = 1.0  # the unit of the objective
    loose: float | None = 0.0  # a bound that never binds: 0 for a tight one, None for none
    big_m: float = 0.0  # 0 for the tightest
    switch: str = "big_m"  # or "disjunction", "product", "sos"
    defined: bool = False  # nonlinear terms get a variable and a defining equality
    flipped: bool = False  # the objective is negated, and its sense with it
    constant: float = 0.0  # added to the objective, in its unit
    origin: float = 0.0  # of coordinates, in their unit
    row: float = 1.0  # multiplies the coupling row
    shuffled: bool = False
    redundant: bool = False
    presolve: bool = True
    mixed: bool = False  # each continuous variable has a unit of its own
    whole: bool = False  # amounts of thousands or more are integers
    penalty: float = 0.0  # the price of a slack on the coupling row, too high ever to pay
    engine: str = "auto"  # or "highs", "iterative", "hybrid"

    @classmethod
    def draw(cls, rng):
        def pick(*choices):
            return choices[rng.integers(len(choices))]

        return cls(
            flow=pick(1e-3, 1e-2, 1.0, 1.0, 1e2, 1e3, 1e4, 1e5),
            money=pick(1e-7, 1e-4, 1.0, 1.0, 1e3, 1e6, 1e6, 1e8),
            loose=pick(0.0, 0.0, 1e9, None),
            big_m=pick(0.0, 0.0, 0.0, 1e6, 1e9),
            switch=pick("big_m", "big_m", "big_m", "disjunction", "product", "sos"),
            defined=pick(False, True),
            flipped=pick(False, True),
            constant=pick(0.0, 0.0, 0.0, 1e3),
            origin=pick(0.0, 0.0, 1e3),
            row=pick(1.0, 1.0, 1.0, 1e-2, 1e3),
            shuffled=pick(False, True),
            redundant=pick(False, False, True),
            presolve=pick(True, True, True, True, True, False),
            mixed=pick(False, False, True),
            whole=pick(False, False, True),
            penalty=pick(0.0, 0.0, 0.0, 1e5, 1e8),
            engine=pick(*["auto"] * 9, "highs", "iterative", "hybrid"),
        )

    def __str__(self):
        plain = vars(Style())
        return " ".join(f"{k}={v}" for k, v in vars(self).items() if v != plain[k])


class Writer:
    """Writes a model in a style. Its arguments are in the style's units."""

    def __init__(self, style):
        self.s, self.m, self._rows = style, pyo.ConcreteModel(), []
        self._names = (f"c{k}" for k in itertools.count())
        self._units = itertools.cycle((1.0, 1e3, 1e-3, 1e2) if style.mixed else (1.0,))
        self._penalties = 0

    def _add(self, component):
        self.m.add_component(next(self._names), component)
        return component

    def limit(self, tight):
        return None if self.s.loose is None else max(self.s.loose, tight)

    def plain(self, lo=None, hi=None, domain=pyo.Reals):
        return self._add(pyo.Var(bounds=(lo, hi), domain=domain))

    def var(self, lo=None, hi=None, domain=pyo.Reals):
        if domain is not pyo.Reals or (unit := next(self._units)) == 1:
            return self.plain(lo, hi, domain)
        return unit * self.plain(lo and lo / unit, hi and hi / unit)

    def slack(self):
        """An amount that is zero at the optimum of a feasible model."""
        if not self.s.penalty:
            return 0
        amount = self.plain(0)
        self._penalties += self.s.penalty * self.s.money / self.s.flow * amount
        return amount

    def ordered_set(self, members, level):
        self._add(pyo.SOSConstraint(rule=lambda _: members, sos=level))

    def row(self, relation):
        self._rows.append(relation)

    def either(self, *alternatives):
        self._add(Disjunction(expr=list(alternatives)))

    def switched(self, lo, hi, countable=False):
        """An amount that is zero or in [lo, hi], and its binary."""
        s, on = self.s, self.var(domain=pyo.Binary)
        domain = pyo.Integers if countable and s.whole and s.flow >= 1e3 else pyo.Reals
        if s.switch == "disjunction":
            x = self.var(0, self.limit(hi) or hi)
            self.either([on == 1, x >= lo, x <= hi], [on == 0, x == 0])
        elif s.switch == "product":
            level, x = self.var(lo, hi), self.var(0, self.limit(hi))
            self.row(x == on * level)
        elif s.switch == "sos":
            x, off = self.plain(0, hi), self.plain(0, 1)
            self.row(off == 1 - on)
            self.row(x >= lo * on)
            self.ordered_set([x, off], 1)
        else:
            x = self.var(0, hi if s.big_m > hi else self.limit(hi), domain)
            self.row(x <= max(s.big_m, hi) * on)
            self.row(x >= lo * on)
        return x, on

    def named(self, expression):
        if not self.s.defined:
            return expression
        value = self.var()
        self.row(value == expression)
        return value

    def minimise(self, cost):
        s = self.s
        self.m.rows = pyo.ConstraintList()
        for relation in reversed(self._rows) if s.shuffled else self._rows:
            self.m.rows.add(relation)
        cost = cost + self._penalties + s.constant * s.money
        sense = pyo.maximize if s.flipped else pyo.minimize
        self.m.goal = pyo.Objective(expr=-cost if s.flipped else cost, sense=sense)
        return self.m


def subsets(n, most=None):
    sizes = range((n if most is None else most) + 1)
    return (list(c) for k in sizes for c in itertools.combinations(range(n), k))


def uniform(rng, lo, hi, size=None):
    return np.round(rng.uniform(lo, hi, size), 2).tolist()


# Each curve is convex: its value (with `f` as math or pyo), and where its slope is `s`.
CURVES = {
    "linear": (lambda x, b, f: b * x, lambda s, b: math.inf if s > b else 0.0),
    "square": (lambda x, b, f: b * x**2, lambda s, b: s / (2 * b)),
    "power": (lambda x, b, f: b * x**1.5, lambda s, b: (max(s, 0) / (1.5 * b)) ** 2),
    "cube": (lambda x, b, f: b / 4 * x**3, lambda s, b: math.sqrt(max(s, 0) / (0.75 * b))),
    "exp": (lambda x, b, f: b * (f.exp(x / 2) - 1), lambda s, b: 2 * math.log(max(2 * s / b, 1))),
    "queue": (lambda x, b, f: b * x / (7 - x), lambda s, b: 7 - math.sqrt(7 * b / max(s, 1e-9))),
    "log": (lambda x, b, f: -8 * b * f.log(1 + x), lambda s, b: 8 * b / max(-s, 1e-9) - 1),
    "root": (lambda x, b, f: -6 * b * f.sqrt(x), lambda s, b: (3 * b / max(-s, 1e-9)) ** 2),
    "monod": (
        lambda x, b, f: -15 * b * x / (2 + x),
        lambda s, b: math.sqrt(30 * b / max(-s, 1e-9)) - 2,
    ),
}


def allocated(curve, units, total, at_least):
    """The least cost of amounts whose sum is at least, or at most, `total`: by its multiplier."""
    value, where = CURVES[curve]
    if sum(u[1] for u in units) < total if at_least else sum(u[0] for u in units) > total:
        return math.inf
    low, high = (0.0, 1e4) if at_least else (-1e4, 0.0)
    for _ in range(60):
        price = (low + high) / 2
        xs = [min(max(where(price - a, b), lo), hi) for lo, hi, a, b in units]
        low, high = (price, high) if sum(xs) < total else (low, price)
    costs = (a * x + value(x, b, math) for x, (_, _, a, b) in zip(xs, units, strict=True))
    return sum(costs) + price * (total - sum(xs))


def allocation(rng, curves, at_least):
    n, curve = int(rng.integers(2, 6)), str(rng.choice(curves))
    lo = [x * int(rng.integers(2)) for x in uniform(rng, 0.3, 1.5, n)]
    hi, a, b = uniform(rng, 2, 6, n), uniform(rng, 0.2, 2, n), uniform(rng, 0.3, 2, n)
    fixed, total = uniform(rng, 1, 8, n), round(uniform(rng, 0.2, 1.03) * sum(hi), 2) + 0.005
    units = list(zip(lo, hi, a, b, strict=True))
    best = min(
        sum(fixed[i] for i in on) + allocated(curve, [units[i] for i in on], total, at_least)
        for on in subsets(n)
    )

    def build(s):
        w = Writer(s)
        plants = [w.switched(lo[i] * s.flow, hi[i] * s.flow, at_least) for i in range(n)]
        xs, ons = zip(*plants, strict=True)
        used, limit = sum(s.row * x for x in xs), s.row * total * s.flow
        slack = s.row * w.slack() if best < math.inf else 0
        w.row(used + slack >= limit if at_least else used - slack <= limit)
        if s.redundant:
            w.row(sum(xs) <= 2 * sum(hi) * s.flow)
        cost = 0
        for i, x in enumerate(xs):
            cost += s.money * fixed[i] * ons[i] + s.money * a[i] / s.flow * x
            cost += w.named(s.money * CURVES[curve][0](x / s.flow, b[i], pyo))
        return w.minimise(cost)

    return curve, build, best


def dispatch(rng):
    """Plants with fixed charges and convex costs meet a demand."""
    return allocation(rng, ["linear", "square", "square", "power", "cube", "exp", "queue"], True)


def process(rng):
    """Reactors with fixed charges and concave yields share a feed."""
    return allocation(rng, ["log", "root", "monod"], False)


def sources(rng):
    """SOS1 sets: as the switches of plants, or between two of three sources."""
    if rng.integers(3):
        curve, plants, best = allocation(rng, ["exp", "queue"], True)
        return f"switched_{curve}", lambda s: plants(replace(s, switch="sos")), best
    curve = str(rng.choice(["exp", "exp", "queue", "square"]))
    hi, a, b = uniform(rng, 3, 6, 3), uniform(rng, 0, 3, 3), uniform(rng, 1, 3, 3)
    total, charge = uniform(rng, 2, 5.9) + 0.005, uniform(rng, 1, 8) * int(rng.integers(2))
    best = min(
        charge * (2 in on) + allocated(curve, [(0, hi[i], a[i], b[i]) for i in on], total, True)
        for on in ([0], [1], [0, 2], [1, 2])
    )

    def build(s):
        w = Writer(s)
        xs = [w.plain(0, hi[i] * s.flow) for i in range(2)]
        w.ordered_set(xs[:], 1)
        x, on = w.switched(0, hi[2] * s.flow) if charge else (w.var(0, hi[2] * s.flow), 0)
        xs.append(x)
        w.row(sum(s.row * x for x in xs) >= s.row * total * s.flow)
        costs = (
            s.money * a[i] / s.flow * x + w.named(s.money * CURVES[curve][0](x / s.flow, b[i], pyo))
            for i, x in enumerate(xs)
        )
        return w.minimise(s.money * charge * on + sum(costs))

    return curve, build, best


def covariance(rng, n):
    factors = np.round(rng.normal(size=(n, 2)), 1)
    return np.round(factors @ factors.T + np.diag(rng.uniform(0.3, 2, n)), 2)


def least_variance(Q, mean, target, lo, hi):
    """Weights in [lo, hi] that sum to 1 and earn `target`: the best of all active sets."""
    n, best = len(mean), math.inf
    for at in itertools.product((None, lo, hi), repeat=n):
        pinned = [(np.eye(n)[i], v) for i, v in enumerate(at) if v is not None]
        for extra in [], [(mean, target)]:
            A, b = map(np.array, zip((np.ones(n), 1.0), *pinned, *extra, strict=True))
            K = np.block([[Q, A.T], [A, np.zeros((len(b), len(b)))]])
            x = np.linalg.lstsq(K, np.append(np.zeros(n), b), rcond=None)[0][:n]
            if max(abs(x.sum() - 1), target - mean @ x, lo - x.min(), x.max() - hi) < 1e-10:
                best = min(best, x @ Q @ x)
    return best


def portfolio(rng):
    """The least variance, or deviation, with few assets and a buy-in threshold."""
    n, most, root = int(rng.integers(3, 6)), int(rng.integers(2, 4)), bool(rng.integers(2))
    Q, mean = covariance(rng, n), np.array(uniform(rng, 0.02, 0.15, n))
    target = float(np.round(np.quantile(mean, 0.5), 3)) - 0.0013
    best = min(
        least_variance(Q[np.ix_(on, on)], mean[on], target, 0.1, 0.8)
        for on in subsets(n, most)
        if on
    )

    def build(s):
        w = Writer(s)
        xs, ons = zip(*(w.switched(0.1 * s.flow, 0.8 * s.flow) for _ in range(n)), strict=True)
        w.row(sum(xs) == s.flow)
        w.row(sum(s.row * mean[i] * xs[i] for i in range(n)) >= s.row * target * s.flow)
        w.row(sum(ons) <= most)
        if s.redundant:
            w.row(sum(ons) >= 1)
        C = Q * (1 if root else s.money / s.flow**2)
        variance = sum(float(C[i, j]) * xs[i] * xs[j] for i in range(n) for j in range(n))
        return w.minimise(w.named(s.money / s.flow * pyo.sqrt(variance) if root else variance))

    return "deviation" if root else "variance", build, math.sqrt(best) if root else best


def lots(rng):
    """The best return from whole lots, under a cap on the variance."""
    n = int(rng.integers(2, 5))
    Q, mean, size = covariance(rng, n), uniform(rng, 0.2, 1.5, n), uniform(rng, 0.1, 0.5, n)
    cap, budget = uniform(rng, 2, 12) + 0.003, uniform(rng, 2, 5) + 0.005
    X = np.array(list(itertools.product(range(13), repeat=n))) * size
    fits = (np.einsum("ki,ij,kj->k", X, Q, X) <= cap) & (X.sum(axis=1) <= budget)

    def build(s):
        w = Writer(s)
        xs = [w.named(size[i] * s.flow * w.var(0, 12, pyo.Integers)) for i in range(n)]
        w.row(sum(xs) <= budget * s.flow + w.slack())
        variance = sum(s.row * float(Q[i, j]) * xs[i] * xs[j] for i in range(n) for j in range(n))
        w.row(variance <= s.row * cap * s.flow**2)
        return w.minimise(sum(-s.money / s.flow * mean[i] * xs[i] for i in range(n)))

    return "cap", build, -float((X[fits] @ mean).max())


def inventory(rng):
    """Order quantities in whole pallets share a warehouse."""
    n = int(rng.integers(2, 4))
    order, hold, pallet = uniform(rng, 2, 30, n), uniform(rng, 0.3, 2, n), uniform(rng, 0.3, 1, n)
    space = uniform(rng, 3, 9) + 0.005
    X = np.array(list(itertools.product(range(1, 32), repeat=n))) * pallet
    X = X[X.sum(axis=1) <= space]

    def build(s):
        w, cost = Writer(s), 0
        xs = [w.var(0, w.limit(10 * s.flow)) for _ in range(n)]
        for i, x in enumerate(xs):
            w.row(x == pallet[i] * s.flow * w.var(1, w.limit(31), pyo.Integers))
            cost += w.named(s.money * order[i] * s.flow / x) + s.money * hold[i] / s.flow * x
        w.row(sum(s.row * x for x in xs) <= s.row * (space * s.flow + w.slack()))
        return w.minimise(cost)

    return "eoq", build, float((order / X + hold * X).sum(axis=1).min())


def spares(rng):
    """Redundant parts within a weight, for the least expected loss."""
    n = int(rng.integers(2, 5))
    fails, weight, room = uniform(rng, 0.05, 0.4, n), uniform(rng, 1, 3, n), uniform(rng, 3, 9) * n
    N = np.array(list(itertools.product(range(1, 9), repeat=n)))
    N, room = N[N @ weight <= room + 0.005], room + 0.005

    def build(s):
        w = Writer(s)
        ks = [w.var(1, 8, pyo.Integers) for _ in range(n)]
        w.row(sum(s.flow * weight[i] * ks[i] for i in range(n)) <= s.flow * room)
        return w.minimise(sum(w.named(s.money * 100 * fails[i] ** ks[i]) for i in range(n)))

    return "loss", build, float(100 * (np.array(fails) ** N).sum(axis=1).min())


def siting(rng):
    """A depot in one of several plots, at the least rent plus travel."""
    towns, trips = np.array(uniform(rng, 0, 10, (3, 2))), uniform(rng, 0.5, 2, 3)
    plots, rent = np.array(uniform(rng, 0, 9, (3, 2))), uniform(rng, 1, 6, 3)
    power = int(rng.integers(1, 3))

    def travel(p):
        return float(trips @ np.linalg.norm(towns - p, axis=1) ** power)

    def least(corner):
        box = [(c, c + 1.5) for c in corner]
        starts = [corner + 0.7, *np.clip(towns, corner, corner + 1.5)]
        return min(minimize(travel, p, method="SLSQP", bounds=box, tol=1e-12).fun for p in starts)

    def build(s):
        w, at = Writer(s), lambda c: float((c + s.origin) * s.flow)
        by_rows = s.switch != "disjunction"
        far = w.limit(at(11)) if by_rows else w.limit(at(11)) or at(11)
        xs = [w.var(at(0) if far == at(11) else far and -far, far) for _ in range(2)]
        ons, M = [w.var(domain=pyo.Binary) for _ in rent], max(s.big_m, 11 * s.flow)
        w.row(sum(ons) == 1)
        sides = [
            [g for x, c in zip(xs, plot, strict=True) for g in (at(c) - x, x - at(c + 1.5))]
            for plot in plots
        ]
        if by_rows:
            for on, plot in zip(ons, sides, strict=True):
                for g in plot:
                    w.row(g <= M * (1 - on))
        else:
            w.either(*([on == 1, *(g <= 0 for g in p)] for on, p in zip(ons, sides, strict=True)))
        cost = sum(s.money * r * on for r, on in zip(rent, ons, strict=True))
        for town, t in zip(towns, trips, strict=True):
            square = sum((x - at(c)) ** 2 for x, c in zip(xs, town, strict=True))
            cost += s.money * t / s.flow**power * w.named(square if power > 1 else pyo.sqrt(square))
        return w.minimise(cost)

    best = min(r + least(corner) for r, corner in zip(rent, plots, strict=True))
    return "squares" if power > 1 else "distances", build, best


def regression(rng):
    """The best subset of features, for least squares."""
    n, most = int(rng.integers(3, 6)), int(rng.integers(1, 3))
    A = np.round(rng.normal(size=(8, n)), 1)
    y = np.round(A @ rng.normal(size=n) + rng.normal(size=8), 1)
    fits = [(A[:, on], np.linalg.lstsq(A[:, on], y, rcond=None)[0]) for on in subsets(n, most)]
    reach = 1 + math.ceil(max(np.abs(x).max(initial=0) for _, x in fits))

    def build(s):
        w, M = Writer(s), max(s.big_m, reach * s.flow)
        far = w.limit(reach * s.flow)
        xs = [w.var(far and -far, far) for _ in range(n)]
        ons = [w.var(domain=pyo.Binary) for _ in range(n)]
        for x, on in zip(xs, ons, strict=True):
            w.row(x <= M * on)
            w.row(x >= -M * on)
        w.row(sum(ons) <= most)
        errors = [
            w.named(sum(float(a) * x for a, x in zip(row, xs, strict=True)) - float(b) * s.flow)
            for row, b in zip(A, y, strict=True)
        ]
        return w.minimise(s.money / s.flow**2 * sum(e**2 for e in errors))

    return "subset", build, min(float(((B @ x - y) ** 2).sum()) for B, x in fits)


def tracking(rng):
    """Whole holdings as near to a benchmark as can be, in the metric of a covariance."""
    n = int(rng.integers(2, 4))
    Q, target, most = covariance(rng, n), uniform(rng, 2, 6, n), 4 * n - 1
    N = np.array(list(itertools.product(range(9), repeat=n)))
    D = N[N.sum(axis=1) <= most] - target

    def build(s):
        w = Writer(s)
        ks = [w.var(s.origin, s.origin + 8, pyo.Integers) for _ in range(n)]
        w.row(sum(ks) <= most + n * s.origin)
        d = [s.flow * (k - (t + s.origin)) for k, t in zip(ks, target, strict=True)]
        C = Q * s.money / s.flow**2
        pairs = itertools.product(range(n), repeat=2)
        return w.minimise(w.named(sum(float(C[i, j]) * d[i] * d[j] for i, j in pairs)))

    return "holdings", build, float(np.einsum("ki,ij,kj->k", D, Q, D).min())


def tariffs(rng):
    """Suppliers with nonconvex piecewise prices, as SOS2 sets, and a convex cost of transport."""
    n, curve = int(rng.integers(2, 4)), str(rng.choice(["square", "exp", "power", "queue"]))
    knots = np.cumsum([[0, *uniform(rng, 0.8, 2, 3)] for _ in range(n)], axis=1)
    rates, b = np.array(uniform(rng, 0.3, 4, (n, 3))), uniform(rng, 0.2, 1, n)
    paid = np.hstack([np.zeros((n, 1)), np.cumsum(rates * np.diff(knots), axis=1)])
    total = round(uniform(rng, 0.2, 0.9) * float(knots[:, -1].sum()), 2) + 0.005

    def least(pieces):
        units = [(*knots[i, k : k + 2], rates[i, k], b[i]) for i, k in enumerate(pieces)]
        offset = sum(paid[i, k] - rates[i, k] * knots[i, k] for i, k in enumerate(pieces))
        return offset + allocated(curve, units, total, True)

    def build(s):
        w, cost = Writer(s), 0
        xs = [w.var(0, knots[i, -1] * s.flow) for i in range(n)]
        for i, x in enumerate(xs):
            shares = [w.plain(0, w.limit(1)) for _ in range(4)]
            w.ordered_set(shares, 2)
            w.row(sum(shares) == 1)
            w.row(x == sum(float(knots[i, k] * s.flow) * shares[k] for k in range(4)))
            cost += sum(float(paid[i, k] * s.money) * shares[k] for k in range(4))
            cost += w.named(s.money * CURVES[curve][0](x / s.flow, b[i], pyo))
        w.row(sum(s.row * x for x in xs) + s.row * w.slack() >= s.row * total * s.flow)
        return w.minimise(cost)

    return curve, build, float(min(map(least, itertools.product(range(3), repeat=n))))


def modes(rng):
    """Each stage of a line runs in one mode, whose yield is an equation in a disjunct."""
    stages, curve = int(rng.integers(1, 4)), str(rng.choice(["square", "exp", "power"]))
    yields, charge = uniform(rng, 0.6, 0.98, (stages, 2)), uniform(rng, 0.5, 6, (stages, 2))
    b, demand = uniform(rng, 0.3, 2), uniform(rng, 0.5, 2)

    def cost_of(picks):
        feed = demand / math.prod(yields[i][k] for i, k in enumerate(picks))
        return sum(charge[i][k] for i, k in enumerate(picks)) + CURVES[curve][0](feed, b, math)

    def build(s):
        w, M, cost = Writer(s), max(s.big_m, 10 * s.flow), 0
        far = w.limit(10 * s.flow)
        xs = [w.var(0, far or 10 * s.flow) for _ in range(stages + 1)]
        for i in range(stages):
            ons = [w.var(domain=pyo.Binary) for _ in range(2)]
            gaps = [xs[i + 1] - y * xs[i] for y in yields[i]]
            w.row(sum(ons) == 1)
            if s.switch == "disjunction":
                w.either(*([on == 1, gap == 0] for on, gap in zip(ons, gaps, strict=True)))
            elif s.switch == "product":
                w.row(xs[i + 1] == sum(yields[i][k] * ons[k] * xs[i] for k in range(2)))
            else:
                for on, gap in zip(ons, gaps, strict=True):
                    w.row(gap <= M * (1 - on))
                    w.row(gap >= -M * (1 - on))
            cost += sum(s.money * c * on for c, on in zip(charge[i], ons, strict=True))
        w.row(s.row * (xs[-1] + w.slack()) >= s.row * demand * s.flow)
        return w.minimise(cost + w.named(s.money * CURVES[curve][0](xs[0] / s.flow, b, pyo)))

    return curve, build, min(map(cost_of, itertools.product(range(2), repeat=stages)))


def pooling(rng):
    """Shops are assigned to two warehouses, whose safety stock is a norm."""
    n = int(rng.integers(3, 6))
    spread, haul = uniform(rng, 0.5, 3, n), np.array(uniform(rng, 0.2, 2, (2, n)))
    Z = np.array(list(itertools.product(range(2), repeat=n)))
    costs = sum(z @ h + np.sqrt(z @ np.square(spread)) for z, h in ((Z, haul[0]), (1 - Z, haul[1])))

    def build(s):
        w, cost = Writer(s), 0
        zs = [[w.var(domain=pyo.Binary) for _ in range(n)] for _ in range(2)]
        for first, second in zip(*zs, strict=True):
            w.row(first + second == 1)
        for row, h in zip(zs, haul.tolist(), strict=True):
            stock = w.var(0, w.limit(10 * s.flow))
            variance = sum((d * s.flow) ** 2 * z**2 for d, z in zip(spread, row, strict=True))
            w.row(variance == stock**2 if s.defined else s.row * variance <= s.row * stock**2)
            cost += s.money * (stock / s.flow + sum(c * z for c, z in zip(h, row, strict=True)))
        return w.minimise(cost)

    return "stock", build, float(costs.min())


FAMILIES = (
    dispatch, process, portfolio, lots, inventory, spares, siting, regression, dispatch, tracking,
    tariffs, modes, pooling, sources,
)  # fmt: skip


def instance(seed):
    """The name, the builder, the optimum of the data (inf if infeasible), and the style."""
    rng = np.random.default_rng(seed)
    family, style = FAMILIES[seed % len(FAMILIES)], Style.draw(rng)
    variant, build, best = family(rng)
    return f"{family.__name__}/{variant}", build, best, style
