"""One suite of identities for every cone."""

import unittest

import numpy as np

from pyomo_conicoa.cones import Exponential, Power, Rotated, SecondOrder, Semidefinite

COUNT = 300
TOLERANCE = 1e-9
CONES = [
    *(SecondOrder(dim) for dim in (2, 3, 6)),
    *(Rotated(dim) for dim in (3, 6)),
    Exponential(),
    Power(np.linspace(0.05, 0.95, COUNT)),
    *(Semidefinite(side) for side in (2, 4)),
]


def members(cone, rng):
    """Points of the cone from its definition: half on the boundary, some on its flat faces."""
    S = rng.normal(size=(COUNT, cone.dim)) * np.exp(rng.normal(size=(COUNT, 1)))
    slack = rng.exponential(size=COUNT) * (rng.random(COUNT) < 0.5)
    flat = rng.random(COUNT) < 0.1
    if isinstance(cone, SecondOrder):
        S[:, 0] = np.linalg.norm(S[:, 1:], axis=1) + slack
    elif isinstance(cone, Rotated):
        S[:, 1] = np.abs(S[:, 1])
        S[:, 0] = (S[:, 2:] ** 2).sum(axis=1) / (2 * S[:, 1]) + slack
        S[flat, 1:] = 0
    elif isinstance(cone, Exponential):
        y, rho = np.abs(S[:, 1]), 3 * rng.normal(size=COUNT)
        S = np.column_stack([rho * y, y, y * np.exp(rho) + slack])
        S[flat] = np.abs(S[flat]) * [-1, 0, 1]
    elif isinstance(cone, Power):
        S[:, :2] = np.abs(S[:, :2])
        S[flat, 1] = 0
        S[:, 2] = (
            np.sign(S[:, 2]) * S[:, 0] ** cone.alpha * S[:, 1] ** (1 - cone.alpha) / (1 + slack)
        )
    else:
        V = rng.normal(size=(cone.side, COUNT, cone.side))
        V[1:] *= (slack > 0)[:, None]
        S = sum(cone.outer(v, v) for v in V)
    return S


def unit(Z):
    return Z / np.maximum(np.abs(Z).max(axis=1, keepdims=True), 1e-300)


def in_dual_cone(cone, Z, size=1.0):
    """From the definition of each dual cone, after a step towards its interior."""
    Z = Z + TOLERANCE * np.reshape(size, (-1, 1)) * cone.interior
    if isinstance(cone, SecondOrder):
        return Z[:, 0] >= np.linalg.norm(Z[:, 1:], axis=1)
    if isinstance(cone, Rotated):
        return (Z[:, 0] >= 0) & (2 * Z[:, 0] * Z[:, 1] >= (Z[:, 2:] ** 2).sum(axis=1))
    a, b, c = Z.T if cone.dim == 3 else (None,) * 3
    if isinstance(cone, Exponential):
        return (a < 0) & (c > 0) & (np.log(np.abs(c / a)) >= b / a - 1)
    if isinstance(cone, Power):
        alpha = cone.alpha
        return (np.minimum(a, b) >= 0) & (
            abs(a / alpha) ** alpha * abs(b / (1 - alpha)) ** (1 - alpha) >= abs(c)
        )
    return np.linalg.eigvalsh(cone.matrices(Z))[:, 0] >= 0


def random_boxes(S, rng):
    """Boxes around the points, with some sides at the point and some at infinity."""
    widths = rng.choice([0.0, 0.3, 5.0, np.inf], size=(2, *S.shape))
    return S - widths[0], S + widths[1]


def over_every_cone(test):
    def run(self):
        for cone in CONES:
            with (
                self.subTest(cone=cone.name, dim=cone.dim),
                np.errstate(all="raise", under="ignore"),
            ):
                test(self, cone, np.random.default_rng(cone.dim))

    return run


