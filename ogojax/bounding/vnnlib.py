"""Read a property in VNN-LIB, as the competition VNN-COMP writes it, into alternatives that are each a conjunction.

A number is read as the nearest float64. From there on the arithmetic is exact, in fractions.
"""

import codecs
import math
import re
import zlib
from collections.abc import Callable, Iterable, Iterator, Sequence
from fractions import Fraction
from itertools import chain, pairwise, product
from pathlib import Path
from typing import NamedTuple, NoReturn, TypeAlias

import numpy as np
from jaxtyping import Float

from ogojax.network.bounds import Interval
from ogojax.problem.names import shown
from ogojax.problem.objective import OutputRows

LARGEST_FILE = 2**26  # bytes
DEEPEST = 64  # levels of brackets
MOST_ALTERNATIVES = 4096
MOST_ENTRIES = 2**24  # comparisons, and numbers in their rows, over all alternatives
SMALLEST, LARGEST, MOST_BITS = 1e-200, 1e200, 4096  # of a number that is not 0

_TOKEN = re.compile(r"[()]|[^\s()]+")
_NUMBER = re.compile(r"[-+]?(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+)(?:[eE][-+]?[0-9]+)?")
_VARIABLE = re.compile(r"([XY])_(0|[1-9][0-9]{0,8})")
_SIGNS = {"<=": (1,), "<": (1,), ">=": (-1,), ">": (-1,), "=": (1, -1)}
_CONSTANT = -1  # the key of a sum's constant; the others are places among the inputs, then the outputs


class PropertyError(ValueError):
    """A property that cannot be read, or does not suit the network."""


class Comparison(NamedTuple):
    """`Σ coefficient · variable <= bound`, or `<` if strict. The variables are the inputs, then the outputs."""

    coefficients: dict[int, Fraction]
    bound: Fraction
    strict: bool
    line: int

    def holds(self, values: Sequence[float]) -> bool:
        left = sum(coefficient * Fraction(values[place]) for place, coefficient in self.coefficients.items())
        return left < self.bound if self.strict else left <= self.bound


class Alternative(NamedTuple):
    """One way to meet the property."""

    comparisons: tuple[Comparison, ...]
    outer: Interval  # holds every input that meets the bounds
    inner: Interval  # all its points in float64 meet them
    rows: OutputRows  # the comparisons that are no bounds

    def holds(self, x: Float[np.ndarray, " inputs"], y: Float[np.ndarray, " outputs"]) -> bool:
        values = np.append(x, y).tolist()
        return bool(np.isfinite(values).all()) and all(each.holds(values) for each in self.comparisons)


class _Term(NamedTuple):
    """A word, or a list of terms in brackets."""

    line: int
    word: str
    parts: list["_Term"]


_Sum: TypeAlias = dict[int, Fraction]
_Conjunctions: TypeAlias = list[tuple[Comparison, ...]]


class _Formula(NamedTuple):
    """A disjunction of conjunctions. It is only counted until the whole file is known to be within the limits."""

    alternatives: int
    entries: int
    written_out: Callable[[], _Conjunctions]


_FALSE = _Formula(0, 0, list)


def read_text(path: str | Path) -> str:
    """The file's text. It may be compressed by gzip, and have a byte-order mark."""
    try:
        with Path(path).open("rb") as file:
            content = file.read(LARGEST_FILE + 1)
        if content.startswith(b"\x1f\x8b"):
            content = (stream := zlib.decompressobj(wbits=31)).decompress(content, LARGEST_FILE + 1)
            if len(content) <= LARGEST_FILE and (not stream.eof or stream.unused_data.strip(b"\0")):
                raise zlib.error("it is not one whole gzip stream")
    except (OSError, TypeError, zlib.error) as error:
        raise PropertyError(f"Cannot read the property {path}: {getattr(error, 'strerror', '') or error}.") from None
    if len(content) > LARGEST_FILE:
        raise PropertyError(f"{path} has more than {LARGEST_FILE // 2**20} MiB, which is the limit for a property.")
    marks = {"utf-32": (codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE), "utf-16": (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)}
    encoding = next((name for name, mark in marks.items() if content.startswith(mark)), "utf-8-sig")
    return content.decode(encoding, errors="replace")  # only a comment can hold more than ASCII


def parse(text: str, inputs: int, outputs: int, name: str = "The property") -> list[Alternative]:
    """The alternatives of a property for a network of this size. Those with contradictory bounds are left out.

    >>> text = "(declare-const X_0 Real) (declare-const Y_0 Real) (assert (<= 0 X_0 2))"
    >>> either = parse(text + "(assert (or (<= Y_0 -1) (>= Y_0 (* 3 X_0))))", 1, 1)
    >>> [each.rows.on_inputs.item() for each in either]
    [0.0, 3.0]
    """
    return _Reader(inputs, outputs, name).read(text)


