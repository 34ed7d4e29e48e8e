"""The conic problem, and what a solve of it consumes and returns."""
