"""The cones: all of their mathematics, and nothing about engines."""

from .base import Cone, Rays
from .exponential import Exponential
from .power import Power
from .rotated import Rotated
from .second_order import SecondOrder
from .semidefinite import Semidefinite

__all__ = ["Cone", "Exponential", "Power", "Rays", "Rotated", "SecondOrder", "Semidefinite"]
