"""Symmetry breaking against enumeration, on models with identical copies and with near misses."""

import itertools
import math
import os
import unittest
from dataclasses import dataclass, replace
from unittest import mock

import numpy as np
import pyomo.environ as pyo

from pyomo_conicoa import pipeline
from pyomo_conicoa.builder import ProblemBuilder
from pyomo_conicoa.cones import Exponential, Power, Rotated, SecondOrder
from pyomo_conicoa.core import audit
from pyomo_conicoa.core.budget import Budget
from pyomo_conicoa.core.solution import Status
from pyomo_conicoa.options import Options
from pyomo_conicoa.presolve.symmetry import break_symmetry, generators
from pyomo_conicoa.presolve.symmetry.copies import find_copies
from tests.installed import needs

DRAWS = int(os.environ.get("CONICOA_DRAWS", 30))
# How much of each item the machines take together, at least and at most, and one machine at most.
KINDS = {
    "assigned": (1, 1, 1),
    "optional": (0, 1, 1),
    "twice": (2, 2, 1),
    "lots": (2, 2, 2),
    "covered": (1, 3, 1),
}
OPTIONS = Options(threads=1)


@dataclass
class Machines:
    """Minimise ``Σ_k ‖load_k‖ + ‖(‖load_k‖)_k‖ - gain·x``, with load_k = base_k + Σ_i x_ki w_ki."""

    kind: str
    w: np.ndarray  # [machine, item, resource]
    base: np.ndarray
    gain: np.ndarray  # [machine, item]
    unit: float
    column: np.ndarray  # of each x_ki, then of each machine's norm, then of the norm of those

    @staticmethod
    def draw(seed, odd_one=False):
        rng, kind = np.random.default_rng(seed), list(KINDS)[seed % len(KINDS)]
        machines = int(rng.integers(2, 5))
        items = 3 if machines == 4 or kind == "lots" else 4
        sorts = rng.integers(0, items if seed % 2 else 2, items)
        w = np.tile(rng.normal(1, 1, (items, 2))[sorts], (machines, 1, 1))
        gain = np.tile(rng.uniform(0, 3, items)[sorts], (machines, 1))
        base = np.tile(rng.normal(size=2), (machines, 1))
        if odd_one:
            data = (w, base, gain)[rng.integers(3)]
            data.flat[rng.integers(data.size)] += rng.choice([-1, 1]) * 10 ** rng.uniform(-3, 0)
        order = (rng.permutation if seed % 3 == 0 else np.arange)(gain.size + machines + 1)
        return Machines(kind, w, base, gain, 10 ** rng.uniform(-5, 5), order)

    @property
    def x(self):
        return self.column[: self.gain.size].reshape(self.gain.shape)

    def problem(self):
        b, (least, most, each) = ProblemBuilder(), KINDS[self.kind]
        *norms, total = self.column[self.gain.size :]
        for j in range(len(self.column)):
            b.column(0, each, True) if j in self.x else b.column()
        for columns in self.x.T:
            b.row(dict.fromkeys(columns, -0.3), -0.3 * most, -0.3 * least)
        for x, w, base, t in zip(self.x, self.w, self.base, norms, strict=True):
            loads = [
                (dict(zip(x, self.unit * w[:, d], strict=True)), self.unit * base[d])
                for d in (0, 1)
            ]
            b.cone(SecondOrder(3), [({t: 1}, 0), *loads])
        b.cone(SecondOrder(len(norms) + 1), [({t: 1}, 0) for t in (total, *norms)])
        costs = dict(zip(self.x.ravel(), -self.gain.ravel(), strict=True))
        return b.build((costs | dict.fromkeys([total, *norms], 1 / self.unit), 0))

    def points(self):
        """The best point of every feasible assignment, with its value."""
        least, most, each = KINDS[self.kind]
        machines, items = self.gain.shape
        shares = itertools.product(range(each + 1), repeat=machines)
        shares = [share for share in shares if least <= sum(share) <= most]
        X = np.array(list(itertools.product(shares, repeat=items))).transpose(0, 2, 1)
        norms = np.linalg.norm(self.base + np.einsum("pki,kid->pkd", X, self.w), axis=2)
        total = np.linalg.norm(norms, axis=1)
        points = np.empty((len(X), len(self.column)))
        continuous = self.unit * np.column_stack([norms, total])
        points[:, self.column] = np.column_stack([X.reshape(len(X), -1), continuous])
        return points, norms.sum(axis=1) + total - (X * self.gain).sum(axis=(1, 2))


