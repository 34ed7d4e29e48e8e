"""Place eight experiments so as to learn the most about a quadratic response to two factors.

A D-optimal design has the largest determinant of the information matrix, and so the smallest
confidence ellipsoid for the coefficients.
"""

import itertools

import numpy as np
import pyomo.environ as pyo

from pyomo_conicoa import log_det

SETTINGS = list(itertools.product((150, 175, 200), (1, 2, 4)))  # temperature in °C, pressure in bar
RUNS = 8


def regressors(temperature, pressure):
    t, p = (temperature - 175) / 25, (pressure - 2.5) / 1.5
    return np.array([1, t, p, t * p, t**2, p**2])


def build():
    m = pyo.ConcreteModel()
    m.runs = pyo.Var(SETTINGS, domain=pyo.NonNegativeIntegers, bounds=(0, RUNS))
    information = sum(np.outer(regressors(*s), regressors(*s)) * m.runs[s] for s in SETTINGS)
    m.budget = pyo.Constraint(expr=sum(m.runs.values()) == RUNS)
    m.knowledge = pyo.Objective(expr=log_det(information), sense=pyo.maximize)
    return m


if __name__ == "__main__":
    model = build()
    results = pyo.SolverFactory("conicoa").solve(model)
    pyo.assert_optimal_termination(results)
    print(f"log det of the information matrix: {pyo.value(model.knowledge):.4f}")
    for (temperature, pressure), runs in model.runs.items():
        if runs.value:
            print(f"  {runs.value:.0f} at {temperature} °C and {pressure} bar")
