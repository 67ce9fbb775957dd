"""Trace a fitted estimator, and check the result against its own predictions."""

from typing import Any

import numpy as np

from ogojax.importers.errors import ModelError
from ogojax.importers.outputs import Kept
from ogojax.importers.sklearn.steps import apply
from ogojax.importers.sklearn.tables import Source, input_table, rows_of
from ogojax.importers.tensors.categories import as_text
from ogojax.importers.verify import verified
from ogojax.network.graph import Column, Network


def read_estimator(estimator: Any, kept: Kept) -> Network:
    """The network behind `predict`, or for a classifier the logits behind `predict_proba`."""
    first = _first_step(estimator)
    if not hasattr(first, "n_features_in_"):
        raise ModelError("it is not fitted, or does not say how many features it takes. Call fit first.")
    names = getattr(first, "feature_names_in_", [None] * first.n_features_in_)
    sources = [Source(None if name is None else str(name)) for name in names]
    output = apply(estimator, input_table(sources)).x
    if categorical := any(source.labels for source in sources):  # the first pass has found the labels
        output = apply(estimator, input_table(sources)).x
    columns = tuple(Column(source.name, tuple(map(as_text, source.labels))) for source in sources)

    def forward(inputs: list[np.ndarray]) -> list[np.ndarray]:
        table = rows_of(sources, inputs[0])
        if output.tags is not None:  # two classes have one logit, which belongs to the second
            return [_probabilities(estimator.predict_proba(table), output.size)]
        return [np.asarray(estimator.predict(table) if hasattr(estimator, "predict") else estimator.transform(table))]

    known = categorical or sources[0].name is not None
    return verified(output.trace, {"output": output}, kept, forward, columns if known else ())


def _first_step(estimator: Any) -> Any:
    """What knows the input's columns. A pipeline that begins with "passthrough" does not."""
    if hasattr(estimator, "n_features_in_") or not hasattr(estimator, "steps"):
        return estimator
    return next((step for _, step in estimator.steps if hasattr(step, "fit")), estimator)


def _probabilities(given: Any, outputs: int) -> np.ndarray:
    if isinstance(given, list):  # one classifier for each target
        return np.hstack([part[:, 1:] if part.shape[1] == 2 else part for part in given])
    return given[:, -outputs:]
