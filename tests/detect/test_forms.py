"""Every recognised form has Pyomo's value, and its nonconvex neighbours are refused."""

import pyomo.environ as pyo

from pyomo_conicoa import lambda_max, lambda_min, log_det, trace_inverse
from pyomo_conicoa.detect import detect
from tests.detection import BOUNDS, DetectionCase, cones, small_model

FUNCTIONS = {
    **{name: getattr(pyo, name) for name in ("exp", "log", "log10", "sqrt", "cosh", "sin", "tanh")},
    **{f.__name__: f for f in (lambda_max, lambda_min, log_det, trace_inverse)},
    "Expr_if": pyo.Expr_if,
    "between": pyo.inequality,
    "Max": lambda *args: pyo.expr.numeric_expr.MaxExpression(args),
    "Min": lambda *args: pyo.expr.numeric_expr.MinExpression(args),
}

CONVEX = """
u**2; u*u; (u - v)*(v - u)*-3; u**4; abs(u - v); abs(u)**1.5; (u**2)**0.75; x**3; x**1.3; -w**3; 1/x
x**-2.5; -1/w; 1/w**2; 1/sqrt(x); 1/(5 - u**2); 1/log(1 + x); (x**2 + 1)**2; exp(u)**2; u**2/x
u**4/x**3; x**2.5/y**1.5; x**3/(y*z); (u - v)**2/(x + y); -u**2/w; 1/(x*y); 2/(x*y*z**0.3)
x**2*y**-1.0000000000000002; (u**2 + v**2)/x; (u**2 + u*v + v**2 + 1)/x; (x**2 + 1)/x
u**2/x + 2*u*v/x + 3*v**2/x; u**2/sqrt(x); (x + 1)/x; x/(4 - x); x**2/(1 + x); (2*x + 1)/(3*x + 1)
u**2 + u*v + v**2; u**2 - 2*u*v + v**2; (u + v)**2 - u*v; (u + v)**2 + (u - v)**2 - u**2
u*(u + v) + v*(v + 1); (u + v + 1)*(u + v - 2); (u + v)**2 - (u + v)**2 + x**2; x*y + (x - y)**2/2
sqrt(u**2 + v**2); sqrt(2*u*u + (v - 1)**2 + 3); sqrt(u**2 + u*v + v**2); sqrt(u**2 - 2*u + 2)
sqrt(u**2); (u**2 + v**2)**0.75; (u**2 + v**2)**1.5; (u**4 + 2*v**4)**0.25; sqrt(u**4 + v**2)
(abs(u)**3 + abs(v)**3)**(1/3); (x**1.5 + y**1.5 + 1)**(2/3); (x**3 + y**3)**0.5; sqrt(1/x + 1/y)
exp(u + v**2); 2**u; 0.5**u; 1/exp(u); exp(u)*exp(v); cosh(u - v); exp(1/x); exp(2*x)*y**-4
log(exp(u) + 2*exp(v) + 1); log(1 + exp(-u)); log(cosh(u)); log(1 + 1/x); log(1/x + exp(u)/y)
sqrt(exp(u) + exp(v)); (exp(u) + 3)**0.3; (1 + exp(u))*(1 + exp(v)); exp(2*log(x) - log(y))
exp(u - log(x) - 2*log(y)); x*exp(x); (x + 1)*exp(2*x); x**x; log(1 + exp(u)) - u; x*log(x)
x*log(2*x); (2*x + 2)*log(x + 1); x*log(x/y); x*log(x) - x*log(y); x*(log(x) - log(y)); x*log(1 + x)
x*log(x/(x + y)); x*log(x/sqrt(y)); x*log(1 + x/y); -w*log(-w); log(x**x)
x*log(x) + y*log(y) - (x + y)*log(x + y); x*log10(x); (x*exp(u/x))**1.3; (x/(4 - x))**2; x*exp(u/x)
(x + y)*exp((u - 1)/(x + y)); x*(u/x - 1)**2; x*((u/x)**2 - 3*u/x + 2); -w*exp(u/w)
x*log(exp(u/x) + exp(v/x)); x*sqrt(1 + (u/x)**2); x*exp(1/x); x*(u/x)**4; x*abs(u/x - 1)
Max(u, v**2, 1); Max(u, 0)**2; lambda_max([[u, v], [v, x]]); trace_inverse([[x + 2, 1], [1, y + 1]])
u**1.5; -sqrt(u); -log(u + v); u*log(u); sqrt(u)**2; exp(log(u)); -sqrt(1 - u**2); -log(2 - exp(u))
x**3 - 0.6*x**2 + x; u**4 + 4*u**3 + 6*u**2; 7*u**2 - u**3
"""
CONCAVE = """
sqrt(x); x**0.3; sqrt(x*y); sqrt(x)*sqrt(y); (x*y*z)**(1/3); x**0.2*y**0.3*z**0.1; sqrt(-w*x); w**3
x**0.1*y**0.2*z**0.7000000000000002; log(x); log10(x + y); log(x*y); log(log(2 + x))
log(sqrt(x) + y); x/(2 + x); 3*x/(1 + 2*x); sqrt(x)/(1 + sqrt(x)); x*y/(x + y); 1/(1/x + 1/y)
(sqrt(x) + sqrt(y))**2; (x**-2 + 3*y**-2)**-0.5; exp(0.3*log(x) + 0.6*log(y)); log(x/(1 + x))
log(exp(u)/(1 + exp(u))); x*log(1 + y/x); x*sqrt(y/x); sqrt(x*(y + 1) - 0.05*u**2); Min(u, sqrt(x))
-abs(u); abs(x - 4); x*(10 - x); x*(3 - log(x)); 1 - exp(-u); log(1 - exp(-x)); sqrt(log(1 + x)*y)
(1 + sqrt(x))**2; log_det([[x + 2, 1, 0], [1, y + 1, z/4], [0, z/4, 1]])
log(exp(u) - exp(v)); log(1 - 1/(1 + exp(u))); log(1 + tanh(u))
lambda_min([[u, v], [v, x]]); log_det([[u]]); sqrt(x/(1 + x)); log(x*y/(x + y))
"""
# Each of these is exact as a minimised and as a maximised objective.
DISCRETE = """
a*b; a*b*c; a*(1 - b)*c; a*u; (1 - a)*(u + 2*v); a*b*u; (a + b - c)*u; sin(3*a); exp(a)/(1 + a); n*u
n*k; k**2; k**3; sin(n); 2**k; n**n; n*n*u; u/n; (a + b - 1)**3; (2*a - 1)*(2*b - 1)*(2*c - 1)
a*b - 2*b*c + a*c + a**2; (a*b - c)**2; sin(a + 2*b); u*exp(a); log(n)*u; 1/k; log(k); a*sin(n)
abs(u - v); Max(u, v, x); Min(u, 2*v); abs(abs(u) - 1); Expr_if(u >= v, 2*u - v, u); a*abs(u)
Expr_if(u >= v, Max(u, x), Max(v, x)); Max(u, v, x, y, z, w, -u, -v, 1); u*Expr_if(u >= 0, 3, -1)
Expr_if(n >= 3, n**2, -n); Expr_if(a >= 1, u, 2*v); (-2)**n; sqrt(k)
"""
CONVEX_BY_CASES = """
a*u**2; (1 - a)*exp(u); a*(u**2 + u*v + v**2); a*u**2 + a*u*v + a*v**2; a*b/x; n*u**2; exp(a*u)
(a*u - 1)**2; u**2/(1 + a); x**n; -a*log(x); (2 - 2*a)*u**2; (u - a*v)**2; (a + b)*x*log(x)
u**2 + a*u + n*v; a*u + exp(v); sqrt(a*u**2 + v**2); log(1 + a*exp(u)); sin(k)**2*exp(u)
-1/(a + 1/x)
"""
NEITHER = """
u*v; x*y; x/y; u**3; 1/u; sqrt(u*v); x**0.6*y**0.6; x**2/y**1.5; x**2*y**2; sin(u); tanh(u)
u*exp(u); u**2 + 2.001*u*v + v**2; u**2 - v**2; (u**2 - 1)**2; abs(u**2 - 1); log(u**2 + 1)
exp(-u**2); sqrt(u**2 - v**2); sqrt(u**2 + v); x*log(y); u**2/v; x*y*z; x**y; 1/(1 + exp(u))
u/(1 + u); a*u*v; sqrt(u**2 - 1); (u**2 - 1)**1.5; x*exp(u); x*log(x) - 2*x*log(y)
u*abs(u); x*sin(u/x); 1e6*u**2 - 1e-3*v**2; (x**2 + y**2)**0.4; u**2/(1 + u**2)
log(exp(u) + exp(v) - 1); k*u**2
x**3 - 0.7*x**2
"""
CONVEX_SETS = """
u**2 + v**2 <= x**2; u**2 + v**2 <= w**2; u**2 + 1 <= (x + y - 0.5)**2; u**2 + v**2 <= x*y; x*y >= 2
x*w <= -2; x*v >= 1; x*y + x >= 3; u**2 + u*v + v**2 <= x*y; u**2 <= x**2 + 2*x*y + y**2 - 9
x**2 >= 2; u**2 <= x*(y + z); u**2 <= x*y + x*z; u**2 <= a*x; u**2 + v**2 <= n**2; n*x >= 4
abs(u) >= 1
x*y*z >= 3; x**2*y >= 3; x**0.7*y**0.9 >= z**2; u**4 <= x*y**2; u**3 <= 1; u**3 >= 1; sqrt(x) <= 1.2
exp(u) >= 2; log(x) <= 0.3; log(u**2 + v**2 + 1) <= 1; sqrt(u**2 + 1) <= sqrt(y)
log(x) <= log(y) - 0.2; sqrt(x + y) <= sqrt(3*z); exp(u) <= exp(v); exp(u) + exp(v) <= exp(x)
x*exp(u) >= 1; exp(u) <= x*y; x/y <= 0.7; x/y >= 0.7; (u**2 + 1)/(x + y) <= 0.6; 1/x >= 0.8
u/w <= 0.5; x*(u - v) <= 0; log(x)**2 <= 0.3; x**3 <= y**3; abs(x - 4) >= 2
(u**2 + v**2)**0.25 <= 1.2; x*y >= z**2 + 0.5; log(u**2 + 1) <= log(y)
between(0, u**2 + u*v + v**2, 2); between(-1, exp(u), 2); between(1, x**2, 4); sqrt(u) <= 1
log(v) <= 0; sqrt(x) >= u; sqrt(x*y) >= u + 1; 1/k >= 0.4; log(k) <= 0.8; a*u**2 <= 1
a*(exp(u) - v) <= 0; u**2 <= x*v
x*y + x - 3*y <= 0; x*y >= 2*x + 0.1*y; 1/x + 1/y <= 3/z; x*y >= 4*a; x*y >= 3 - 2*a + u**2
x*y >= 4 - 50*(1 - a); a*(3 - x*y) <= 0; u**2 + v**2 - x**2 <= 20*a*b
"""
NONCONVEX_SETS = """
u**2 >= 1; u**2 + v**2 >= 1; x*y <= 2; u*v >= 1; u**2 <= v**2; x**2 + y**2 >= z**2
sqrt(x) <= y; log(x) <= u; exp(u) >= x; x/y >= z; x*y >= z; x*y*z <= 3; u*v <= 0
x/u <= 1; between(1, u**2 + v**2, 3); exp(u) + exp(v) >= 3; log(x) + log(y) <= 1; sin(3*u) <= 0
u**2 <= x**3; u**2 + v**2 == 2; sqrt(u**2 - 1) <= 1; x**2 + y*z <= 4; x**0.7*y**0.9 >= z
u**2 <= (x - 0.2)*v
"""


