"""Pick at most four assets for the best expected return, under a limit on risk."""

import pyomo.environ as pyo

import pyomo_conicoa  # noqa: F401  (registers the solver)

# Expected return, exposures to the market and to interest rates, and own volatility. Made up.
ASSETS = {
    "software": (0.125, (0.20, -0.04), 0.16),
    "chips": (0.140, (0.24, -0.05), 0.22),
    "pharma": (0.085, (0.10, 0.00), 0.12),
    "banks": (0.095, (0.17, 0.08), 0.11),
    "energy": (0.100, (0.13, 0.05), 0.19),
    "utilities": (0.060, (0.07, -0.06), 0.08),
    "retail": (0.080, (0.14, -0.01), 0.10),
    "property": (0.075, (0.12, -0.08), 0.10),
    "gold": (0.045, (-0.02, -0.03), 0.15),
    "bonds": (0.035, (0.01, -0.05), 0.02),
}
MOST_ASSETS, SMALLEST, LARGEST, RISK_LIMIT = 4, 0.10, 0.40, 0.12


def build():
    m = pyo.ConcreteModel()
    m.weight = pyo.Var(list(ASSETS), bounds=(0, LARGEST))
    m.held = pyo.Var(list(ASSETS), domain=pyo.Binary)
    exposures = [sum(ASSETS[a][1][f] * m.weight[a] for a in ASSETS) for f in (0, 1)]
    own_risks = [ASSETS[a][2] * m.weight[a] for a in ASSETS]
    m.risk = pyo.Expression(expr=pyo.sqrt(sum(part**2 for part in exposures + own_risks)))

    m.invested = pyo.Constraint(expr=sum(m.weight.values()) == 1)
    m.at_least = pyo.Constraint(list(ASSETS), rule=lambda m, a: m.weight[a] >= SMALLEST * m.held[a])
    m.at_most = pyo.Constraint(list(ASSETS), rule=lambda m, a: m.weight[a] <= LARGEST * m.held[a])
    m.few = pyo.Constraint(expr=sum(m.held.values()) <= MOST_ASSETS)
    m.safe = pyo.Constraint(expr=m.risk <= RISK_LIMIT)
    m.gain = pyo.Objective(expr=sum(ASSETS[a][0] * m.weight[a] for a in ASSETS), sense=pyo.maximize)
    return m


if __name__ == "__main__":
    model = build()
    results = pyo.SolverFactory("conicoa").solve(model)
    pyo.assert_optimal_termination(results)
    print(f"Expected return {pyo.value(model.gain):.2%} at a risk of {pyo.value(model.risk):.2%}")
    for asset in ASSETS:
        if model.held[asset].value:
            print(f"  {asset:10} {model.weight[asset].value:6.1%}")
