"""Cases with loose big-Ms, far origins, tiny or huge numbers, and SOS sets."""

import math

import pyomo.environ as pyo
import pyomo.kernel as pmo
from pyomo.environ import exp, sqrt

from .cases import CASES, case

__all__ = ["CASES"]  # with those of `cases`


@case(expect="optimal", objective=4.833765320401289)
def sos1_cuts():
    """The best is 3 from the first source and 0.5 from the third."""
    top, price, wear = [3, 5, 3], [0, 1, 1], [1, 2, 3]
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(3), bounds=lambda m, i: (0, top[i]))
    m.not_both = pyo.SOSConstraint(rule=lambda m: [m.x[0], m.x[1]], sos=1)
    m.demand = pyo.Constraint(expr=sum(m.x.values()) >= 3.5)
    m.cost = pyo.Objective(
        expr=sum(price[i] * m.x[i] + wear[i] * (exp(m.x[i] / 2) - 1) for i in range(3))
    )
    return m


@case(expect="optimal", objective=0.34)
def probing_rounding():
    """The second trim alone costs 0.2**2 + 0.3."""
    m = pyo.ConcreteModel()
    m.trim = pyo.Var(range(2), bounds=(-0.01, 0.01))
    m.used = pyo.Var(range(2), within=pyo.Binary)
    m.up = pyo.Constraint(range(2), rule=lambda m, i: m.trim[i] <= 1e8 * m.used[i])
    m.down = pyo.Constraint(range(2), rule=lambda m, i: m.trim[i] >= -1e8 * m.used[i])
    m.error = pyo.Objective(
        expr=sum((100 * m.trim[i] - t) ** 2 + 0.3 * m.used[i] for i, t in enumerate([0.2, 0.9]))
    )
    return m


@case(expect="infeasible")
def big_m_point():
    """Nine hours of work do not fit in 8.5."""
    hours = [4, 3, 2]
    m = pyo.ConcreteModel()
    m.P = pyo.Set(initialize=[(0, 1), (0, 2), (1, 2)])
    m.start = pyo.Var(range(3), bounds=lambda m, j: (0, 8.5 - hours[j]))
    m.first = pyo.Var(m.P, within=pyo.Binary)

    @m.Constraint(m.P)
    def before(m, i, j):
        return m.start[i] + hours[i] <= m.start[j] + 1e9 * (1 - m.first[i, j])

    @m.Constraint(m.P)
    def after(m, i, j):
        return m.start[j] + hours[j] <= m.start[i] + 1e9 * m.first[i, j]

    m.lateness = pyo.Objective(expr=sum(m.start[j] + hours[j] for j in range(3)))
    return m


@case(expect="optimal", objective=7.5)
def tiny_coefficient():
    """Five disks hold 10 GB, which earn 10 for a rent of 2.5."""
    m = pyo.ConcreteModel()
    m.bytes = pyo.Var(within=pyo.NonNegativeReals)
    m.disks = pyo.Var(within=pyo.Integers, bounds=(0, 5))
    m.room = pyo.Constraint(expr=m.bytes / 1e9 <= 2 * m.disks)
    m.profit = pyo.Objective(expr=m.bytes / 1e9 - 0.5 * m.disks, sense=pyo.maximize)
    return m


@case(expect="optimal", objective=575.0)
def shifted_quadratic():
    """With u = v, the choices cost 675 and 575."""
    m = pyo.ConcreteModel()
    m.east = pyo.Var(bounds=(1e6 - 50, 1e6 + 50))
    m.north = pyo.Var(bounds=(1e6 - 50, 1e6 + 50))
    m.permit = pyo.Var(within=pyo.Binary)
    u, v = m.east - 1e6, m.north - 1e6
    m.setback = pyo.Constraint(expr=u + v >= 30 - 20 * m.permit)
    m.cost = pyo.Objective(expr=u * u + u * v + v * v + 500 * m.permit)
    return m


@case(expect="optimal", objective=0.875)
def small_diagonal():
    """The pairs of doses give 7/8, 11/12 and 6/5."""
    m = pyo.ConcreteModel()
    m.dose = pyo.Var(range(3), within=pyo.NonNegativeReals)
    m.given = pyo.Var(range(3), within=pyo.Binary)
    m.switch = pyo.Constraint(range(3), rule=lambda m, i: m.dose[i] <= 1e-4 * m.given[i])
    m.few = pyo.Constraint(expr=sum(m.given.values()) <= 2)
    m.total = pyo.Constraint(expr=sum(m.dose.values()) == 1e-4)
    a, b, c = m.dose.values()
    m.harm = pyo.Objective(expr=1e8 * (2 * a**2 + a * b + b**2 + b * c + 3 * c**2))
    return m


@case(expect="optimal", objective=1e7)
def false_drift():
    """Opening earns 1e7 * sqrt(4) - 1e7."""
    m = pyo.ConcreteModel()
    m.output = pyo.Var(bounds=(0, 1e9))
    m.open = pyo.Var(within=pyo.Binary)
    m.revenue = pyo.Var()
    m.capacity = pyo.Constraint(expr=m.output <= 4 * m.open)
    m.sales = pyo.Constraint(expr=m.revenue == 1e7 * sqrt(m.output))
    m.profit = pyo.Objective(expr=m.revenue - 1e7 * m.open, sense=pyo.maximize)
    return m


