"""Steps, listed values, categories and limits on a count, as they are read."""

import numpy as np
import pandas as pd
import pytest

import ogojax
from ogojax.design.reading.study import read_study

LABELS = ["portland", "slag", "fly ash"]
WEIGHTS = np.array([1.0, 10, 40, 20, -2])  # of water, each label, and age
MODEL = ogojax.mlp([(WEIGHTS[None], [0])])
INPUTS = {"water": (120, 250), "binder": {"categories": LABELS}, "age": (1, 90)}


@pytest.fixture(scope="module")
def frame():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"age": rng.uniform(3, 59, 120), "binder": rng.choice(LABELS, 120)})
    frame["water"] = rng.uniform(121, 199, 120)
    return frame.assign(strength=one_hot(frame) @ WEIGHTS)


def one_hot(frame):
    return np.column_stack([frame.water, *(frame.binder == label for label in LABELS), frame.age]).astype(float)


def read(*overrides, **keys):
    keys = {"model": MODEL, "inputs": INPUTS, "outputs": "strength", "maximize": "strength"} | keys
    return read_study(None, keys=keys | dict(override.split("=") for override in overrides))


@pytest.mark.parametrize(
    ("given", "values"),
    [
        ({"values": [56, 7, 28, 7]}, [7, 28, 56]),
        ({"values": np.array([7, 28, 56]), "range": (10, None)}, [28, 56]),
        ({"range": (0.1, 0.45), "step": 0.1}, [0.1, 0.2, 0.3, 0.4]),
        ({"range": (0, 1), "step": 1 / 3}, [0, 1 / 3, 2 / 3, pytest.approx(1)]),
        ({"step": 15}, [15, 30, 45]),  # the multiples within the data's range
    ],
)
def test_steps_and_values_are_exact(frame, given, values):
    study = read(data=frame, **{"inputs.age": given})
    [levels], domain = study.discrete.levels, study.problem.domain
    assert (levels.input, levels.values.tolist(), [domain.lower[4], domain.upper[4]]) == (
        4,
        values,
        values[:: len(values) - 1],
    )


def test_a_category_is_one_hot_and_may_be_narrowed():
    study = read("age.step=2", constraints="water <= 150 + 50 * binder=slag")
    [category], domain = study.discrete.categories, study.problem.domain
    assert (category.name, category.labels, category.inputs.tolist()) == ("binder", tuple(LABELS), [1, 2, 3])
    assert domain.A_eq.tolist() == [[0, 1, 1, 1, 0]] and domain.A_ub.tolist() == [[1, 0, -50, 0, 0]]
    assert study.discrete.levels[0].values[-1] == 89
    fixed = read("inputs.binder=Slag").problem.domain
    assert fixed.lower[1:4].tolist() == fixed.upper[1:4].tolist() == [0, 1, 0]
    assert read(**{"inputs.binder": ["slag", "fly ash"]}).problem.domain.upper[1:4].tolist() == [0, 1, 1]


def test_another_label_is_a_change_of_one():
    problem = read(maximize=None, nearest={"binder": "slag", "age": 1}).problem
    x = np.array([[150, 0, 1, 0, 1], [150, 1, 0, 0, 1], [150, 0, 0, 1, 90.0]])
    np.testing.assert_allclose(problem.objective()(problem.domain.to_unit(x)), [0, 1, 2], atol=1e-12)


@pytest.mark.parametrize("form", ["labels", "one-hot", "one left out", "bare"])
@pytest.mark.parametrize("saved", [False, True])
def test_a_column_holds_labels_or_their_one_hot_columns(frame, tmp_path, form, saved):
    options = {
        "one-hot": {},
        "one left out": {"drop_first": True, "dtype": int},
        "bare": {"prefix": "", "prefix_sep": ""},
    }
    data = frame if form == "labels" else pd.get_dummies(frame, **options[form])
    if saved:
        data.to_csv(data := tmp_path / "data.csv")
    study = read(data=data)
    np.testing.assert_array_equal(study.data.x, one_hot(frame))
    assert study.fit == pytest.approx([1]) and not study.warnings


@pytest.mark.parametrize("scaled", [[0, 4], [0, 1, 2, 3, 4]])
def test_the_data_tells_whether_one_hot_inputs_were_standardised(frame, scaled):
    x, mean, deviation = one_hot(frame), np.zeros(5), np.ones(5)
    mean[scaled], deviation[scaled] = x.mean(0)[scaled], x.std(0, ddof=1)[scaled]
    model = ogojax.mlp([((WEIGHTS * deviation)[None], [WEIGHTS @ mean])])
    study = read(model=model, data=frame, scaling={"inputs": "standard"})
    np.testing.assert_allclose(study.predict(x)[:, 0], frame.strength)
    keys = {"model": model, "data": frame.drop(columns="strength"), "scaling": {"inputs": "standard"}}
    with pytest.raises(ValueError, match="one_hot: false"):
        read(**keys)
    told = read(**keys, **{"scaling.one_hot": len(scaled) == 5})
    np.testing.assert_allclose(told.predict(x)[:, 0], frame.strength)


