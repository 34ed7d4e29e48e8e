"""Detection of whole models: equalities, disjunctions, logic, domains and the kernel."""

import itertools
import math

import numpy as np
import pyomo.environ as pyo
import pyomo.kernel as pmo
from pyomo.environ import exp, log, sqrt
from pyomo.gdp import Disjunct, Disjunction

from pyomo_conicoa import pipeline
from pyomo_conicoa.core.solution import Status
from pyomo_conicoa.detect import detect
from tests.detect.test_forms import parsed, with_constraints
from tests.detection import OPTIONS, DetectionCase, cones, conic_value, small_model

FREE = None, None


def problem(objective, *constraints, sense=pyo.minimize, **bounds):
    m = with_constraints(*constraints, **bounds)
    m.objective = pyo.Objective(expr=parsed(m, objective), sense=sense)
    return m


class Equalities(DetectionCase):
    def test_relaxed_where_the_objective_pushes_one_way(self):
        self.assert_optimum(problem("v - 2*u", "v == u**2", v=FREE), -1)
        self.assert_optimum(problem("v - x/2", "log(x) == v", sense=pyo.maximize), math.log(2) - 1)

    def test_restored_where_nothing_pushes(self):
        m = problem("(u - 1)**2", "v == exp(u)", "v <= 100", v=FREE)
        self.assert_optimum(m, 0)
        self.assertAlmostEqual(m.v.value, math.exp(m.u.value), places=9)

    def test_chains_through_linear_and_nonlinear_definitions(self):
        m = problem("z - 4*u", "v == u**2", "y == 2*v + 1", "z == y**2/9", v=FREE, y=FREE, z=FREE)
        u = np.linspace(-2, 2, 400001)
        self.assert_optimum(m, ((2 * u**2 + 1) ** 2 / 9 - 4 * u).min())

    def test_a_total_is_found_among_many_terms(self):
        m = pyo.ConcreteModel()
        m.x, m.loss = pyo.Var(range(40), bounds=(0, 3)), pyo.Var(range(40), bounds=(0, None))
        m.total, m.size = pyo.Var(bounds=(0, None)), pyo.Var(bounds=(0, None))
        m.each = pyo.Constraint(range(40), rule=lambda m, i: m.loss[i] == m.x[i] ** 2)
        m.sum = pyo.Constraint(expr=sum(m.loss.values()) == m.total)
        m.norm = pyo.Constraint(expr=sum(x**2 for x in m.x.values()) == m.size**2)
        m.demand = pyo.Constraint(expr=sum(m.x.values()) >= 40)
        m.objective = pyo.Objective(expr=m.total + m.size)
        self.assert_optimum(m, 40 + 40**0.5)

    def test_the_defined_variable_may_be_inside_a_function(self):
        self.assert_optimum(problem("y", "y**2 == (u - 3)**2 + (v - 4)**2", y=(0, None)), 2**0.5)
        self.assert_optimum(problem("y + x", "x*y == 4", y=(0, None)), 4)

    def test_a_sign_bound_on_a_quadratic_form(self):
        self.assert_optimum(problem("y - u", "y == u**2 + u*v + v**2", y=(0, None)), -1 / 3)

    def test_refused_if_anything_pushes_back(self):
        for m in (
            problem("-v + u", "v == u**2", v=FREE),
            problem("v + u**2", "v == u**2", v=(1, 9)),
            problem("v + u**2", "v == u**2", "v + x >= 4", v=FREE),
            problem("v + u**2", "v == u**2", "v + z == 3", v=FREE),
            problem("k + (u - 0.5)**2", "k == u**2"),
            problem("v + u**2 - log(v - 1)", "v == u**2", v=FREE),
        ):
            with self.subTest(str(m.objective.expr)):
                self.assert_refused(m, "limit[0]", saying="nonlinear equality")

    def test_two_definitions_of_one_variable_are_refused(self):
        m = problem("y", "y == u**2", "y == exp(v)", y=FREE, v=FREE, u=FREE)
        m.pull = pyo.Constraint(expr=m.u + m.v == 1)
        self.assert_refused(m, "limit[0]", "limit[1]")

    def test_an_equality_in_one_variable_is_solved(self):
        self.assert_optimum(problem("-x", "x**2 + a == 2.25"), -1.5)


