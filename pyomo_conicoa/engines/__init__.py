"""Adapters for the solver libraries. Each library is imported only when its engine is used."""
