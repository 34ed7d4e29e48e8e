"""The errors that a user can meet."""

from __future__ import annotations


class InputError(ValueError):
    """A model, file or option is malformed or unsupported. The message is one line."""


class EngineError(RuntimeError):
    """A solver library cannot do what was asked of it: it is missing, unlicensed or unsuited."""


class LicenceLimitError(EngineError):
    """An engine's licence does not cover a problem of this size."""
