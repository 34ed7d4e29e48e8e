"""Reformulations of a whole model, for one whose components are not all conic as they stand.

Each edits a `Draft` of the parsed model. Every point of the user's model is a point of the draft,
or is no better than one, so the draft's bounds hold. Its points are checked on the user's model.
"""
