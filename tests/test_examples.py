"""Each example runs as a script, and its answer agrees with one found without the solver."""

import contextlib
import io
import itertools
import math
import runpy
import unittest
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pyomo.environ as pyo
from scipy.optimize import brentq, minimize

ROOT = Path(__file__).parent.parent
GALLERY = (ROOT / "docs" / "gallery.md").read_text(encoding="utf-8")


def least(cost, start, **keywords):
    """The minimum of a convex function, or infinity if its constraints cannot be met."""
    found = minimize(cost, start, method="SLSQP", tol=1e-10, **keywords)
    return found.fun if found.success else math.inf


def information_matrices(regressors, runs):
    """The information matrix of every way to share the runs among the settings."""
    V = np.array(regressors)
    designs = V[list(itertools.combinations_with_replacement(range(len(V)), runs))]
    return designs.transpose(0, 2, 1) @ designs


def shortest_network(towns, cables, junctions):
    """The length of one topology, by iteratively reweighted least squares."""
    nodes = [*towns, *junctions]
    incidence = np.array([[(n == a) - (n == b) for n in nodes] for a, b in cables], dtype=float)
    fixed, free = (
        incidence[:, : len(towns)] @ np.array(list(towns.values())),
        incidence[:, len(towns) :],
    )
    lengths = np.ones(len(cables))
    for _ in range(300):
        weighted = free.T / np.maximum(lengths, 1e-9)
        positions = np.linalg.solve(weighted @ free, -weighted @ fixed)
        lengths = np.linalg.norm(fixed + free @ positions, axis=1)
    return lengths.sum()


def dispatch(plants, demand):
    """The least cost of a period in which exactly these plants run, and its marginal price."""
    if not plants or not sum(p.least for p in plants) <= demand <= sum(p.most for p in plants):
        return math.inf, None

    def outputs(price):
        return [min(max((price - p.linear) / (2 * p.quadratic), p.least), p.most) for p in plants]

    price = brentq(lambda price: sum(outputs(price)) - demand, 0, 100)
    costs = (
        p.idle + p.linear * power + p.quadratic * power**2
        for p, power in zip(plants, outputs(price), strict=True)
    )
    return sum(costs), price


def subsets(items):
    return [s for k in range(len(items) + 1) for s in itertools.combinations(items, k)]


