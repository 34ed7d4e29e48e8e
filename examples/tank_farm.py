"""Size a farm of equal tanks at the least cost. It is a geometric program, written as it is."""

import math

import pyomo.environ as pyo

import pyomo_conicoa  # noqa: F401  (registers the solver)

STORAGE, TALLEST, WIDEST = 5000, 14, 16  # m³ in all, and metres
PLATES = [6, 8, 10, 12]  # thicknesses on sale, in mm
STRENGTH = 16  # the most height times diameter, for each mm of plate
STEEL, LAND, FITTINGS = 11, 140, 9000  # prices of a mm of a m², of a m², and for a 1 m tank


def cost(tanks, diameter, height, plate):
    steel = math.pi * plate * (diameter * height + diameter**2 / 2)
    return tanks * (STEEL * steel + LAND * diameter**2) + FITTINGS * tanks**0.8 * height**0.3


def build():
    m = pyo.ConcreteModel()
    m.tanks = pyo.Var(domain=pyo.Integers, bounds=(1, 12))
    m.plate = pyo.Var(domain=pyo.Set(initialize=PLATES))
    m.diameter = pyo.Var(bounds=(1, WIDEST))
    m.height = pyo.Var(bounds=(1, TALLEST))
    m.holds = pyo.Constraint(expr=m.tanks * math.pi / 4 * m.diameter**2 * m.height >= STORAGE)
    m.stands = pyo.Constraint(expr=m.height * m.diameter <= STRENGTH * m.plate)
    m.cost = pyo.Objective(expr=cost(m.tanks, m.diameter, m.height, m.plate))
    return m


if __name__ == "__main__":
    model = build()
    pyo.assert_optimal_termination(pyo.SolverFactory("conicoa").solve(model))
    print(f"Cost {pyo.value(model.cost):.0f} for {model.tanks.value:.0f} tanks")
    print(f"  {model.diameter.value:.2f} m wide and {model.height.value:.2f} m tall")
    print(f"  of {model.plate.value:.0f} mm plate")
