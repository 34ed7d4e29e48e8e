"""What rows and cones imply about bounds, for presolve, subproblems and heuristics."""