def regions(m):
    return [
        [(m.u - 1) ** 2 + (m.v - 2) ** 2 <= 0.25],
        [exp(m.u) + m.v <= 0, m.x == 1],
        [m.u >= 1.5, m.v <= log(m.u - 1)],
    ]


class Disjunctions(DetectionCase):
    def test_the_hull_is_the_best_of_the_disjuncts(self):
        for _ in range(4):
            p, q = self.rng.normal(size=2).tolist()
            values = []
            for k in range(3):
                m = problem(f"{p}*u + {q}*v + x")
                m.region = pyo.Constraint(
                    range(len(regions(m)[k])), rule=lambda m, i, k=k: regions(m)[k][i]
                )
                values.append(pipeline.solve(detect(m).problem, OPTIONS).objective)
            for xor in True, False:
                m = problem(f"{p}*u + {q}*v + x")
                m.region = Disjunction(expr=regions(m), xor=xor)
                self.assert_optimum(m, min(values))
                self.assertTrue(m.region.disjuncts[int(np.argmin(values))].indicator_var.value)

    def test_both_of_pyomos_transformations_are_recognised(self):
        for name in "gdp.hull", "gdp.bigm":
            m = problem("(u - 1)**2 + (v - 1)**2")
            m.region = Disjunction(expr=[*regions(m)[:2], [m.u**2 + m.v**2 <= m.x**2 / 100]])
            pyo.TransformationFactory(name).apply_to(m)
            self.assert_optimum(m, 0.25)

    def test_a_domain_stays_inside_its_disjunct(self):
        m = problem("u")
        m.either = Disjunction(expr=[[sqrt(m.u - 1) >= m.v], [m.v >= 2]])
        self.assert_optimum(m, -2)

    def test_a_sign_from_the_disjunct_holds_only_there(self):
        m = problem("v + u/4")
        m.either = Disjunction(expr=[[m.u >= 0.5, 1 / m.u <= m.v], [m.v >= 3]])
        self.assert_optimum(m, 1)
        m.outside = pyo.Constraint(expr=1 / m.u <= 3 + m.x)
        self.assert_refused(m, "outside")

    def test_nested(self):
        m = problem("(u - 0.4)**2 + x")
        m.left, m.right = Disjunct(), Disjunct()
        m.left.fee = pyo.Constraint(expr=m.x >= 1.5)
        m.right.inner = Disjunction(expr=[[(m.u + 2) ** 2 <= 1], [m.u >= 1, m.x >= m.u**2 / 2]])
        m.outer = Disjunction(expr=[m.left, m.right])
        self.assert_optimum(m, 0.86)
        m.left.indicator_var.fix(True)
        self.assert_optimum(m, 1.5)
        m.left.indicator_var.unfix()
        m.right.deactivate()
        self.assert_optimum(m, 1.5)

    def test_an_inactive_parent_switches_its_children_off(self):
        m = problem("u")
        m.left, m.right = Disjunct(), Disjunct()
        m.right.inner = Disjunction(expr=[[m.u >= 0], [m.u >= 1]])
        m.outer = Disjunction(expr=[m.left, m.right])
        self.assert_optimum(m, -2)
        self.assertEqual([d.indicator_var.value for d in m.right.inner.disjuncts], [False, False])

    def test_a_cost_needs_no_upper_bound(self):
        m = problem("y - 3*u", y=(0, None))
        m.plant = Disjunction(expr=[[m.y >= m.u**2 + 1], [m.u <= 0]])
        self.assert_optimum(m, -1.25)

    def test_an_equality_is_relaxed_inside_its_disjunct(self):
        m = problem("y - 3*u", y=FREE)
        m.plant = Disjunction(expr=[[m.y == m.u**2 + 1], [m.u == 0, m.y == 0]])
        self.assert_optimum(m, -1.25)
        self.assertAlmostEqual(m.y.value, m.u.value**2 + 1, places=6)

    def test_a_variable_needs_no_bounds(self):
        m = problem("x + (u - 1.5)**2", u=FREE)
        m.either = Disjunction(expr=[[m.u**2 <= 1], [m.x >= 1]])
        translation = detect(m)
        solution = pipeline.solve(translation.problem, OPTIONS, verify=translation.verify)
        self.assertAlmostEqual(solution.objective, 0.45, places=5)

    def test_single_inequalities_take_a_big_m(self):
        m = problem("(u - v)**2")
        m.apart = Disjunction(expr=[[m.u + 1 <= m.v], [m.v + 2 <= m.u]])
        translation = self.assert_optimum(m, 1)
        self.assertEqual(translation.problem.n, len(translation.columns) + 1)