class Examples(unittest.TestCase):
    def run_example(self, name):
        with contextlib.redirect_stdout(io.StringIO()) as output:
            names = runpy.run_path(str(ROOT / "examples" / f"{name}.py"), run_name="__main__")
        self.assertIn(output.getvalue().splitlines()[0], GALLERY)
        return SimpleNamespace(**names, printed=output.getvalue())

    def assertOptimum(self, objective, expected):
        self.assertAlmostEqual(pyo.value(objective), expected, delta=2e-5 * abs(expected))

    def test_every_example_has_a_test_and_a_place_in_the_gallery(self):
        for path in (ROOT / "examples").glob("*.py"):
            self.assertTrue(hasattr(self, f"test_{path.stem}"), path.name)
            self.assertIn(path.name, GALLERY)

    def test_portfolio(self):
        e = self.run_example("portfolio")

        def loss(assets):
            gain, exposure, own = map(np.array, zip(*assets, strict=True))
            covariance = exposure @ exposure.T + np.diag(own**2)
            return least(
                lambda w: -gain @ w,
                np.full(len(gain), 1 / len(gain)),
                bounds=[(e.SMALLEST, e.LARGEST)] * len(gain),
                constraints=[
                    {"type": "eq", "fun": lambda w: w.sum() - 1},
                    {"type": "ineq", "fun": lambda w: 1 - w @ covariance @ w / e.RISK_LIMIT**2},
                ],
                options={"maxiter": 25},
            )

        choices = (c for k in (3, 4) for c in itertools.combinations(e.ASSETS.values(), k))
        best = -min(map(loss, choices))
        self.assertOptimum(e.model.gain, best)
        self.assertIn(f"Expected return {best:.2%} at a risk of 12.00%", e.printed)

    def test_process_synthesis(self):
        e = self.run_example("process_synthesis")
        made = 1 / 0.9  # all by the large reactor, which is then fed exp(made / 1.2) - 1
        self.assertOptimum(e.model.profit, 11 - 5 - 1.2 * made - 1.8 * math.expm1(made / 1.2))
        worth = 11 - (1.2 + 1.8 * math.exp(made / 1.2) / 1.2) / 0.9
        self.assertIn(f"worth {worth:.2f} per", e.printed)
        self.assertNotIn("small reactor", e.printed)

    def test_d_optimal_design(self):
        e = self.run_example("d_optimal_design")
        matrices = information_matrices([e.regressors(*s) for s in e.SETTINGS], e.RUNS)
        self.assertOptimum(e.model.knowledge, math.log(np.linalg.det(matrices).max()))

    def test_a_and_e_optimal_design(self):
        e = self.run_example("a_and_e_optimal_design")
        matrices = information_matrices([e.regressors(dose) for dose in e.DOSES], e.PATIENTS)
        spectra = np.linalg.eigvalsh(matrices).clip(1e-12)
        self.assertIn(f"total variance {(1 / spectra).sum(axis=1).min():.4f}", e.printed)
        self.assertOptimum(e.model.quality, spectra[:, 0].max())

    def test_steiner_tree(self):
        e = self.run_example("steiner_tree")
        # Three junctions form a path: two towns hang on each end, and one on the middle.
        best = min(
            shortest_network(e.TOWNS, [(0, 1), (1, 2), *zip(e.TOWNS, hosts, strict=True)], range(3))
            for hosts in set(itertools.permutations((0, 0, 1, 2, 2)))
        )
        self.assertOptimum(e.model.total, best)

    def test_unit_commitment(self):
        e = self.run_example("unit_commitment")
        cheapest = {(): 0.0}  # by the plants that run in the latest period
        for demand in e.DEMAND.values():
            cheapest = {
                on: dispatch(on, demand)[0]
                + min(
                    c + sum(p.start_up for p in on if p not in was) for was, c in cheapest.items()
                )
                for on in subsets(e.PLANTS.values())
            }
        self.assertOptimum(e.model.cost, min(cheapest.values()))
        for hour, demand in e.DEMAND.items():
            on = [plant for name, plant in e.PLANTS.items() if e.model.on[name, hour].value]
            self.assertAlmostEqual(e.model.dual[e.model.supply[hour]], dispatch(on, demand)[1], 3)

    def test_sparse_logistic_regression(self):
        e = self.run_example("sparse_logistic_regression")

        def loss(features):
            rows = e.LABELS[:, None] * e.SAMPLES[:, features]
            return least(lambda w: np.logaddexp(0, -rows @ w).sum() + e.RIDGE * w @ w, np.zeros(3))

        self.assertOptimum(e.model.loss, min(map(loss, itertools.combinations(e.FEATURES, 3))))
        self.assertEqual([j for j in e.FEATURES if e.model.used[j].value], [1, 4, 6])

    def test_facility_location(self):
        e = self.run_example("facility_location")

        def driving(shops, x, y, radius):
            return least(
                lambda p: sum(
                    trips * math.dist(p, shop) for *shop, trips in map(e.SHOPS.get, shops)
                ),
                [x, y],
                constraints={
                    "type": "ineq",
                    "fun": lambda p: radius**2 - math.dist(p, (x, y)) ** 2,
                },
            )

        alone = {s: min(driving(s, *zone) for zone in e.ZONES.values()) for s in subsets(e.SHOPS)}
        best = min(alone[s] + alone[tuple(t for t in e.SHOPS if t not in s)] for s in alone)
        self.assertOptimum(e.model.driving, best)

    def test_refused_then_fixed(self):
        e = self.run_example("refused_then_fixed")
        refusal, _ = e.printed.split("With the catalogue")
        self.assertIn("cost", refusal)
        self.assertIn("0.6", refusal)
        best = min(
            sum(e.price(volume) + e.GROUND_RENT[site] * volume for site, volume in plan.items())
            for volumes in itertools.product(e.CATALOGUE, repeat=3)
            for plan in [dict(zip(e.LARGEST, volumes, strict=True))]
            if sum(volumes) >= e.STORAGE and all(plan[s] <= e.LARGEST[s] for s in plan)
        )
        self.assertOptimum(e.model.cost, best)

    def test_sharpe_ratio(self):
        e = self.run_example("sharpe_ratio")

        def loss(funds):
            gain, covariance = e.RETURNS[funds], e.COVARIANCE[np.ix_(funds, funds)]
            return least(
                lambda w: (e.RISK_FREE - gain @ w) / math.sqrt(w @ covariance @ w),
                np.full(3, 1 / 3),
                bounds=[(0, e.LARGEST)] * 3,
                constraints={"type": "eq", "fun": lambda w: w.sum() - 1},
            )

        choices = map(list, itertools.combinations(range(len(e.FUNDS)), e.MOST_FUNDS))
        self.assertOptimum(e.model.sharpe, -min(map(loss, choices)))

    def test_tank_farm(self):
        e = self.run_example("tank_farm")
        diameter, best = np.linspace(1, e.WIDEST, 400_001), math.inf
        for tanks, plate in itertools.product(range(1, 13), e.PLATES):
            height = np.maximum(1, e.STORAGE / (tanks * math.pi / 4 * diameter**2))
            fits = (height <= e.TALLEST) & (height * diameter <= e.STRENGTH * plate)
            best = e.cost(tanks, diameter[fits], height[fits], plate).min(initial=best)
        self.assertOptimum(e.model.cost, best)
