"""The `inputs`, `outputs` and `data` of a problem file: names in the model's order, their columns, and bounds."""

import re
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Annotated, NamedTuple

import numpy as np

from ogojax.design.reading.entry import Entry
from ogojax.design.reading.table import Table, open_table
from ogojax.network.graph import Network
from ogojax.problem.names import checked_names, listed, nearest, shown

_SPAN = re.compile(r"(.*?[^.\s])\s*\.\.\s*([^.\s].*)")
_NUMBERED = re.compile(r"(.*?)([0-9]{1,9})")
_MARKS = {"point": ".", "comma": ",", ".": ".", ",": ","}


class Data(NamedTuple):
    path: Path
    x: Annotated[np.ndarray, "rows inputs"]
    y: Annotated[np.ndarray, "rows outputs"]  # NaN throughout for an output that has no column
    missing: str | None  # a sentence about the first such output


class Variables(NamedTuple):
    inputs: tuple[str, ...]
    outputs: tuple[str, ...]
    ranges: list[Entry]  # what the file says of each input
    data: Data | None


def read_variables(settings: Mapping[str, Entry], network: Network, file: Entry) -> Variables:
    sides = ("inputs", "x", network.inputs), ("outputs", "y", network.outputs)
    written = [_written(settings.get(key), file, letter, size) for key, letter, size in sides]
    table = None
    if "data" in settings:
        with settings["data"].blame():
            table = open_table(
                settings["data"].path(), [end for side in written for name, _ in side for end in _ends(name)]
            )
    inputs, outputs = (
        _expanded(pairs, table, settings.get(key, file), key, size, network.description.notes)
        for pairs, (key, _, size) in zip(written, sides, strict=True)
    )
    with file.blame():
        names = checked_names(list(inputs), list(outputs), (network.inputs, network.outputs))
    for name, entry in outputs.items():
        if entry.value is not None:
            raise entry.error(f"outputs takes names alone. To limit {shown(name)}, use a target range or a constraint.")
    data = None
    if table:
        mark = _MARKS[settings["decimal"].choice(list(_MARKS))] if "decimal" in settings else None
        data = _read_data(table, inputs, names[1], mark, settings["data"])
    return Variables(*names, list(inputs.values()), data)


def _written(entry: Entry | None, file: Entry, letter: str, size: int) -> list[tuple[str, Entry]]:
    """The names as they stand in the file, each with its range. Default names need not all be listed."""
    default = f"{letter}0..{letter}{size - 1}", replace(entry or file, value=None)
    if entry is None:
        return [default]
    pairs: list[tuple[str, Entry]] = []
    for item in entry.items():
        pairs += item.mapping().items() if isinstance(item.value, dict) else [(item.text(), replace(item, value=None))]
    numbers = [re.fullmatch(rf"{letter}(0|[1-9][0-9]{{0,8}})", name) for name, _ in pairs]
    some_defaults = len(pairs) < size and all(number and int(number[1]) < size for number in numbers)
    return [default, *pairs] if some_defaults and isinstance(entry.value, dict) else pairs


def _ends(name: str) -> list[str]:
    return list(span.groups()) if (span := _SPAN.fullmatch(name)) else [name]


def _expanded(
    pairs: list[tuple[str, Entry]], table: Table | None, side: Entry, key: str, size: int, notes: tuple[str, ...]
) -> dict[str, Entry]:
    """Every name with its range. A name that a span has already given keeps its place, and takes the later range."""
    found: dict[str, Entry] = {}
    spanned: set[str] = set()
    for name, entry in pairs:
        is_span = len(_ends(name)) == 2 and not (table and table.header.find(name) is not None)
        members = _span(name, entry, table, size) if is_span else [name]
        for member in members:
            if member in found and member not in spanned:
                raise entry.error(f"{shown(member)} is given twice. Give each its own name.")
            found[member] = entry
        spanned.update(members if is_span else ())
        if len(found) > size:
            meant = nearest(name, list(found)[:size])
            advice = f"Did you mean {shown(meant)}?" if meant else "Name each one once, in the model's order."
            raise entry.error(f"with {shown(name)} there are more {key} than the model's {size}. {advice}")
    if len(found) < size:
        message = (
            f"the model has {size} {key}, but the file names {len(found)}: {listed(list(found))}. "
            f"Name each one, in the model's order. A span such as a1..a{size} names many at once."
        )
        raise side.error(" ".join([message, *notes]))  # they may tell why there are so many
    return found


def _span(name: str, entry: Entry, table: Table | None, size: int) -> list[str]:
    """`p0..p9` counts. Any other `first..last` runs through the data's columns."""
    ends = _ends(name)
    first, last = (_NUMBERED.fullmatch(end) for end in ends)
    if first and last and first[1] == last[1] and 0 <= int(last[2]) - int(first[2]) < size:
        counted = [f"{first[1]}{number:0{len(first[2])}}" for number in range(int(first[2]), int(last[2]) + 1)]
        if not table or None not in map(table.header.find, counted) or None in map(table.header.find, ends):
            return counted
    if table:
        for end in ends:
            if table.header.find(end) is None:
                raise entry.error(table.missing(end))
        start, stop = (table.header.index(end, "a column") for end in ends)
        if start <= stop:
            return list(table.header.names[start : stop + 1])
    raise entry.error(
        f"{shown(name)} is no span of at most {size} names. Count upwards, as in x0..x{size - 1}, "
        "or give the first and the last of the data's columns."
    )


def _read_data(
    table: Table, inputs: dict[str, Entry], outputs: tuple[str, ...], mark: str | None, entry: Entry
) -> Data:
    names = [*inputs, *outputs]
    with entry.blame():
        for name, named_at in inputs.items():
            if not table.has(name):
                raise named_at.error(table.missing(name, names))
        present = [place for place, name in enumerate(outputs) if table.has(name)]
        values = table.read([*inputs, *(outputs[place] for place in present)], mark)
    y = np.full((len(values), len(outputs)), np.nan)
    y[:, present] = values[:, len(inputs) :]
    missing = next((table.missing(outputs[place], names) for place in np.flatnonzero(np.isnan(y[0]))), None)
    return Data(table.path, values[:, : len(inputs)], y, missing)


def read_bounds(variables: Variables, limits: np.ndarray) -> np.ndarray:
    """`[2, inputs]`. An end that the file leaves open is the data's, within the model's own `limits`."""
    bounds = limits.copy()
    if variables.data:
        bounds = np.clip([variables.data.x.min(axis=0), variables.data.x.max(axis=0)], *limits)
    for place, (name, entry) in enumerate(zip(variables.inputs, variables.ranges, strict=True)):
        for side, end in enumerate(entry.ends()):
            bounds[side, place] = bounds[side, place] if end is None else end
        low, high = bounds[:, place]
        if not np.isfinite([low, high]).all():
            raise entry.error(
                f"the input {shown(name)} has no {'lower' if np.isinf(low) else 'upper'} bound. "
                "Give it a range [low, high] or a fixed value under `inputs`, or give `data` to take its range from."
            )
        if low > high:
            raise entry.error(
                f"with its default end, {shown(name)} would run from {low:g} to {high:g}. Give both ends."
            )
    return bounds