def listed(text):
    return [item.strip() for line in text.strip().splitlines() for item in line.split(";") if item]


def parsed(m, text):
    return eval(text, FUNCTIONS | {name: m.component(name) for name in BOUNDS})


def with_objective(text, sense=pyo.minimize, **bounds):
    m = small_model(**bounds)
    m.objective = pyo.Objective(expr=parsed(m, text), sense=sense)
    return m


def with_constraints(*texts, **bounds):
    m = small_model(**bounds)
    m.limit = pyo.Constraint(range(len(texts)), rule=lambda m, i: parsed(m, texts[i]))
    return m


class Functions(DetectionCase):
    def test_convex_functions_can_be_minimised(self):
        for text in listed(CONVEX) + listed(CONVEX_BY_CASES):
            with self.subTest(text):
                self.assert_same_function(with_objective(text))

    def test_concave_functions_can_be_maximised(self):
        for text in listed(CONCAVE):
            with self.subTest(text):
                self.assert_same_function(with_objective(text, pyo.maximize))

    def test_curved_functions_are_refused_the_other_way(self):
        affine = {"sqrt(u)**2", "exp(log(u))", "abs(x - 4)"}
        affine |= {"abs(u - v)", "sqrt(u**2)", "-abs(u)"}  # in pieces
        for texts, sense in (CONVEX, pyo.maximize), (CONCAVE, pyo.minimize):
            for text in listed(texts):
                if text not in affine:
                    with self.subTest(text):
                        self.assert_refused(with_objective(text, sense), "objective")

    def test_discrete_functions_are_exact_both_ways(self):
        for text in listed(DISCRETE):
            for sense in pyo.minimize, pyo.maximize:
                with self.subTest(text, sense=sense):
                    self.assert_same_function(with_objective(text, sense))

    def test_other_functions_are_refused(self):
        for text in listed(NEITHER):
            for sense in pyo.minimize, pyo.maximize:
                with self.subTest(text, sense=sense):
                    self.assert_refused(with_objective(text, sense), "objective")


