"""Quadratic forms: their factors, and the second-order cones that they give."""
