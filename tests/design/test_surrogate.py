"""Ensembles, several models, heads and `nearest`, against plain NumPy on a grid."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

import ogojax
from ogojax.design.reading.study import read_study
from ogojax.design.searches.trust.back_off import Margins, backed_off
from ogojax.problem.reached import is_reached

GRID = np.stack(np.meshgrid(np.linspace(0, 4, 401), np.linspace(-1, 1, 401)), axis=-1).reshape(-1, 2)
POINTS = GRID[::997]
INPUTS = {"a": (0, 4), "b": (-1, 1)}


def layers(seed, outputs=2):
    """Members that share most of their weights, as those of a trained ensemble agree. ONNX holds them exactly."""
    shared, own = np.random.default_rng(3), np.random.default_rng(seed)
    shapes = (6, 2), 6, (outputs, 6), outputs
    w, b, v, c = (np.float32(0.6 * shared.normal(size=shape) + 0.1 * own.normal(size=shape)) for shape in shapes)
    return [(w, b), (v, c)]


def forward(layers, x):
    (w, b), (v, c) = layers
    return np.maximum(x @ w.T + b, 0) @ v.T + c


def members(x):
    return np.array([forward(layers(seed), x) for seed in range(3)])


def read(**keys):
    ensemble = [ogojax.mlp(layers(seed)) for seed in range(3)]
    return read_study(None, keys={"model": ensemble, "inputs": INPUTS, "outputs": ["u", "v"], "starts": 32} | keys)


def loss_and_feasible(study, x):
    """What the search sees, without the penalty for broken constraints."""
    problem = study.problem
    y, low, high = problem.network(x), *problem.range
    miss = y[..., None, :] - np.clip(y[..., None, :], np.atleast_2d(low), np.atleast_2d(high))
    if isinstance(problem.loss, ogojax.Linear):
        loss = y @ problem.loss.coefficients
    else:
        loss = np.abs(miss) ** (2 if isinstance(problem.loss, ogojax.Squares) else 1) @ problem.loss.weights
    return loss.squeeze(), (problem.output_rows.residual(x, y) <= 0).all(axis=1)


def first_design(study):
    solution = ogojax.solve(study.problem, 32)
    assert solution.certified[solution.best]
    return solution.x[solution.best]


def test_an_ensemble_is_the_mean_of_its_members():
    study = read(maximize="u - a", constraints=["v <= b"])
    y = members(POINTS)
    np.testing.assert_allclose(study.members(POINTS), y)
    np.testing.assert_allclose(study.predict(POINTS), y.mean(0))
    np.testing.assert_allclose(loss_and_feasible(study, POINTS)[0], POINTS[:, 0] - y.mean(0)[:, 0])
    np.testing.assert_allclose(study.room(POINTS)[:, 0], POINTS[:, 1] - y.mean(0)[:, 1])


def test_the_worst_member_is_optimised_and_certified():
    y = members(GRID)
    limit = float(np.median(y[..., 1]))
    study = read(ensemble="worst", maximize="u", constraints=[f"v <= {limit}"])
    feasible = y[..., 1].max(0) <= limit
    assert feasible.any() and (feasible != (y[..., 1].mean(0) <= limit)).any()
    np.testing.assert_allclose(study.room(GRID)[:, 0], limit - y[..., 1].max(0), atol=1e-12)
    found = members(first_design(study))
    assert found[:, 1].max() <= limit + 1e-6
    assert -1e-4 <= found[:, 0].min() - y[..., 0].min(0)[feasible].max() <= 0.005 * np.ptp(y[..., 0])


@pytest.mark.parametrize(("loss", "power"), [("squares", 2), ("l1", 1)])
def test_each_output_of_a_target_counts_by_its_worst_member(loss, power):
    targets = [{"u": 0.3, "v": (None, -1)}, {"u": (-1, 0)}, {"v": (0.5, None)}]
    study = read(ensemble="worst", target=targets, loss=loss, weights={"u": 2})
    u, v = np.moveaxis(members(POINTS), -1, 0)
    misses = [abs(u - 0.3), np.maximum(v + 1, 0), abs(u - np.clip(u, -1, 0)), np.maximum(0.5 - v, 0)]
    value, above, outside, below = (miss.max(0) ** power for miss in misses)
    np.testing.assert_allclose(
        loss_and_feasible(study, POINTS)[0].T, [2 * value + above, 2 * outside, below], atol=1e-12
    )


def test_a_trade_off_has_one_output_for_each_objective():
    objectives = [{"maximise": "u"}, {"minimize": "2 * v + a - 1"}, {"minimize": "b"}]
    y, (a, b) = members(POINTS), POINTS.T
    for ensemble, least, most in (("mean", np.mean, np.mean), ("worst", np.min, np.max)):
        study = read(ensemble=ensemble, trade_off=objectives)
        values = [each.value(study.problem.network(POINTS)[:, each.output]) for each in study.goal.objectives]
        np.testing.assert_allclose(values, [least(y[..., 0], 0), 2 * most(y[..., 1], 0) + a - 1, b], atol=1e-12)
        assert [each.maximize for each in study.goal.objectives] == [True, False, False]
        on_inputs, on_outputs, constant = study.readout
        expected = POINTS @ on_inputs.T + y.mean(0) @ on_outputs.T + constant
        np.testing.assert_allclose(study.mean_problem.network(POINTS), expected, atol=1e-12)


def test_the_least_change_meets_the_constraints():
    y = members(GRID).mean(0)
    recipe, limit = GRID[y[:, 0].argmin()], float(np.quantile(y[:, 0], 0.7))
    study = read(nearest=dict(zip("ab", recipe, strict=True)), constraints=f"u >= {limit}")
    x = first_design(study)
    least = (abs(GRID - recipe) / [4, 2]).sum(axis=1)[y[:, 0] >= limit].min()
    assert members(x).mean(0)[0] >= limit - 1e-6 and least - 0.005 <= (abs(x - recipe) / [4, 2]).sum() <= least + 1e-5


def test_inputs_that_nearest_does_not_name_are_free():
    np.testing.assert_allclose(loss_and_feasible(read(nearest={"a": 5}), POINTS)[0], (5 - POINTS[:, 0]) / 4)


@pytest.fixture
def squashed(tmp_path, save_model):
    def save(head, seed=0, outputs=2):
        save_model(path := tmp_path / f"{head}{seed}{outputs}.onnx", layers(seed, outputs), head)
        return path

    return save


def test_several_models_with_their_own_orders_scalings_and_heads(squashed):
    def truth(x):
        strength = 100 + 50 * expit(forward(layers(0, 1), (x - [2, 0]) / [2, 1]))[..., 0]
        return strength, np.array([forward(layers(seed, 1), 3 * x[..., ::-1])[..., 0] for seed in (1, 2)])

    strength, slump = truth(GRID)
    limit = float(np.quantile(strength, 0.6))
    first = {"model": squashed("Sigmoid", 0, 1), "inputs": ["a", "b"], "outputs": "strength"}
    first["scaling"] = {"offsets": {"a": 2, "strength": 100}, "factors": [2, 1, 50]}
    second = {"model": [ogojax.mlp(layers(seed, 1)) for seed in (1, 2)], "inputs": ["b", "a"], "outputs": ["slump"]}
    second["scaling"] = {"inputs": {"factors": 1 / 3}}
    keys = {"models": [first, second], "inputs": INPUTS, "minimize": "slump", "constraints": f"strength >= {limit}"}
    study = read_study(None, keys=keys | {"ensemble": "worst"})
    np.testing.assert_allclose(study.predict(GRID).T, [strength, slump.mean(0)], atol=1e-9)
    found = truth(first_design(study))
    assert found[0] >= limit - 1e-4
    assert -1e-4 <= slump.max(0)[strength >= limit].min() - found[1].max() <= 0.005 * np.ptp(slump)


def test_a_target_behind_a_tanh_is_reached_in_physical_units(squashed):
    def truth(x):
        return [20, 0] + [5, -2] * np.tanh(forward(layers(0), x))

    u, v = truth(np.array([1.3, 0.2]))
    scaling = {"outputs": {"offsets": [20, 0], "factors": [5, -2]}}
    study = read(model=squashed("Tanh"), scaling=scaling, target={"u": u, "v": (v - 0.01, v + 0.01)})
    x = first_design(study)
    np.testing.assert_allclose(study.predict(x), truth(x))
    assert abs(truth(x)[0] - u) <= 1e-3 * np.ptp(truth(GRID)[:, 0]) and abs(truth(x)[1] - v) <= 0.01


@pytest.mark.parametrize("text", ["u", "-u", "3 - 2 * u"])
def test_objectives_and_limits_go_through_a_head(squashed, text):
    u = 10 + 5 * expit(forward(layers(0), POINTS))[:, 0]
    value = {"u": u, "-u": -u, "3 - 2 * u": 3 - 2 * u}[text]
    limit = np.quantile(value, 0.41)
    keys = {"model": squashed("Sigmoid"), "scaling": {"offsets": {"u": 10}, "factors": {"u": 5}}}
    study = read(**keys, maximize=text, constraints=[f"{text} <= {limit}", "u <= 99", "v >= 0"])
    (objective,), (loss, feasible) = study.goal.objectives, loss_and_feasible(study, POINTS)
    np.testing.assert_allclose(objective.value(-loss), value)
    np.testing.assert_array_equal(feasible, value <= limit)
    np.testing.assert_allclose(study.room(POINTS)[:, :2].T, [limit - value, 99 - u], atol=1e-9)


def test_the_worst_member_behind_a_head(squashed):
    keys = {"model": [squashed("Sigmoid", seed) for seed in range(3)], "task": "regression", "ensemble": "worst"}
    y = expit(members(POINTS))
    limit = np.quantile(y[..., 1], 0.41)
    study = read(**keys, maximize="u", constraints=f"v >= {limit}")
    loss, feasible = loss_and_feasible(study, POINTS)
    np.testing.assert_allclose(study.goal.objectives[0].value(-loss), y[..., 0].min(0))
    np.testing.assert_array_equal(feasible, y[..., 1].min(0) >= limit)
    assert "averaged before their last sigmoid" in study.warnings[0]


def test_a_sigmoid_on_some_outputs_is_a_head_of_those_alone(squashed):
    onnx = pytest.importorskip("onnx")
    model = onnx.load(path := squashed(None))
    model.graph.node.append(onnx.helper.make_node("Sigmoid", [model.graph.output[0].name], ["p"]))
    model.graph.node.append(onnx.helper.make_node("Softplus", [model.graph.output[0].name], ["deviation"]))
    model.graph.output.extend(onnx.helper.make_tensor_value_info(name, 1, None) for name in ("p", "deviation"))
    onnx.save(model, path)
    keys, y = {"model": path, "outputs": ["steering", "collision"]}, forward(layers(0), POINTS)
    limit = np.median(expit(y[:, 1]))
    study = read(**keys, keep_outputs=[0, 3], target={"collision": (None, limit + 1e-9)})
    np.testing.assert_allclose(study.predict(POINTS).T, [y[:, 0], expit(y[:, 1])])
    np.testing.assert_array_equal(loss_and_feasible(study, POINTS)[0] == 0, expit(y[:, 1]) <= limit + 1e-9)
    with pytest.raises(ValueError, match="keep_outputs"):
        read(**keys, target={"steering": 0})


def test_sigmoids_are_a_classifiers_unless_something_shows_a_regression(squashed):
    logits, path = forward(layers(0), POINTS), squashed("Sigmoid")
    amounts = pd.DataFrame(np.c_[POINTS, expit(logits)], columns=list("abuv"))
    for keys in ({"target": "u"}, {"maximize": "u"}, {"maximize": "u", "data": amounts.round()}):
        keys = {"target": {"u": 1, "v": 0}} if "target" in keys else keys
        np.testing.assert_allclose(read(model=path, **keys).predict(POINTS), logits)
    for keys in (
        {"target": {"u": (0.2, 0.4)}},
        {"maximize": "u", "data": amounts},
        {"maximize": "u", "task": "regression"},
    ):
        np.testing.assert_allclose(read(model=path, **keys).predict(POINTS), expit(logits))


def test_a_probability_may_be_named_in_a_goal_or_a_limit(squashed):
    logits = forward(layers(0), POINTS)
    limit = np.quantile(expit(logits[:, 1]), 0.41)
    study = read(model=squashed("Sigmoid"), minimize="P(u)", constraints=f"P(v) >= {limit}")
    loss, feasible = loss_and_feasible(study, POINTS)
    np.testing.assert_allclose(study.goal.objectives[0].value(loss), expit(logits[:, 0]))
    np.testing.assert_array_equal(feasible, expit(logits[:, 1]) >= limit)
    study = read(model=squashed("Softmax"), maximize="P(v)")
    assert isinstance(study.problem.loss, ogojax.CrossEntropy) and study.problem.target.tolist() == [0, 1]
    np.testing.assert_allclose(study.probabilities(POINTS)["P(v)"], expit(logits[:, 1] - logits[:, 0]))


@pytest.mark.parametrize(
    ("head", "keys", "cause"),
    [
        ("Tanh", {"target": {"u": 1.5}}, "u = 1.5 cannot be reached: 'u' comes from a last tanh.*between -1 and 1"),
        ("Sigmoid", {"target": [0.5, 60]}, "v = 60 cannot be reached.*between 0 and 1"),
        ("Tanh", {"target": {"u": (None, 2)}}, "every design meets this target"),
        ("Tanh", {"maximize": "v", "constraints": "u >= 1"}, "'u >= 1' can never hold"),
        ("Tanh", {"maximize": "u + v"}, "sum with other names is not piecewise linear"),
        ("Tanh", {"maximize": "v", "constraints": "u <= a"}, "sum with other names"),
        ("Tanh", {"target": {"u": 1}, "loss": "cross-entropy"}, "for a classifier"),
        ("Softmax", {"minimize": "P(u)"}, "write `target: u`"),
        ("Softmax", {"target": "u", "task": "regression"}, "ends in a softmax"),
        (None, {"maximize": "u", "ensemble": "worst"}, "there is no ensemble"),
    ],
)
def test_what_a_head_rules_out_is_named(squashed, head, keys, cause):
    with pytest.raises(ValueError, match=cause):
        read(model=squashed(head), **keys)


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"model": []}, "at least one model"),
        ({"model": [ogojax.mlp(layers(0)), ogojax.mlp(layers(0, 1))]}, "member 2 of the ensemble has 2 inputs and 1"),
        ({"ensemble": "worst", "constraints": "u == 1"}, "cannot hold for every member"),
        ({"maximize": None, "nearest": {"c": 1}}, "'c' is not an input"),
        ({"maximize": None, "nearest": {"a": 1}, "inputs.a": 2}, "every input that nearest names is fixed"),
        ({"maximize": None, "trade_off": [{"minimize": "u"}]}, "two or three objectives"),
        ({"maximize": None, "trade_off": ["u", "v"]}, "Say what to do with each objective"),
        ({"maximize": None, "trade_off": {"minimize": "u", "maximize": "2 * u"}}, "one quantity"),
        ({"model": None, "models": [{"inputs": ["a"]}]}, "has no model"),
        ({"model": None, "models": [{"model": ogojax.mlp(layers(0)), "inputs": ["a", "bb"]}]}, "Did you mean 'bb'"),
        ({"model": None, "outputs": None, "models": [{"model": ogojax.mlp(layers(0))}] * 2}, "'y0' is used twice"),
    ],
)
def test_impossible_input_is_named(keys, cause):
    with pytest.raises(ValueError, match=cause):
        read(**{"maximize": "u"} | keys)


def reaches(problem, x):
    return is_reached(problem.objective(), problem.scaled.output_spreads, problem.network(x))


@pytest.mark.parametrize(("value", "allowed"), [(0.002, 2e-6), (0, 1e-3)])
def test_the_worst_member_must_meet_a_value_within_a_share_of_its_size(value, allowed):
    lines = [ogojax.mlp([([[1.0, 0.0]], [offset])]) for offset in (0, 1e-9)]
    problem = read(model=lines, outputs="u", ensemble="worst", target={"u": value}).problem
    assert reaches(problem, [[value + 0.9 * allowed, 0], [value + 1.1 * allowed, 0]]).tolist() == [True, False]


def test_a_value_behind_a_head_must_be_met_in_physical_units(tmp_path, save_model):
    save_model(tmp_path / "tanh.onnx", [([[-1, 0]], [0])], "Tanh")
    scaling = {"outputs": {"offsets": 500, "factors": 1000}}
    problem = read(model=tmp_path / "tanh.onnx", outputs="u", scaling=scaling, target={"u": 1}).problem
    x = np.c_[np.arctanh((500 - np.array([0.9991, 1.0009, 0.9989, 1.0011])) / 1000), np.zeros(4)]
    for each in (problem, backed_off(problem, problem, Margins(np.zeros(0), np.zeros(1), np.zeros(1)), 1.0)):
        assert reaches(each, x).tolist() == [True, True, False, False]
    assert np.isinf(read(target={"u": 1}).problem.slack).all()  # a finite one would change the run's hash


@pytest.mark.parametrize("ensemble", ["mean", "worst"])
def test_a_constraint_may_name_the_objective(ensemble):
    value = 2 * members(POINTS)[..., 0] - POINTS[:, 0] + 3
    value = value.max(0) if ensemble == "worst" else value.mean(0)
    limit = np.quantile(value, 0.41)
    study = read(maximize="2 * u - a + 3", constraints=f"objective <= {limit}", ensemble=ensemble)
    np.testing.assert_array_equal(loss_and_feasible(study, POINTS)[1], value <= limit)
    np.testing.assert_allclose(study.room(POINTS)[:, 0], limit - value, atol=1e-9)
    if ensemble == "mean":  # the row that 0.1 stored
        assert study.problem.output_rows.on_outputs.tolist() == [[0, 0, 1]]


def test_a_constraint_may_name_an_objective_behind_a_head(squashed):
    value = 3 - 2 * expit(forward(layers(0), POINTS))[:, 0]
    limit = np.quantile(value, 0.41)
    study = read(
        model=squashed("Sigmoid"), task="regression", maximize="3 - 2 * u", constraints=f"objective <= {limit}"
    )
    np.testing.assert_array_equal(loss_and_feasible(study, POINTS)[1], value <= limit)


@pytest.mark.parametrize("scaling", ["none", "minmax"])
def test_a_sigmoid_that_is_taken_for_a_regression_gets_a_note_with_the_way_back(squashed, scaling):
    amounts = pd.DataFrame(np.c_[POINTS, expit(forward(layers(0), POINTS))], columns=list("abuv"))
    keys = {"model": squashed("Sigmoid"), "maximize": "u", "data": amounts, "scaling": scaling}
    assert "add `task: classification`" in read(**keys).warnings[0]
    assert "are in logits" in read(**keys, task="classification").warnings[0]
    assert not any("task:" in warning for warning in read(**keys, task="regression").warnings)
