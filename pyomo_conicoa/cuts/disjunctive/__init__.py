"""Split cuts from the conic problem itself (Lodi, Tanneau and Vielma)."""

from .rounds import SplitCuts, split_cuts
from .work_limit import Trial

__all__ = ["Trial", "SplitCuts", "split_cuts"]
