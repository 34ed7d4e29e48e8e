"""Detection ends soon, and what it says when it refuses is true."""

import math
import os
import time
from unittest import mock

import numpy as np
import pyomo.environ as pyo
from pyomo.gdp import Disjunction

from pyomo_conicoa import InputError, NotConicError, explain
from pyomo_conicoa.core.budget import Budget
from pyomo_conicoa.detect import detect
from pyomo_conicoa.detect.bounds.polyhedron import Polyhedron
from pyomo_conicoa.detect.canonicalise.model import canonicalise_model
from pyomo_conicoa.detect.parse.model import ParsedModel
from pyomo_conicoa.detect.translation import Translation
from tests.detect.test_forms import with_constraints, with_objective
from tests.detect.test_models import FREE, problem
from tests.detect.test_properties import samples, wild
from tests.detection import DetectionCase, randomise, small_model, value_of

DRAWS = int(os.environ.get("CONICOA_DRAWS", "100"))
MOST_WORK = 20_000  # units of allowance, and nodes made


def polynomial(m, rng, names):
    def monomial():
        return math.prod(wild(m, rng, names, 0) for _ in range(rng.integers(1, 4)))

    terms = [float(rng.choice([1, 2, 3, -1])) * monomial() for _ in range(rng.integers(1, 6))]
    return sum(terms) + int(rng.integers(3))


def drawn(seed):
    """A model with one random expression, in an objective or a constraint."""
    m, rng = small_model(), np.random.default_rng(seed)
    names = str(rng.choice(["x", "xy", "xyz", "xyu", "uv", "xn", "abc", "abx", "nkx", "xyunab"]))

    def part():
        return polynomial(m, rng, names) if rng.random() < 0.5 else wild(m, rng, names, 2)

    shapes = [
        lambda: wild(m, rng, names, int(rng.integers(1, 6))),
        lambda: wild(m, rng, names, 2),
        lambda: part() / part(),
        lambda: part() * part(),
        lambda: part() / part() + part() * pyo.log(part()),
        lambda: (part() / part()) ** float(rng.choice([2, 3, 0.5, -1])),
    ]
    e = shapes[rng.integers(len(shapes))]()
    points = samples(m, rng, e, 5)[1]
    level = (float(np.median([f for _, f in points])) if points else 0.0) + 0.01
    roles = [
        lambda: pyo.Constraint(expr=e <= level),
        lambda: pyo.Constraint(expr=e >= level),
        lambda: pyo.Objective(expr=e),
        lambda: pyo.Objective(expr=e, sense=pyo.maximize),
        lambda: pyo.Constraint(expr=e == level),
    ]
    m.role = roles[seed % len(roles)]()
    return m, e, rng


class Ending(DetectionCase):
    def test_random_expressions_are_accepted_or_refused_soon(self):
        accepted, slowest, most = 0, (0.0, 0), (0, 0)
        for seed in range(DRAWS):
            m, e, rng = drawn(seed)
            with self.subTest(seed=seed, role=str(m.role.expr)):
                began = time.process_time()
                try:
                    parsed = ParsedModel(m, Budget(), None, None)
                except InputError:  # such as a divisor that cancels
                    self.assertFalse(samples(m, rng, e, 9)[1])
                    continue
                canonicaliser = canonicalise_model(parsed, Budget(60))
                slowest = max(slowest, (time.process_time() - began, seed))
                work = canonicaliser.builder.allowance.total + len(parsed.graph.table)
                most = max(most, (work, seed))
                self.assertLess(work, MOST_WORK)
                try:
                    translation = Translation(parsed, canonicaliser)
                except NotConicError as error:
                    self.assertNotRegex(str(error), "auxiliary|product of binaries|#|{}")
                    continue
                accepted += 1
                if seed % 5 < 4:
                    self.compare(m, e, translation, rng)
        self.assertTrue(0.15 * DRAWS < accepted < 0.7 * DRAWS)
        if "CONICOA_DRAWS" in os.environ:
            print(f"{accepted} accepted; (seconds, seed) {slowest}; (work, seed) {most}")

    def compare(self, m, e, translation, rng):
        for _ in range(2):
            randomise(m, rng)
            expected, point = value_of(e), {v.name: v.value for v in translation.columns}
            if abs(expected) < 1e3:
                self.assert_same_at_point(m.role, translation, expected, point)

    def test_a_ratio_is_multiplied_through_by_its_divisor(self):
        m = problem("x + n", "x/(1 + x + (x - n)**2) >= 0.6", x=(0.1, 10), n=(1, 4))
        self.assert_optimum(m, 11 / 3)

    def test_a_ratio_in_binaries_is_taken_case_by_case(self):
        top, bottom = "2*a*a + a*b + 3*b*b + b*c + c*c", "3*a*a - a*b + 2*b*b - a*c + b*c + 2*c*c"
        m = problem(f"({top})/({bottom})", "a + b + c >= 1", sense=pyo.maximize)
        self.assert_optimum(m, 1.5)

    def test_the_largest_tables_fit_the_allowance(self):
        for text in "exp(n*x/k)", "n*k*u", "(n*u - k)**2/(n + k)", "sin(n)*k":
            with self.subTest(text):
                detect(with_objective(text, n=(1, 32), k=(1, 32)))
        text = " + ".join(f"(n*u - {i}*k)**2/(n + k)" for i in range(1, 5))
        detect(with_objective(text, n=(1, 12), k=(1, 12)))
        detect(with_objective("n*k + n*u**2", n=(0, 10**6), k=(0, 10**6)))


