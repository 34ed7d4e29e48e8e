"""Pick at most three funds for the best Sharpe ratio: excess return over risk."""

import numpy as np
import pyomo.environ as pyo

import pyomo_conicoa  # noqa: F401  (registers the solver)

FUNDS = ["growth", "value", "small caps", "emerging", "property", "credit", "gold"]
RETURNS = np.array([0.110, 0.085, 0.105, 0.115, 0.070, 0.050, 0.045])  # made up, like the risks
VOLATILITIES = np.array([0.19, 0.15, 0.22, 0.25, 0.16, 0.07, 0.15])
MARKET = np.array([0.9, 0.85, 0.8, 0.7, 0.6, 0.4, -0.1])  # each fund's correlation with it
COVARIANCE = np.outer(VOLATILITIES, VOLATILITIES) * (
    np.outer(MARKET, MARKET) + np.diag(1 - MARKET**2)
)
RISK_FREE, MOST_FUNDS, LARGEST = 0.02, 3, 0.5


def build():
    m = pyo.ConcreteModel()
    m.weight = pyo.Var(FUNDS, bounds=(0, LARGEST))
    m.held = pyo.Var(FUNDS, domain=pyo.Binary)
    m.invested = pyo.Constraint(expr=sum(m.weight.values()) == 1)
    m.at_most = pyo.Constraint(FUNDS, rule=lambda m, f: m.weight[f] <= LARGEST * m.held[f])
    m.few = pyo.Constraint(expr=sum(m.held.values()) <= MOST_FUNDS)

    w = np.array(list(m.weight.values()))
    sharpe = (RETURNS @ w - RISK_FREE) / pyo.sqrt(w @ COVARIANCE @ w)
    m.sharpe = pyo.Objective(expr=sharpe, sense=pyo.maximize)
    return m


if __name__ == "__main__":
    model = build()
    pyo.assert_optimal_termination(pyo.SolverFactory("conicoa").solve(model))
    print(f"Sharpe ratio {pyo.value(model.sharpe):.4f}")
    for fund in FUNDS:
        if model.held[fund].value:
            print(f"  {fund:10} {model.weight[fund].value:6.1%}")
