"""Why the compiled search returns to Python."""

import enum


class Event(enum.IntEnum):
    INTEGRAL = 0  # the node's point has no fractional column, and awaits a ruling
    FRACTIONAL = 1  # the visit that was asked for
    LP_FAILED = 2
    LP_UNBOUNDED = 3
    IDLE = 4  # no node is open, though other threads may yet branch
    PAUSED = 5  # at the limit on work or nodes
