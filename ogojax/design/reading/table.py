"""A table of training data, whatever holds it: its columns by name, their units, and their cells."""

import re
from abc import ABC, abstractmethod
from array import array
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from ogojax.design.reading.header import Header
from ogojax.design.reading.numerals import decimal_mark, read_number, read_row
from ogojax.problem.names import folded, listed, nearest, shown

LARGEST_FILE = 2**28  # bytes
MOST_CELLS = 50_000_000  # rows times the columns that are used
TITLE_LINES = 100  # the header is among this many lines that are not blank
EMPTY = ("", "na", "n/a", "n.a.", "#n/a", "nan", "null", "-", "–", "—")  # what people and programs write for no value
SUMMARIES = (
    *("total", "totals", "subtotal", "grand total", "sum", "count", "mean", "average", "avg", "median"),
    *("min", "minimum", "max", "maximum", "std", "stdev", "std dev", "standard deviation", "variance"),
)
# `20 kg`, `inf` and `#REF!` are no units, but `1/s` is one.
_MEASUREMENT = re.compile(r"#|-?[Ii]nf$|[<>~≈]? *[-+−]?[\d.,]+ *[^\d/^.,]*$")

Rows = Iterator[tuple[int, list[str]]]  # the number of a line, and its cells


class Columns(NamedTuple):
    numbers: Float[np.ndarray, "rows names"]  # NaN in an empty cell
    texts: list[list[str]]  # of each row
    lines: Sequence[object]  # where each row stands, for messages
    units: dict[str, str]


@dataclass(frozen=True, eq=False, repr=False)
class Table(ABC):
    name: str
    header: Header
    header_line: int

    noun = "line"  # what the user calls a row of this table

    @abstractmethod
    def rows(self, places: list[int]) -> Rows:
        """These columns of every row that holds data. Raises a `ValueError` for a row that is out of shape."""

    @property
    def usual_mark(self) -> str:
        return "."

    def missing(self, name: str, taken: Sequence[str] = ()) -> str:
        """A sentence about a column that is not there. Columns that are `taken` are not suggested."""
        used = set(map(self.header.find, taken))
        free = [title for place, title in enumerate(self.header.titles) if title and place not in used]
        if meant := nearest(name, free):
            return f"{self.name} has no column {shown(name)}. Did you mean {shown(meant)}?"
        header = f"Its header, {self.noun} {self.header_line}," if self.header_line else "It"
        return (
            f"{self.name} has no column {shown(name)}. {header} has {listed(list(filter(None, self.header.titles)))}."
        )

    def has(self, name: str) -> bool:
        if self.header.is_ambiguous(name):
            raise ValueError(f"{self.name} has several columns named {shown(name)}. Rename all but one.")
        return self.header.find(name) is not None

    def read(self, names: Sequence[str], texts: Sequence[str] = (), mark: str | None = None) -> Columns:
        """The columns `names` as numbers, and `texts` as they are. All others may hold anything."""
        places = [place for name in (*names, *texts) if (place := self.header.find(name)) is not None]
        try:
            if len(set(places)) < len(places):
                raise ValueError(
                    "two names differ only in letter case or unit, and share one column. Give each its own."
                )
            columns = self._read(names, places, mark)
            if not len(columns.lines):
                raise ValueError("there are no rows below the header. Check that it was saved whole.")
        except ValueError as error:
            raise ValueError(f"{self.name}: {error}") from None
        units = {name: _unit(self.header.unit(name) or columns.units.get(name, "")) for name in names}
        return columns._replace(units={name: unit for name, unit in units.items() if unit})

    def _read(self, names: Sequence[str], places: list[int], mark: str | None) -> Columns:
        size = len(names)
        mark = mark or decimal_mark(((line, row[:size]) for line, row in self.rows(places)), self.usual_mark)
        values, texts, lines, units = array("d"), [], array("q"), {}
        for count, (line, row) in enumerate(self.rows(places)):
            if count == 0 and _are_units(row[:size], mark):
                units = dict(zip(names, row, strict=False))
                continue
            if (numbers := read_row(row[:size], mark)) is None:
                numbers = [self._number(line, *pair, mark) for pair in zip(names, row, strict=False)]
            values.extend(numbers)
            texts.append(row[size:])
            lines.append(line)
        return Columns(np.array(values).reshape(len(lines), size), texts, lines, units)

    def _number(self, line: int, name: str, cell: str, mark: str) -> float:
        if is_empty(cell):
            return np.nan
        if (number := read_number(cell, mark)) is not None:
            return number
        if read_number(cell, "," if mark == "." else ".") is not None:
            advice = f"but the table's decimal mark is {mark!r}. Use one mark throughout."
        else:
            advice = f"which is no plain, finite number. Write one without a unit, or remove the {self.noun}."
            advice += " For a column of labels, give the input its `categories`." * cell.strip()[0].isalpha()
        raise ValueError(f"{self.noun} {line} has {shown(cell.strip())} for {shown(name)}, {advice}")

    def holds_data(self, line: int, row: list[str], places: list[int]) -> bool:
        """Blank rows, comments and repeats of the header hold none. A row of totals is refused."""
        titles = self.header.titles
        repeats = bool(row) and row[0].strip() == titles[0] and tuple(cell.strip() for cell in row) == titles
        if not "".join(row).strip() or _is_comment(row, self.width) or repeats:
            return False
        for label in (cell for cell in row[: min(places)] if cell.strip(" :.").lower() in SUMMARIES):
            raise ValueError(
                f"{self.noun} {line} begins with {shown(label)}, so it seems to sum up other rows. Remove it, or "
                "change its label if it is a measurement."
            )
        return True

    @property
    def width(self) -> int:
        titles = self.header.titles
        return next((place + 1 for place in reversed(range(len(titles))) if titles[place]), 1)


def limit_cells(cells: int) -> None:
    if cells > MOST_CELLS:
        raise ValueError(f"it has {cells:,} cells to read, and the limit is {MOST_CELLS:,}. Use fewer rows.")


def is_empty(cell: str) -> bool:
    return folded(cell) in EMPTY


def _are_units(cells: list[str], mark: str) -> bool:
    """Mostly text, and no measurement. A pure number has the unit 1, a dash, or none."""
    written = [cell.strip() for cell in cells if not is_empty(cell)]
    words = [cell for cell in written if cell != "1"]
    measured = any(_MEASUREMENT.match(cell) or read_number(cell, mark) is not None for cell in words)
    return bool(words) and 2 * len(words) >= len(written) and not measured


def _unit(cell: str) -> str:
    cell = " ".join(cell.split())
    cell = cell[1:-1] if re.fullmatch(r"\([^()]*\)|\[.*\]", cell) else cell
    return "" if is_empty(cell) or cell == "1" else cell


def _is_comment(row: list[str], width: int) -> bool:
    """A row that begins with # may be data: a sample's label such as #2, or a spreadsheet's error."""
    return row[0].startswith("#") and (row[0][:2].strip() == "#" or (width > 1 and not "".join(row[1:]).strip()))
