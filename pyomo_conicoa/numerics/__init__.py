"""Array types, sparse helpers and shared tolerances. Nothing here knows of a problem."""