def flowsheet(units, switched):
    """Each unit's net flow is positive only by two rows together; its split is not convex."""
    m = pyo.ConcreteModel()
    m.feed, m.back, m.level, m.share = (pyo.Var(range(units), bounds=(0, 9)) for _ in range(4))
    m.rows = pyo.ConstraintList()
    m.modes = Disjunction(pyo.Any)
    for i in range(units):
        m.rows.add(m.feed[i] + m.feed[i - 1 if i else units - 1] >= m.level[i] + 0.1)
        m.rows.add(m.level[i] >= m.back[i] + m.feed[i - 1 if i else units - 1])
        split = m.share[i] / (m.feed[i] - m.back[i]) <= m.level[i]
        if switched:
            m.modes[i] = [[split], [m.share[i] == 0]]
        else:
            m.rows.add(split)
    return m


class Reasons(DetectionCase):
    def test_a_flowsheet_is_refused_after_few_linear_programs(self):
        for switched in False, True:
            with mock.patch.object(
                Polyhedron, "least", autospec=True, side_effect=Polyhedron.least
            ) as least:
                self.assertEqual(len(explain(flowsheet(150, switched)).culprits), 150)
            self.assertTrue(0 < least.call_count <= 100, least.call_count)

    def test_linear_programs_that_serve_are_not_counted(self):
        m = flowsheet(60, switched=False)
        for i in range(60):
            m.rows[3 * i + 3] = m.share[i] ** 2 / (m.feed[i] - m.back[i]) <= m.level[i]
        self.assertTrue(explain(m).is_conic)

    def test_curvature_is_claimed_only_where_it_is_known(self):
        for text, saying in (
            ("u**2", "u**2 is convex where"),
            ("sin(u)**2", "sin(u)**2 is a convex function of sin(u), where a concave"),
            ("exp(-u**2)", "is a convex function of -u**2,"),
            ("-log(2 - u*v)", "is a concave function of -u*v + 2,"),
            ("1/u**2", "matches no form"),
        ):
            self.assert_refused(with_objective(text, pyo.maximize), "objective", saying=saying)

    def test_terms_are_printed_as_pyomo_spells_them(self):
        for m, saying in (
            (with_objective("-abs(u)", u=FREE), "abs(u) needs a binary, and gets one only if u is"),
            (with_objective("Expr_if(u >= 1, u, v)"), "Expr_if(1 <= u, u, v)"),
            (with_objective("sin(u - 1000003)"), "sin(u - 1000003)"),
            (with_objective("(-u)**k"), "(-u)**k"),
        ):
            self.assert_refused(m, "objective", saying=saying)
            self.assertNotIn("auxiliary", str(explain(m)))
        m = small_model()
        m.Y = pyo.BooleanVar(range(2))
        m.objective = pyo.Objective(expr=pyo.sin(m.u * pyo.count_if(m.Y[0].land(m.Y[1]), True)))
        self.assert_refused(m, "objective", saying="(Y[0] ∧ Y[1])")

    def test_advice_that_cuts_points_off_says_so(self):
        for m, saying in (
            (
                with_objective("(u - v)**3"),
                "add u - v >= 0; that restricts the model",
            ),
            (with_objective("u**3"), "lower bound of 0; that restricts the model"),
            (with_objective("-abs(u)", u=FREE), "finite bounds; that restricts the model"),
            (with_objective("u*v"), "bounded integer; that restricts the model"),
        ):
            self.assert_refused(m, "objective", saying=saying)

    def test_the_advised_sign_is_one_that_helps(self):
        self.assert_refused(with_objective("-u**3"), "objective", saying="u an upper bound of 0")
        detect(with_objective("-u**3", u=(-2, 0)))
        m = with_constraints("u**2 <= (w + 0.5)*v")
        self.assert_refused(m, "limit[0]", saying="v an upper bound of 0")
        detect(with_constraints("u**2 <= (w + 0.5)*v", v=(-1, 0)))
        for text in "u*x/v", "u*v*x":
            self.assertNotIn("To fix", str(explain(with_objective(text, pyo.maximize))))
