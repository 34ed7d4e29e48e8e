"""Find the three features, of eight, that best predict a yes or a no."""

import numpy as np
import pyomo.environ as pyo

import pyomo_conicoa  # noqa: F401  (registers the solver)

TRUTH = np.array([0, 2.0, 0, 0, -1.5, 0, 1.0, 0])
FEATURES = list(range(len(TRUTH)))
MOST_FEATURES, LARGEST_WEIGHT, RIDGE = 3, 4.0, 0.5

random = np.random.RandomState(1)
SAMPLES = random.normal(size=(100, len(TRUTH)))
LABELS = np.sign(SAMPLES @ TRUTH + random.logistic(size=len(SAMPLES)))


def build():
    m = pyo.ConcreteModel()
    m.weight = pyo.Var(FEATURES, bounds=(-LARGEST_WEIGHT, LARGEST_WEIGHT))
    m.used = pyo.Var(FEATURES, domain=pyo.Binary)
    m.above = pyo.Constraint(FEATURES, rule=lambda m, j: m.weight[j] >= -LARGEST_WEIGHT * m.used[j])
    m.below = pyo.Constraint(FEATURES, rule=lambda m, j: m.weight[j] <= LARGEST_WEIGHT * m.used[j])
    m.few = pyo.Constraint(expr=sum(m.used.values()) <= MOST_FEATURES)
    margins = [sum(row[j] * m.weight[j] for j in FEATURES) for row in LABELS[:, None] * SAMPLES]
    m.loss = pyo.Objective(
        expr=sum(pyo.log(1 + pyo.exp(-margin)) for margin in margins)
        + RIDGE * sum(m.weight[j] ** 2 for j in FEATURES)
    )
    return m


if __name__ == "__main__":
    model = build()
    results = pyo.SolverFactory("conicoa").solve(model)
    pyo.assert_optimal_termination(results)
    weights = np.array([model.weight[j].value for j in FEATURES])
    right = np.mean(np.sign(SAMPLES @ weights) == LABELS)
    print(f"Loss {pyo.value(model.loss):.3f}; {right:.0%} of the samples are classified rightly")
    for j in FEATURES:
        if model.used[j].value:
            print(f"  feature {j}: weight {weights[j]:5.2f}, against a true {TRUTH[j]:4.1f}")
