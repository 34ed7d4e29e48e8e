"""Outer approximation: cuts, subproblems, the incumbent, and a file for each algorithm."""
