"""A model that is not convex is refused by name. Here is one, and a way to repair it.

A tank's price grows as its volume to the power 0.6, which is concave: every way of filling some
sites and leaving the others empty is a local optimum. But tanks come from a catalogue, so the price
can be looked up instead.
"""

import pyomo.environ as pyo

from pyomo_conicoa import NotConicError

GROUND_RENT = {"quay": 3.0, "yard": 1.0, "field": 0.5}  # for each m³
LARGEST = {"quay": 160, "yard": 80, "field": 40}  # m³
CATALOGUE = [0, 10, 20, 40, 80, 160]  # m³
STORAGE = 190


def price(volume):
    return 60 * volume**0.6


def build():
    m = pyo.ConcreteModel()
    m.volume = pyo.Var(list(LARGEST), bounds=lambda m, site: (0, LARGEST[site]))
    m.enough = pyo.Constraint(expr=sum(m.volume.values()) >= STORAGE)
    m.tanks = pyo.Expression(expr=sum(price(volume) for volume in m.volume.values()))
    m.cost = pyo.Objective(expr=m.tanks + sum(GROUND_RENT[s] * m.volume[s] for s in LARGEST))
    return m


def choose_from_catalogue(m):
    m.pick = pyo.Var(list(LARGEST), CATALOGUE, domain=pyo.Binary)
    m.one_tank = pyo.Constraint(list(LARGEST), rule=lambda m, s: sum(m.pick[s, :]) == 1)
    m.its_volume = pyo.Constraint(
        list(LARGEST), rule=lambda m, s: m.volume[s] == sum(v * m.pick[s, v] for v in CATALOGUE)
    )
    m.tanks = sum(price(v) * m.pick[s, v] for s, v in m.pick)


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
    for site, volume in model.volume.items():
        print(f"  {site:8} {volume.value:3.0f} m³")
