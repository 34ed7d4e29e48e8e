"""The examples of Friberg, "Facial reduction heuristics and the motivational example of
mixed-integer conic optimization" (2016), as conic problems and as Pyomo models."""

import pyomo.environ as pyo

from pyomo_conicoa.builder import ProblemBuilder
from pyomo_conicoa.cones import Rotated, SecondOrder


def entries(*columns):
    return [({column: 1.0}, 0.0) for column in columns]


def example_1():
    """The node x4 = 0 has a duality gap of 2."""
    b = ProblemBuilder()
    x1, x2, x3 = b.column(), b.column(), b.column(lb=-1)
    x4, x5 = b.column(lb=0, integer=True), b.column(0, 1)
    b.row({x1: 1, x2: 1, x4: -1}, hi=0)
    b.row({x4: 4, x5: -1}, lo=0)
    b.cone(SecondOrder(3), entries(x1, x2, x3))
    return b.build(({x3: 2, x4: 2, x5: -1}, 0))


def example_3():
    """One equation confines two cones to rays."""
    b = ProblemBuilder()
    x1, x2, x3, x4, x5 = (b.column() for _ in range(5))
    b.row({x1: 1, x2: 1, x4: 1, x5: 1}, 0, 0)
    b.row({x3: -1, x4: 1}, 1, 1)
    b.cone(SecondOrder(3), entries(x1, x2, x3))
    b.cone(SecondOrder(2), entries(x4, x5))
    return b.build(({x3: 1}, 0))


def example_4(slacks=False):
    """x ≥ 4 if t = 0. With `slacks` the cone is on columns of its own, as CBF files have it."""
    b = ProblemBuilder()
    x, t = b.column(lb=0), b.column(0, 1, integer=True)
    omega, y, gamma = b.column(), b.column(), b.column()
    b.row({x: 1, y: -1}, lo=4)
    b.cone(Rotated(3), [({}, 0.5), *entries(omega, x)])
    forms = [({gamma: 1, t: 1}, 0), ({gamma: 1, t: -1}, 0), ({y: 2}, 0)]
    if slacks:
        columns = [b.column() for _ in forms]
        for column, (terms, _) in zip(columns, forms, strict=True):
            b.row({**terms, column: -1}, 0, 0)
        forms = entries(*columns)
    b.cone(SecondOrder(3), forms)
    return b.build(({omega: 1, t: 1}, 0))


def model_1():
    m = pyo.ConcreteModel()
    m.x1, m.x2, m.x3 = pyo.Var(bounds=(0, None)), pyo.Var(), pyo.Var(bounds=(-1, None))
    m.x4, m.x5 = pyo.Var(domain=pyo.NonNegativeIntegers), pyo.Var(bounds=(0, 1))
    m.support = pyo.Constraint(expr=m.x1 + m.x2 - m.x4 <= 0)
    m.link = pyo.Constraint(expr=4 * m.x4 - m.x5 >= 0)
    m.cone = pyo.Constraint(expr=m.x2**2 + m.x3**2 <= m.x1**2)
    m.cost = pyo.Objective(expr=2 * m.x3 + 2 * m.x4 - m.x5)
    return m


def model_3():
    m = pyo.ConcreteModel()
    m.x = pyo.Var([1, 2, 3, 4, 5], bounds=lambda _, i: (0 if i in (1, 4) else None, None))
    m.support = pyo.Constraint(expr=m.x[1] + m.x[2] + m.x[4] + m.x[5] == 0)
    m.link = pyo.Constraint(expr=m.x[4] - m.x[3] == 1)
    m.cone = pyo.Constraint(expr=m.x[2] ** 2 + m.x[3] ** 2 <= m.x[1] ** 2)
    m.wedge = pyo.Constraint(expr=m.x[5] ** 2 <= m.x[4] ** 2)
    m.cost = pyo.Objective(expr=m.x[3])
    return m


def model_4():
    m = pyo.ConcreteModel()
    m.x, m.t = pyo.Var(bounds=(0, None)), pyo.Var(domain=pyo.Binary)
    m.y, m.gamma = pyo.Var(), pyo.Var()
    m.link = pyo.Constraint(expr=m.x - m.y >= 4)
    m.cone = pyo.Constraint(expr=pyo.sqrt((m.gamma - m.t) ** 2 + (2 * m.y) ** 2) <= m.gamma + m.t)
    m.cost = pyo.Objective(expr=m.x**2 + m.t)
    return m


# The conic problem, the Pyomo model and the optimum.
EXAMPLES = [(example_1, model_1, -1.0), (example_3, model_3, 0.0), (example_4, model_4, 1.0)]
