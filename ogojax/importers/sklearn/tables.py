"""The table that passes through a pipeline, and its categories, which the network takes one-hot."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Float
from scipy import sparse

from ogojax.importers.errors import ModelError
from ogojax.importers.tensors import Tensor, Trace, affine, categories, moves


@dataclass(eq=False)
class Source:
    """A column that the user gives. The first encoder that meets it fills in its labels."""

    name: str | None
    labels: tuple[Any, ...] = ()
    inputs: Tensor | None = None  # the network's: one, or one for each label


class Table(NamedTuple):
    x: Tensor  # one row
    sources: tuple[Source | None, ...]  # for each column, the user's column if it is still that, unchanged

    def take(self, columns: Sequence[int]) -> "Table":
        return Table(moves.take(self.x, columns, 1), tuple(self.sources[column] for column in columns))


def computed(x: Tensor) -> Table:
    return Table(x, (None,) * x.size)


def side_by_side(tables: Sequence[Table]) -> Table:
    return Table(moves.concatenate([table.x for table in tables], 1), sum((table.sources for table in tables), ()))


def input_table(sources: Sequence[Source]) -> Table:
    """The user's table on a new trace."""
    labels = [source.labels for source in sources]
    [x] = Trace({"input": (1, categories.width(labels))}).inputs
    inputs, row = categories.split(x, labels)
    for source, own in zip(sources, inputs, strict=True):
        source.inputs = own
    return Table(row, tuple(sources))


def rows_of(sources: Sequence[Source], x: Float[np.ndarray, "rows inputs"]) -> Any:
    """The network's inputs as the table that the estimator takes."""
    columns = []
    for source in sources:
        block, x = np.split(x, [len(source.labels) or 1], axis=1)
        columns.append([source.labels[chosen] for chosen in block.argmax(axis=1)] if source.labels else block[:, 0])
    return _as_fitted(columns, None if sources[0].name is None else [source.name for source in sources])


def encode(encoder: Any, table: Table) -> Table:
    """Any encoder maps each label to a row of numbers. Asking it for those covers all of its options."""
    sources = [source for source in table.sources if source]
    if len(sources) < len(table.sources):
        raise ModelError("it encodes a computed value, which jumps. Encode only the table's own columns.")
    for source, known in zip(sources, encoder.categories_, strict=True):
        source.labels = source.labels or tuple(label for label in known.tolist() if not pd.isna(label))
        if len({categories.as_text(label) for label in source.labels}) < max(len(source.labels), 1):
            raise ModelError(f"the labels {source.labels} are missing or read alike. Give each its own name.")
    base = _encoded(encoder, [source.labels[:1] for source in sources])[0]
    weights, offset = [], base
    for source in sources:
        rows = _encoded(encoder, [s.labels if s is source else s.labels[:1] * len(source.labels) for s in sources])
        own = (rows != base).any(axis=0)
        weights.append(np.where(own, rows, 0.0))
        offset = np.where(own, 0.0, offset)
    # On the pass that finds the labels, a column is still one input, and only the result's shape counts.
    one_hot = [moves.broadcast(source.inputs, (1, len(source.labels))) for source in sources]
    return computed(affine.dense(moves.concatenate(one_hot, 1), np.vstack(weights).T, offset))


def _encoded(encoder: Any, columns: Sequence[Sequence[Any]]) -> Float[np.ndarray, "rows features"]:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # of labels that are rare, or that only another encoder knows
        rows = encoder.transform(_as_fitted(columns, getattr(encoder, "feature_names_in_", None)))
    return np.asarray(rows.toarray() if sparse.issparse(rows) else rows, np.float64)


def _as_fitted(columns: Sequence[Any], names: Any) -> Any:
    frame = pd.DataFrame(dict(enumerate(columns)))
    return frame.to_numpy() if names is None else frame.set_axis(names, axis=1)
