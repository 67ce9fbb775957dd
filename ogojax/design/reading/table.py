"""A table of training data. The names that the problem uses find its header, its delimiter and its columns."""

import csv
import re
from array import array
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ogojax.design.reading.numerals import decimal_mark, read_number, read_row
from ogojax.design.reading.text import read_text
from ogojax.problem.names import Names, folded, listed, nearest, shown

LARGEST_FILE = 2**28  # bytes
LONGEST_LINE = 2**20  # characters
MOST_CELLS = 50_000_000  # lines times the columns that are used
TITLE_LINES = 100  # the header is among this many lines that are not blank, and begins within LONGEST_LINE
DELIMITERS = ",;\t| "
SUMMARIES = (
    *("total", "totals", "subtotal", "grand total", "sum", "count", "mean", "average", "avg", "median"),
    *("min", "minimum", "max", "maximum", "std", "stdev", "std dev", "standard deviation", "variance"),
)

Rows = Iterator[tuple[int, list[str]]]


@dataclass(frozen=True, eq=False, repr=False)
class Table:
    path: Path
    body: str  # the text below the header
    header: Names
    header_line: int
    delimiter: str

    def missing(self, name: str, taken: Sequence[str] = ()) -> str:
        """A sentence about a column that is not there. Columns that are `taken` are not suggested."""
        columns = [column for column in self.header.names if column]
        used = set(map(folded, taken))
        meant = nearest(name, (column for column in columns if folded(column) not in used))
        advice = (
            f"Did you mean {shown(meant)}?" if meant else f"Its header, line {self.header_line}, has {listed(columns)}."
        )
        return f"{self.path} has no column {shown(name)}. {advice}"

    def has(self, name: str) -> bool:
        if self.header.is_ambiguous(name):
            raise ValueError(f"{self.path} has several columns named {shown(name)}. Rename all but one.")
        return self.header.find(name) is not None

    def read(self, names: Sequence[str], mark: str | None = None) -> np.ndarray:
        """These columns as `[rows, names]`. The others may hold anything."""
        places = [self.header.index(name, "a column") for name in names]
        try:
            if len(set(places)) < len(places):
                raise ValueError("two names differ only in letter case, and share one column. Give each its own.")
            if (cells := self.body.count("\n") * len(places)) > MOST_CELLS:
                raise ValueError(f"it has {cells:,} cells to read, and the limit is {MOST_CELLS:,}. Use fewer rows.")
            mark = mark or decimal_mark(self._rows(places), self.delimiter)
            values = array("d")
            for line, row in self._rows(places):
                if (numbers := read_row(row, mark)) is None:
                    raise _bad_cell(line, row, names, mark)
                values.extend(numbers)
            if not values:
                raise ValueError("there are no rows below the header. Check that it was saved whole.")
        except ValueError as error:
            raise ValueError(f"{self.path}: {error}") from None
        return np.frombuffer(values).reshape(-1, len(places))

    def _rows(self, places: list[int]) -> Rows:
        columns = list(self.header.names)
        width, needed = max(place for place, name in enumerate(columns) if name) + 1, max(places) + 1
        needed = width if self.delimiter == " " else needed  # between spaces, a missing cell shifts all later ones
        labels = range(min(places))  # the columns before the numbers
        reader, line = csv.reader(_lines(self.body), delimiter=self.delimiter, skipinitialspace=True), self.header_line
        try:
            for row in reader:
                first, line = line + 1, self.header_line + reader.line_num
                if not "".join(row).strip() or _is_comment(row, width) or _repeats(row, columns):
                    continue
                if line > first and any(cell.count(self.delimiter) >= width - 1 and "\n" in cell for cell in row):
                    raise ValueError(f"a quote on line {first} is not closed, and swallows later rows. Close it.")
                if len(row) < needed or "".join(row[width:]).strip():
                    raise ValueError(
                        f"line {first} does not have the header's {width} cells, but {len(row)}. Remove it if it is a "
                        "note. With decimal commas, put semicolons between the cells."
                    )
                for label in (row[place] for place in labels if row[place].strip(" :.").lower() in SUMMARIES):
                    raise ValueError(
                        f"line {first} begins with {shown(label)}, so it seems to sum up other rows. Remove it, or "
                        "change its label if it is a measurement."
                    )
                yield first, [row[place] for place in places]
        except csv.Error as error:
            raise ValueError(f"line {line + 1} cannot be read ({error}). Check that its quotes are closed.") from None


