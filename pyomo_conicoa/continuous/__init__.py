"""Continuous conic solves, and what their answers prove."""
