"""The names of a problem's inputs and outputs, and which of them each model takes and gives."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Int

from ogojax.design.reading.entry import Entry
from ogojax.design.reading.header import Header
from ogojax.design.reading.keys import InputKeys, ProblemKeys
from ogojax.design.reading.models import Model
from ogojax.design.reading.numerals import read_number
from ogojax.design.reading.records import Placed
from ogojax.design.reading.spans import is_span, span_ends, span_members
from ogojax.design.reading.table import Table
from ogojax.network.graph import Column, Network
from ogojax.problem.names import Names, checked_names, listed, nearest, shown, suggestion

Written = Mapping[str, Placed[Any]]  # names in order, each with what the file says of it


class Variable(NamedTuple):
    """An input as the user knows it: a number, or a category, which has a one-hot input for each label."""

    name: str
    labels: tuple[str, ...]
    inputs: Int[np.ndarray, " width"]
    entry: Entry  # what the file says of it
    keys: InputKeys | None  # the same, where it is a mapping

    def label(self, text: str) -> int | None:
        """The place of a label. As labels, 3 and 3.0 are the same."""
        place, number = Names(self.labels).find(text), read_number(text, ".")
        numbers = [read_number(label, ".") for label in self.labels]
        return numbers.index(number) if place is None and number is not None and number in numbers else place

    def require_label(self, entry: Entry) -> int:
        if (place := self.label(entry.text())) is None:
            advice = suggestion(entry.text(), self.labels)
            raise entry.error(f"the model has no label {shown(entry.text())} for {shown(self.name)}. {advice}")
        return place


class Variables(NamedTuple):
    each: tuple[Variable, ...]
    inputs: tuple[str, ...]  # of the network, where a label is named as in binder=slag
    outputs: tuple[str, ...]
    taken: list[list[Int[np.ndarray, " own"]]]  # by each member of each model: its inputs' places, in its own order
    given: list[slice]  # by each model: its outputs' places

    @property
    def one_hot(self) -> np.ndarray:
        return np.concatenate([np.full(len(each.inputs), bool(each.labels)) for each in self.each])


def expected_columns(keys: ProblemKeys, models: Sequence[Model]) -> list[str]:
    """Names that the data's header should hold. They are known before the spans, which may run through it."""
    names = list(keys.inputs or {})
    # Labels may be titles too, and may be the only words that tell the table's code page.
    labels = [label for placed in (keys.inputs or {}).values() for label in _categories(placed)]
    for model in models:
        network = model.members[0]
        own = [column.name for column in network.description.columns if column.name]
        names += [*(model.keys.inputs or ()), *own] or ["x0", f"x{network.inputs - 1}"]
        labels += [label for column in network.description.columns for label in column.labels]
        names += model.keys.outputs or ["y0", f"y{network.outputs - 1}"]
    return [end for name in names for end in span_ends(name)] + labels


def read_variables(keys: ProblemKeys, models: Sequence[Model], table: Table | None) -> Variables:
    said = _expanded(keys.inputs or {}, table, sum(model.members[0].inputs for model in models))
    columns = [_columns_of_members(model, said, table, shared=model.keys is not keys) for model in models]
    each = _merged([column for model in columns for member in model for column in member], said, keys)
    names = Names(variable.name for variable in each)
    taken = [
        [np.concatenate([_places(column, each, names) for column in member]) for member in model] for model in columns
    ]
    inputs = [f"{one.name}={label}" if label else one.name for one in each for label in one.labels or [""]]
    own = [_output_names(model, table) for model in models]
    outputs, ends = [name for names in own for name in names], np.cumsum([0, *map(len, own)]).tolist()
    if models[0].keys is not keys:
        for name, placed in _expanded(keys.outputs or {}, table, len(outputs)).items():
            with placed.entry.blame():
                Names(outputs).index(name, "an output of any model")
    with keys.at("models" if models[0].keys is not keys else "").blame():
        categories = [variable.name for variable in each if variable.labels]
        checked_names(inputs + categories, outputs, (len(inputs + categories), len(outputs)))
    return Variables(each, tuple(inputs), tuple(outputs), taken, list(map(slice, ends, ends[1:])))


def _expanded(written: Written, table: Table | None, most: int) -> dict[str, Placed[Any]]:
    """Every name by itself. A name that a span has already given keeps its place, and takes the later range."""
    found: dict[str, Placed[Any]] = {}
    spanned: set[str] = set()
    for name, placed in written.items():
        with placed.entry.blame():
            members = span_members(name, table, most) if is_span(name, table) else [name]
        for member in members:
            if member in found and member not in spanned:
                raise placed.entry.error(f"{shown(member)} is given twice. Give each its own name.")
            found[member] = placed
        spanned.update(members if is_span(name, table) else ())
    return found


def _columns_of_members(model: Model, said: Written, table: Table | None, *, shared: bool) -> list[list[Column]]:
    first, at = model.members[0], model.keys.at("inputs")
    written = said
    if shared and model.keys.inputs:
        written = _expanded(
            _names_alone(model.keys.inputs, "To give it a range, list it under the file's own inputs."),
            table,
            first.inputs,
        )
    elif shared and _knows_names(first):
        written = {}
    columns = _columns(first, written, said, at)
    same = {str(column.name): Placed(None, at) for column in columns}
    others = [_columns(member, same, said, at, known=columns) for member in model.members[1:]]
    return [columns, *others]


