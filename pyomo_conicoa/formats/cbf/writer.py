"""Writes a conic problem as CBF, in the oldest version that has its cones."""

from __future__ import annotations

import gzip
from collections.abc import Iterable, Sequence
from itertools import groupby
from typing import Any

import numpy as np
import scipy.sparse as sp

from ...cones import Exponential, Power, Rotated, SecondOrder, Semidefinite
from ...core.problem import Block, ConicProblem
from ...errors import InputError
from ...numerics.arrays import Sparse, Vector
from ..output import write_whole
from ..text import FilePath

_KINDS = {SecondOrder: "Q", Rotated: "QR", Exponential: "EXP"}

CbfRows = tuple[list[str], Sparse, Vector]  # lines for the CON section, and their rows ``G x + h``


def write_problem(problem: ConicProblem, path: FilePath) -> None:
    """Write `problem`, gzipped if `path` ends in .gz. Its columns are the file's variables."""
    content = format_problem(problem).encode()
    packed = str(path).lower().endswith(".gz")
    write_whole(path, gzip.compress(content, mtime=0) if packed else content)


def format_problem(problem: ConicProblem) -> str:
    p = problem
    if p.sos:
        raise InputError(f"CBF has no SOS sets, so {p.name(p.sos[0].origin)} cannot be written")
    matrices = [block for block in p.blocks if isinstance(block.cone, Semidefinite)]
    alphas = [a for b in p.blocks if isinstance(b.cone, Power) for a in b.cone.alpha.tolist()]
    powers = {alpha: k for k, alpha in enumerate(dict.fromkeys(alphas))}
    has_exponential = any(isinstance(block.cone, Exponential) for block in p.blocks)

    # A bound of zero is the variable's cone, and any other bound is a row.
    kinds = np.array(["F", "L+", "L-", "L="])[(p.lb == 0) + 2 * (p.ub == 0)].tolist()
    variable_cones = [f"{kind} {len(list(run))}" for kind, run in groupby(kinds)]
    lb, ub = np.where(p.lb == 0, -np.inf, p.lb), np.where(p.ub == 0, np.inf, p.ub)
    A = sp.vstack([p.A, sp.eye_array(p.n)], format="csr")
    parts = _linear_rows(A, np.append(p.lo, lb), np.append(p.hi, ub))
    parts += [_cone_rows(block, powers) for block in p.blocks if block not in matrices]
    row_cones = [line for lines, _, _ in parts for line in lines]
    G = sp.vstack([G for _, G, _ in parts], format="coo")
    h = np.concatenate([h for _, _, h in parts])
    sides, H, D = _matrix_constraints(matrices)
    c, c0 = (-p.c, -p.c0) if p.maximise else (p.c, p.c0)

    sections = [
        f"VER\n{3 if powers else 2 if has_exponential else 1}",
        _section("POWCONES", [f"2\n{a!r}\n{1 - a!r}" for a in powers], after=2 * len(powers)),
        f"OBJSENSE\n{'MAX' if p.maximise else 'MIN'}",
        _section("VAR", variable_cones, before=p.n),
        _section("INT", _lines(np.flatnonzero(p.integer))),
        _section("PSDCON", sides),
        _section("CON", row_cones, before=len(h)),
        _section("OBJACOORD", _lines(np.flatnonzero(c), c[c != 0])),
        f"OBJBCOORD\n{float(c0)!r}" if c0 else "",
        _section("ACOORD", _lines(G.row, G.col, G.data)),
        _section("BCOORD", _lines(np.flatnonzero(h), h[h != 0])),
        _section("HCOORD", H),
        _section("DCOORD", D),
    ]
    return "\n\n".join(filter(None, sections)) + "\n"


def _lines(*columns: Any) -> list[str]:
    """Python prints a float with the fewest digits that read back as the same number."""
    return list(map(" ".join, zip(*(map(repr, c.tolist()) for c in columns), strict=True)))


def _section(
    key: str, lines: Sequence[str], before: int | None = None, after: int | None = None
) -> str:
    heading = " ".join(str(size) for size in (before, len(lines), after) if size is not None)
    return "\n".join([key, heading, *lines]) if lines else ""


def _linear_rows(A: Sparse, lo: Vector, hi: Vector) -> list[CbfRows]:
    parts = []
    for kind, side, chosen in (
        ("L=", lo, lo == hi),
        ("L+", lo, (lo != hi) & (lo > -np.inf)),
        ("L-", hi, (lo != hi) & (hi < np.inf)),
    ):
        rows = np.flatnonzero(chosen)
        parts.append(([f"{kind} {len(rows)}"] if len(rows) else [], A[rows], -side[rows]))
    return parts


def _cone_rows(block: Block, powers: dict[float, int]) -> CbfRows:
    cone = block.cone
    if isinstance(cone, Power):
        return [f"@{powers[alpha]}:POW 3" for alpha in cone.alpha.tolist()], block.G, block.h
    rows = np.arange(len(block.h)).reshape(-1, cone.dim)
    order = (rows[:, ::-1] if isinstance(cone, Exponential) else rows).ravel()
    return [f"{_KINDS[type(cone)]} {cone.dim}"] * len(block), block.G[order], block.h[order]


def _matrix_constraints(blocks: Iterable[Block]) -> tuple[list[str], list[str], list[str]]:
    """The lines of PSDCON, HCOORD and DCOORD."""
    sides: list[str] = []
    H: list[str] = []
    D: list[str] = []
    for block in blocks:
        cone, G, at = block.cone, block.G.tocoo(), np.flatnonzero(block.h)
        assert isinstance(cone, Semidefinite)
        i, j = cone.triangle
        member, k = np.divmod(G.row, cone.dim)
        H += _lines(len(sides) + member, G.col, i[k], j[k], G.data / cone.weights[k])
        member, k = np.divmod(at, cone.dim)
        D += _lines(len(sides) + member, i[k], j[k], block.h[at] / cone.weights[k])
        sides += [str(cone.side)] * len(block)
    return sides, H, D
