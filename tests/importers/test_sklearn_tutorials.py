"""Pipelines as tutorials write them, live and converted by skl2onnx, against their own predictions."""

import numpy as np
import onnxruntime
import pandas as pd
import pytest
from sklearn import compose, decomposition, ensemble, feature_selection, impute, linear_model, multioutput, pipeline
from sklearn import preprocessing as prep
from sklearn.neural_network import MLPClassifier, MLPRegressor

from ogojax.importers import ModelError, load

pytestmark = pytest.mark.filterwarnings("ignore")
rng = np.random.default_rng(0)
MIXES = pd.DataFrame(
    {
        "cement": np.float32(rng.uniform(100, 500, 30)),
        "binder": rng.choice(["portland", "slag", "fly ash"], 30),
        "age": rng.integers(1, 90, 30),
        "grade": rng.choice([1, 2, 5], 30),
        "curing": rng.choice(["air", "water"], 30),
    }
)
NUMBERS, Y = np.float32(rng.normal(3, 2, (30, 4))), rng.normal(40, 9, (30, 2))
steps, columns = pipeline.make_pipeline, compose.make_column_transformer


def regressor():
    return MLPRegressor(hidden_layer_sizes=(4,), max_iter=2, random_state=0)


def classifier():
    return MLPClassifier((4,), max_iter=2, random_state=0)


def mixed(**options):
    numeric = steps(impute.SimpleImputer(strategy="median"), prep.StandardScaler())
    return columns((numeric, ["cement", "age"]), (prep.OneHotEncoder(**options), ["binder", "grade", "curing"]))


def imputed_labels(gap=np.nan):
    text = steps(
        impute.SimpleImputer(missing_values=gap, strategy="most_frequent"), prep.OneHotEncoder(handle_unknown="ignore")
    )
    return columns((text, compose.make_column_selector(dtype_exclude="number")), remainder=prep.MinMaxScaler())


# Each has its estimator, table and targets.
CONVERTED = {
    "two classes": (steps(prep.StandardScaler(), classifier()), NUMBERS, Y[:, 0] > 40),
    "three named classes": (steps(prep.MinMaxScaler(), classifier()), NUMBERS, MIXES.binder),
    "several labels": (classifier(), NUMBERS, 1 * (Y > 40)),
    "chosen columns": (
        steps(columns((prep.RobustScaler(), [2, 0]), remainder="passthrough"), regressor()),
        NUMBERS,
        Y[:, 0],
    ),
    "imputer and PCA": (steps(impute.SimpleImputer(), decomposition.PCA(2), regressor()), NUMBERS, Y[:, 0]),
    "best features": (
        steps(feature_selection.SelectKBest(feature_selection.f_regression, k=2), regressor()),
        NUMBERS,
        Y[:, 0],
    ),
    "union of features": (
        steps(pipeline.make_union(decomposition.TruncatedSVD(1), prep.MaxAbsScaler()), regressor()),
        NUMBERS,
        Y[:, 0],
    ),
    "voting": (
        ensemble.VotingRegressor([("a", regressor()), ("b", linear_model.Ridge())], weights=np.array([3.0, 1.0])),
        NUMBERS,
        Y[:, 0],
    ),
    "bagging": (ensemble.BaggingRegressor(regressor(), 2, random_state=0), NUMBERS, Y[:, 0]),
    "one for each target": (multioutput.MultiOutputRegressor(regressor()), NUMBERS, Y),
    "mixed types": (steps(mixed(), regressor()), MIXES, Y[:, 0]),
    "first label dropped": (steps(mixed(drop="first"), classifier()), MIXES, np.arange(30) % 3),
    "text with gaps": (steps(imputed_labels(""), regressor()), MIXES[["binder", "cement", "curing"]], Y[:, 0]),
    "ordinal": (
        steps(columns((prep.OrdinalEncoder(), ["binder"]), (prep.MinMaxScaler(), ["cement"])), regressor()),
        MIXES[["cement", "binder"]],
        Y[:, 0],
    ),
    "labels in an array": (
        steps(columns((prep.OneHotEncoder(), [1]), remainder="passthrough"), regressor()),
        np.float32(MIXES[["cement", "grade"]]),
        Y[:, 0],
    ),
}
LIVE = {
    "imputed labels": (steps(imputed_labels(), regressor()), MIXES.assign(binder=MIXES.binder.mask(Y[:, 0] > 50)), Y),
    "rare labels and a scaled target": (
        compose.TransformedTargetRegressor(
            steps(mixed(max_categories=2), regressor()), transformer=prep.StandardScaler()
        ),
        MIXES,
        Y,
    ),
    "target encoding, and a label used as a number": (
        steps(columns((prep.TargetEncoder(), ["binder", "curing", "grade"]), ("passthrough", ["grade"])), regressor()),
        MIXES,
        Y[:, 0],
    ),
    "indicators of gaps": (
        steps(impute.KNNImputer(add_indicator=True), regressor()),
        np.where(NUMBERS > 6, np.nan, NUMBERS),
        Y,
    ),
    "a reduced target": (
        compose.TransformedTargetRegressor(regressor(), transformer=decomposition.PCA(whiten=True)),
        NUMBERS,
        Y,
    ),
}


