"""The tolerances that more than one package means."""

from __future__ import annotations

LINEAR_TOLERANCE = 1e-6
NONLINEAR_TOLERANCE = 1e-5
