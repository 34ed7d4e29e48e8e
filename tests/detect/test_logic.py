"""Disjunctions, logic and SOS sets mean what they mean to Pyomo."""

import itertools
import math
import os

import numpy as np
import pyomo.environ as pyo
import pyomo.kernel as pmo
import pyscipopt
from pyomo.gdp import Disjunct, Disjunction
from pyomo.repn import generate_standard_repn

from pyomo_conicoa import InputError
from pyomo_conicoa.detect import detect
from tests.detection import DetectionCase

DRAWS = int(os.environ.get("CONICOA_DRAWS", "60"))


class Drawn:
    """A model of nested disjunctions whose indicators are fixed, priced and tied by logic."""

    def __init__(self, seed):
        self.rng, self.m = np.random.default_rng(seed), pyo.ConcreteModel()
        self.m.x = pyo.Var(range(3), bounds=(-4, 6))
        self.disjuncts, self.count = [], itertools.count()
        m = self.m
        for _ in range(self.rng.integers(1, 3)):
            self.disjunction(m, 2)
        truths = [d.indicator_var for d in self.disjuncts]
        binaries = [d.binary_indicator_var for d in self.disjuncts]
        m.Y, m.z = pyo.BooleanVar(range(3)), pyo.Var(within=pyo.Binary)
        m.Y[0].associate_binary_var(m.z)
        m.Y[1].associate_binary_var(self.pick(binaries))
        self.truths = truths + list(m.Y.values())
        if self.chance(0.15):
            m.z.fix(int(self.chance(0.5)))
        elif self.chance(0.15):
            m.Y[0].fix(self.chance(0.5))
            m.read = pyo.LogicalConstraint(expr=pyo.lor(m.Y[0], self.formula(1)))
        for _ in range(self.rng.integers(3)):
            block = self.pick([m, m, *self.disjuncts])
            self.add(block, pyo.LogicalConstraint(expr=self.formula(2)))
        if self.chance(0.3):
            row = self.affine() + 3 * self.pick(binaries) <= 2
            self.add(self.pick([m, *self.disjuncts]), pyo.Constraint(expr=row))
        for d in self.disjuncts:
            if self.chance(0.1):
                d.indicator_var.fix(self.chance(0.5))
            elif self.chance(0.08) and not list(d.component_data_objects(Disjunction)):
                d.deactivate()
        fees = sum(self.number() * y for y in [m.z, *binaries] if self.chance(0.25))
        m.cost = pyo.Objective(expr=self.affine() + fees + self.pick([0, 0.5]) * m.x[0] ** 2)

    def chance(self, p):
        return bool(self.rng.random() < p)

    def pick(self, options):
        return options[self.rng.integers(len(options))]

    def number(self):
        return float(self.rng.choice([-3, -2, -1, 1, 2, 3]))

    def affine(self):
        return sum(self.number() * self.m.x[int(i)] for i in self.rng.permutation(3)[:2])

    def add(self, block, component):
        block.add_component(f"c{next(self.count)}", component)
        return component

    def disjunction(self, parent, depth):
        members = []
        for _ in range(self.rng.integers(2, 4)):
            d = self.add(parent if self.chance(0.6) else self.m, Disjunct())
            for _ in range(self.rng.integers(3)):
                x, c = self.pick(list(self.m.x.values())), self.number()
                row = self.pick([self.affine() <= c, x >= c, x == c, (x - c) ** 2 <= 2.25])
                self.add(d, pyo.Constraint(expr=row))
            if depth and self.chance(0.35):
                self.disjunction(d, depth - 1)
            members.append(d)
        self.disjuncts += members
        self.add(parent, Disjunction(expr=members, xor=self.chance(0.75)))

    def formula(self, depth):
        def operand():
            return self.formula(depth - 1) if depth and self.chance(0.3) else self.pick(self.truths)

        a, b, c, k = operand(), operand(), operand(), int(self.rng.integers(1, 3))
        options = [
            pyo.lnot(a), pyo.land(a, b), pyo.lor(a, b, c), pyo.xor(a, b), pyo.implies(a, b),
            pyo.equivalent(a, b), pyo.exactly(k, a, b, c), pyo.atmost(k, a, b, c),
            pyo.atleast(k, a, b, c),
        ]  # fmt: skip
        return self.pick(options)


