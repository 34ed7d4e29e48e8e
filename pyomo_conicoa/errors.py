"""The errors that a user can meet, and the exceptions that end a solve in a status."""

from __future__ import annotations


class InputError(ValueError):
    """A model, file or option is malformed or unsupported. The message is one line."""


class EngineError(RuntimeError):
    """A solver library cannot do what was asked of it: it is missing, unlicensed or unsuited."""


class LicenceLimitError(EngineError):
    """An engine's licence does not cover a problem of this size."""


class ProvedInfeasible(Exception):
    """Internal: a reduction found that no point satisfies the problem."""


class NumericalTrouble(Exception):
    """Internal: the search cannot go on with a clear conscience. The message says what was seen."""


class Drifting(NumericalTrouble):
    """Internal: the incumbents run away to infinity, which no other settings would mend."""


class ProvedUnbounded(Exception):
    """Internal: a feasible point and an improving ray have been checked."""
