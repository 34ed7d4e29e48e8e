"""The expression graph, and the arithmetic on its nodes. It knows nothing of Pyomo."""
