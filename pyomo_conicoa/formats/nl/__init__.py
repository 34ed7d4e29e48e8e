"""AMPL's .nl format, as described in Gay's "Writing .nl Files"."""

from .model import NlFile, parse_nl, read_nl

__all__ = ["NlFile", "parse_nl", "read_nl"]
