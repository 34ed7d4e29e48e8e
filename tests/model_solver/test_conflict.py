"""Each conflict is infeasible, and feasible without any one of its members."""

import itertools
import math
import unittest
from unittest import mock

import numpy as np
import pyomo.environ as pyo
from pyomo.gdp import Disjunction

import pyomo_conicoa
from pyomo_conicoa.core.budget import LimitReached
from pyomo_conicoa.core.solution import Status
from pyomo_conicoa.model_solver import conflict as conflict_module


def conflict_of(m, **options):
    results = pyo.SolverFactory("conicoa").solve(m, conflict=True, **options)
    return results.details.conflict


def members(conflict):
    return [*conflict.constraints, *conflict.bounds]


def status_with_only(model, kept):
    """Solve a copy that has lost its objective and every other constraint and bound."""
    m = model.clone()
    kinds = pyo.Constraint, pyo.Objective, pyo.SOSConstraint, Disjunction
    for component in list(m.component_data_objects(kinds, active=True)):
        if component.name not in kept:
            component.deactivate()
    for variable in m.component_data_objects(pyo.Var):
        variable.bounds = None, None
        if not variable.is_binary():
            variable.domain = pyo.Integers if variable.is_integer() else pyo.Reals
    for name, side, value in (member for member in kept if not isinstance(member, str)):
        setattr(m.find_component(name), side, value)
    return pyo.SolverFactory("conicoa").solve(m, timelimit=20).details.status


def plane():
    m = pyo.ConcreteModel()
    m.x = pyo.Var(bounds=(-9, 9))
    m.y = pyo.Var(bounds=(-9, 9))
    m.k = pyo.Var(domain=pyo.Integers, bounds=(-9, 9))
    m.harmless = pyo.Constraint(range(5), rule=lambda m, i: m.x + i * m.y + m.k <= 50)
    m.f = pyo.Objective(expr=m.x + m.y**2 + m.k)
    return m


def random_balls(rng):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(3), bounds=(-2, 2))
    m.x[0].domain = pyo.Integers
    m.c = pyo.ConstraintList()
    for _ in range(4):
        m.c.add(sum((m.x[j] - c) ** 2 for j, c in enumerate(rng.normal(size=3))) <= 5)
        m.c.add(sum(a * m.x[j] for j, a in enumerate(rng.normal(size=3))) >= rng.uniform(-1, 2))
    return m


