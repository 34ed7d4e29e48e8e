"""The rewritings of semidefinite cones, against eigenvalues at every integer assignment."""

import itertools
import os
import unittest
from collections import Counter

import numpy as np

from pyomo_conicoa import pipeline
from pyomo_conicoa.builder import ProblemBuilder
from pyomo_conicoa.cones import Exponential, Semidefinite
from pyomo_conicoa.core import audit
from pyomo_conicoa.core.solution import Status
from pyomo_conicoa.options import Options
from pyomo_conicoa.presolve.semidefinite import (
    decompose_chordal,
    expand_outer_products,
    split_determinants,
)
from pyomo_conicoa.presolve.semidefinite.chordal import clique_tree

DRAWS = int(os.environ.get("CONICOA_DRAWS", 12))
INTEGERS = 3


def add_matrix(b, constant, terms, units):
    """``constant + Σ x_j terms[j] ⪰ 0``, with each row and column in its own unit."""
    cone, scale = Semidefinite(len(constant)), np.outer(units, units)
    entries = [
        ({j: w * scale[r, c] * A[r, c] for j, A in terms.items()}, w * scale[r, c] * constant[r, c])
        for r, c, w in zip(*cone.triangle, cone.weights, strict=True)
    ]
    b.cone(cone, entries)


def unit_matrix(side, i, j):
    E = np.zeros((side, side))
    E[i, j] = E[j, i] = 1.0
    return E


def shuffled(rng, constant, terms):
    order = np.ix_(*[rng.permutation(len(constant))] * 2)
    units = 10 ** rng.uniform(-1, 1, len(constant)) * 10 ** rng.uniform(-2, 2)
    return constant[order], {j: A[order] for j, A in terms.items()}, units


def begun(rng, low=0):
    b = ProblemBuilder()
    for _ in range(INTEGERS):
        b.column(low, low + 2, True)
    assignments = [np.array(x, float) for x in itertools.product(range(low, low + 3), repeat=3)]
    return b, rng.uniform(0.05, 0.6, INTEGERS), assignments


def sparse_eigenvalue(seed):
    """The least sum of the largest eigenvalues of two matrices with one random pattern."""
    rng = np.random.default_rng(seed)
    (b, c, assignments), side = begun(rng, -1), int(rng.integers(3, 10))
    pattern = np.tril(rng.random((side, side)) < rng.uniform(0.1, 0.5), -1)
    A = rng.normal(size=(2, INTEGERS + 1, side, side)) * (pattern + np.eye(side))
    A, order = A + A.transpose(0, 1, 3, 2), seed + 1
    for k in range(2):
        terms = dict(enumerate(-A[k, 1:])) | {b.column(): np.eye(side)}
        add_matrix(b, *shuffled(np.random.default_rng(order), -A[k, 0], terms))
    tops = [np.linalg.eigvalsh(np.einsum("j,kjab->kab", [1, *x], A))[:, -1] for x in assignments]
    points = [np.append(x, top) for x, top in zip(assignments, tops, strict=True)]
    return b.build((dict(enumerate([*c, 1, 1])), 0)), points


def information(rng, side, dent):
    """A prior and three terms of low rank. A `dent` makes the first of them indefinite."""
    factors = [rng.normal(size=(side, rank)) for rank in (side, *rng.integers(1, 3, INTEGERS))]
    A = np.array([V @ V.T for V in factors])
    A[0] = 0.2 * A[0] + np.eye(side)
    A[1] -= dent * np.eye(side)
    return A


def bordered(seed, dent=0.0):
    """The least b(x)' M(x)⁻¹ b(x). M may have a column for each entry, and falls with x₂."""
    rng = np.random.default_rng(seed)
    (b, c, assignments), side = begun(rng, seed % 2), int(rng.integers(4, 6))
    A, B = information(rng, side, dent), rng.normal(size=(INTEGERS + 1, side))
    A[0], A[3] = A[0] + 3 * A[3], -A[3]
    T = np.zeros((INTEGERS + 1, side + 1, side + 1))
    T[:, -1, :-1] = T[:, :-1, -1] = B
    pairs = list(zip(*np.tril_indices(side), strict=True)) if seed % 3 == 0 else []
    T[:, :-1, :-1] = 0 if pairs else A
    terms = dict(enumerate(T[1:])) | {b.column(): unit_matrix(side + 1, -1, -1)}
    for i, j in pairs:
        terms[entry := b.column()] = unit_matrix(side + 1, i, j)
        b.row(dict(enumerate(-2 * A[1:, i, j])) | {entry: 2}, 2 * A[0, i, j], 2 * A[0, i, j])
    add_matrix(b, *shuffled(rng, T[0], terms))
    points = []
    for x in assignments:
        M, v = np.tensordot([1, *x], A, 1), np.array([1, *x]) @ B
        points.append(np.array([*x, v @ np.linalg.solve(M, v), *(M[pair] for pair in pairs)]))
    return b.build((dict(enumerate([*c, 1])), 0)), points