class Cones(unittest.TestCase):
    def assert_valid(self, cone, rays, rng):
        self.assertTrue(in_dual_cone(cone.take(rays.member), unit(rays.Z)).all())
        for _ in range(5):
            S = unit(members(cone, rng))[rays.member]
            self.assertGreaterEqual((unit(rays.Z) * S).sum(axis=1).min(), -TOLERANCE)

    @over_every_cone
    def test_no_cut_removes_a_point_of_the_cone(self, cone, rng):
        anything = rng.normal(size=(COUNT, cone.dim)) * 10.0 ** rng.integers(
            -3, 3, (COUNT, cone.dim)
        )
        self.assert_valid(cone, cone.split(anything), rng)
        self.assert_valid(cone, cone.separate(anything), rng)
        self.assert_valid(
            cone, cone.initial(*cone.tighten(*random_boxes(members(cone, rng), rng))), rng
        )

    @over_every_cone
    def test_a_point_outside_is_cut_off(self, cone, rng):
        S = rng.normal(size=(COUNT, cone.dim)) * (rng.random((COUNT, cone.dim)) < 0.8)
        for points in S, unit(members(cone, rng)) - 1e-3 * cone.interior:
            member, Z = cone.separate(points)
            deepest = np.zeros(COUNT)
            np.minimum.at(deepest, member, (unit(Z) * points[member]).sum(axis=1))
            outside = cone.violation(points) > 1e-4
            self.assertGreater(outside.sum(), COUNT / 10)
            self.assertLess(deepest[outside].max(), -1e-7)

    @over_every_cone
    def test_members_are_not_violated(self, cone, rng):
        self.assertLess(cone.violation(unit(members(cone, rng))).max(), TOLERANCE)

    @over_every_cone
    def test_a_certificate_less_its_rays_lies_in_the_dual_cone(self, cone, rng):
        Z = (
            cone.to_dual(rng.normal(size=(COUNT, cone.dim)))
            + rng.random((COUNT, 1)) * cone.interior
        )
        self.assertTrue(in_dual_cone(cone, Z).all())
        np.testing.assert_allclose(cone.to_dual(Z), Z, atol=1e-12)
        member, rays = cone.split(Z)
        rest = Z.copy()
        np.subtract.at(rest, member, rays)
        self.assertTrue(in_dual_cone(cone, rest, 10 * np.abs(Z).max(axis=1)).all())
        self.assertEqual(set(member), set(range(COUNT)))

    @over_every_cone
    def test_tightening_keeps_the_members_of_a_box(self, cone, rng):
        S = members(cone, rng)
        lo, hi = cone.tighten(*random_boxes(S, rng))
        slack = 1e-6 * np.abs(S).max(axis=1, keepdims=True)
        self.assertTrue(((lo <= S + slack) & (S - slack <= hi)).all())

    @over_every_cone
    def test_a_covered_box_lies_in_the_cone(self, cone, rng):
        lo, hi = cone.tighten(*random_boxes(members(cone, rng), rng))
        S = members(cone, rng)[::2]
        lo[::2], hi[::2] = S - (cone.recession < 0), S + (cone.recession > 0)
        covered = cone.covers(lo, hi)
        self.assertTrue(covered.any())
        for _ in range(20):
            corner = np.clip(np.where(rng.random(lo.shape) < 0.5, -1e6, 1e6), lo, hi)
            self.assertLess(cone.violation(unit(corner))[covered].max(), TOLERANCE)

    @over_every_cone
    def test_recession_and_balancing_stay_in_the_cone(self, cone, rng):
        S = members(cone, rng)
        self.assertLess(
            cone.violation(unit(S + rng.random(S.shape) * cone.recession)).max(), TOLERANCE
        )
        sizes = np.exp(rng.normal(size=S.shape))
        mapped = cone.balancer(sizes) @ S.ravel()
        self.assertLess(cone.violation(unit(mapped.reshape(S.shape))).max(), TOLERANCE)
        np.testing.assert_allclose(
            cone.balancer(1 / sizes) @ mapped, S.ravel(), atol=1e-6, rtol=1e-9
        )