class Conflicts(unittest.TestCase):
    def assertConflict(self, m, expected=None):
        conflict = conflict_of(m)
        found = members(conflict)
        if expected is not None:
            self.assertEqual(list(map(str, found)), expected)
        self.assertTrue(conflict.minimal)
        self.assertEqual(status_with_only(m, found), "infeasible")
        for rest in itertools.combinations(found, len(found) - 1):
            self.assertIn(status_with_only(m, rest), ("optimal", "unbounded"))

    def test_only_an_infeasible_model_that_asks_gets_one(self):
        m = plane()
        self.assertIsNone(conflict_of(m))
        m.far = pyo.Constraint(expr=m.x >= 10)
        self.assertIsNone(pyo.SolverFactory("conicoa").solve(m).details.conflict)

    def test_rows_and_bounds(self):
        m = plane()
        m.x.domain = pyo.NonNegativeReals
        m.low = pyo.Constraint(expr=m.x - m.y <= -10)
        self.assertConflict(m, ["low", "x >= 0", "y <= 9"])
        self.assertEqual((m.x.bounds, m.y.bounds, m.x.value), ((0, 9), (-9, 9), None))

    def test_crossed_bounds(self):
        m = plane()
        m.y.setlb(10)
        self.assertEqual(list(map(str, members(conflict_of(m)))), ["y >= 10", "y <= 9"])

    def test_a_constraint_on_fixed_variables(self):
        m = plane()
        m.x.fix(3)
        m.small = pyo.Constraint(expr=m.x <= 2)
        self.assertConflict(m, ["small"])

    def test_constraints_that_share_a_subexpression(self):
        m = plane()
        m.first = pyo.Constraint(expr=pyo.exp(m.x) + m.y <= 1000)
        m.second = pyo.Constraint(expr=pyo.exp(m.x) + m.y**2 <= 2)
        m.right = pyo.Constraint(expr=m.x >= 1)
        self.assertConflict(m, ["second", "right"])

    def test_integers_alone_make_it_infeasible(self):
        m = plane()
        m.disc = pyo.Constraint(expr=(m.k - 0.5) ** 2 + m.x**2 <= 1)
        m.edge = pyo.Constraint(expr=m.x >= 0.9)
        self.assertConflict(m, ["disc", "edge"])

    def test_an_ordered_set(self):
        m = plane()
        m.w = pyo.Var(range(2), bounds=(0, 1))
        m.one = pyo.SOSConstraint(var=m.w, sos=1)
        m.much = pyo.Constraint(expr=m.w[0] + m.w[1] >= 1.5)
        self.assertConflict(m, ["one", "much", "w[0] <= 1", "w[1] <= 1"])

    def test_the_domain_of_the_objective(self):
        m = plane()
        m.f = m.x - pyo.log(m.y)
        m.y.setub(-1)
        self.assertConflict(m, ["f", "y <= -1"])

    def test_a_bound_that_only_an_innocent_constraint_needs(self):
        m = plane()
        m.x.setlb(0)
        m.y.setlb(0)
        m.product = pyo.Constraint(expr=m.x * m.y >= 1)
        m.f = m.x**3
        m.gap = pyo.Constraint(expr=(0.2, m.k, 0.8))
        self.assertConflict(m, ["gap"])

    def test_a_sign_that_makes_the_cone_stays(self):
        """Without t ≥ 0 the cone is gone, and t = -5 would be feasible."""
        m = plane()
        m.t = pyo.Var(bounds=(None, 1))
        m.sign = pyo.Constraint(expr=m.t >= 0)
        m.cone = pyo.Constraint(expr=m.x**2 + m.y**2 <= m.t**2)
        m.x.setlb(2)
        conflict = conflict_of(m)
        self.assertEqual(set(map(str, members(conflict))), {"sign", "cone", "x >= 2", "t <= 1"})
        self.assertEqual(status_with_only(m, members(conflict)), "infeasible")

    def test_a_member_that_cannot_be_tried_is_undecided(self):
        m = plane()
        m.x.bounds = m.y.bounds = 0, None
        m.product = pyo.Constraint(expr=m.x * m.y >= 4)
        m.total = pyo.Constraint(expr=m.x + m.y <= 3)
        conflict = conflict_of(m)
        self.assertEqual(conflict.constraints, ["product", "total"])
        self.assertFalse(conflict.minimal)
        self.assertIn(">= 0 (not shown to be needed)", str(conflict))

    def test_a_disjunction(self):
        m = plane()
        m.side = Disjunction(expr=[[m.x <= -2], [m.x >= 2]])
        m.middle = pyo.Constraint(expr=m.x**2 <= 1)
        inside = {f"side_disjuncts[{i}].constraint[1]" for i in (0, 1)}
        self.assertEqual(set(conflict_of(m).constraints), {"side", "middle", *inside})

    def test_a_semidefinite_constraint(self):
        m = plane()
        m.psd = pyomo_conicoa.PSDConstraint(expr=[[m.x, 10], [10, m.y]])
        self.assertEqual(list(map(str, members(conflict_of(m)))), ["psd", "x <= 9", "y <= 9"])

    def test_a_limit_leaves_a_conflict_that_is_true_but_not_minimal(self):
        m = plane()
        m.far = pyo.Constraint(expr=m.x >= 10)
        with mock.patch.object(
            conflict_module, "translate", side_effect=LimitReached(Status.TIME_LIMIT)
        ):
            conflict = conflict_of(m)
        self.assertFalse(conflict.minimal)
        self.assertEqual(status_with_only(m, members(conflict)), "infeasible")

    def test_the_certificate_spares_most_trials(self):
        m = pyo.ConcreteModel()
        m.x = pyo.Var(range(300), bounds=(0, None))
        m.chain = pyo.Constraint(range(299), rule=lambda m, i: m.x[i + 1] >= m.x[i])
        m.x[150].setlb(2)
        m.top = pyo.Constraint(expr=pyo.exp(m.x[151]) <= math.e)
        with mock.patch.object(
            conflict_module, "translate", wraps=conflict_module.translate
        ) as detect:
            found = members(conflict_of(m))
        self.assertEqual(list(map(str, found)), ["chain[150]", "top", "x[150] >= 2"])
        self.assertLess(detect.call_count, 25)

    def test_random_models(self):
        rng = np.random.default_rng(0)
        models = (random_balls(rng) for _ in itertools.count())
        solver = pyo.SolverFactory("conicoa")
        infeasible = (m for m in models if solver.solve(m).details.status == "infeasible")
        for m in itertools.islice(infeasible, 5):
            self.assertConflict(m)
