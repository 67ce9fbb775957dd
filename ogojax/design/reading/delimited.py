"""A table in a text file. The names that the problem uses find its header and its delimiter."""

import csv
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import NamedTuple

from ogojax.design.reading.header import Header, hits
from ogojax.design.reading.table import LARGEST_FILE, TITLE_LINES, Rows, Table, limit_cells
from ogojax.design.reading.text import read_text
from ogojax.problem.names import folded

LONGEST_LINE = 2**20  # characters
DELIMITERS = ",;\t| "


@dataclass(frozen=True, eq=False, repr=False)
class DelimitedTable(Table):
    body: str  # the text below the header
    delimiter: str

    @property
    def usual_mark(self) -> str:
        return "," if self.delimiter == ";" else "."

    def rows(self, places: list[int]) -> Rows:
        limit_cells(self.body.count("\n") * len(places))
        width = self.width
        needed = width if self.delimiter == " " else max(places) + 1  # between spaces, a gap shifts all later cells
        reader, line = csv.reader(_lines(self.body), delimiter=self.delimiter, skipinitialspace=True), self.header_line
        try:
            for row in reader:
                first, line = line + 1, self.header_line + reader.line_num
                if not self.holds_data(first, row, places):
                    continue
                if line > first and any(cell.count(self.delimiter) >= width - 1 and "\n" in cell for cell in row):
                    raise ValueError(f"a quote on line {first} is not closed, and swallows later rows. Close it.")
                if len(row) < needed or "".join(row[width:]).strip():
                    raise ValueError(
                        f"line {first} does not have the header's {width} cells, but {len(row)}. Remove it if it is a "
                        "note. With decimal commas, put semicolons between the cells."
                    )
                yield first, [row[place] for place in places]
        except csv.Error as error:
            raise ValueError(f"line {line + 1} cannot be read ({error}). Check that its quotes are closed.") from None


def open_delimited(path: Path, expected: Sequence[str]) -> DelimitedTable:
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
            # Where no name is found, the line with most words is the one to show in the message.
            score = hits(cells.names, wanted), delimiter != " ", sum(name[:1].isalpha() for name in cells.names)
            if score > best:
                best, found = score, (start, cells.lines, delimiter, cells.names)
        if (best[0] == len(wanted) and best[1]) or line.end() > LONGEST_LINE:
            break
    start, lines, delimiter, names = found
    last_line = content.count("\n", 0, start) + lines
    body = "".join(content[start:].split("\n", lines)[lines:])
    return DelimitedTable(str(path), Header(names), last_line, body, delimiter)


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
    return _Cells(_with_units(names) if delimiter == " " else names, reader.line_num)


def _with_units(words: list[str]) -> list[str]:
    """Between spaces, the unit in `water (kg/m3)` looks like a column of its own."""
    titles: list[str] = []
    for word in words:
        titles.append(f"{titles.pop()} {word}" if titles and re.fullmatch(r"\(.+\)|\[.+\]", word) else word)
    return titles


def _lines(content: str, start: int = 0) -> Iterator[str]:
    for line in re.compile(r".*\n|.+").finditer(content, start):
        if line.end() - line.start() > LONGEST_LINE:
            raise ValueError(f"a line has more than {LONGEST_LINE:,} characters. Check that the file is a table.")
        yield line[0]
