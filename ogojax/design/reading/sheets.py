"""Tables whose cells have types: a workbook's sheet, and a data frame."""

import warnings
import zipfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from decimal import Decimal
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np

from ogojax.design.reading.header import Header, hits
from ogojax.design.reading.table import LARGEST_FILE, TITLE_LINES, Columns, Rows, Table, limit_cells
from ogojax.design.reading.text import with_plain_spaces
from ogojax.problem.names import Names, folded


@dataclass(frozen=True, eq=False, repr=False)
class Sheet(Table):
    body: list[tuple[int, Sequence[Any]]]  # the rows below the header, with their numbers
    mark: str = "."  # of the numbers that were typed as text

    noun = "row"

    def rows(self, places: list[int]) -> Rows:
        limit_cells(len(self.body) * len(places))
        for line, cells in self.body:
            row = [_as_text(cell, self.mark) for cell in cells[: len(self.header.titles)]]
            row += [""] * (len(self.header.titles) - len(row))
            if self.holds_data(line, row, places):
                yield line, [row[place] for place in places]


@dataclass(frozen=True, eq=False, repr=False)
class Frame(Table):
    frame: Any  # of pandas
    mark: str = "."  # of the numbers that are held as text

    noun = "row"

    def rows(self, places: list[int]) -> Rows:
        cells = self.frame.iloc[:, places].astype(object)
        for line, row in enumerate(cells.where(cells.notna(), None).to_numpy().tolist()):
            yield line, [_as_text(cell, self.mark) for cell in row]

    def _read(self, names: Sequence[str], places: list[int], mark: str | None) -> Columns:
        """Columns of numbers need no parsing. Rows are counted from 0, as `iloc` counts them."""
        numbers, texts = places[: len(names)], places[len(names) :]
        labels = [row for _, row in self.rows(texts)]
        if all(dtype.kind in "biuf" for dtype in self.frame.dtypes.iloc[numbers]):
            values = self.frame.iloc[:, numbers].to_numpy(np.float64, na_value=np.nan)
            if not np.isinf(values).any():
                return Columns(values, labels, range(len(values)), {})
        columns = Table._read(replace(self, mark=mark or "."), names, numbers, mark)
        return columns._replace(texts=labels[len(labels) - len(columns.lines) :])  # a first row may hold units


def _as_text(cell: Any, mark: str = ".") -> str:
    """A number keeps every digit, and never has just three decimals, which could be taken for thousands."""
    if isinstance(cell, float | np.floating | Decimal):
        text = repr(float(cell)).removesuffix(".0")
        return (text + "0" * (text[-4:-3] == "." and text[-3:].isdigit())).replace(".", mark)
    return "" if cell is None else with_plain_spaces(str(cell))


def open_frame(frame: Any) -> Frame:
    import pandas as pd

    if not isinstance(frame, pd.DataFrame):
        if not hasattr(frame, "to_dict") or not hasattr(frame, "columns"):
            raise ValueError(f"data is of the type {type(frame).__name__}. Give a path, or a data frame.")
        frame = pd.DataFrame({name: list(frame[name]) for name in frame.columns})  # of Polars, for example
    return Frame("the data frame", Header(with_plain_spaces(str(title)) for title in frame.columns), 0, frame)


def is_workbook(path: Path) -> bool:
    """By its content, since a table's name often ends in the wrong way."""
    try:
        if not path.is_file():  # a pipe could not be read again
            return False
        with zipfile.ZipFile(path) as archive:
            return "xl/workbook.xml" in archive.namelist()
    except (OSError, zipfile.BadZipFile):
        return False


def open_sheet(path: Path, expected: Sequence[str], name: str | None, mark: str | None) -> Sheet:
    """The sheet of this name, or the first whose header holds as many of the `expected` names as any."""
    wanted = set(map(folded, expected))
    with _workbook(path) as book:
        titles = Names(sheet.title for sheet in book.worksheets)
        sheets = book.worksheets if name is None else [book.worksheets[titles.index(name, f"a sheet of {path.name}")]]
        with _damage(path):
            headers = [(sheet, *row) for sheet in sheets for row in islice(_filled_rows(sheet), TITLE_LINES)]
            texts = [[_as_text(cell).strip() for cell in cells] for _, _, cells in headers]
            scores = [hits(row, wanted) for row in texts]
            if not any(scores):  # the row with most words is then the one to show in the message
                scores = [sum(text[:1].isalpha() for text in row) for row in texts]
            if headers:
                sheet, line, _ = headers[best := scores.index(max(scores))]
                body = [row for row in _filled_rows(sheet) if row[0] > line]
                return Sheet(f"{path}, sheet {sheet.title!r}", Header(texts[best]), line, body, mark or ".")
    raise ValueError(f"{path}{f', sheet {name!r}' if name else ''} is empty. Check that it was saved.")


def _filled_rows(sheet: Any) -> Iterator[tuple[int, Sequence[Any]]]:
    sheet.reset_dimensions()  # some programs store wrong ones, which would cut the table short
    rows = enumerate(sheet.iter_rows(values_only=True), 1)
    return ((line, cells) for line, cells in rows if any(cell is not None for cell in cells))


@contextmanager
def _workbook(path: Path) -> Iterator[Any]:
    """Formulas give the values that they had when the workbook was saved."""
    import openpyxl

    with zipfile.ZipFile(path) as archive:
        if sum(member.file_size for member in archive.infolist()) > LARGEST_FILE:
            raise ValueError(f"{path} unpacks to more than {LARGEST_FILE // 2**20} MiB. Save the table as CSV.")
    with path.open("rb") as file, warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)  # about styles and extensions, which hold no data
        with _damage(path):
            book = openpyxl.load_workbook(file, read_only=True, data_only=True)
        yield book


@contextmanager
def _damage(path: Path) -> Iterator[None]:
    try:
        yield
    except Exception as error:  # a damaged part fails in whichever parser meets it
        raise ValueError(f"{path} is a damaged workbook ({error}). Open it, and save it again.") from error