class Logic(DetectionCase):
    def formula(self, m, depth):
        if not depth:
            return m.Y[int(self.rng.integers(3))]
        a, b, c = (self.formula(m, int(self.rng.integers(depth))) for _ in range(3))
        options = [
            ~a, a.land(b), pyo.lor(a, b, c), a.xor(b), a.implies(b), a.equivalent_to(b),
            pyo.exactly(1, a, b, c), pyo.atmost(1, a, b, c), pyo.atleast(2, a, b, c),
        ]  # fmt: skip
        return options[self.rng.integers(len(options))]

    def test_random_formulas_have_their_truth_tables(self):
        for _ in range(25):
            m = pyo.ConcreteModel()
            m.Y, m.y = pyo.BooleanVar(range(3)), pyo.Var(range(3), within=pyo.Binary)
            for i in m.y:
                m.Y[i].associate_binary_var(m.y[i])
            m.rule = pyo.LogicalConstraint(expr=self.formula(m, 3))
            translation = detect(m)
            p = translation.problem
            points = np.array(list(itertools.product((0, 1), repeat=p.n))) if p.n < 15 else None
            if points is None:
                continue
            activity = (p.A @ points.T).T
            feasible = points[((activity >= p.lo) & (activity <= p.hi)).all(axis=1)]
            for values in itertools.product((False, True), repeat=3):
                matching = np.ones(len(feasible), dtype=bool)
                for i, value in enumerate(values):
                    m.Y[i].value = value
                    if m.y[i] in translation.columns:
                        matching &= feasible[:, translation.columns[m.y[i]]] == value
                self.assertEqual(matching.any(), pyo.value(m.rule.expr), str(m.rule.expr))

    def test_booleans_are_loaded(self):
        m = problem("u + v")
        m.Y = pyo.BooleanVar()
        m.first = Disjunction(expr=[[m.u >= 1], [m.u >= -1]])
        m.second = Disjunction(expr=[[m.v >= 2], [m.v >= 0]])
        cheap = [d.disjuncts[1].indicator_var for d in (m.first, m.second)]
        m.one = pyo.LogicalConstraint(expr=pyo.atmost(1, *cheap))
        m.same = pyo.LogicalConstraint(expr=m.Y.equivalent_to(pyo.lor(*cheap)))
        self.assert_optimum(m, 1)
        self.assertIs(m.Y.value, True)

    def test_integers_can_be_counted_and_compared(self):
        m = problem("(n - 2)**2 + 2*(k - 2)**2")
        m.differ = pyo.LogicalConstraint(expr=pyo.all_different(m.n, m.k))
        self.assert_optimum(m, 1)
        m.Y = pyo.BooleanVar(range(3))
        m.count = pyo.Constraint(expr=pyo.count_if(m.Y[0], m.Y[1].land(m.Y[2])) >= m.k + 1)
        self.assert_optimum(m, 2)


