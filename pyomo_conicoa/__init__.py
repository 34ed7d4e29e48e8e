"""A solver for convex mixed-integer problems, by conic outer approximation."""

__version__ = "0.1.0"