@case(expect="optimal", objective=12 * math.sqrt(2.5) + 8)
def sos1_diving():
    """The best is to shut the second farm."""
    m = pyo.ConcreteModel()
    m.shut = pyo.Var(range(2), within=pyo.Binary)
    m.water = pyo.Var(range(2), bounds=(0, 6))
    m.either = pyo.SOSConstraint(range(2), rule=lambda m, i: [m.water[i], m.shut[i]], sos=1)
    m.supply = pyo.Constraint(expr=m.water[0] + m.water[1] <= 2.5)
    m.income = pyo.Objective(
        expr=12 * sqrt(m.water[0]) + 6 * sqrt(m.water[1]) + 2 * m.shut[0] + 8 * m.shut[1],
        sense=pyo.maximize,
    )
    return m


@case(expect="optimal", objective=1e-7 * (6 + 2 * math.e**2))
def small_objective():
    """Both lines run, with 40,000 and 20,000 pieces."""
    m = pyo.ConcreteModel()
    m.pieces = pyo.Var(range(2), within=pyo.Integers, bounds=(0, 50_000))
    m.runs = pyo.Var(range(2), within=pyo.Binary)
    m.capacity = pyo.Constraint(range(2), rule=lambda m, i: m.pieces[i] <= 50_000 * m.runs[i])
    m.order = pyo.Constraint(expr=m.pieces[0] + m.pieces[1] >= 60_000)
    m.failure = pyo.Objective(
        expr=1e-7 * sum(3 * m.runs[i] + exp(m.pieces[i] / 20_000 + i) for i in range(2))
    )
    return m


@case(expect="optimal", objective=50.0)
def shared_squares():
    """The near side costs 1 + 4 + 49, and the far one 36 + 9 + 4 + 1."""
    m = pyo.ConcreteModel()
    m.post = pyo.Var(bounds=(10_000, 10_010))
    m.far = pyo.Var(within=pyo.Binary)
    m.near_side = pyo.Constraint(expr=m.post <= 10_002 + 8 * m.far)
    m.far_side = pyo.Constraint(expr=m.post >= 10_000 + 7 * m.far)
    m.cost = pyo.Objective(expr=sum((m.post - t) ** 2 for t in (10_001, 10_004, 10_009)) + m.far)
    return m


@case(expect="optimal", objective=-5.51)
def big_m_deleted():
    """Switched on and full, it costs 1 - 7 + 0.49."""
    m = pyo.ConcreteModel()
    m.on = pyo.Var(within=pyo.Binary)
    m.dose = pyo.Var(bounds=(0, 7e-4))
    m.switch = pyo.Constraint(expr=m.dose <= 1e9 * m.on)
    m.cost = pyo.Objective(expr=m.on - 1e4 * m.dose + 0.01 * (1e4 * m.dose) ** 2)
    return m


@case(expect="optimal", objective=9.75)
def far_side_of_a_range():
    """A side of -1e20 means none."""
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(3))
    m.k = pyo.Var(within=pyo.Integers, bounds=(0, 5))
    m.a = pyo.Constraint(expr=(-1e20, m.x[0] + m.x[1] - m.x[2] + m.k, 3.5))
    m.b = pyo.Constraint(expr=(-1e20, m.x[0] - m.x[1] + 2 * m.k, 4.25))
    m.c = pyo.Constraint(expr=(-1e20, m.x[2] + 0.5 * m.x[0] - 0.1 * m.x[1] - 3 * m.k, 1.5))
    m.ball = pyo.Constraint(expr=sum(x**2 for x in m.x.values()) + m.k**2 <= 400)
    m.gain = pyo.Objective(expr=2.5 * m.x[0] - 0.1 * m.x[1] + 0.1 * m.k, sense=pyo.maximize)
    return m


@case(expect="optimal", objective=-10.248104299)
def huge_bounds():
    """Bounds of 1e20 mean none."""
    m = pyo.ConcreteModel()
    m.n = pyo.Var(range(4), within=pyo.Integers, bounds=(-5, 5))
    m.y = pyo.Var(range(4), bounds=(-1e20, 1e20))
    m.t = pyo.Var(bounds=(-1e20, 1e20))
    m.fit = pyo.Constraint(
        expr=sum((m.n[i] - 0.4 * i) ** 2 + (m.y[i] - m.n[i]) ** 2 for i in m.n) + exp(m.y[0]) <= m.t
    )
    m.cost = pyo.Objective(expr=m.t + sum(m.n[i] + (1 + i) * m.y[i] for i in m.n))
    return m


@case(expect="optimal", objective=2.14626673e-08)
def tiny_objective():
    """The whole objective is below 1e-7."""
    risk, decay, price = [3e-7, 8e-7, 2e-7, 5e-7], [0.9, 0.6, 1.3, 0.7], [3, 4, 2, 5]
    m = pyo.ConcreteModel()
    m.spares = pyo.Var(range(4), within=pyo.Integers, bounds=(0, 12))
    m.budget = pyo.Constraint(expr=sum(price[i] * m.spares[i] for i in range(4)) <= 83)
    m.failure = pyo.Objective(expr=sum(risk[i] * exp(-decay[i] * m.spares[i]) for i in range(4)))
    return m


@case(expect="optimal", objective=math.sqrt(2 * 1.09 * 1000 * 15500))
def lopsided_rotated_cone():
    """The economic order quantity, which costs sqrt(2*h*c*d)."""
    m = pmo.block()
    m.lot = pmo.variable(lb=0)
    m.orders = pmo.variable(lb=0)
    m.cover = pmo.conic.rotated_quadratic.as_domain(m.lot, m.orders, [math.sqrt(2)])
    m.cost = pmo.objective(1.09 * m.lot / 2 + 1000 * 15500 * m.orders)
    return m