def test_labels_tell_a_tables_code_page(tmp_path):
    (path := tmp_path / "data.csv").write_bytes("water,age,binder\n1,2,шлак\n3,4,зола\n".encode("cp1251"))
    study = read(data=path, **{"inputs.binder": {"categories": ["цемент", "шлак", "зола"]}})
    assert study.data.x[:, 1:4].tolist() == [[0, 1, 0], [0, 0, 1]]


def test_labels_in_another_order_get_a_warning(frame):
    [*_, warning] = read(data=frame, **{"inputs.binder": {"categories": sorted(LABELS)}}).warnings
    assert "another order: [water, binder (portland, slag, fly ash), age]" in warning


@pytest.mark.filterwarnings("ignore:Stochastic Optimizer")
def test_a_pipeline_brings_its_names_and_categories(frame):
    pytest.importorskip("sklearn")
    from sklearn import compose, neural_network, pipeline, preprocessing

    encoders = (
        (preprocessing.OneHotEncoder(drop="first"), ["binder"]),
        (preprocessing.StandardScaler(), ["water", "age"]),
    )
    network = neural_network.MLPRegressor(hidden_layer_sizes=(4,), max_iter=3, random_state=0)
    model = pipeline.make_pipeline(compose.make_column_transformer(*encoders), network)
    model.fit(frame[["age", "binder", "water"]], frame.strength)
    for inputs in (None, ["water", "binder", "age"], {"binder": {"categories": LABELS[:2]}}):
        study = read(model=model, data=frame, inputs=inputs)
        np.testing.assert_allclose(study.predict(study.data.x)[:, 0], model.predict(frame), rtol=1e-9)
    assert study.discrete.categories[0].labels == ("fly ash", "portland", "slag")
    assert study.problem.domain.upper[1:4].tolist() == [0, 1, 1]
    for inputs, cause in [
        ({"binder": {"categories": ["slag", "lime"]}}, "the model has no label 'lime' for 'binder'"),
        ({"watr": (1, 2)}, "'watr' is not a column of the pipeline. Did you mean 'water'"),
        ({"age": {"categories": [7, 28]}}, "takes 'age' as a number"),
    ]:
        with pytest.raises(ValueError, match=cause):
            read(model=model, data=frame, inputs=inputs)


@pytest.mark.parametrize("written", ["\n - at most 2 of (p0, p2, `p3`, p4)", " [At most 2 of (p0, p2..p4), p0 <= 1]"])
def test_at_most_k_of(study, folder, save_model, written):
    save_model(folder / "model.onnx", [(np.ones((1, 5)), [0])])
    found = study(text=f"model: model.onnx\ninputs: {{p0..p4: [0, 1]}}\nmaximize: y0\nconstraints:{written}")
    [limit] = found.discrete.cardinalities
    assert (limit.inputs.tolist(), limit.most) == ([0, 2, 3, 4], 2)


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"inputs.age": {"values": []}}, "values is a list of 0. List at least one"),
        ({"inputs.age": {"values": ["a", "b"]}}, "Labels go under `categories`"),
        ({"inputs.age": {"values": [1, 2], "range": (3, 4)}}, "none of the values of 'age' is in its range"),
        ({"inputs.age": {"values": [1], "step": 1}}, "an input with values has no step"),
        ({"inputs.age": {"range": (1, 2), "step": 0}}, "above 0"),
        ({"inputs.age": {"range": (1, 2), "step": 1e-9}}, "more than 1,000,000 steps"),
        ({"inputs.age": {"step": 1}}, "'age' has no lower bound"),
        ({"inputs.age": {"steps": 1}}, "Did you mean 'step'"),
        ({"inputs.age": [7, 28, 56]}, r"\{values: \[...\]\} for a choice"),
        ({"inputs.binder": {"categories": ["a", "b"]}}, "has 5 inputs, but the file names 4.*each of its labels"),
        ({"inputs.binder": {"categories": ["a", "b", "a"]}}, "'a' is given twice"),
        ({"inputs.binder": "slg"}, "no label 'slg' for 'binder'. Did you mean 'slag'"),
        ({"data": pd.DataFrame({"water": [1], "age": 1, "binder": "lime"})}, "row 0 has 'lime' for 'binder'"),
        ({"data": pd.DataFrame({"water": [1], "age": 1} | dict.fromkeys(LABELS, 1))}, "does not choose one label"),
        ({"constraints": "at most 1 of (water, agee)"}, "Did you mean 'age'"),
        ({"constraints": "at most 1 of (water, water)"}, "listed twice"),
        ({"constraints": "at most 1 of (water, binder)"}, "'binder' is a category"),
        ({"constraints": "at least 1 of (water, age)"}, "no `at least`"),
        ({"constraints": "binder=slag + binder=portland >= 2"}, "the choice of one label for 'binder'"),
        ({"constraints": "8 <= age <= 27", "inputs.age": {"values": [7, 28]}}, "No allowed point meets"),
    ],
)
def test_impossible_input_is_named(keys, cause):
    with pytest.raises(ValueError, match=cause):
        read(**keys)