class _Reader:
    def __init__(self, inputs: int, outputs: int, name: str) -> None:
        self.inputs, self.outputs, self.name = inputs, outputs, name
        self.places: dict[str, int] = {}
        self.lines: dict[int, int] = {}  # where each variable is declared
        self.last = 1  # the line of the latest command

    def refuse(self, line: int, reason: str) -> NoReturn:
        raise PropertyError(f"{self.name}, line {line}: {reason}")

    def read(self, text: str) -> list[Alternative]:
        formula = self.all_of(self.assertions(text))
        for letter, kind, size in (("X", "inputs", self.inputs), ("Y", "outputs", self.outputs)):
            if missing := next((name for i in range(size) if (name := f"{letter}_{i}") not in self.places), None):
                self.refuse(self.last, f"the network has {size} {kind}, but {missing} is not declared.")
        return self.alternatives(formula.written_out(), self.last)

    def assertions(self, text: str) -> Iterator[tuple[int, _Formula]]:
        for command in self.commands(text):
            words, self.last = [part.word for part in command.parts], command.line
            if words[:1] == ["declare-const"] and words[2:] == ["Real"]:
                self.declare(words[1], command.line)
            elif words[:1] == ["assert"] and len(words) == 2:
                yield command.line, self.formula(command.parts[1])
            else:
                found = shown(" ".join(word or "(...)" for word in words[:4]))
                self.refuse(command.line, f"expected (declare-const NAME Real) or (assert FORMULA), but found {found}.")

    def commands(self, text: str) -> Iterator[_Term]:
        unclosed: list[_Term] = []
        for line, content in enumerate(re.split(r"\r\n|\r|\n", text), 1):
            for match in _TOKEN.finditer(content.partition(";")[0]):
                if (word := match[0]) == "(":
                    if len(unclosed) == DEEPEST:
                        self.refuse(line, f"brackets are nested more than {DEEPEST} deep, which is the limit.")
                    unclosed.append(_Term(line, "", []))
                elif not unclosed:
                    hint = " If the file is in UTF-16, save it as UTF-8." * ("\0" in word)
                    self.refuse(line, f"{shown(word)} stands outside all brackets.{hint}")
                elif (term := unclosed.pop() if word == ")" else _Term(line, word, [])) and unclosed:
                    unclosed[-1].parts.append(term)
                else:
                    yield term
        if unclosed:
            self.refuse(unclosed[0].line, "this bracket is never closed.")

    def declare(self, name: str, line: int) -> None:
        if not (match := _VARIABLE.fullmatch(name)):
            self.refuse(line, f"{shown(name)} is neither an input X_0, X_1, ... nor an output Y_0, Y_1, ...")
        kind, first, size = ("inputs", 0, self.inputs) if match[1] == "X" else ("outputs", self.inputs, self.outputs)
        if int(match[2]) >= size:
            self.refuse(line, f"{name} is declared, but the network has {size} {kind}.")
        if name in self.places:
            self.refuse(line, f"{name} is declared twice.")
        self.places[name] = first + int(match[2])
        self.lines[self.places[name]] = line

    def formula(self, term: _Term) -> _Formula:
        head, parts = term.parts[0].word if term.parts else "", term.parts[1:]
        if head == "and" and parts:
            return self.all_of((part.line, self.formula(part)) for part in parts)
        if head == "or" and parts:
            return self.any_of((part.line, self.formula(part)) for part in parts)
        if head not in _SIGNS or len(parts) < 2:
            found = shown(head or term.word or "(...)")
            self.refuse(term.line, f"expected and, or, or <=, >=, <, > or = with two sides, but found {found}.")
        comparisons, strict = [], head in ("<", ">")
        for (left, right), sign in product(pairwise(map(self.linear, parts)), _SIGNS[head]):
            terms = self.total([self.times(left, sign, term.line), self.times(right, -sign, term.line)], term.line)
            bound = -terms.pop(_CONSTANT, Fraction(0))
            comparisons.append(Comparison(terms, bound, strict, term.line))
        if not all(each.coefficients or each.holds(()) for each in comparisons):
            return _FALSE
        kept = tuple(each for each in comparisons if each.coefficients)
        return _Formula(1, len(kept), lambda: [kept])

    def any_of(self, parts: Iterable[tuple[int, _Formula]]) -> _Formula:
        count, entries, kept = 0, 0, []
        for line, part in parts:
            count, entries = count + part.alternatives, entries + part.entries
            self.within_limits(line, count, entries)
            kept.append(part)
        return _Formula(count, entries, lambda: [each for part in kept for each in part.written_out()])

    def all_of(self, parts: Iterable[tuple[int, _Formula]]) -> _Formula:
        count, entries, kept = 1, 0, []
        for line, part in parts:
            count, entries = count * part.alternatives, entries * part.alternatives + count * part.entries
            self.within_limits(line, count, entries)
            kept.append(part)

        def written_out() -> _Conjunctions:
            common = tuple(chain.from_iterable(part.written_out()[0] for part in kept if part.alternatives == 1))
            choices = product(*(part.written_out() for part in kept if part.alternatives > 1))
            return [common + tuple(chain.from_iterable(choice)) for choice in choices]

        return _Formula(count, entries, written_out) if count else _FALSE

    def within_limits(self, line: int, alternatives: int, entries: int) -> None:
        if alternatives > MOST_ALTERNATIVES:
            self.refuse(line, f"this makes more than {MOST_ALTERNATIVES} alternatives, which is the limit.")
        if entries > MOST_ENTRIES:
            self.refuse(line, f"written out, the alternatives have over {MOST_ENTRIES} entries, which is the limit.")

    def linear(self, term: _Term) -> _Sum:
        if term.word in self.places:
            return {self.places[term.word]: Fraction(1)}
        if _NUMBER.fullmatch(term.word):
            if not math.isfinite(value := float(term.word)):
                self.refuse(term.line, f"{shown(term.word)} is too large for float64.")
            return self.total([{_CONSTANT: Fraction(value)}], term.line)
        if term.word:
            self.refuse(term.line, f"{shown(term.word)} is neither a number nor a declared variable.")
        head = term.parts[0].word if term.parts else ""
        if head not in ("+", "-", "*", "/") or len(term.parts) < 2 + (head in "*/"):
            self.refuse(term.line, f"expected +, -, * or / with its operands, but found {shown(head or '(...)')}.")
        first, *others = map(self.linear, term.parts[1:])
        if head == "+":
            return self.total([first, *others], term.line)
        if head == "-":
            return self.total(
                [first] * bool(others) + [self.times(s, -1, term.line) for s in others or [first]], term.line
            )
        for other in others:
            if head == "*" and first.keys() <= {_CONSTANT}:
                first, other = other, first
            if not other.keys() <= {_CONSTANT}:
                self.refuse(term.line, f"a {'product' if head == '*' else 'quotient'} of variables is not linear.")
            if head == "/" and not other:
                self.refuse(term.line, "this divides by 0.")
            factor = other.get(_CONSTANT, 0)
            first = self.times(first, factor if head == "*" else 1 / Fraction(factor), term.line)
        return first

    def times(self, terms: _Sum, factor: Fraction | int, line: int) -> _Sum:
        return terms if factor == 1 else self.total([{place: factor * each for place, each in terms.items()}], line)

    def total(self, sums: Sequence[_Sum], line: int) -> _Sum:
        terms: _Sum = {}
        for place, value in chain.from_iterable(each.items() for each in sums):
            terms[place] = value = terms[place] + value if place in terms else value
            if value.denominator.bit_length() > MOST_BITS or (value and not SMALLEST <= abs(value) <= LARGEST):
                self.refuse(line, f"a number is outside {SMALLEST:g} to {LARGEST:g} in size, or has too many digits.")
        return {place: value for place, value in terms.items() if value}

    def alternatives(self, formula: _Conjunctions, line: int) -> list[Alternative]:
        width, found, entries = self.inputs + self.outputs, [], 0
        bounds = {id(each): each for comparisons in formula for each in comparisons}
        edges = {key: edge for key, each in bounds.items() if (edge := self.edge(each))}
        for comparisons in formula:
            others = [each for each in comparisons if id(each) not in edges]
            self.within_limits(others[-1].line if others else line, 1, entries := entries + (1 + len(others)) * width)
            # For each side and input, the outer and the inner upper bound: on -x, then on x.
            ends = np.full((2, 2 * self.inputs), np.inf)
            if own := [edges[id(each)] for each in comparisons if id(each) in edges]:
                places, *values = zip(*own, strict=True)
                for end, value in zip(ends, values, strict=True):
                    np.minimum.at(end, list(places), value)
            outer, inner = (Interval(0.0 - end[: self.inputs], end[self.inputs :]) for end in ends)
            if (outer.lower > outer.upper).any():
                continue
            for place in np.flatnonzero(np.isinf(ends[0]))[:1]:
                side, place = ("lower", "upper")[place // self.inputs], int(place % self.inputs)
                where = " in one of the alternatives" * (len(formula) > 1)
                self.refuse(self.lines[place], f"X_{place} has no {side} bound{where}. Every input needs both.")
            matrix = np.zeros((len(others), width))
            for row, each in zip(matrix, others, strict=True):
                row[list(each.coefficients)] = list(map(float, each.coefficients.values()))
            limits = np.array([float(each.bound) for each in others])
            rows = OutputRows(matrix[:, : self.inputs], matrix[:, self.inputs :], limits)
            found.append(Alternative(comparisons, outer, inner, rows))
        return found

    def edge(self, comparison: Comparison) -> tuple[int, float, float] | None:
        """A bound on one input: its place among the sides, and its value rounded outward and inward."""
        (place, coefficient), *more = comparison.coefficients.items()
        if more or place >= self.inputs:
            return None
        exact = self.times({0: comparison.bound}, 1 / abs(coefficient), comparison.line).get(0, 0)
        near = float(exact)
        outer = near if near >= exact else math.nextafter(near, math.inf)
        inner = near if near < exact or (near == exact and not comparison.strict) else math.nextafter(near, -math.inf)
        return place + self.inputs * (coefficient > 0), outer, inner
