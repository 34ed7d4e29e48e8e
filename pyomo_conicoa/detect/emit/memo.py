"""What has been written already, so that a term that recurs is written once."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, Any, TypeVar

from ..expr.linear import Affine
from ..expr.nodes import Form, Node, Variable

if TYPE_CHECKING:
    from .context import Context

Key = TypeVar("Key")
Value = TypeVar("Value")


class MemoTable(dict[Key, Value]):
    """A dictionary that notes each new key in an undo log."""

    def __init__(self, log: list[MemoTable[Any, Any]]) -> None:
        super().__init__()
        self._log = log

    def __setitem__(self, key: Key, value: Value) -> None:
        if key not in self:
            self._log.append(self)
        super().__setitem__(key, value)

    def get_or_make(self, key: Key, make: Callable[[], Value]) -> Value:
        if key not in self:
            self[key] = make()
        return self[key]


class Memo:
    """A table for each kind of thing that is remembered. They are undone together."""

    def __init__(self) -> None:
        self._log: list[MemoTable[Any, Any]] = []
        log = self._log
        # By direction, the affine stand-in of a term.
        self.stand_ins: MemoTable[tuple[Context, Node, int], Affine] = MemoTable(log)
        # By kind, the domain conditions that a cone takes care of, and those that got a row.
        self.settled: MemoTable[tuple[Context, Node, int], bool] = MemoTable(log)
        self.imposed: MemoTable[tuple[Context, Node, int], bool] = MemoTable(log)
        # The variables whose borrowed bounds got a row.
        self.borrowed: MemoTable[tuple[Context, Variable, float, float], bool] = MemoTable(log)
        # A variable's copy in a disjunct, or under a switch.
        self.copies: MemoTable[tuple[Context, Node], Affine] = MemoTable(log)
        # By its hull, a variable whose copies no bound switches off, so that SOS1 sets do.
        self.unbounded: MemoTable[tuple[object, Node], bool] = MemoTable(log)
        # The inner contexts, by their scale and by their switch.
        self.perspectives: MemoTable[tuple[Context, Node], Context] = MemoTable(log)
        self.switches: MemoTable[tuple[Context, Node], Context] = MemoTable(log)
        # A product of binaries: its column, the sides that have their rows, and it as a variable.
        self.conjunctions: MemoTable[tuple[Context, tuple[Node, ...]], Affine] = MemoTable(log)
        self.conjunction_sides: MemoTable[tuple[Context, tuple[Node, ...], int], bool] = MemoTable(
            log
        )
        self.all_of: MemoTable[tuple[Node, ...], Variable] = MemoTable(log)
        # An integer as a binary for each value, and as weighted binary digits plus an offset.
        self.selectors: MemoTable[Variable, dict[float, Form]] = MemoTable(log)
        self.digits: MemoTable[Node, tuple[dict[Node, float], float]] = MemoTable(log)

    def mark(self) -> int:
        return len(self._log)

    def rewind(self, mark: int) -> None:
        while len(self._log) > mark:
            self._log.pop().popitem()

    def copy(self) -> Memo:
        """With the same entries, which no `rewind` removes."""
        memo = Memo()
        for name, table in vars(self).items():
            if isinstance(table, MemoTable):
                getattr(memo, name).update(table)
        return memo
