"""Reads Pyomo's components and expressions into the graph."""
