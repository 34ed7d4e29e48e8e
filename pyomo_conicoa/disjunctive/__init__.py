"""Split cuts from the conic problem itself (Lodi, Tanneau and Vielma)."""

from .rounds import SplitCuts, split_cuts

__all__ = ["SplitCuts", "split_cuts"]
