"""Split cuts from the conic problem itself (Lodi, Tanneau and Vielma)."""

from .rounds import SplitCuts, split_cuts
from .work_limit import WorkLimit

__all__ = ["WorkLimit", "SplitCuts", "split_cuts"]
