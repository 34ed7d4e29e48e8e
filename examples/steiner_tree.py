"""Join five towns by the shortest network of cables, with junctions wherever they help.

This is the Euclidean Steiner tree problem. For n towns, n - 2 junctions of three cables each are
enough: a junction that is not needed moves onto a town, where its cable's cone is at its tip.
"""

import itertools
import math

import pyomo.environ as pyo

import pyomo_conicoa  # noqa: F401  (registers the solver)

TOWNS = {"A": (2, 1), "B": (0, 5), "C": (5, 9), "D": (10, 5), "E": (8, 0)}  # km
JUNCTIONS = list(range(len(TOWNS) - 2))
CABLES = [*itertools.product(TOWNS, JUNCTIONS), *itertools.combinations(JUNCTIONS, 2)]
LONGEST = max(math.dist(p, q) for p, q in itertools.combinations(TOWNS.values(), 2))


def place(m, node):
    return TOWNS[node] if node in TOWNS else (m.position[node, 0], m.position[node, 1])


def build():
    m = pyo.ConcreteModel()
    m.position = pyo.Var(JUNCTIONS, (0, 1), bounds=(0, 10))
    m.laid = pyo.Var(CABLES, domain=pyo.Binary)
    m.length = pyo.Var(CABLES, domain=pyo.NonNegativeReals)

    @m.Constraint(CABLES)
    def reach(m, a, b):
        (ax, ay), (bx, by) = place(m, a), place(m, b)
        distance = pyo.sqrt((ax - bx) ** 2 + (ay - by) ** 2)
        return distance <= m.length[a, b] + LONGEST * (1 - m.laid[a, b])

    @m.Constraint(list(TOWNS))
    def one_cable(m, town):
        return sum(m.laid[town, j] for j in JUNCTIONS) == 1

    @m.Constraint(JUNCTIONS)
    def three_cables(m, j):
        return sum(m.laid[cable] for cable in CABLES if j in cable) == 3

    @m.Constraint(JUNCTIONS[1:])
    def connected(m, j):
        return sum(m.laid[i, j] for i in range(j)) == 1

    m.total = pyo.Objective(expr=sum(m.length.values()))
    return m


if __name__ == "__main__":
    model = build()
    results = pyo.SolverFactory("conicoa").solve(model)
    pyo.assert_optimal_termination(results)
    print(f"{pyo.value(model.total):.3f} km of cable")
    for j in JUNCTIONS:
        x, y = map(pyo.value, place(model, j))
        ends = [a if b == j else b for a, b in CABLES if j in (a, b) and model.laid[a, b].value]
        print(f"  junction {j} at ({x:.2f}, {y:.2f}) joins {', '.join(map(str, ends))}")
