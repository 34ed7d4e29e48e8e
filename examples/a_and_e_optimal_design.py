"""Share ten patients among seven doses, to fit a quadratic dose-response curve.

An A-optimal design has the least total variance of the coefficients. An E-optimal one has the
least variance in the worst direction.
"""

import numpy as np
import pyomo.environ as pyo

from pyomo_conicoa import lambda_min, trace_inverse

DOSES = [0, 10, 25, 40, 60, 80, 100]  # mg
PATIENTS = 10


def regressors(dose):
    return (dose / 50 - 1) ** np.arange(3)


def build(criterion):
    m = pyo.ConcreteModel()
    m.patients = pyo.Var(DOSES, domain=pyo.NonNegativeIntegers, bounds=(0, PATIENTS))
    information = sum(np.outer(regressors(d), regressors(d)) * m.patients[d] for d in DOSES)
    m.budget = pyo.Constraint(expr=sum(m.patients.values()) == PATIENTS)
    if criterion == "A":
        m.quality = pyo.Objective(expr=trace_inverse(information))
    else:
        m.quality = pyo.Objective(expr=lambda_min(information), sense=pyo.maximize)
    return m


if __name__ == "__main__":
    for criterion, measure in ("A", "total variance"), ("E", "least eigenvalue"):
        model = build(criterion)
        results = pyo.SolverFactory("conicoa").solve(model)
        pyo.assert_optimal_termination(results)
        print(f"{criterion}-optimal, with {measure} {pyo.value(model.quality):.4f}")
        for dose, patients in model.patients.items():
            if patients.value:
                print(f"  {patients.value:.0f} at {dose} mg")
