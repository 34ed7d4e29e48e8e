"""When separating a fractional point is worth its time."""

from __future__ import annotations

import math

from ..engines.master import TreeNode

_ROUNDS_AT_ROOT = 30
_ROUNDS_AT_NODE = 3
_GAIN_AT_ROOT = 0.01  # of the gap, for a round to have paid
_GAIN_AT_NODE = 0.1
_LONGEST_WAIT = 64  # nodes


class SeparationSchedule:
    """A round pays if it prunes its node or closes a share of the node's gap.

    One that pays halves the number of nodes skipped before the next; one that does not doubles it.
    """

    def __init__(self) -> None:
        self._node, self._rounds = -1, 0
        self._value: float | None = None  # before the cuts whose effect is yet to be seen
        self._wait, self._due = 0, 0

    def allows(self, node: TreeNode, cutoff: float) -> bool:
        same, before, self._value = node.number == self._node, self._value, None
        if not same:
            self._node, self._rounds = node.number, 0
            if before is not None:  # the node never came back
                self._wait //= 2
            return node.depth == 0 or node.number >= self._due
        if before is None:
            return node.depth == 0 and self._rounds < _ROUNDS_AT_ROOT
        gap = cutoff - before if cutoff < math.inf else 0.05 * max(abs(before), 1.0)
        if node.depth == 0:
            paid = node.value - before > _GAIN_AT_ROOT * gap
            self._rounds += 0 if paid else _ROUNDS_AT_ROOT // 4
            return self._rounds < _ROUNDS_AT_ROOT
        if node.value - before > _GAIN_AT_NODE * gap:
            self._wait //= 2
            return self._rounds < _ROUNDS_AT_NODE
        if self._rounds == 1:
            self._back_off()
        return False

    def note(self, node: TreeNode, found: bool) -> None:
        """Hear whether the round that was allowed found cuts."""
        self._rounds += 1
        if found:
            self._value = node.value
        elif self._rounds == 1:
            self._back_off()

    def _back_off(self) -> None:
        self._wait = min(2 * self._wait + 1, _LONGEST_WAIT)
        self._due = self._node + self._wait