def satisfy(p, points):
    activity = points @ p.A.T
    rows = (activity >= p.lo - 1e-12) & (activity <= p.hi + 1e-12)
    return rows.all(axis=1) & ((points >= p.lb) & (points <= p.ub)).all(axis=1)


def broken(p, start=None):
    return break_symmetry(p, start, Budget())


def generators_of(p):
    return generators.find_generators(p, np.zeros(p.n), Budget())


@needs("pybliss")
class Orders(unittest.TestCase):
    def test_every_assignment_keeps_an_image_of_its_value(self):
        shares = []
        for seed, odd_one in itertools.product(range(DRAWS), (False, True)):
            model = Machines.draw(seed, odd_one)
            reduction = broken(model.problem())
            with self.subTest(seed=seed, odd_one=odd_one, kind=model.kind):
                self.assertTrue(odd_one or reduction is not None)
                if reduction is None:
                    continue
                (points, values), q = model.points(), reduction.problem
                kept = satisfy(q, points)
                nearest = np.abs(values[:, None] - np.unique(values[kept])).min(axis=1)
                self.assertLess(nearest.max(), 1e-10)
                some = slice(None, None, 1 + len(points) // 40)
                images = np.array([reduction.forward(x) for x in points[some]])
                self.assertTrue(satisfy(q, images).all())
                np.testing.assert_allclose(images @ q.c, values[some], atol=1e-10)
                shares.append(kept.mean())
        self.assertLess(np.median(shares), 0.35)

    def test_solves_agree_with_enumeration(self):
        checks = 0
        for seed in range(DRAWS):
            model = Machines.draw(1000 + seed, odd_one=seed % 7 < 3)
            p, (points, values) = model.problem(), model.points()
            x = points[np.flatnonzero(values < values.min() + 1e-12)[-1]]
            options = OPTIONS.updated({"algorithm": ("auto", "auto", "iterative")[seed // 3 % 3]})
            with self.subTest(seed=seed, kind=model.kind):
                with audit.following(p, x, 1e-9 * np.abs(x)) as seen:
                    solution = pipeline.solve(p, options)
                self.assertIs(solution.status, Status.OPTIMAL)
                self.assertAlmostEqual(solution.objective, values.min(), delta=3e-4)
                checks += seen.checks["break_symmetry"]
        self.assertGreater(checks, DRAWS // 2)

    def test_an_orbitope_keeps_one_assignment_for_each_partition(self):
        model = distinct_items(machines=3, items=5)
        kept = satisfy(broken(model.problem()).problem, model.points()[0])
        self.assertEqual(kept.sum(), 1 + 15 + 25)  # Stirling numbers of the second kind

    def test_identical_units_are_used_in_turn(self):
        b, on, output = ProblemBuilder(), [], []
        for top in 3, 5, 3, 3, 5:
            on.append(b.column(0, 1, True))
            output.append(b.column(0))
            b.cone(Rotated(3), [({on[-1]: top}, 0), ({}, 1), ({output[-1]: 1}, 0)])
        b.row(dict.fromkeys(output, 1), 6)
        A = broken(b.build((dict.fromkeys(on, 1), 0))).problem.A[1:].toarray()[:, on]
        self.assertCountEqual(A.tolist(), [[1, 0, -1, 0, 0], [0, 0, 1, -1, 0], [0, 1, 0, 0, -1]])

    def test_a_cycle_carries_an_exchange_to_every_copy(self):
        swap, cycle = np.array([2, 3, 0, 1, 4, 5, 6, 7]), np.array([2, 3, 5, 4, 7, 6, 0, 1])
        (copies,) = find_copies([cycle, swap])
        self.assertCountEqual(copies.tolist(), [[0, 1], [2, 3], [5, 4], [6, 7]])

    def test_a_ring_is_not_taken_for_copies_in_any_order(self):
        for size in 4, 5, 6, 7:
            b = ProblemBuilder()
            x, t = [b.column(0, 1, True) for _ in range(size)], b.column()
            pairs = [({x[k]: 1, x[k - 1]: 1}, -0.9) for k in range(size)]
            b.cone(SecondOrder(size + 1), [({t: 1}, 0), *pairs])
            reduction = broken(b.build(({t: 1}, 0)))
            X = np.array(list(itertools.product([0.0, 1.0], repeat=size)))
            kept = satisfy(reduction.problem, np.column_stack([X, X[:, 0]]))
            words = {"".join(str(int(v)) for v in row) for row in X[kept]}
            for word in ("".join(str(int(v)) for v in row) for row in X):
                self.assertTrue(any(w in 2 * word or w in 2 * word[::-1] for w in words), word)


def distinct_items(machines, items):
    w = np.tile(np.random.default_rng(0).uniform(1, 2, (items, 2)), (machines, 1, 1))
    columns = np.arange(machines * items + machines + 1)
    return Machines("assigned", w, np.zeros((machines, 2)), np.zeros(w.shape[:2]), 1.0, columns)


def twins(**second):
    """Two copies, of which the second has these numbers in place of the usual ones."""
    usual = {"ub": 2, "cost": 1, "a": 1, "side": 4, "g": 1, "h": 1, "alpha": 0.3, "width": 2}
    usual |= {"integer": False, "entries": [0, 1, 2], "members": [0, 1, 2], "priority": 0}
    b, costs, priority = ProblemBuilder(), {}, []
    for v in usual, usual | second:
        n, y = b.column(0, 3, True), b.column(0, v["ub"], v["integer"])
        z = [b.column(0, k + 1) for k in range(3)]
        costs[y] = v["cost"]
        priority += [v["priority"], 0, 0, 0, 0]
        b.row({n: 1, y: v["a"]}, hi=v["side"])
        b.cone(Power(v["alpha"]), [({n: v["g"]}, 0), ({y: 1}, v["h"]), ({z[0]: 1}, 0)])
        b.cone(Exponential(), [({z[k]: 1}, 0) for k in v["entries"]])
        b.ordered_set(v["width"], [z[k] for k in v["members"]])
    return replace(b.build((costs, 0)), priority=np.array(priority))


@needs("pybliss")
class Detection(unittest.TestCase):
    def test_any_difference_counts(self):
        self.assertEqual(len(generators_of(twins())), 1)
        numbers = {"ub": 2, "cost": 1, "a": 1, "side": 4, "g": 1, "h": 1, "alpha": 0.3}
        changes = {name: math.nextafter(value, 9) for name, value in numbers.items()}
        changes |= {"width": 1, "integer": True, "priority": 1}
        changes |= {"entries": [0, 2, 1], "members": [1, 0, 2]}
        for name, value in changes.items():
            with self.subTest(name):
                self.assertEqual(generators_of(twins(**{name: value})), [])

    def test_a_false_generator_is_caught(self):
        for p in twins(a=2), twins(h=2):
            with mock.patch("pyomo_conicoa.presolve.symmetry.graph._hashed") as hashed:
                hashed.side_effect = lambda values: np.zeros(len(values), dtype=np.uint64)
                self.assertEqual(generators_of(p), [])

    def test_distinct_data_need_no_library(self):
        model = distinct_items(machines=3, items=4)
        model.base[:, 0] = [1, 2, 3]
        with mock.patch.object(generators, "_automorphisms") as search:
            self.assertIsNone(broken(model.problem()))
        search.assert_not_called()

    def test_a_search_cut_short_is_still_valid(self):
        model = distinct_items(machines=5, items=3)
        points, values = model.points()
        whole = satisfy(broken(model.problem()).problem, points)
        with mock.patch.object(generators, "_MOST_NODES", 8):
            kept = satisfy(broken(model.problem()).problem, points)
        self.assertGreater(kept.sum(), whole.sum())
        self.assertEqual(set(values[kept].round(9)), set(values.round(9)))

    def test_the_users_priorities_stand(self):
        p = distinct_items(machines=2, items=3).problem()
        self.assertTrue(broken(p).problem.priority.any())
        p = replace(p, priority=np.array([0, 0, 5, 0, 0, 5, 0, 0, 0]))
        np.testing.assert_array_equal(broken(p).problem.priority, p.priority)


@needs("pybliss")
class Starts(unittest.TestCase):
    def test_a_partial_start_keeps_its_best_completion(self):
        for seed in range(DRAWS):
            model, rng = Machines.draw(seed), np.random.default_rng(seed)
            p, (points, values) = model.problem(), model.points()
            x = points[rng.integers(len(points))]
            known = p.integer & [x == 1, rng.random(p.n) < 0.3, True, False][seed % 4]
            start = np.where(known, x, np.nan)
            best = values[(points == start)[:, known].all(axis=1)].min()
            if (reduction := broken(p, start)) is not None:
                image = reduction.forward(start)
                fits = (points == image)[:, ~np.isnan(image)].all(axis=1)
                fits &= satisfy(reduction.problem, points)
                self.assertAlmostEqual(values[fits].min(initial=np.inf), best, msg=seed)

    def test_a_start_in_another_order_is_the_first_incumbent(self):
        model, heard = distinct_items(machines=3, items=4), []
        p, (points, values) = model.problem(), model.points()
        k = np.flatnonzero(~satisfy(broken(p).problem, points))[5]
        start = np.where(p.integer, points[k], np.nan)
        pipeline.solve(p, OPTIONS, start=start, on_incumbent=heard.append)
        self.assertAlmostEqual(heard[0].objective, values[k], places=5)


@needs("pybliss")
class Models(unittest.TestCase):
    SIZES = 5, 4, 3, 2, 2

    def balancing(self):
        m, jobs, machines = pyo.ConcreteModel(), range(5), range(3)
        m.x = pyo.Var(jobs, machines, within=pyo.Binary)
        m.once = pyo.Constraint(jobs, rule=lambda m, i: sum(m.x[i, :]) == 1)
        m.load_ = pyo.Var(machines)
        m.adds = pyo.Constraint(
            machines, rule=lambda m, k: m.load_[k] == sum(self.SIZES[i] * m.x[i, k] for i in jobs)
        )
        m.cost = pyo.Objective(expr=sum(load**2 for load in m.load_.values()))
        return m

    def test_duals_and_further_solutions(self):
        m = self.balancing()
        m.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
        details = pyo.SolverFactory("conicoa").solve(m, threads=1, solutions=4).details
        self.assertAlmostEqual(details.objective, 25 + 25 + 36, places=4)
        for k in range(3):
            self.assertAlmostEqual(m.dual[m.adds[k]], 2 * m.load_[k].value, places=4)
        partitions = {
            frozenset(tuple(round(point[m.x[i, k]]) for i in range(5)) for k in range(3))
            for point in details.solutions
        }
        self.assertEqual(len(partitions), len(details.solutions))

    def test_a_conflict_names_the_users_constraints_alone(self):
        m = self.balancing()
        m.fits = pyo.Constraint(range(3), rule=lambda m, k: m.load_[k] ** 2 <= 20)
        details = pyo.SolverFactory("conicoa").solve(m, threads=1, conflict=True).details
        self.assertEqual(details.status, "infeasible")
        self.assertLessEqual({f"fits[{k}]" for k in range(3)}, set(details.conflict.constraints))

    def test_a_run_without_presolve_or_strengthening_breaks_nothing(self):
        p = distinct_items(machines=2, items=2).problem()
        with mock.patch.object(pipeline, "break_symmetry", autospec=True) as step:
            step.return_value = None
            pipeline.solve(p, OPTIONS.updated({"presolve": False}))
            step.assert_not_called()
            # Infeasibility is confirmed by a second run, without strengthening.
            solution = pipeline.solve(replace(p, ub=np.minimum(p.ub, 1)), OPTIONS)
        self.assertIs(solution.status, Status.INFEASIBLE)
        step.assert_called_once()
