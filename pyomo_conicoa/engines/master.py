"""What a mixed-integer engine is given, and what it returns."""

from __future__ import annotations

import enum
import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple, Protocol

from ..arrays import Indices, Mask, Vector
from ..budget import Budget
from ..problem import ConicProblem
from ..rows import NO_ROWS, Rows

FEASIBILITY = 1e-6  # every master's tolerance for a row


class Capability(enum.Flag):
    NONE = 0
    LAZY_CUTS = enum.auto()  # it can run a `Tree`
    SECOND_ORDER = enum.auto()  # it takes rotated cones as they are
    SOS = enum.auto()
    THREADS = enum.auto()  # one solve uses several threads by itself


class MasterStatus(enum.Enum):
    FINISHED = enum.auto()  # the bound is as good as was asked for; infinite if infeasible
    UNBOUNDED = enum.auto()  # or infeasible: engines do not always tell which
    STOPPED = enum.auto()
    FAILED = enum.auto()


class MasterResult(NamedTuple):
    status: MasterStatus
    bound: float  # on every point of the master, including those beyond the cutoff
    nodes: int
    points: list[Vector]  # the integer solutions that it found, best first


class Node(Protocol):
    """A node of the engine's tree, during a callback."""

    @property
    def number(self) -> int: ...

    @property
    def depth(self) -> int: ...

    @property
    def value(self) -> float:
        """The objective value of the point at hand."""
        ...

    def bounds(self, columns: Indices) -> tuple[Vector, Vector]: ...


class Ruling(NamedTuple):
    cuts: Rows = NO_ROWS  # violated by the point at hand
    spare: Rows = NO_ROWS  # not violated, but worth keeping for later
    prune: bool = False  # nothing better than the cutoff lies at this node


class Tree(Protocol):
    """The cones, as a branch-and-bound engine meets them. Calls come one at a time."""

    falls: Mask  # columns whose fall can violate a cone
    rises: Mask

    @property
    def cutoff(self) -> float:
        """Nodes whose bound reaches this value are of no interest."""
        ...

    def enforce(self, x: Vector, node: Node) -> Ruling:
        """Rule on an integer point. With no cuts and no pruning, branch or call `exclude`."""
        ...

    def exclude(self, x: Vector, bound: float) -> Rows | None:
        """Set the assignment of `x` aside, given a bound on it. Returns a row that removes it.

        None means that no row can: stop the solve, and the tree will be split.
        """
        ...

    def close(self, x: Vector, bound: float) -> bool:
        """Like `exclude`, at a node that fixes every integer. False means: stop the solve."""
        ...

    def wants_cuts(self, node: Node) -> bool: ...

    def separate(self, x: Vector, node: Node) -> Ruling:
        """Rule on a fractional point."""
        ...

    def suggest(self, x: Vector) -> None:
        """Hear of an integer point from the engine's heuristics, to be repaired later."""
        ...

    def better_point(self) -> Vector | None:
        """A feasible point that the engine has not been given yet."""
        ...

    def wants_node(self) -> bool:
        """Whether another solve is idle."""
        ...

    def take_node(self, lower: dict[int, float], upper: dict[int, float], bound: float) -> None:
        """Take over an open node, given by the bounds that were branched on."""
        ...


@dataclass(frozen=True)
class Request:
    budget: Budget
    report: Callable[[float, int], bool]  # hears bound and nodes often; True stops the solve
    cutoff: float = math.inf
    abs_gap: float = 0.0
    rel_gap: float = 0.0
    node_limit: int | None = None
    start: Vector | None = None
    threads: int = 1
    seed: int = 0
    tree: Tree | None = field(default=None, repr=False)
    # Given if the master is the whole problem: it hears each better solution as it is found.
    found: Callable[[Vector], object] | None = None


class MasterEngine(Protocol):
    name: str
    can: Capability

    def solve(self, problem: ConicProblem, request: Request) -> MasterResult:
        """Minimise ``c·x``; the constant is ignored. Blocks need SECOND_ORDER."""
        ...
