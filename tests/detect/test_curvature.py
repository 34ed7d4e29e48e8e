"""Interval Taylor series, and the proofs of curvature that rest on them."""

import math
import unittest

import numpy as np

from pyomo_conicoa.core.budget import Budget
from pyomo_conicoa.detect.reformulate.curvature import Curvatures
from pyomo_conicoa.detect.reformulate.taylor import FUNCTIONS, Applied, Expansion, Line, Powers

S = Line(1.0, 0.0)


def affine(weight, shape, constant=0.0):
    return Line(0.0, constant, ((weight, shape),))


def power(shape, p):
    return Powers(((shape, p),))


def by_cauchys_formula(function, at, radius=0.05):
    """The first Taylor coefficients, from values on a circle."""
    values = function(at + radius * np.exp(2j * np.pi * np.arange(64) / 64))
    return (np.fft.fft(values) / 64).real[:6] / radius ** np.arange(6)


class Series(unittest.TestCase):
    def test_they_enclose_the_derivatives(self):
        for name in sorted(FUNCTIONS - {"abs"}):
            offset = 1.5 if name == "acosh" else 0.1
            inner = Line(0.3, offset, ((0.2, power(S, 2)),))
            shape = Powers(((Applied(name, inner), 1), (Line(1.0, -3.0), -1), (S, 1.5)))
            outer = getattr(np, "arc" + name[1:] if name[0] == "a" else name)

            def function(s, outer=outer, offset=offset):
                return outer(0.3 * s + offset + 0.2 * s**2) / (s - 3) * s**1.5

            for width in 0.0, 0.2:
                series = Expansion(shape, np.array([0.6]), np.array([0.6 + width]), 5).series
                for at in np.linspace(0.6, 0.6 + width, 3):
                    for (lo, hi), c in zip(series, by_cauchys_formula(function, at), strict=True):
                        self.assertTrue(lo[0] - 1e-8 <= c <= hi[0] + 1e-8, (name, lo, c, hi))
                        self.assertTrue(width or hi[0] - lo[0] < 1e-10)


class Proofs(unittest.TestCase):
    def test_both_sides_of_the_line(self):
        sine = Applied("sin", S)
        survival = Applied("exp", affine(-1.0, Applied("exp", S)))
        for shape, lo, hi, expected in (
            (sine, 0, math.pi, -1),
            (sine, 0, math.pi + 1e-3, 0),
            (sine, -math.pi, 0, 1),
            (Applied("log", sine), 0, 3, -1),
            (Applied("log", sine), -1e-6, 3, 0),
            (Applied("log", affine(-1.0, survival, 1.0)), -12, 30, -1),
            (Line(0.0, 0.0, ((1.0, power(S, 2)), (1.9, sine))), -math.inf, math.inf, 1),
            (Line(0.0, 0.0, ((1.0, power(S, 2)), (2.0001, sine))), -40, 50, 0),
            (Line(0.0, 0.0, ((1.0, power(S, 4)), (-0.01, sine))), -1e7, 1e7, 0),
            (power(S, -2), -1, 1, 0),  # convex on each side of a pole
            (power(S, -2), -1, 2.3, 0),
            (power(Applied("abs", S), 0.5), -1, 1, 0),  # concave on each side of a cusp
            (power(affine(-1.0, power(S, 2), 1.0), 0.5), -1, 1, -1),
            (Applied("tan", S), 0, 1.5, 1),
            (Applied("tan", S), 0.1, 0.2 + math.pi, 0),
            (Applied("tanh", S), 0, 50, -1),
            (Applied("atan", S), -0.01, 50, 0),
        ):
            with self.subTest(shape=shape, lo=lo, hi=hi):
                self.assertEqual(Curvatures(Budget()).on(shape, lo, hi), expected)