class Domains(DetectionCase):
    def test_a_zero_binary_lifts_the_domain_of_its_factor(self):
        for term in "a*log(u)", "a*sqrt(u - 1)", "-a*(u - 1)**1.5", "a*sqrt(u)**2":
            with self.subTest(term):
                m = problem(f"{term} - 10*u", sense=pyo.maximize)
                translation = detect(m)
                m.a.value, m.u.value = 0, -2
                self.assertAlmostEqual(conic_value(translation), 20, places=5)
                m.a.value = 1
                self.assertTrue(math.isnan(conic_value(translation)))

    def test_a_cancelled_term_keeps_its_domain(self):
        self.assert_optimum(problem("u + sqrt(u - 1) - sqrt(u - 1)"), 1)

    def test_a_perspective_is_closed_at_zero(self):
        m = problem("u**2/a + 5*a - u")
        translation = detect(m)
        solution = pipeline.solve(translation.problem, OPTIONS, verify=translation.verify)
        self.assertEqual(solution.status, Status.OPTIMAL)
        self.assertAlmostEqual(solution.objective, 0, places=6)

    def test_entropy_at_zero_gives_a_point_that_pyomo_can_evaluate(self):
        m = problem("x*log(x) + 1", "x <= 0", x=(0, 1))
        self.assert_optimum(m, 1)
        self.assertAlmostEqual(pyo.value(m.objective), 1, places=6)

    def test_discrete_domains(self):
        for domain, target, nearest in (
            (pyo.Set(initialize=[0.5, 1.25, 4.5]), 2.0, 1.25),
            (pyo.Set(initialize=[0.5, 1.5, 2.5]), 1.9, 1.5),
            (pyo.RangeSet(10, 50, 10), 33, 30),
            (pyo.Set(initialize=[0.1, 0.2, 0.3]), 1, 0.3),
            (pyo.RangeSet(-1, 1, 0.25), 0.3, 0.25),
            (pyo.Set(initialize=[7]), 0, 7),
            (pyo.RangeSet(0, 0) | pyo.RangeSet(2, 5, 0), 0.9, 0),
            (pyo.RangeSet(0, 0) | pyo.RangeSet(2, 5, 0), 3.3, 3.3),
            (pyo.NegativeIntegers, 4, -1),
            (pyo.Any, 0.3, 0.3),
        ):
            with self.subTest(nearest=nearest):
                m = pyo.ConcreteModel()
                if domain.parent_block() is None and domain not in (pyo.Any, pyo.NegativeIntegers):
                    m.sizes = domain
                m.x = pyo.Var(within=domain)
                m.objective = pyo.Objective(expr=abs(m.x - target))
                self.assert_optimum(m, abs(nearest - target))
                self.assertAlmostEqual(m.x.value, nearest, places=6)
                self.assertIn(m.x.value, domain)

    def test_any_function_of_a_catalogue(self):
        m = small_model()
        m.sizes = pyo.Set(initialize=[0.5, 1.25, 4.5])
        m.size = pyo.Var(within=m.sizes)
        m.objective = pyo.Objective(expr=pyo.sin(m.size) + m.size * m.x)
        self.assert_optimum(m, math.sin(4.5) + 0.9)

    def test_special_ordered_sets_follow_their_weights(self):
        m = pyo.ConcreteModel()
        m.x = pyo.Var(range(4), bounds=(0, 1))
        m.objective = pyo.Objective(expr=-3 * m.x[0] - 2 * m.x[1] - m.x[2] - 0.5 * m.x[3])
        m.set = pyo.SOSConstraint(var=m.x, sos=2, weights={0: 1, 3: 2, 1: 3, 2: 4})
        self.assert_optimum(m, -3.5)
        m.x[3].fix(0)  # it still stands between x[0] and x[1]
        self.assert_optimum(m, -3)

    def test_piecewise(self):
        for representation in "SOS2", "CC", "DCC", "INC", "MC":
            m = problem("y + (x - 2)**2", y=FREE, x=(0, 3))
            points = {"pw_pts": [0, 1, 3], "f_rule": [0, 2, 3]}
            m.curve = pyo.Piecewise(m.y, m.x, pw_constr_type="EQ", pw_repn=representation, **points)
            self.assert_optimum(m, 2.4375)


