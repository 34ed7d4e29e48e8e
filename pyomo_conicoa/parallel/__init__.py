"""One tree on many processes. Ray starts them, carries their messages and notices their deaths."""

from .cluster import require_ray
from .coordinator import distribute

__all__ = ["distribute", "require_ray"]
