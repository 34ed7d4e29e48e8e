"""The ``conicoa`` command, and the AMPL protocol that it also speaks."""

from .command import main

__all__ = ["main"]
