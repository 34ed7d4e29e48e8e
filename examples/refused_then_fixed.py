"""A model that is not convex is refused by name. Here is one, and a way to repair it.

A tank's price grows as its volume to the power 0.6, which is concave, and so cannot be minimised
by a convex solver. But tanks come from a catalogue, so the price can be looked up instead.
"""

import pyomo.environ as pyo

from pyomo_conicoa import NotConicError

THROUGHPUT = {"acid": 900, "solvent": 2500, "resin": 400}  # m³ a year
CATALOGUE = [10, 20, 40, 80, 160]  # m³
DELIVERY_COST, SPACE = 12, 150


def price(volume):
    return 60 * volume**0.6


def build():
    m = pyo.ConcreteModel()
    m.volume = pyo.Var(list(THROUGHPUT), bounds=(min(CATALOGUE), max(CATALOGUE)))
    m.space = pyo.Constraint(expr=sum(m.volume.values()) <= SPACE)
    m.tanks = pyo.Expression(expr=sum(price(volume) for volume in m.volume.values()))
    deliveries = sum(THROUGHPUT[t] / m.volume[t] for t in THROUGHPUT)
    m.cost = pyo.Objective(expr=m.tanks + DELIVERY_COST * deliveries)
    return m


def choose_from_catalogue(m):
    m.pick = pyo.Var(list(THROUGHPUT), CATALOGUE, domain=pyo.Binary)
    m.one_tank = pyo.Constraint(list(THROUGHPUT), rule=lambda m, t: sum(m.pick[t, :]) == 1)
    m.its_volume = pyo.Constraint(
        list(THROUGHPUT), rule=lambda m, t: m.volume[t] == sum(v * m.pick[t, v] for v in CATALOGUE)
    )
    m.tanks = sum(price(v) * m.pick[t, v] for t, v in m.pick)


if __name__ == "__main__":
    model = build()
    solver = pyo.SolverFactory("conicoa")
    try:
        solver.solve(model)
    except NotConicError as refusal:
        print(refusal, end="\n\n")

    choose_from_catalogue(model)
    pyo.assert_optimal_termination(solver.solve(model))
    print(f"With the catalogue, the yearly cost is {pyo.value(model.cost):.2f}")
    for tank, volume in model.volume.items():
        print(f"  {tank:8} {volume.value:3.0f} m³")
