"""Reads the cones of `pyomo.kernel.conic`."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

from pyomo.core.expr import value
from pyomo.core.kernel import conic

from ...errors import InputError
from .pyomo_nodes import Parts

ConeDescription = tuple[str, list[Parts], Sequence[float]]  # the kind, the entries and the weights


def _plain(*entries: Any) -> list[Parts]:
    return [((entry, 1.0),) for entry in entries]


def describe_kernel_cone(c: Any) -> ConeDescription | None:
    """None for an ordinary constraint."""
    if not isinstance(c, conic._ConicBase):
        return None
    if isinstance(c, conic.quadratic):
        return "norm", _plain(c.r, *c.x), ()
    if isinstance(c, conic.rotated_quadratic):
        return "rotated", _plain(c.r1, c.r2, *(c.x or [0.0])), ()
    if isinstance(c, conic.primal_exponential):
        return "exponential", _plain(c.x2, c.x1, c.r), ()
    if isinstance(c, conic.dual_exponential):
        return "exponential", [((c.x2, 1.0), (c.x1, -1.0)), ((c.x2, -1.0),), *_plain(c.r)], ()
    if isinstance(c, conic.primal_power | conic.dual_power):
        alpha = value(c.alpha, exception=False)
        if alpha is None or not 0 < alpha < 1:
            raise InputError(f"alpha must lie between 0 and 1, but is {alpha}")
        return _mean([c.r1, c.r2], [alpha, 1 - alpha], c.x, isinstance(c, conic.dual_power))
    if isinstance(c, conic.primal_geomean | conic.dual_geomean) and c.r:
        return _mean(c.r, [1 / len(c.r)] * len(c.r), [c.x], isinstance(c, conic.dual_geomean))
    if isinstance(c, conic.svec_psdcone):
        return "semidefinite", _from_svec(c.x), ()
    raise InputError(f"the cone {type(c).__name__} is empty or not supported")


def _mean(bases: Any, weights: list[float], others: Any, dual: bool) -> ConeDescription:
    entries: list[Parts] = [
        ((r, 1 / w if dual else 1.0),) for r, w in zip(bases, weights, strict=True)
    ]
    return "mean", entries + _plain(*(others or [0.0])), weights


def _from_svec(x: Sequence[Any]) -> list[Parts]:
    """From the lower triangle by columns with √2 off the diagonal, to the plain one by rows."""
    side = math.isqrt(2 * len(x))
    if not x or side * (side + 1) != 2 * len(x):
        raise InputError(f"{len(x)} entries do not fill the triangle of a matrix")
    places = [(i, j) for j in range(side) for i in range(j, side)]
    at = dict(zip(places, x, strict=True))
    return [((at[i, j], 1.0 if i == j else math.sqrt(0.5)),) for i, j in sorted(at)]
