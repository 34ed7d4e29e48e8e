"""Primal heuristics, a file each: ways to an incumbent other than the master's own."""
