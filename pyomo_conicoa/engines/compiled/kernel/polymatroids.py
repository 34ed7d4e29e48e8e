"""Polymatroid cuts for ``r ≥ ‖w‖``, where each entry of w depends on at most one binary.

The cone reads ``r ≥ sqrt(σ + Σ cᵢ bᵢ)`` with σ, cᵢ ≥ 0, where bᵢ is a binary or its complement.
For any order of the bᵢ, the increments πᵢ of the root give ``r ≥ sqrt(σ) + Σ πᵢ bᵢ``, and sorting
the bᵢ downwards finds the most violated of these cuts.
"""

from cython import cast, cfunc, compiled, nogil, sizeof

if not compiled:
    from .cuts import Cuts
    from .native import ConstAddress, Entries, Entry, Int, RowArray, Void, fabs, qsort, sqrt


@cfunc
@nogil
def _downwards(first: ConstAddress, second: ConstAddress) -> Int:
    a, b = cast(Entries, first), cast(Entries, second)
    if a[0].value == b[0].value:
        return a[0].index - b[0].index
    return -1 if a[0].value > b[0].value else 1


@cfunc
@nogil
def build_polymatroid_cut(entries: RowArray, dim: Int, cuts: Cuts, order: Entries) -> Void:
    """`order` is room for the entries."""
    total = 0.0
    count: Int = 0
    for t in range(1, dim):
        entry = entries[t]
        at_zero = entry.lower * entry.lower
        if not entry.size:
            total += at_zero
            continue
        rise = entry.value[0] * (entry.value[0] + 2.0 * entry.lower)  # of the square, from 0 to 1
        x = cuts.lp.variables.x[entry.index[0]]
        total += max(at_zero + min(rise, 0.0) - 1e-15 * at_zero, 0.0)
        order[count].index, order[count].value = t, x if rise >= 0.0 else 1.0 - x
        count += 1
    qsort(order, count, sizeof(Entry), _downwards)
    root = sqrt(total)
    cuts.add_terms(entries[0], 1.0)
    cuts.side += root
    for k in range(count):
        entry = entries[order[k].index]
        rise = entry.value[0] * (entry.value[0] + 2.0 * entry.lower)
        total += fabs(rise)
        increment, root = sqrt(total) - root, sqrt(total)
        cuts.terms.add(entry.index[0], -increment if rise >= 0.0 else increment)
        cuts.side += 0.0 if rise >= 0.0 else increment
    cuts.side -= 1e-13 * root
    cuts.lp.matrix.work += 60 * count