def _knows_names(network: Network) -> bool:
    return bool(network.description.columns) and all(column.name for column in network.description.columns)


def _columns(
    network: Network, written: Written, said: Written, at: Entry, known: Sequence[Column] = ()
) -> list[Column]:
    """A network's inputs, in its own order. A pipeline that knows its columns' names may get them in any order."""
    own = network.description.columns
    if _knows_names(network):
        header = Header(str(column.name) for column in own)
        places = {header.find(name): name for name in written}
        if None not in places and len(places) == len(written):
            return [Column(places.get(place, column.name), column.labels) for place, column in enumerate(own)]
        renames = len(written) == len(own) and all(header.find(name) in (None, n) for n, name in enumerate(written))
        if not renames and None in places:
            advice = suggestion(places[None], header.titles)
            raise written[places[None]].entry.error(f"{shown(places[None])} is not a column of the pipeline. {advice}")
    labels = {column.name: column.labels for column in known}
    names = Names(said)
    for name in written:
        if not own and (place := names.find(name)) is not None and (given := _categories(said[names.names[place]])):
            labels.setdefault(name, given)
    size = len(own) or network.inputs - sum(len(labels.get(name) or " ") - 1 for name in written)
    ordered = _counted(written, "inputs", size, at, network)
    return [Column(name, own[place].labels if own else labels.get(name, ())) for place, name in enumerate(ordered)]


def _categories(placed: Placed[Any]) -> tuple[str, ...]:
    given = placed.value.categories or [] if isinstance(placed.value, InputKeys) else []
    names = Names(label.value for label in given)
    for label in given:
        if names.is_ambiguous(label.value):
            raise label.entry.error(f"the label {shown(label.value)} is given twice. Keep one.")
    return names.names


def _counted(written: Written, side: str, size: int, at: Entry, network: Network) -> list[str]:
    """The names, which must be `size`. Default names need not all be listed."""
    letter, whole = ("x", network.inputs) if side == "inputs" else ("y", network.outputs)
    numbers = [re.fullmatch(rf"{letter}(0|[1-9][0-9]{{0,8}})", name) for name in written]
    some_defaults = len(written) < size and all(number and int(number[1]) < size for number in numbers)
    if not written or (some_defaults and isinstance(at.value, dict)):
        return [f"{letter}{place}" for place in range(size)]
    names = list(written)
    hot = " A category counts once for each of its labels." * (size != whole and not network.description.columns)
    count = whole if hot else size
    if len(names) > size:
        name = names[max(size, 0)]
        meant = nearest(name, names[: max(size, 0)])
        advice = f"Did you mean {shown(meant)}?" if meant else "Name each one once, in the model's order."
        raise written[name].entry.error(
            f"with {shown(name)} there are more {side} than the model's {count}.{hot} {advice}"
        )
    if len(names) < size:
        message = (
            f"the model has {count} {side}, but the file names {len(names) + count - size}: {listed(names)}.{hot} "
            f"Name each one, in the model's order. A span such as a1..a{count} names many at once."
        )
        raise at.error(" ".join([message, *network.description.notes]))  # they may tell why there are so many
    return names


def _merged(columns: Sequence[Column], said: Written, keys: ProblemKeys) -> tuple[Variable, ...]:
    """One variable for each name that any network takes. Those of several models come in the file's order."""
    names, unsaid = Names(said), replace(keys.at("inputs"), value=None)
    labels: dict[str, tuple[str, ...]] = {}
    for column in columns:
        place = names.find(str(column.name)) if column.name not in said and keys.has("models") else None
        name = str(column.name) if place is None else names.names[place]
        if set(labels.setdefault(name, column.labels)) != set(column.labels):
            raise keys.at("models" if keys.has("models") else "model").error(
                f"one model has the labels {listed(labels[name]) or 'none'} for {shown(name)}, and another "
                f"{listed(column.labels) or 'none'}. Train them on the same labels."
            )
    for name, placed in said.items():
        if name not in labels:
            raise placed.entry.error(f"{shown(name)} is not an input of any model. {suggestion(name, list(labels))}")
    found, first = [], 0
    for name in {**said, **labels} if keys.chosen("model", "models") == ["models"] else labels:
        value, entry = (said[name].value, said[name].entry) if name in said else (None, unsaid)
        inputs = first + np.arange(len(labels[name]) or 1)
        found.append(Variable(name, labels[name], inputs, entry, value if isinstance(value, InputKeys) else None))
        first += len(inputs)
    return tuple(found)


def _places(column: Column, each: Sequence[Variable], names: Names) -> Int[np.ndarray, " width"]:
    variable = each[names.index(column.name, "an input")]
    return variable.inputs[[variable.labels.index(label) for label in column.labels] or [0]]


def _output_names(model: Model, table: Table | None) -> list[str]:
    network = model.members[0]
    written = _names_alone(model.keys.outputs or {}, "To limit it, use a target range or a constraint.")
    return _counted(
        _expanded(written, table, network.outputs), "outputs", network.outputs, model.keys.at("outputs"), network
    )


def _names_alone(written: Written, advice: str) -> Written:
    for name, placed in written.items():
        if placed.entry.value is not None:
            raise placed.entry.error(f"this list takes names alone, and {shown(name)} has a value. {advice}")
    return written
