"""The segments that follow the header of a .nl file."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence

from pyomo.core.expr import identify_variables

from ..text import quoted
from .expressions import NlNode, read_expression, read_variable, whole_body
from .source import Source

NlRange = tuple[float, float]

_REAL_SUFFIX = 4  # a bit of a suffix's kind; the two bits below it say what the suffix is on


class Segments:
    """Reads them all. `define` turns the body of a defined variable into what stands for it."""

    def __init__(
        self, source: Source, variables: Sequence[NlNode], define: Callable[[int, NlNode], NlNode]
    ) -> None:
        self._source, self._header, self._define = source, source.header, define
        self._variables = dict(enumerate(variables))
        self._nonlinear: dict[tuple[str, int], NlNode] = {}
        self._linear: dict[tuple[str, int], list[tuple[float, NlNode]]] = {}
        self._seen: set[str] = set()
        self.maximise: dict[int, bool] = {}
        self.ranges: list[NlRange] = []
        self.bounds: list[NlRange] = []
        self.complements: dict[int, int] = {}  # for a constraint, the variable that complements it
        self.start: dict[int, float] = {}
        self.suffixes: dict[str, dict[int, float]] = {}  # those on variables

        readers: dict[str, Callable[[], object]] = {
            "C": self._constraint,
            "O": self._objective,
            "V": self._defined_variable,
            "J": lambda: self._linear_part("J", "C", self._header.constraints, "constraint"),
            "G": lambda: self._linear_part("G", "O", self._header.objectives, "objective"),
            "S": self._suffix,
            "r": lambda: self.ranges.extend(self._intervals("r", self._header.constraints)),
            "b": lambda: self.bounds.extend(self._intervals("b", self._header.variables)),
            "x": lambda: self.start.update(self._values(self._header.variables, "variable")),
            "d": lambda: self._values(self._header.constraints, "constraint"),
            "k": self._column_counts,
            "F": self._imported_function,
            "L": self._logical_constraint,
        }
        while source.remaining:
            letter = source.letter()
            if letter not in readers:
                raise source.error(f"expected the start of a segment, found {quoted(letter)}")
            readers[letter]()
        self._check_complete()

    def body(self, letter: str, index: int) -> NlNode:
        """All of a constraint ("C") or an objective ("O")."""
        key = letter, index
        return whole_body(self._nonlinear.get(key, 0.0), self._linear.get(key, ()))

    def _first(self, segment: str) -> None:
        if segment in self._seen:
            raise self._source.error(f"segment {segment} appears twice")
        self._seen.add(segment)

    def _constraint(self) -> None:
        index = self._source.index(self._header.constraints, "constraint")
        self._first(f"C{index}")
        self._nonlinear["C", index] = read_expression(self._source, self._variables)

    def _objective(self) -> None:
        index = self._source.index(self._header.objectives, "objective")
        self._first(f"O{index}")
        sense = self._source.integer()
        if sense not in (0, 1):
            raise self._source.error(f"the sense of an objective is 0 or 1, not {sense}")
        self.maximise[index] = sense == 1
        self._nonlinear["O", index] = read_expression(self._source, self._variables)

    def _defined_variable(self) -> None:
        source, header = self._source, self._header
        index = source.index(header.variables + header.defined_variables, "variable")
        if index in self._variables:
            raise source.error(f"variable {index} exists already")
        count = source.count()
        source.integer()  # where it is used
        linear = self._terms(count)
        body = whole_body(read_expression(source, self._variables), linear)
        self._variables[index] = self._define(index, body)

    def _linear_part(self, letter: str, owner: str, size: int, what: str) -> None:
        index = self._source.index(size, what)
        self._first(f"{letter}{index}")
        self._linear[owner, index] = self._terms(self._source.count())

    def _column_counts(self) -> None:
        self._first("k")
        for _ in range(self._source.count()):
            self._source.integer()

    def _terms(self, count: int) -> list[tuple[float, NlNode]]:
        terms = []
        for _ in range(count):
            variable = read_variable(self._source, self._variables)
            terms.append((self._source.finite(), variable))
        return terms

    def _values(self, size: int, what: str) -> list[tuple[int, float]]:
        source = self._source
        return [(source.index(size, what), source.finite()) for _ in range(source.count())]

    def _suffix(self) -> None:
        source, header = self._source, self._header
        kind, count, name = source.integer(), source.count(), source.word()
        size, what = (
            (header.variables, "variable"),
            (header.constraints, "constraint"),
            (header.objectives, "objective"),
            (1, "problem"),
        )[kind & 3]
        read = source.finite if kind & _REAL_SUFFIX else source.whole_value
        values = {source.index(size, what): read() for _ in range(count)}
        if what == "variable":
            self.suffixes.setdefault(name, {}).update(values)

    def _intervals(self, letter: str, count: int) -> list[NlRange]:
        self._first(letter)
        return [self._interval(letter, index) for index in range(count)]

    def _interval(self, letter: str, index: int) -> NlRange:
        source = self._source
        kind = source.letter()
        if kind == "5" and letter == "r":
            source.integer()  # which of the variable's bounds are finite
            variable = source.integer() - 1
            if not 0 <= variable < self._header.variables:
                raise source.error(f"a complementarity names the unknown variable {variable + 1}")
            self.complements[index] = variable
            return -math.inf, math.inf
        if kind not in "01234":
            raise source.error(f"expected a kind of bound from 0 to 4, found {quoted(kind)}")
        low = source.real() if kind in "024" else -math.inf
        high = source.real() if kind in "01" else low if kind == "4" else math.inf
        if not (low < math.inf and high > -math.inf):
            raise source.error(f"{low} and {high} cannot be a lower and an upper bound")
        return low, high

    def _imported_function(self) -> None:
        for _ in range(3):
            self._source.integer()
        name = quoted(self._source.word())
        raise self._source.error(f"the imported function {name} is not supported")

    def _logical_constraint(self) -> None:
        raise self._source.error("logical constraints are not supported in .nl files")

    def _check_complete(self) -> None:
        """A file cut off between two segments would otherwise be another, valid problem."""
        header = self._header
        needed = [
            *(f"C{i}" for i in range(header.nonlinear_constraints)),
            *(f"O{i}" for i in range(header.objectives)),
            *(["r"] if header.constraints else []),
            *(["b"] if header.variables else []),
        ]
        for segment in needed:
            if segment not in self._seen:
                raise self._source.error(f"the file ends without its segment {segment}")
        for letter, owner, declared in (
            ("J", "C", header.jacobian_entries),
            ("G", "O", header.gradient_entries),
        ):
            found = sum(len(terms) for (kind, _), terms in self._linear.items() if kind == owner)
            if found < declared and self._linear and "k" not in self._seen:
                found += self._unlisted_entries(owner)
            if found < declared:
                raise self._source.error(
                    f"the file ends after {found} of the {declared} entries of {letter} segments"
                )

    def _unlisted_entries(self, owner: str) -> int:
        """SCIP writes no k segment, and counts nonlinear variables that it does not list."""
        count = 0
        for key, part in self._nonlinear.items():
            if key[0] == owner:
                listed = {id(variable) for _, variable in self._linear.get(key, ())}
                count += sum(id(variable) not in listed for variable in identify_variables(part))
        return count
