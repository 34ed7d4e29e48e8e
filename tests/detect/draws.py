"""Seeded models on both sides of a rule's conditions, each against an optimum found without it."""

import itertools
import math
import os
from typing import Any, NamedTuple

import numpy as np
import pyomo.environ as pyo
from pyomo.repn.plugins.nl_writer import NLWriter
from scipy.optimize import minimize_scalar

from pyomo_conicoa import NotConicError
from tests.command import CommandTest

DRAWS = int(os.environ.get("CONICOA_DRAWS", "10"))
FIRST = int(os.environ.get("CONICOA_FIRST_DRAW", "0"))


class Draw(NamedTuple):
    """The least value of `cost` is `optimum`, which is infinite if there is no point."""

    model: Any
    cost: Any
    optimum: float
    covered: bool  # by the rule's conditions, so that it must not be refused


def pick(rng, *choices):
    return choices[rng.integers(len(choices))]


def numbers(rng, lo, hi, size=None):
    return np.round(rng.uniform(lo, hi, size), 2).tolist()


def unit(rng):
    return pick(rng, 1.0, 1.0, 1e-3, 0.07, 300.0, 1e4)


def measured(m, name, rng, lo=None, hi=None):
    """A quantity in [lo, hi], whose variable has a unit of its own."""
    size = unit(rng)
    var = pyo.Var(bounds=(lo and lo * size, hi and hi * size))
    m.add_component(name, var)
    return var / size


def choices(n):
    return np.array(list(itertools.product((0, 1), repeat=n)))


def least(f, points):
    """Of a function of one variable, on a grid between each two `points` and then near its best."""
    best = min(map(f, points))
    for lo, hi in itertools.pairwise(sorted(points)):
        grid = np.linspace(lo, hi, 41)
        k = int(np.argmin([f(x) for x in grid]))
        near = grid[max(k - 1, 0)], grid[min(k + 1, 40)]
        best = min(best, minimize_scalar(f, bounds=near, options={"xatol": 1e-10}).fun)
    return best


def with_goal(draw, rng):
    """The objective in a unit and a sense of its own. Returns its multiple of the cost."""
    money = pick(rng, 1.0, 1.0, 1e-2, 1e3, 1e6) * pick(rng, 1, -1)
    sense = pyo.minimize if money > 0 else pyo.maximize
    draw.model.goal = pyo.Objective(expr=money * draw.cost, sense=sense)
    return money


class DrawnCase(CommandTest):
    def assert_draws(self, family, seeds=range(FIRST, FIRST + DRAWS)):
        """Each draw is solved to its optimum, or refused if the rule does not cover it."""
        solved = 0
        for seed in seeds:
            rng = np.random.default_rng(seed)
            draw = family(rng)
            money = with_goal(draw, rng)
            with self.subTest(seed=seed):
                try:
                    results = pyo.SolverFactory("conicoa").solve(
                        draw.model, threads=1, time_limit=30
                    )
                except NotConicError as error:
                    self.assertFalse(draw.covered, str(error))
                    continue
                found, solved = results.details, solved + 1
                expected = "optimal" if draw.optimum < math.inf else "infeasible"
                self.assertEqual(found.status, expected, found.message)
                if draw.optimum < math.inf:
                    self.assert_near(found.objective / money, draw.optimum)
                    self.assert_near(found.bound / money, draw.optimum)
        self.assertGreater(solved, len(seeds) // 4)
        if "CONICOA_DRAWS" in os.environ:
            print(f"{family.__name__}: {solved} of {len(seeds)} solved")

    def assert_near(self, found, expected):
        self.assertAlmostEqual(found, expected, delta=1e-4 * max(1.0, abs(expected)))

    def assert_through_nl(self, family, count=2):
        """The first draws that the rule covers have the same optimum through the command."""
        draws = (family(np.random.default_rng(seed)) for seed in itertools.count())
        covered = (draw for draw in draws if draw.covered and draw.optimum < math.inf)
        for draw in itertools.islice(covered, count):
            draw.model.goal = pyo.Objective(expr=draw.cost)
            self.assert_near(self.value_through_nl(draw.model), draw.optimum)

    def value_through_nl(self, m):
        with open("drawn.nl", "w") as file:
            written = NLWriter().write(m, file, linear_presolve=False, scale_model=False)
        run = self.conicoa("drawn.nl", "-AMPL", "threads=1")
        self.assertEqual(run.code, 0, run.out + run.err)
        with open("drawn.sol") as file:
            lines = file.read().splitlines()
        end = next(k for k, line in enumerate(lines) if line.startswith("objno"))
        self.assertEqual(lines[end], "objno 0 0", run.out)
        values = lines[end - len(written.variables) : end]
        for var, value in zip(written.variables, values, strict=True):
            var.set_value(float(value), skip_validation=True)
        return pyo.value(m.goal)
