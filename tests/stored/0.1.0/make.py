"""Wrote the pickles beside it, with version 0.1.0 installed. They are never written again."""

import pickle
from pathlib import Path

import pyomo.environ as pyo

import pyomo_conicoa
from pyomo_conicoa import pipeline
from pyomo_conicoa.builder import ProblemBuilder
from pyomo_conicoa.options import Options


def save(name, thing):
    Path(f"{name}.pickle").write_bytes(pickle.dumps(thing))


solver = pyo.SolverFactory("conicoa", mip_solver="scip")
m = pyo.ConcreteModel()
m.n = pyo.Var(within=pyo.Integers, bounds=(2, 5))
m.x = pyo.Var()
m.cost = pyo.Objective(expr=(m.n - 2.4) ** 2 + m.x**2)
save("optimal", solver.solve(m))

m.disc = pyo.Constraint(expr=m.n**2 + m.x**2 <= 1)
save("infeasible", solver.solve(m, conflict=True))

m.outside = pyo.Constraint(expr=pyo.sin(m.x) >= 0.5)
save("explanation", pyomo_conicoa.explain(m))
try:
    solver.solve(m)
except pyomo_conicoa.NotConicError as refusal:
    save("refusal", refusal)

b = ProblemBuilder()
n = b.column(1.5, 5, integer=True)
save("solution", pipeline.solve(b.build(({n: 1}, 0)), Options(mip_solver="scip")))
