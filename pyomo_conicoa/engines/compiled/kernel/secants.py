"""The range that a cone leaves to one entry, given the others.

Where the others depend on a single integer y, the least value is a convex function of y and the
greatest a concave one. A line through the values at two neighbouring integers then holds at every
integer, provided that both lie in the function's domain.
"""

from cython import cfunc, compiled, nogil

if not compiled:
    from .memory import INFINITE
    from .native import Doubles, Int, exp, fabs, log, sqrt
    from .tangents import EXPONENTIAL, ROTATED, SECOND_ORDER


@cfunc
@nogil
def entry_limit(kind: Int, alpha: float, s: Doubles, k: Int, sign: float) -> float:
    """The least value of ``sign·s[k]`` in a cone of three entries; INFINITE if none is known."""
    a, b = s[1 if k == 0 else 0], s[1 if k == 2 else 2]  # the other two, in their order
    if kind == SECOND_ORDER:
        if k == 0:
            return sqrt(a * a + b * b) if sign > 0.0 else INFINITE
        return -sqrt((a - b) * (a + b) + 1e-15 * a * a) if a >= fabs(b) else INFINITE
    if kind == EXPONENTIAL:
        if k == 2 and sign > 0.0 and b > 0.0 and a < 50.0 * b:
            return b * exp(a / b)
        if k == 0 and sign < 0.0 and a > 0.0 and b > 0.0:
            return -a * log(b / a)
        return INFINITE
    if k == 2:
        if a < 0.0 or b < 0.0:
            return INFINITE
        if kind == ROTATED:
            return -sqrt(2.0 * a * b)
        return -exp(alpha * log(a) + (1.0 - alpha) * log(b))
    if sign < 0.0 or a < 0.0 or (a == 0.0 and b != 0.0):
        return INFINITE
    if b == 0.0:
        return 0.0
    if kind == ROTATED:
        return b * b / (2.0 * a)
    own = alpha if k == 0 else 1.0 - alpha
    return exp((log(fabs(b)) - (1.0 - own) * log(a)) / own)