def open_table(path: Path, expected: Sequence[str]) -> Table:
    """Find the header: the line, under any delimiter, that holds most of the `expected` names."""
    content = read_text(path, LARGEST_FILE, expected).content
    wanted = set(map(folded, expected))
    best, found = (-1, False, 0), (0, 0, ",", [""])
    for line in islice(re.finditer(r"\S.*", content), TITLE_LINES):
        start = content.rfind("\n", 0, line.start()) + 1
        if line.end() - start > LONGEST_LINE:
            raise ValueError(f"{path} has a line of more than {LONGEST_LINE:,} characters. Check that it is a table.")
        for delimiter in DELIMITERS:
            cells = _header_cells(content, start, delimiter)
            hits = len(wanted.intersection(map(folded, cells.names)))
            # Where no name is found, the line with most words is the one to show in the message.
            score = hits, delimiter != " ", sum(name[:1].isalpha() for name in cells.names)
            if score > best:
                best, found = score, (start, cells.lines, delimiter, cells.names)
        if (best[0] == len(wanted) and best[1]) or line.end() > LONGEST_LINE:
            break
    start, lines, delimiter, names = found
    last_line = content.count("\n", 0, start) + lines
    body = "".join(content[start:].split("\n", lines)[lines:])
    return Table(path, body, Names(names), last_line, delimiter)


class _Cells(NamedTuple):
    names: list[str]
    lines: int  # a quoted name may wrap


def _header_cells(content: str, start: int, delimiter: str) -> _Cells:
    reader = csv.reader(islice(_lines(content, start), TITLE_LINES), delimiter=delimiter, skipinitialspace=True)
    try:
        names = [" ".join(cell.split()) for cell in next(reader)]
    except (csv.Error, ValueError):
        return _Cells([""], 1)
    if names[0] == "#" and delimiter == " ":  # NumPy writes a header as a comment
        del names[0]
    elif names[0].startswith("# "):
        names[0] = names[0][2:]
    return _Cells(names, reader.line_num)


def _lines(content: str, start: int = 0) -> Iterator[str]:
    for line in re.compile(r".*\n|.+").finditer(content, start):
        if line.end() - line.start() > LONGEST_LINE:
            raise ValueError(f"a line has more than {LONGEST_LINE:,} characters. Check that the file is a table.")
        yield line[0]


def _is_comment(row: list[str], width: int) -> bool:
    """A row that begins with # may be data: a sample's label such as #2, or a spreadsheet's error."""
    return row[0].startswith("#") and (row[0][:2].strip() == "#" or (width > 1 and not "".join(row[1:]).strip()))


def _repeats(row: list[str], columns: list[str]) -> bool:
    return row[0].strip() == columns[0] and [cell.strip() for cell in row] == columns


def _bad_cell(line: int, row: list[str], names: Sequence[str], mark: str) -> ValueError:
    name, cell = next(pair for pair in zip(names, row, strict=True) if read_number(pair[1], mark) is None)
    if not cell.strip():
        return ValueError(f"line {line} has no value for {shown(name)}. Fill it in, or remove the line.")
    if read_number(cell, "," if mark == "." else ".") is not None:
        advice = f"but the table's decimal mark is {mark!r}. Use one mark throughout."
    else:
        advice = "which is no plain, finite number. Write one without a unit, or remove the line."
    return ValueError(f"line {line} has {shown(cell.strip())} for {shown(name)}, {advice}")