def determinant(seed, dent=0.0, bound=np.inf):
    """The greatest log det M(x), through a triangular factor Z whose last row is within `bound`."""
    rng = np.random.default_rng(seed)
    (b, c, assignments), side = begun(rng), int(rng.integers(2, 5))
    A, lower = information(rng, side, dent), np.tril_indices(side)
    T = np.pad(A, [(0, 0), (0, side), (0, side)])
    terms, costs = dict(enumerate(T[1:])), dict(enumerate(c))
    Z = {(i, j): b.column(ub=np.inf if i == j else bound) for i, j in zip(*lower, strict=True)}
    for (i, j), z in Z.items():
        terms[z] = unit_matrix(2 * side, i, side + j)
        terms[z][side + j, side + j] = i == j
    for j in range(side):
        costs[log := b.column()] = -1
        b.cone(Exponential(), [({log: 1}, 0), ({}, 1), ({Z[j, j]: 1}, 0)])
    add_matrix(b, *shuffled(rng, T[0], terms))
    factors = [np.linalg.cholesky(np.tensordot([1, *x], A, 1)) for x in assignments]
    points = [
        np.concatenate([x, (L * L.diagonal())[lower], 2 * np.log(L.diagonal())])
        for x, L in zip(assignments, factors, strict=True)
    ]
    return b.build((costs, 0)), points


def violation(p, x):
    """Relative, with each matrix's diagonal scaled to 1 where it is not tiny."""
    worst, size = [0.0], 1 + abs(p.A) @ np.abs(x)
    worst += [*((p.lo - p.A @ x) / size), *((p.A @ x - p.hi) / size), *(p.lb - x)]
    for block in p.blocks:
        S = block.entries(x)
        worst += [*(block.cone.violation(S) / (1 + np.abs(S).max()))]
    return max(worst)


class Rewritings(unittest.TestCase):
    def check(self, step, draws):
        """Each point is feasible after the step, and back; each solve finds the best of them."""
        checks = Counter()
        for seed, (p, points) in enumerate(draws):
            with self.subTest(seed=seed):
                if (reduction := step(p)) is not None:
                    for x in points[::5]:
                        y = reduction.forward(x)
                        self.assertLess(violation(reduction.problem, y), 1e-7)
                        self.assertLess(violation(p, reduction.undo(y)), 1e-7)
                best = min(points, key=p.value)
                with audit.following(p, best, 1e-9 * (1 + np.abs(best))) as seen:
                    solution = pipeline.solve(p, Options(threads=1))
                self.assertIs(solution.status, Status.OPTIMAL)
                slack = 1e-4 * (1 + abs(p.value(best)))
                self.assertAlmostEqual(solution.objective, p.value(best), delta=slack)
                checks += seen.checks
        self.assertGreater(checks[step.__name__], DRAWS // 3)

    def test_chordal_decomposition(self):
        self.check(decompose_chordal, map(sparse_eigenvalue, range(DRAWS)))

    def test_outer_products(self):
        dents = itertools.cycle([0.0, 0.0, 0.0, 0.1, 0.0])
        self.check(expand_outer_products, map(bordered, range(DRAWS), dents))

    def test_determinants(self):
        self.check(split_determinants, map(determinant, range(DRAWS), itertools.cycle([0.0, 0.1])))

    def test_a_slightly_indefinite_term_is_no_outer_product(self):
        for seed in range(DRAWS):
            self.assertIsNone(expand_outer_products(bordered(seed, 1e-10)[0]), seed)

    def test_a_bounded_factor_stays(self):
        for seed in range(DRAWS):
            self.assertIsNone(split_determinants(determinant(seed, bound=50.0)[0]), seed)

    def test_cliques(self):
        distance = np.abs(np.subtract.outer(*[np.arange(8)] * 2))
        arrow = (np.minimum.outer(*[np.arange(8)] * 2) == 0) & (distance > 0)
        ring, band = np.isin(distance, [1, 7]), np.isin(distance, [1, 2])
        for pattern, sides in (
            (arrow, [2] * 7),
            (ring, [3] * 6),
            (band, [3] * 6),
            (distance > 0, [8]),
        ):
            self.assertEqual([len(clique.indices) for clique in clique_tree(pattern)], sides)