class Sets(DetectionCase):
    def test_convex_sets(self):
        for text in listed(CONVEX_SETS):
            with self.subTest(text):
                self.assert_same_set(with_constraints(text))

    def test_nonconvex_sets_are_refused(self):
        for text in listed(NONCONVEX_SETS):
            with self.subTest(text):
                self.assert_refused(with_constraints("x**2 <= 8", text), "limit[1]")

    def test_signs_are_proved_through_other_constraints(self):
        for texts in (
            ["u >= 0", "u**3 <= v"],
            ["v >= x", "u**2 + 1 <= v**2"],
            ["u - v >= 0", "1/(u - v) <= 2"],
            ["v >= u**2", "v**3 <= x"],
            ["u**2 <= 0.5", "1/(1 - u**2) <= x"],
            ["u + x - y >= 0", "y - x - v >= 0", "(u - v)**3 <= z"],  # only their sum tells
            ["sqrt(u) + sqrt(v) >= 0.1", "u*v >= 0.5"],
        ):
            with self.subTest(texts):
                self.assert_same_set(with_constraints(*texts))
                self.assert_refused(with_constraints(texts[-1]), "limit[0]")


class Shapes(DetectionCase):
    """The form is as small as it can be."""

    def assert_shape(self, m, auxiliaries, rows, expected):
        translation = detect(m)
        p = translation.problem
        found = p.n - len(translation.columns), p.m, cones(translation)
        self.assertEqual(found, (auxiliaries, rows, expected))

    def test_a_lone_term_needs_no_auxiliary(self):
        for text, cone in (
            ("u**2 <= x + 1", "rotated"),
            ("16/x <= y", "rotated"),
            ("u <= 1.2*log(1 + x) + 3*a", "exponential"),
            ("(a + 1e-6)*(u/(a + 1e-6) - log(1 + x/(a + 1e-6))) <= 0", "exponential"),
            ("sqrt(u**2 + v**2 + 1) <= x", "second-order"),
            ("u**2 + u*v + v**2 <= x", "rotated"),
            ("u**2 + v**2 <= a*x", "rotated"),
            ("x*log(x) <= u", "exponential"),
            ("x**1.5 <= y", "power"),
        ):
            with self.subTest(text):
                translation = detect(with_constraints(text))
                self.assertEqual(translation.problem.n, len(translation.columns))
                self.assertEqual([name.split()[0] for name in cones(translation)], [cone])

    def test_a_separable_sum_has_a_cone_for_each_term(self):
        self.assert_shape(
            with_constraints("exp(u) + exp(v) + exp(u + v) <= 9"), 3, 1, {"exponential": 3}
        )

    def test_equal_subexpressions_share_an_epigraph(self):
        m = with_constraints("exp(u + v) <= x", "2*exp(v + u) <= y")
        self.assert_shape(m, 1, 2, {"exponential": 1})

    def test_a_function_of_one_binary_is_linear(self):
        self.assert_shape(with_constraints("log(1 + 3*a) + (b - 0.5)**2 >= u"), 0, 1, {})

    def test_many_powers_against_a_constant_become_logarithms(self):
        self.assert_shape(with_constraints("x**0.2*y**0.3*z**0.4 >= 1"), 3, 1, {"exponential": 3})
