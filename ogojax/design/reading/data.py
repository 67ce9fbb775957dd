"""The `data` of a problem file: measured rows, with a column for each of the network's inputs and outputs."""

from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float

from ogojax.design.reading.delimited import open_delimited
from ogojax.design.reading.keys import ProblemKeys
from ogojax.design.reading.numerals import read_number
from ogojax.design.reading.outliers import outlying
from ogojax.design.reading.sheets import is_workbook, open_frame, open_sheet
from ogojax.design.reading.table import Columns, Table, is_empty
from ogojax.design.reading.variables import Variable, Variables
from ogojax.problem.names import LISTED, listed, shown, suggestion

_MARKS = {"point": ".", "comma": ",", None: None}
_ONE_HOT_TITLES = ("{name}_{label}", "{name}={label}", "{name}.{label}", "{name} {label}", "{name}: {label}", "{label}")
_TRUTHS = {"true": 1.0, "false": 0.0}  # as pandas writes one-hot columns


class Data(NamedTuple):
    name: str
    x: Float[np.ndarray, "rows inputs"]  # of the rows that have every input, with categories one-hot
    y: Float[np.ndarray, "rows outputs"]  # NaN in an empty cell, and throughout for an output that has no column
    missing: str | None  # a sentence about the first output that has no column
    cells: Float[np.ndarray, "lines columns"]  # inputs and outputs of all rows, also of those that are passed over
    units: dict[str, str]
    notes: list[str]


def open_table(keys: ProblemKeys, expected: Sequence[str]) -> Table | None:
    source = keys.data
    workbook = isinstance(source, Path) and is_workbook(source)
    if keys.sheet is not None and not workbook and not keys.at("data").override:
        raise keys.at("sheet").error("only a workbook has sheets. Give an .xlsx file as `data`, or remove it.")
    with keys.at("data").blame():
        if not isinstance(source, Path):
            return None if source is None else open_frame(source)
        if workbook:
            return open_sheet(source, expected, keys.sheet, _MARKS[keys.decimal])
        return open_delimited(source, expected)


def read_data(keys: ProblemKeys, table: Table, variables: Variables) -> Data:
    names = [*(each.name for each in variables.each), *variables.outputs]
    with keys.at("data").blame():
        titles = {each.name: _label_titles(each, table, names) for each in variables.each if each.labels}
        for each in variables.each:
            if not table.has(each.name) and not any(titles.get(each.name, ())):
                raise each.entry.error(table.missing(each.name, names))
        numeric = [name for name in names if name not in titles and table.has(name)]
        texts = [title for own in titles.values() for title in own if title]
        columns = table.read(numeric, texts, _MARKS[keys.decimal])

        places = {name: place for place, name in enumerate(variables.inputs + variables.outputs)}
        cells = np.full((len(columns.lines), len(places)), np.nan)
        cells[:, [places[name] for name in numeric]] = columns.numbers
        written = dict(zip(texts, zip(*columns.texts, strict=True), strict=True))
        for each in (each for each in variables.each if each.labels):
            own = [written[title] if title else None for title in titles[each.name]]
            cells[:, each.inputs] = (_from_labels if table.has(each.name) else _from_one_hot)(each, own, table, columns)
        x, y = np.split(cells, [len(variables.inputs)], axis=1)
        measured = ~np.isnan(y).all(axis=0)
        usable = ~np.isnan(x).any(axis=1) & (~np.isnan(y).all(axis=1) | ~measured.any())
        if not usable.any():
            empty = [each.name for each in variables.each if np.isnan(x[:, each.inputs]).all()]
            cause = f"the column {shown(empty[0])} is empty" if empty else "every row has an empty cell"
            raise ValueError(
                f"{table.name}: {cause}. Fill it in, and save a workbook so that its formulas have values."
            )
    missing = None
    for name in (variables.outputs[place] for place in np.flatnonzero(~measured)[:1]):
        missing = f"{table.name} has no values for {shown(name)}." if name in numeric else table.missing(name, names)
    gaps = usable & np.isnan(y[:, measured]).any(axis=1)
    notes = _on_gaps(table, columns, ~usable, gaps) + _on_outliers(table, columns, numeric)
    name = keys.data.name + table.name.removeprefix(str(keys.data)) if isinstance(keys.data, Path) else "A data frame"
    return Data(name, x[usable], y[usable], missing, cells, columns.units, notes)


