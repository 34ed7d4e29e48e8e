"""Checks a point on the user's own expressions."""
