"""Exact rewritings of semidefinite cones as smaller cones, a file for each."""

from .chordal import decompose_chordal
from .determinants import split_determinants
from .outer_products import expand_outer_products

__all__ = [
    "SEMIDEFINITE_PASSES",
    "decompose_chordal",
    "expand_outer_products",
    "split_determinants",
]

# Each of the first two needs the structure that a later one would hide.
SEMIDEFINITE_PASSES = split_determinants, expand_outer_products, decompose_chordal