def by_big_m(m):
    """The optimum of `gdp.bigm`'s model according to SCIP; infinite if there is none."""
    pyo.TransformationFactory("gdp.bigm").apply_to(m)
    scip, columns = pyscipopt.Model(), {}
    scip.hideOutput()
    scip.setParams({"nlp/disable": True, "misc/usesymmetry": 0})

    def column(v):
        if id(v) not in columns:
            columns[id(v)] = scip.addVar(vtype="I" if v.is_integer() else "C", lb=v.lb, ub=v.ub)
        return columns[id(v)]

    def converted(e):
        r = generate_standard_repn(e)
        linear = [c * column(v) for c, v in zip(r.linear_coefs, r.linear_vars, strict=True)]
        pairs = zip(r.quadratic_coefs, r.quadratic_vars, strict=True)
        quadratic = [c * column(u) * column(v) for c, (u, v) in pairs]
        return pyscipopt.quicksum(linear + quadratic) + float(r.constant)

    for c in m.component_data_objects(pyo.Constraint, active=True):
        if c.has_lb():
            scip.addCons(converted(c.body) >= c.lb)
        if c.has_ub():
            scip.addCons(converted(c.body) <= c.ub)
    cost = scip.addVar(lb=None, obj=1)
    scip.addCons(converted(m.cost.expr) <= cost)
    scip.optimize()
    assert scip.getStatus() in ("optimal", "infeasible")
    return scip.getObjVal() if scip.getStatus() == "optimal" else math.inf


class LogicCase(DetectionCase):
    def assert_solves_to(self, m, expected, **options):
        solver = pyo.SolverFactory("conicoa")
        found = solver.solve(m, threads=1, rel_gap=1e-6, **options).details
        self.assertEqual(found.status, "optimal" if expected < math.inf else "infeasible")
        if expected < math.inf:
            self.assertAlmostEqual(found.objective, expected, delta=2e-4 * max(1, abs(expected)))


def nested():
    """Going small with the first pick would be best, were small allowed."""
    m = pyo.ConcreteModel()
    m.x = pyo.Var(bounds=(0, 10))
    m.small, m.big = Disjunct(), Disjunct()
    m.small.pick = Disjunction(expr=[[m.x <= 1], [m.x <= 2]])
    m.big.row = pyo.Constraint(expr=m.x <= 7)
    m.size = Disjunction(expr=[m.small, m.big])
    m.cost = pyo.Objective(expr=-m.x)
    return m, *m.small.pick.disjuncts


class Disjunctions(LogicCase):
    def test_random_models_agree_with_pyomos_big_m(self):
        feasible = 0
        for seed in range(DRAWS):
            with self.subTest(seed=seed):
                expected = by_big_m(Drawn(seed).m)
                feasible += expected < math.inf
                self.assert_solves_to(Drawn(seed).m, expected)
        self.assertTrue(0.5 * DRAWS < feasible < DRAWS)

    def test_an_inner_indicator_is_free_while_its_parent_is_off(self):
        m, first, second = nested()
        m.need = pyo.LogicalConstraint(expr=first.indicator_var.land(second.indicator_var))
        self.assert_solves_to(m, -7)
        m.small.deactivate()
        self.assert_solves_to(m, -7)
        m, first, _ = nested()
        first.indicator_var.fix(True)
        self.assert_solves_to(m, -7)

    def test_indicators_that_only_their_parent_reads_need_no_auxiliary(self):
        m, first, second = nested()
        m.small.rule = pyo.LogicalConstraint(expr=first.indicator_var.implies(second.indicator_var))
        self.assertEqual(detect(m).problem.integer.sum(), 4)

    def test_a_disjunct_of_two_disjunctions_holds_in_either(self):
        m, first, _ = nested()
        m.big.other = Disjunct()
        m.big.other.row = pyo.Constraint(expr=m.x <= 0.5)
        m.big.pick = Disjunction(expr=[first, m.big.other])
        m.big.indicator_var.fix(True)
        self.assert_solves_to(m, -1)
        m.big.indicator_var.unfix()
        m.cost.expr = -m.x - 5 * m.big.binary_indicator_var
        self.assert_solves_to(m, -6)

    def test_a_deactivated_disjunct_cannot_be_chosen(self):
        m, *_ = nested()
        m.big.deactivate()
        self.assert_solves_to(m, -2)
        m.big.indicator_var.unfix()
        self.assertRaisesRegex(InputError, "big is deactivated", detect, m)


