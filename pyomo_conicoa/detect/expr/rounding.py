"""Arithmetic that rounds one `way`, UP or DOWN, and leaves an exact result as it is."""

from __future__ import annotations

import math

UP, DOWN = math.inf, -math.inf
NOISE = 1e-15  # a sum this small beside its terms is what rounding the data left of zero
_SPLITTER = 2.0**27 + 1


def _product_error(x: float, y: float, p: float) -> float:
    """``x y - p`` for the rounded product p, exactly, by Dekker's splitting."""
    a, b = _SPLITTER * x, _SPLITTER * y
    x_high, y_high = a - (a - x), b - (b - y)
    x_low, y_low = x - x_high, y - y_high
    return x_high * y_high - p + x_high * y_low + x_low * y_high + x_low * y_low


def product(x: float, y: float, way: float) -> float:
    """Zero times infinity is zero."""
    if not (x and y):
        return 0.0
    p = x * y
    if x == 1 or x == -1 or y == 1 or y == p:
        return p
    error = _product_error(x, y, p) if p else math.copysign(1.0, p)
    return math.nextafter(p, way) if error * way > 0 else p


def quotient(x: float, y: float, way: float) -> float:
    q = x / y
    if y == 1 or y == -1:
        return q
    p = q * y
    return math.nextafter(q, way) if (x - p - _product_error(q, y, p)) * y * way > 0 else q


def added(terms: list[float], way: float) -> float:
    """The sum, or zero if it is noise. An infinite term leaves no bound but `way`."""
    size = sum(map(abs, terms))
    if not size < 1e308:
        return way
    total = math.fsum(terms)
    if abs(total) <= NOISE * size:
        return 0.0
    return math.nextafter(total, way) if math.fsum([*terms, -total]) * way > 0 else total


def widened(x: float, way: float, ulps: float = 1.0) -> float:
    """Past the error of a library function, whose value is `x`."""
    return x + math.copysign(ulps * math.ulp(x), way) if math.isfinite(x) else x