def _label_titles(category: Variable, table: Table, taken: Sequence[str]) -> list[str | None]:
    """The column of labels, or each label's one-hot column. One of those may be left out, as `drop_first` does."""
    if table.has(category.name):
        return [category.name]
    found: list[str | None] = []
    for label in category.labels:
        spellings = (form.format(name=category.name, label=label) for form in _ONE_HOT_TITLES)
        found.append(next((title for title in spellings if title not in taken and table.has(title)), None))
    lacking = [label for label, title in zip(category.labels, found, strict=True) if title is None]
    if len(lacking) > 1 and any(found):
        raise ValueError(
            f"{table.name} has one-hot columns for {shown(category.name)}, but none for {listed(lacking)}. "
            f"Name them as in {shown(f'{category.name}_{lacking[0]}')}, or give one column of labels."
        )
    return found


def _from_labels(
    category: Variable, own: list[tuple[str, ...] | None], table: Table, columns: Columns
) -> Float[np.ndarray, "rows labels"]:
    cells, rows = own[0] or (), {}
    for cell in dict.fromkeys(cells):
        if (place := category.label(cell.strip())) is None and not is_empty(cell):
            raise ValueError(
                f"{table.name}: {table.noun} {columns.lines[cells.index(cell)]} has {shown(cell.strip())} for "
                f"{shown(category.name)}, and the model has no such label. {suggestion(cell, category.labels)}"
            )
        rows[cell] = np.full(len(category.labels), np.nan) if place is None else np.eye(len(category.labels))[place]
    return np.array([rows[cell] for cell in cells])


def _from_one_hot(
    category: Variable, own: list[tuple[str, ...] | None], table: Table, columns: Columns
) -> Float[np.ndarray, "rows labels"]:
    def number(cell: str) -> float:
        value = (
            np.nan if is_empty(cell) else _TRUTHS.get(cell.strip().lower(), read_number(cell.replace(",", "."), "."))
        )
        return np.inf if value is None else value

    values = np.zeros((len(columns.lines), len(own)))
    for place, cells in enumerate(own):
        numbers = {cell: number(cell) for cell in set(cells or ())}
        values[:, place] = [numbers[cell] for cell in cells] if cells else 0
    if None in own:
        values[:, own.index(None)] = 1 - np.minimum(values, 2).sum(axis=1)
    empty = np.isnan(values).any(axis=1)
    chooses = np.isin(values, (0, 1)).all(axis=1) & ((values == 1).sum(axis=1) == 1)
    for row in np.flatnonzero(~empty & ~chooses).tolist():
        raise ValueError(
            f"{table.name}: {table.noun} {columns.lines[row]} does not choose one label of {shown(category.name)}. "
            "Write 1 in one of its columns, and 0 in the others."
        )
    values[empty] = np.nan
    return values


def _where(table: Table, columns: Columns, rows: Bool[np.ndarray, " rows"]) -> str:
    lines = [str(columns.lines[row]) for row in np.flatnonzero(rows)[:LISTED]]
    more = f" and {rows.sum() - LISTED:,} more" * bool(rows.sum() > LISTED)
    return f"{table.noun}{'s' * (len(lines) > 1)} {', '.join(lines)}{more}"


def _on_gaps(table: Table, columns: Columns, unusable: np.ndarray, gaps: np.ndarray) -> list[str]:
    notes = []
    if unusable.any():
        notes.append(f"Passed over, for an empty cell: {_where(table, columns, unusable)} of {table.name}.")
    if gaps.any():
        notes.append(
            f"Passed over for the outputs whose cell is empty: {_where(table, columns, gaps)} of {table.name}."
        )
    return notes


def _on_outliers(table: Table, columns: Columns, names: Sequence[str]) -> list[str]:
    far = outlying(columns.numbers)
    if not far.any():
        return []
    place = int(far.any(axis=0).argmax())
    others = [name for name, column in zip(names, far.T, strict=True) if column.any()][1:]
    also = f" There are such values of {listed(others)} too." * bool(others)
    return [
        f"{shown(names[place])} is {columns.numbers[far[:, place], place][0]:g}, far from its other values, in "
        f"{_where(table, columns, far[:, place])} of {table.name}.{also} "
        "Default weights and R² leave such values out, but scaling and default ranges do not. Empty the cell if it is "
        "no measurement."
    ]
