"""A dive on the relaxation: round some integers, propagate, and solve again."""

from __future__ import annotations

import math

import numpy as np

from ..numerics.arrays import Indices, Vector
from ..numerics.tolerances import INTEGRAL_FOR_ROUNDING as INTEGRAL
from ..search.region import Region
from .domain import Domain
from .heuristic import Timing
from .pacing import IN_SEARCH, Paced
from .rounding import fix_in_turn, rounded
from .workbench import Workbench, floors, fractions

_MOST_SOLVES = 40
_GAPS = 0.005, 0.05  # beyond which a first dive and a second are likely to gain
_LOOSE = 0.5  # a relaxation that needs less than this of its fractional parts says little by them


class Dive(Paced):
    """Runs until there is an incumbent, and once in any case unless the gap is small.

    On a large problem the first dive is a hasty one, and a wide gap earns a second.
    """

    timing = Timing.ROOT | IN_SEARCH
    share, solves = 0.08, 6
    _dives = 0

    def is_of_use(self) -> bool:
        gaps = _GAPS if self.bench.is_large else _GAPS[:1]
        gap = self.bench.gap
        return gap > gaps[self._dives] if self._dives < len(gaps) else gap == math.inf

    def round(self, region: Region, x: Vector | None) -> None:
        bench, turn = self.bench, self._dives - self.bench.is_large
        self._dives += 1
        if (x := bench.root_point) is not None:
            j = bench.integers
            is_loose = bench.needs(x)[j].sum() < _LOOSE * fractions(x)[j].sum()
            upwards, noise = is_loose != (max(turn, 0) % 2 == 1), 0.3 * (turn > 1)
            dive(bench, region, bench.fresh_domain(), x, upwards, noise, is_hasty=turn < 0)


def dive(
    bench: Workbench,
    region: Region,
    domain: Domain,
    x: Vector,
    upwards: bool = False,
    noise: float = 0.0,
    is_hasty: bool = False,
) -> None:
    """Dive from `x`, the optimum within `domain`.

    Each step rounds a share of the fractional integers: those most needed if it goes `upwards`, and
    otherwise those nearest to a whole number. After a failure it takes fewer, or turns one round.
    A hasty dive also fixes those that are whole already, which makes its solves cheap.
    """
    share, turns_round = 0.5, False
    for _ in range(_MOST_SOLVES):
        order, target = _candidates(bench, x, upwards, noise)
        if not len(order):
            break
        mark, chosen = domain.mark, order[: math.ceil(share * len(order))]
        if is_hasty:
            chosen = np.append(chosen, bench.integers[fractions(x)[bench.integers] == 0])
        if turns_round:
            target = 2 * floors(x) + 1 - target
        is_stuck = bool(fix_in_turn(domain, chosen, target))
        if not is_stuck and (point := bench.relaxed(*domain.box())) is not None:
            x, share, turns_round = point, min(2 * share, 0.5), False
            continue
        domain.undo(mark)
        if turns_round:
            break
        share, turns_round, is_hasty = share / 4, len(chosen) == 1, False
    point, is_consistent = rounded(bench, x, bench.needs(x), INTEGRAL if upwards else 0.5)
    if is_consistent:
        bench.attempt(point, region)


def _candidates(bench: Workbench, x: Vector, upwards: bool, noise: float) -> tuple[Indices, Vector]:
    """The integers to round, the least doubtful first, and their values."""
    j, fraction = bench.integers, fractions(x)
    if upwards:
        need = bench.needs(x)
        j, doubt, target = j[need[j] > INTEGRAL], 1 - need, floors(x) + 1
    else:
        j, doubt, target = j[fraction[j] > 0], np.abs(x - np.rint(x)), np.rint(x)
    doubts = doubt[j] + noise * bench.rng.random(len(j))
    return j[np.argsort(doubts, kind="stable")], target
