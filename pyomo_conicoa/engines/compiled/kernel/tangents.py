"""For a point s outside a cone K, a point z of the dual cone with ``z·s < 0``.

Each function returns how far s is outside, and sets z if that is positive. z is built from the
formula for the dual cone's boundary, so the cut is valid wherever it has been placed. The cones
and their cuts are those of the package `cones`.
"""

from cython import cfunc, compiled, declare, double, nogil

if not compiled:
    from .native import Doubles, Int, copysign, exp, fabs, log, sqrt

# The kinds, in the order of `model.KINDS`.
SECOND_ORDER = declare(Int, 0)
ROTATED = declare(Int, 1)
EXPONENTIAL = declare(Int, 2)
POWER = declare(Int, 3)
NORM_OF_BINARIES = declare(Int, 4)  # a second-order cone that gets polymatroid cuts instead

_STEEPEST = declare(double, 30.0)  # how much steeper than the nearest tangent a gradient cut may be
_WIDEST_EXPONENT = declare(double, 18.0)  # beyond this a cut's coefficients span too many digits


@cfunc
@nogil
def _squares(s: Doubles, first: Int, dim: Int) -> float:
    total = 0.0
    for k in range(first, dim):
        total += s[k] * s[k]
    return total


@cfunc
@nogil
def _axis(z: Doubles, k: Int, dim: Int, depth: float) -> float:
    """The cut ``s[k] ≥ 0``."""
    for t in range(dim):
        z[t] = 1.0 if t == k else 0.0
    return depth


@cfunc
@nogil
def second_order_tangent(s: Doubles, z: Doubles, dim: Int) -> float:
    """r ≥ ‖w‖"""
    norm = sqrt(_squares(s, 1, dim))
    if norm > s[0]:
        z[0] = 1.0
        for k in range(1, dim):
            z[k] = -s[k] / norm if norm > 0.0 else 0.0
    return norm - s[0]


@cfunc
@nogil
def rotated_tangent(s: Doubles, z: Doubles, dim: Int, is_hyperbola: Int) -> float:
    """2uv ≥ ‖w‖², with the cuts ``u + ‖w‖² v / 2d² - (w / d)·w' ≥ 0`` for d > 0."""
    u, v, squares = s[0], s[1], _squares(s, 2, dim)
    if squares < 1e-24:
        return _axis(z, 0 if u < v else 1, dim, -min(u, v))
    depth = sqrt(squares) - sqrt(2.0 * max(u, 0.0) * max(v, 0.0))
    if depth <= 0.0:
        return depth
    root = sqrt((u - v) * (u - v) + 2.0 * squares)
    d = squares / (root + u - v) if u > v else 0.5 * (root + v - u)  # the nearest tangent
    if is_hyperbola and u > 1e-9 and v > 1e-9:  # w is constant: keep the ratio of u to v
        d = sqrt(squares * v / (2.0 * u))
    elif v > 1e-9:
        d = max(v, d / _STEEPEST)
    z[0], z[1] = 1.0, 0.5 * squares / (d * d)
    for k in range(2, dim):
        z[k] = -s[k] / d
    return depth


@cfunc
@nogil
def _clipped(rho: float) -> float:
    return min(max(rho, -_WIDEST_EXPONENT), _WIDEST_EXPONENT)


@cfunc
@nogil
def _logarithm(value: float) -> float:
    return log(max(value, 1e-300))


@cfunc
@nogil
def _keep_deeper(s: Doubles, z: Doubles, a: float, b: float, c: float, depth: float) -> float:
    """Put (a, b, c) in z if it cuts s off by more than `depth`."""
    distance = -(a * s[0] + b * s[1] + c * s[2]) / sqrt(a * a + b * b + c * c)
    if distance > depth:
        z[0], z[1], z[2] = a, b, c
    return max(distance, depth)


@cfunc
@nogil
def exponential_tangent(s: Doubles, z: Doubles) -> float:
    """t ≥ y exp(x / y), with the cuts ``-x + (ρ - 1) y + exp(-ρ) t ≥ 0``."""
    x, y, t = s[0], s[1], s[2]
    at_t = _logarithm(t) - _logarithm(y)
    if y > 0.0 and t > 0.0 and x <= y * at_t:
        return 0.0
    at_x, at_t = _clipped(x / max(y, 1e-100)), _clipped(at_t)
    near_face = _clipped(_logarithm(2.0 * max(t, 1e-3 * x)) - _logarithm(x))  # y = 0
    depth = _keep_deeper(s, z, 0.0, 0.0, 1.0, _keep_deeper(s, z, 0.0, 1.0, 0.0, 0.0))
    for k in range(4):
        rho = at_x if k == 0 else at_t if k == 1 else near_face if k == 2 else 0.5 * (at_x + at_t)
        depth = _keep_deeper(s, z, -1.0, rho - 1.0, exp(-rho), depth)
    return depth


@cfunc
@nogil
def power_tangent(s: Doubles, z: Doubles, alpha: float) -> float:
    """x^α y^(1-α) ≥ |t|, with the cuts ``α exp((α-1)ρ) x + (1-α) exp(αρ) y ≥ ±t``."""
    x, y, t = _logarithm(s[0]), _logarithm(s[1]), _logarithm(fabs(s[2]))
    depth = _keep_deeper(s, z, 1.0, 0.0, 0.0, _keep_deeper(s, z, 0.0, 1.0, 0.0, 0.0))
    if alpha * x + (1.0 - alpha) * y >= t:
        return depth
    widest = _WIDEST_EXPONENT / max(alpha, 1.0 - alpha)
    for k in range(4):
        if k < 3:  # hold two of the entries fixed
            rho = x - y if k == 0 else (t - y) / alpha if k == 1 else (x - t) / (1.0 - alpha)
        else:  # a vanishing base makes those too steep
            rho = max(x, t - 3.0) - max(y, t - 3.0)
        rho = min(max(rho, -widest), widest)
        a, b = alpha * exp((alpha - 1.0) * rho), (1.0 - alpha) * exp(alpha * rho)
        depth = _keep_deeper(s, z, a, b, -copysign(1.0, s[2]), depth)
    return depth
