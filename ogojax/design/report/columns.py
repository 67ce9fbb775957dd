"""The candidates as named columns, and as `candidates.csv`."""

import csv
import io
import re
from math import prod

import numpy as np
from scipy import special

from ogojax.design.searches.candidates import Candidates
from ogojax.problem.losses import CrossEntropy
from ogojax.problem.problem import Problem

# A spreadsheet runs a cell that begins like a formula, unless an apostrophe comes first. Set to another delimiter,
# it may begin a cell in the middle of a name.
_FORMULA = re.compile(r"(?:^|(?<=[;\t\r\n]))(?=[\s\"]*[-=+@＝＋－＠])")


def probabilities(problem: Problem, y: np.ndarray) -> np.ndarray:
    """`[designs, classes]`: what a classifier's logits stand for. Another model has no classes."""
    description = problem.network.description
    if isinstance(problem.loss, CrossEntropy):
        binary, logits = problem.loss.binary, y
    elif description.head:
        classes = sum(prod(shape) for _, shape in description.outputs)  # an added objective is none
        binary, logits = description.head == "sigmoid", y[:, :classes]
    else:
        return y[:, :0]
    return special.expit(logits) if binary else special.softmax(logits, axis=1)


def columns(problem: Problem, found: Candidates, *, partial: bool) -> list[tuple[str, np.ndarray]]:
    """Inputs, outputs, `loss`, `gap` and `status`, then the rest. A user's name gives way to ours: "gap (input)"."""
    ours = {"loss": found.loss, "gap": found.gap, "status": found.status}
    ours |= {"certified": found.certified, "starts": found.starts}
    if problem.targets > 1:
        ours["target_number"] = found.target + 1
    if found.distance is not None and found.far is not None:
        ours |= {"data_distance": found.distance, "far_from_data": found.far}
    ours |= {f"P({name})": p for name, p in zip(problem.output_names, probabilities(problem, found.y).T, strict=False)}
    if partial:
        ours["partial_result"] = np.ones(len(found), bool)
    sides = ("input", problem.input_names, found.x), ("output", problem.output_names, found.y)
    theirs = [
        (f"{name} ({side})" if name in ours else name, column)
        for side, names, values in sides
        for name, column in zip(names, values.T, strict=True)
    ]
    return theirs + list(ours.items())


def as_csv(table: list[tuple[str, np.ndarray]]) -> bytes:
    """Numbers keep every digit. Only the header holds the user's text."""
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(_FORMULA.sub("'", name) for name, _ in table)
    cells = (np.where(values, "true", "false") if values.dtype == bool else values for _, values in table)
    writer.writerows(zip(*(values.tolist() for values in cells), strict=True))
    content = text.getvalue()
    return content.encode("utf-8" if content.isascii() else "utf-8-sig")  # Excel needs the mark to see UTF-8
