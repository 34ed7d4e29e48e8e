"""Site two depots, each in one of three industrial zones, and give each shop a depot.

Both choices are written as disjunctions. No transformation is needed before the solve.
"""

import pyomo.environ as pyo
from pyomo.gdp import Disjunction

import pyomo_conicoa  # noqa: F401  (registers the solver)

ZONES = {"north": (4, 9, 1.0), "west": (1.5, 4, 1.0), "harbour": (8, 2, 1.5)}  # x, y, radius in km
SHOPS = {  # x, y, trips a week
    "A": (0, 1, 3),
    "B": (1, 8, 2),
    "C": (4, 5, 4),
    "D": (7, 8, 1),
    "E": (10, 5, 3),
    "F": (9, 0, 2),
}
DEPOTS = [1, 2]


def build():
    m = pyo.ConcreteModel()
    m.x = pyo.Var(DEPOTS, bounds=(0, 10))
    m.y = pyo.Var(DEPOTS, bounds=(0, 10))
    m.trip = pyo.Var(list(SHOPS), bounds=(0, 15))

    def distance(depot, x, y):
        return pyo.sqrt((m.x[depot] - x) ** 2 + (m.y[depot] - y) ** 2)

    m.zone = Disjunction(
        DEPOTS, rule=lambda m, d: [[distance(d, x, y) <= radius] for x, y, radius in ZONES.values()]
    )
    m.served = Disjunction(
        list(SHOPS), rule=lambda m, s: [[distance(d, *SHOPS[s][:2]) <= m.trip[s]] for d in DEPOTS]
    )
    m.west_to_east = pyo.Constraint(expr=m.x[1] <= m.x[2])
    m.driving = pyo.Objective(expr=sum(SHOPS[s][2] * m.trip[s] for s in SHOPS))
    return m


def chosen(disjunction, names):
    return next(
        n for n, d in zip(names, disjunction.disjuncts, strict=True) if d.indicator_var.value
    )


if __name__ == "__main__":
    model = build()
    results = pyo.SolverFactory("conicoa").solve(model)
    pyo.assert_optimal_termination(results)
    print(f"{pyo.value(model.driving):.2f} km a week from depots to shops")
    for depot in DEPOTS:
        site = f"({model.x[depot].value:.2f}, {model.y[depot].value:.2f})"
        shops = ", ".join(s for s in SHOPS if chosen(model.served[s], DEPOTS) == depot)
        print(f"  depot {depot} at {site} in {chosen(model.zone[depot], ZONES)} serves {shops}")
