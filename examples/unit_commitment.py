"""Schedule four power plants over a day, and price the electricity in each period."""

from typing import NamedTuple

import pyomo.environ as pyo

import pyomo_conicoa  # noqa: F401  (registers the solver)


class Plant(NamedTuple):
    least: float  # MW, when running
    most: float
    start_up: float
    idle: float  # a period at p MW costs idle + linear p + quadratic p²
    linear: float
    quadratic: float


PLANTS = {
    "coal": Plant(150, 450, 4500, 1000, 16, 0.004),
    "gas": Plant(60, 250, 900, 600, 21, 0.010),
    "biomass": Plant(20, 120, 500, 350, 23, 0.020),
    "peaker": Plant(10, 100, 100, 150, 32, 0.050),
}
DEMAND = {0: 330, 3: 280, 6: 480, 9: 690, 12: 740, 15: 660, 18: 860, 21: 520}  # hour: MW
HOURS = list(DEMAND)


def build():
    m = pyo.ConcreteModel()
    m.on = pyo.Var(list(PLANTS), HOURS, domain=pyo.Binary)
    m.starts = pyo.Var(list(PLANTS), HOURS, bounds=(0, 1))
    m.power = pyo.Var(list(PLANTS), HOURS, domain=pyo.NonNegativeReals)
    m.operation = pyo.ConstraintList()
    cost = 0
    for name, plant in PLANTS.items():
        was_on = 0
        for hour in HOURS:
            on, starts, power = m.on[name, hour], m.starts[name, hour], m.power[name, hour]
            m.operation.add(power >= plant.least * on)
            m.operation.add(power <= plant.most * on)
            m.operation.add(starts >= on - was_on)
            cost += plant.start_up * starts + plant.idle * on
            cost += plant.linear * power + plant.quadratic * power**2
            was_on = on
    m.supply = pyo.Constraint(HOURS, rule=lambda m, hour: sum(m.power[:, hour]) == DEMAND[hour])
    m.cost = pyo.Objective(expr=cost)
    return m


if __name__ == "__main__":
    model = build()
    model.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    results = pyo.SolverFactory("conicoa").solve(model)
    pyo.assert_optimal_termination(results)
    print(f"Cost of the day {pyo.value(model.cost):.0f}")
    print("hour   ", *(f"{hour:5}" for hour in HOURS))
    for name in PLANTS:
        output = (
            f"{model.power[name, h].value:.0f}" if model.on[name, h].value else "-" for h in HOURS
        )
        print(f"{name:7}", *(f"{megawatts:>5}" for megawatts in output))
    print("price  ", *(f"{model.dual[model.supply[hour]]:5.1f}" for hour in HOURS))
