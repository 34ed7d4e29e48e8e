"""The tolerances that more than one package means.

Where values for a like purpose differ, each has its own name: make them one only with a benchmark.
A threshold that tunes one file stays in that file, and so does an error bound on its own sums.
"""

from __future__ import annotations

# Feasibility of a reported point, relative to the size of its constraint.
LINEAR_TOLERANCE = 1e-6
NONLINEAR_TOLERANCE = 1e-5
# Every master's tolerance for a row, which is absolute.
MASTER_FEASIBILITY = 1e-6

# How near to a whole number a relaxation's value counts as integral. These only steer the search.
INTEGRAL_AT_VERTEX = 1e-6  # of an LP, which the simplex method gives almost exactly
INTEGRAL_FOR_BRANCHING = 1e-5  # an interior point, which never quite reaches a bound
INTEGRAL_FOR_ROUNDING = 1e-4  # the same, where a wrong guess costs only one subproblem

# How far past a whole number an integer's bound may lie and still admit it. The more arithmetic
# has gone into the bound, the more is forgiven, which only loosens it.
WHOLE_AS_GIVEN = 1e-9  # by the user
WHOLE_FROM_ROWS = 1e-7  # propagated through linear rows and cones
WHOLE_FROM_EXPRESSIONS = 1e-6  # propagated through powers, logarithms and the like

# A sum this small beside its own terms is what rounding left of zero.
CANCELLATION = 1e-14
# A term below this share of its sum could hide in that rounding.
VISIBLE_SHARE = 1e-12

# A bound or a side is absent from here on, to us as to every engine.
INFINITY = 1e20
# A finite value beyond this has no digits left for a unit step, and says nothing useful.
HUGE = 1e15
