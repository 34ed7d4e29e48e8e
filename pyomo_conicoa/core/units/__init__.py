"""The origin and the unit of each column, as the data of a problem suggest them.

They are a guess that needs no point. The solver computes in them, and measures from them how
large a violation is, so that neither depends on the units and the origin that the user chose.
"""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple
from weakref import WeakKeyDictionary

from ...numerics.arrays import Matrix, Vector
from ..problem import ConicProblem
from ..rotated_form import as_rotated
from .equilibration import equilibrated
from .origins import far_origins, shifted

__all__ = ["Units", "natural_units"]


class Units(NamedTuple):
    problem: ConicProblem  # in ``x - origin``, with its hidden rotated cones shown
    origin: Vector
    columns: Vector  # the size of ``x - origin`` that matters
    cones: list[Matrix]  # the size of each entry, for each block of `problem`


_known: WeakKeyDictionary[ConicProblem, Units] = WeakKeyDictionary()


def natural_units(given: ConicProblem) -> Units:
    if (units := _known.get(given)) is None:
        # Without the sources, which could lead back to the key and keep it alive.
        p = replace(given.with_infinite_sides(), sources=())
        p = p.with_blocks(new for old in p.blocks for new in as_rotated(old))
        origin = far_origins(p)
        p = shifted(p, origin)
        units = _known[given] = Units(p, origin, *equilibrated(p, origin)[:2])
    return units
