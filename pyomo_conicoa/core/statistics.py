"""What a solve counts and times. Users get it as a dictionary."""

from __future__ import annotations

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import asdict, dataclass, field


@dataclass
class Counts:
    """Work that adds up over threads and workers."""

    nodes: int = 0
    subproblems: int = 0
    cuts: int = 0
    compiled_cuts: int = 0  # those of them that the master made by itself
    masters: int = 0
    hard_subproblems: int = 0  # that needed the fallbacks
    node_relaxations: int = 0  # conic ones, in the hybrid tree
    exclusions: int = 0  # of assignments that no cut could remove
    failed_masters: int = 0
    disjunctive_cuts: int = 0
    second_opinions: int = 0  # further runs with safe settings
    shared_nodes: int = 0  # open nodes that a tree gave away
    parts: int = 0  # regions given to workers
    lost_parts: int = 0  # ... whose worker died
    retried_parts: int = 0  # ... that came back without their proof

    def add_growth(self, old: Counts, new: Counts) -> None:
        """Add what somebody else has counted between two reports."""
        for name, count in asdict(new).items():
            setattr(self, name, getattr(self, name) + max(0, count - getattr(old, name)))


@dataclass
class Stopwatch:
    seconds: float = 0.0

    @contextmanager
    def running(self, less: Callable[[], float] = float) -> Iterator[None]:
        """`less` reads another clock, whose time is left out."""
        began = time.perf_counter() - less()
        try:
            yield
        finally:
            spent = time.perf_counter() - less() - began
            self.seconds += spent


@dataclass
class Statistics:
    """Times are summed over threads. Bounds are in the user's sense."""

    counts: Counts = field(default_factory=Counts)
    presolve: Stopwatch = field(default_factory=Stopwatch)
    root: Stopwatch = field(default_factory=Stopwatch)
    check: Stopwatch = field(default_factory=Stopwatch)  # of points, on the user's model
    mip: Stopwatch = field(default_factory=Stopwatch)  # with callbacks, less their conic solves
    conic: Stopwatch = field(default_factory=Stopwatch)
    algorithm: str = ""
    mip_solver: str = ""
    conic_solver: str = ""
    relaxation_bound: float | None = None
    disjunctive_bound: float | None = None

    def as_dict(self) -> dict[str, float | int | str | None]:
        flat: dict[str, float | int | str | None] = {}
        for name, value in vars(self).items():
            if isinstance(value, Counts):
                flat |= asdict(value)
            elif isinstance(value, Stopwatch):
                flat[f"{name}_seconds"] = value.seconds
            else:
                flat[name] = value
        return flat
