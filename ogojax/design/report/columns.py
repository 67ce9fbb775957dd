"""Designs as named columns in the user's terms, and those as a CSV file or a data frame."""

import csv
import io
import re
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
from jaxtyping import Float

from ogojax.design.reading.study import Study
from ogojax.design.report.formats import Column
from ogojax.design.searches.outcome import Outcome

if TYPE_CHECKING:
    import pandas as pd

UNCHANGED = 1e-5  # under `nearest`, the share of its range within which an input has kept its value

# A spreadsheet runs a cell that begins like a formula, unless an apostrophe comes first. Set to another delimiter,
# it may begin a cell in the middle of a name.
_FORMULA = re.compile(r"(?:^|(?<=[;\t\r\n]))(?=[\s\"]*[-=+@＝＋－＠])")
_SIGNED_NUMBER = re.compile(r"[-+][0-9]+(\.[0-9]+)?")


def input_columns(study: Study, x: Float[np.ndarray, "designs inputs"]) -> list[Column]:
    """In the model's order. A category is one column of labels, in the place of its one-hot inputs."""
    columns = dict(enumerate(map(Column, study.problem.input_names, x.T)))
    for name, labels, inputs in study.discrete.categories:
        for place in inputs.tolist():
            del columns[place]
        columns[inputs.min()] = Column(name, np.array(labels, object)[x[:, inputs].argmax(axis=1)])
    return _with_units(study, [columns[place] for place in sorted(columns)])


def output_columns(study: Study, x: Float[np.ndarray, "designs inputs"]) -> list[Column]:
    """The predictions in physical units, the objectives that are none of them, and a classifier's probabilities."""
    return _predictions(study, x) + _probabilities(study, x)


def member_columns(study: Study, x: Float[np.ndarray, "designs inputs"]) -> list[Column]:
    """For each output of an ensemble, how far its members are apart, and the lowest and the highest of them."""
    members = study.members(x)
    if members is None:
        return []
    measures = {"spread": np.ptp(members, axis=0), "min": members.min(axis=0), "max": members.max(axis=0)}
    return [
        Column(f"{name}_{measure}", values[:, place], study.units.get(name, ""))
        for place, name in enumerate(study.outputs)
        for measure, values in measures.items()
    ]


def candidate_columns(outcome: Outcome) -> list[Column]:
    """Those of `candidates.csv`: inputs, outputs, `loss`, `gap` and `status`, then the rest."""
    study, found = outcome.study, outcome.candidates
    ours = [Column(name, getattr(found, name)) for name in ("loss", "gap", "status", "certified", "starts")]
    if study.problem.targets > 1:
        ours.append(Column("target_number", found.target + 1))
    if found.distance is not None and found.far is not None:
        ours += [Column("data_distance", found.distance), Column("far_from_data", found.far)]
    ours += _probabilities(study, found.x) + member_columns(study, found.x)
    if study.goal.kind == "nearest":
        ours.append(Column("changed", changed_names(study, found.x)))
    ours += partial_column(outcome, len(found))
    return with_users_names(input_columns(study, found.x), _predictions(study, found.x), ours)


def partial_column(outcome: Outcome, rows: int) -> list[Column]:
    return [] if outcome.complete else [Column("partial_result", np.ones(rows, bool))]


def with_users_names(inputs: Sequence[Column], outputs: Sequence[Column], ours: Sequence[Column]) -> list[Column]:
    """All three, end to end. A user's name gives way to ours, as "gap (input)"."""
    taken = {column.name for column in ours}
    theirs = [
        column._replace(name=f"{column.name} ({side})") if column.name in taken else column
        for side, columns in (("input", inputs), ("output", outputs))
        for column in columns
    ]
    return [*theirs, *ours]


def changes(study: Study, x: Float[np.ndarray, "designs inputs"]) -> list[tuple[Column, float | str, np.ndarray]]:
    """For each input that `nearest` names: its column, its given value, and which designs changed it."""
    given, domain = study.goal.nearest, study.problem.domain
    assert given is not None
    moved = np.abs(x - given) > UNCHANGED * (domain.upper - domain.lower)
    before = input_columns(study, np.nan_to_num(given)[None])
    found = []
    for column, old, places in zip(input_columns(study, x), before, input_places(study), strict=True):
        if not np.isnan(given[places]).all():
            found.append((column, old.values[0], moved[:, places].any(axis=1)))
    return found


def changed_names(study: Study, x: Float[np.ndarray, "designs inputs"]) -> np.ndarray:
    named = changes(study, x)
    return np.array([", ".join(each.name for each, _, moved in named if moved[row]) for row in range(len(x))], object)


def input_places(study: Study) -> list[list[int]]:
    """For each of `input_columns`, the model's inputs behind it."""
    groups = {place: each.inputs.tolist() for each in study.discrete.categories for place in each.inputs.tolist()}
    places = (groups.get(place, [place]) for place in range(study.problem.network.inputs))
    return [group for place, group in enumerate(places) if place == min(group)]


def as_csv(table: Sequence[Column]) -> bytes:
    """Numbers keep every digit, and the user's names and labels stay text."""
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(_as_text(column.name) for column in table)
    writer.writerows(zip(*(_cells(column.values) for column in table), strict=True))
    content = text.getvalue()
    return content.encode("utf-8" if content.isascii() else "utf-8-sig")  # Excel needs the mark to see UTF-8


def as_frame(table: Sequence[Column]) -> "pd.DataFrame":
    """Statuses and labels are strings. `attrs["units"]` has the units that the data's header gave."""
    import pandas as pd

    frame = pd.DataFrame({name: values.astype(str) if values.dtype == object else values for name, values, _ in table})
    frame.attrs["units"] = {name: unit for name, _, unit in table if unit}
    return frame


def _predictions(study: Study, x: np.ndarray) -> list[Column]:
    columns = _with_units(study, list(map(Column, study.outputs, study.predict(x).T)))
    if added := [each for each in study.goal.objectives if each.added]:
        y = study.problem.network(x)
        columns += [Column(each.name, each.value(y[:, each.output])) for each in added]
    return columns


def _probabilities(study: Study, x: np.ndarray) -> list[Column]:
    return [Column(name, values) for name, values in study.probabilities(x).items()]


def _with_units(study: Study, columns: list[Column]) -> list[Column]:
    return [column._replace(unit=study.units.get(column.name, "")) for column in columns]


def _cells(values: np.ndarray) -> list:
    if values.dtype == bool:
        return np.where(values, "true", "false").tolist()
    if values.dtype.kind in "OU":
        return [_as_text(str(value)) for value in values]
    return ["" if value != value else value for value in values.tolist()]  # only NaN differs from itself


def _as_text(text: str) -> str:
    return text if _SIGNED_NUMBER.fullmatch(text) else _FORMULA.sub("'", text)
