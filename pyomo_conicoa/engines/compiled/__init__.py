"""The tree search of our own, `mip_solver=builtin`: compiled, and aware of the cones."""