class Quadratics(DetectionCase):
    def form(self, Q, **domain):
        m = pyo.ConcreteModel()
        m.x = pyo.Var(range(len(Q)), **(domain or {"bounds": (-1, 1)}))
        pairs = zip(*np.nonzero(Q), strict=True)
        m.objective = pyo.Objective(expr=sum(Q[i, j] * m.x[i] * m.x[j] for i, j in pairs))
        return m

    def test_dense_singular_and_badly_scaled(self):
        for rank, spread in (8, 0), (3, 0), (5, 2):
            F = self.rng.normal(size=(rank, 8)) * 10 ** self.rng.uniform(-spread, spread, 8)
            block = self.assert_same_function(self.form(F.T @ F)).problem.blocks[0]
            self.assertEqual(block.cone.dim, rank + 2)

    def test_rounding_noise_is_forgiven_and_a_real_negative_eigenvalue_is_not(self):
        F = self.rng.normal(size=(2, 6))
        F[:, 0] = 0
        noise = self.rng.normal(size=(6, 6)) - 3 * np.eye(6)
        self.assert_same_function(self.form(F.T @ F + 1e-12 * noise))
        self.assert_refused(self.form(F.T @ F + 1e-6 * noise), "objective", saying="eigenvalue")

    def test_independent_blocks_are_separate_cones(self):
        Q = np.kron(np.eye(3), [[2.0, 1.0], [1.0, 2.0]])
        self.assertEqual(list(cones(self.assert_same_function(self.form(Q))).values()), [3])

    def test_sparse_stays_sparse(self):
        n = 300
        path = np.diff(np.eye(n), axis=0)
        arrow = np.eye(n)
        arrow[0, :] = arrow[:, 0] = 0.01
        arrow[0, 0] = 1
        for Q in path.T @ path, path.T @ path + np.eye(n), arrow:
            translation = self.assert_same_function(self.form(Q), points=1)
            self.assertLess(translation.problem.blocks[0].G.nnz, 3 * n)
        self.assert_refused(self.form(path.T @ path - 1e-5 * np.eye(n)), "objective")

    def test_a_sum_of_squares_is_not_multiplied_out(self):
        m = pyo.ConcreteModel()
        m.x = pyo.Var(range(200))
        m.objective = pyo.Objective(
            expr=sum(m.x.values()) ** 2 + m.x[0] ** 2 + m.x[0] * m.x[1] + m.x[1] ** 2
        )
        self.assertLess(sum(block.G.nnz for block in detect(m).problem.blocks), 220)

    def test_large_quadratics_in_binaries_stay_quadratic(self):
        A = self.rng.normal(size=(110, 110))
        for Q in A.T @ A, A + A.T:
            translation = self.assert_same_function(self.form(Q / 100, within=pyo.Binary), points=1)
            self.assertEqual(translation.problem.n, 111)


class Kernel(DetectionCase):
    def test_every_cone(self):
        conic = pmo.conic
        for make, expected in (
            (lambda t: conic.quadratic.as_domain(r=5, x=[t, 3]), 4),
            (lambda t: conic.rotated_quadratic.as_domain(r1=2, r2=4, x=[t]), 4),
            (lambda t: conic.primal_exponential.as_domain(r=6, x1=2, x2=t), 2 * math.log(3)),
            (lambda t: conic.dual_exponential.as_domain(r=6, x1=-t, x2=-2), 2 + 2 * math.log(3)),
            (lambda t: conic.primal_power.as_domain(r1=16, r2=1, x=[t, 1], alpha=0.25), 3**0.5),
            (lambda t: conic.dual_power.as_domain(r1=4, r2=0.75, x=[t], alpha=0.25), 2),
            (lambda t: conic.primal_geomean.as_domain(r=[1, 2, 4], x=t), 2),
            (lambda t: conic.dual_geomean.as_domain(r=[1, 2, 4], x=t), 6),
            (lambda t: conic.svec_psdcone.as_domain(x=[1, 0, t * 2**0.5, 1, 0, 9]), 3),
        ):
            b = pmo.block()
            b.t = pmo.variable()
            b.cone = make(b.t)
            b.objective = pmo.objective(b.t, sense=pmo.maximize)
            with self.subTest(type(b.cone.q).__name__):
                self.assert_optimum(b, expected)

    def test_containers_parameters_and_sets(self):
        b = pmo.block()
        b.x = pmo.variable_list(pmo.variable(lb=0, ub=2) for _ in range(3))
        b.weight = pmo.parameter(3.0)
        b.parts = pmo.block_dict({"one": pmo.block()})
        b.parts["one"].sum = pmo.expression(b.weight * b.x[0] + 2 * b.x[1] + b.x[2])
        b.rows = pmo.matrix_constraint(np.array([[1.0, 0, 0]]), ub=1.0, x=list(b.x))
        b.off = pmo.constraint_list([pmo.constraint(b.x[1] <= 0)])
        b.off.deactivate()
        b.pick = pmo.sos1(b.x)
        b.objective = pmo.objective(b.parts["one"].sum, sense=pmo.maximize)
        self.assert_optimum(b, 4)