class Booleans(LogicCase):
    def test_a_boolean_may_be_associated_with_an_indicator_var(self):
        m, *_ = nested()
        m.Y = pyo.BooleanVar(range(2))
        for Y in m.Y.values():
            Y.associate_binary_var(m.big.indicator_var)
        m.forbid = pyo.LogicalConstraint(expr=~m.Y[0])
        self.assert_solves_to(m, -2)
        self.assertEqual([Y.value for Y in m.Y.values()], [False, False])
        m.big.indicator_var.fix(True)
        self.assert_solves_to(m, math.inf)

    def test_fixing_a_boolean_or_its_binary_fixes_both(self):
        m = pyo.ConcreteModel()
        m.on, m.Y = pyo.Var([1, 2], domain=pyo.Binary), pyo.BooleanVar([1, 2])
        for i in m.Y:
            m.Y[i].associate_binary_var(m.on[i])
        m.one = pyo.LogicalConstraint(expr=m.Y[1].xor(m.Y[2]))
        m.cost = pyo.Objective(expr=3 * m.on[1] + 5 * m.on[2])
        self.assert_solves_to(m, 3)
        m.on[1].fix(0)
        self.assert_solves_to(m, 5)
        self.assertIs(m.Y[1].value, False)
        m.Y[1].fix(True)
        self.assert_solves_to(m, math.inf)
        m.on[1].unfix()
        self.assert_solves_to(m, 3)

    def test_comparisons_and_constants(self):
        for rule in (
            lambda n, k: pyo.xor(n <= 2.5, k >= 1),
            lambda n, k: pyo.implies(n > 0.5, n + k < 3),
            lambda n, k: pyo.lnot(pyo.lor(n == 3, k == 1.5, False)),
            lambda n, k: pyo.equivalent(pyo.inequality(1, n, 3, strict=True), k <= 0),
            lambda n, k: pyo.atleast(k, n >= 3, n >= 4, True),
            lambda n, k: pyo.lnot(pyo.all_different(n, k, 1)),
        ):
            m = pyo.ConcreteModel()
            m.n, m.k = (pyo.Var(within=pyo.Integers, bounds=(0, 4)) for _ in range(2))
            m.rule = pyo.LogicalConstraint(expr=rule(m.n, m.k))
            m.cost = pyo.Objective(expr=(m.n - 2.8) ** 2 + (m.k - 3.6) ** 2)
            values = []
            for m.n.value, m.k.value in itertools.product(range(5), repeat=2):
                values += [pyo.value(m.cost)] * bool(pyo.value(m.rule.expr))
            with self.subTest(str(m.rule.expr)):
                self.assert_solves_to(m, min(values))


class SpecialSets(LogicCase):
    def test_random_sets_agree_with_enumeration(self):
        for seed in range(DRAWS):
            rng = np.random.default_rng(seed)
            n, level, place = int(rng.integers(1, 6)), int(rng.integers(1, 3)), seed % 3
            boxes = [(0, 3), (-2, 3), (-3, 0), (-2, 2), (0, 2), (1, 3), (-3, -1), (0, 0), (2, 2)]
            chances = np.array([5, 5, 5, 5, 5, 1, 1, 2, 1]) / 30
            lo, hi = np.array(boxes, dtype=float)[rng.choice(len(boxes), n, p=chances)].T
            target, weights = rng.uniform(-3, 3, n), rng.permutation(n) + 1.0
            order = np.argsort(weights)
            best = math.inf if place < 2 else ((target.clip(lo, hi) - target) ** 2).sum() + 2
            for first in range(max(1, n - level + 1)):
                free = np.isin(np.arange(n), order[first : first + level])
                x = np.where(free, target.clip(lo, hi), 0.0)
                if ((lo <= x) & (x <= hi)).all():
                    best = min(best, ((x - target) ** 2).sum())
            m = self.model(
                place, level, lo.tolist(), hi.tolist(), target.tolist(), weights.tolist()
            )
            with self.subTest(seed=seed):
                self.assert_solves_to(m, best, mip_solver=("auto", "highs", "scip")[seed // 3 % 3])

    def model(self, place, level, lo, hi, target, weights):
        """The set is in a kernel block, in a model, or in a disjunct that costs 2 to leave."""
        if place == 0:
            m = pmo.block()
            m.x = pmo.variable_list(pmo.variable(lb=a, ub=b) for a, b in zip(lo, hi, strict=True))
            m.set = pmo.sos(m.x, weights, level)
        else:
            m = pyo.ConcreteModel()
            m.x = pyo.Var(range(len(lo)), bounds=lambda m, i: (lo[i], hi[i]))
        cost = sum((m.x[i] - t) ** 2 for i, t in enumerate(target))
        if place:
            m.either = Disjunction(expr=[[], []])
            block = m if place == 1 else m.either.disjuncts[0]
            block.set = pyo.SOSConstraint(var=m.x, sos=level, weights=dict(enumerate(weights)))
            cost += 2 * m.either.disjuncts[1].binary_indicator_var
        for i in range(len(lo)):
            if lo[i] == hi[i]:
                m.x[i].fix(lo[i])
        m.cost = (pyo.Objective if place else pmo.objective)(expr=cost)
        return m

    def test_a_member_that_is_listed_twice_counts_twice(self):
        m = pyo.ConcreteModel()
        m.x = pyo.Var(range(2), bounds=(0, 1))
        m.set = pyo.SOSConstraint(rule=lambda m: [m.x[0], m.x[1], m.x[0]], sos=2)
        m.cost = pyo.Objective(expr=-3 * m.x[0] - m.x[1])
        self.assert_solves_to(m, -1)