def one_hot(network, table):
    if not network.description.columns:
        return table
    blocks = [
        [cell.astype(str).str.removesuffix(".0") == label for label in column.labels] or [cell]
        for column, (_, cell) in zip(network.description.columns, pd.DataFrame(table).items(), strict=True)
    ]
    return np.column_stack([part for block in blocks for part in block])


@pytest.mark.parametrize("name", CONVERTED | LIVE)
def test_live(name):
    estimator, table, y = (CONVERTED | LIVE)[name]
    network, table = load(estimator.fit(table, y)), table[pd.DataFrame(table).notna().all(axis=1)]
    expected = estimator.predict_proba(table) if hasattr(estimator, "predict_proba") else estimator.predict(table)
    expected = expected.reshape(len(table), -1)[:, -network.outputs :]  # two classes have one logit
    np.testing.assert_allclose(network.predict(one_hot(network, table)), expected, rtol=1e-4, atol=1e-4)


@pytest.mark.parametrize("name", CONVERTED)
def test_converted(name, tmp_path):
    estimator, table, y = CONVERTED[name]
    options = {"zipmap": False} if name in ("several labels", "first label dropped") else None
    model = pytest.importorskip("skl2onnx").to_onnx(estimator.fit(table, y), table[:1], options=options)
    (tmp_path / "model.onnx").write_bytes(model.SerializeToString())
    feed = {name: table[[name]].to_numpy() for name in table} if isinstance(table, pd.DataFrame) else {"X": table}
    rows = onnxruntime.InferenceSession(tmp_path / "model.onnx").run(None, feed)[-1]
    expected = [list(row.values()) if isinstance(row, dict) else row for row in rows]
    network = load(tmp_path / "model.onnx")
    np.testing.assert_allclose(network.predict(one_hot(network, table)), expected, rtol=1e-4, atol=1e-4)


def test_a_pipeline_brings_its_columns_and_all_their_labels():
    network = load(steps(mixed(drop="first"), regressor()).fit(MIXES, Y))
    assert network.inputs == 10
    assert network.description.columns == (
        ("cement", ()),
        ("binder", ("fly ash", "portland", "slag")),
        ("age", ()),
        ("grade", ("1", "2", "5")),
        ("curing", ("air", "water")),
    )


def test_an_encoder_of_computed_values_is_refused():
    estimator = steps(prep.StandardScaler(), prep.OneHotEncoder(), regressor()).fit(MIXES[["grade"]], Y)
    with pytest.raises(ModelError, match="encodes a computed value"):
        load(estimator)
