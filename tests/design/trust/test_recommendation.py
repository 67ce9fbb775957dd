"""A system with a known truth, and a model of it that errs only where nothing was measured."""

import itertools
import re

import numpy as np
import pandas as pd
import pytest
from scipy.spatial.distance import pdist
from scipy.special import expit

import ogojax
from ogojax.design.reading.study import read_study
from ogojax.design.report import trust
from ogojax.design.searches.candidates import distance_from_data
from ogojax.design.searches.discrete import on_allowed_values
from ogojax.design.searches.trust import recommend
from ogojax.design.searches.trust.back_off import Margins, backed_off
from ogojax.design.searches.trust.witness import Interval, obstacle
from ogojax.design.searches.trust.worst_case import enclose, loss_interval, worst_residuals
from ogojax.methods.protocol import Status

RNG = np.random.default_rng(0)
X = RNG.uniform(0, 4, (400, 2))
X = X[X.sum(axis=1) < 6]  # the corner at (4, 4) was never measured
# Neurons: both sides of a = 2 and of b = 1, then a + b, and one that is on only in that corner.
FIRST = np.array([[1.0, 0], [-1, 0], [0, 1], [0, -1], [1, 1], [1, 1]]), np.array([-2.0, 2, -1, 1, 0, -6.5])
MODEL = ogojax.mlp([FIRST, ([[-1, -1, -1, -1, 0, 20], [0, 0, 0, 0, 1, 0]], [10.0, 0])])


def truth(x):
    a, b = np.atleast_2d(x).T
    return np.column_stack([10 - abs(a - 2) - abs(b - 1), a + b])


DATA = pd.DataFrame(np.hstack([X, truth(X) + 0.05 * RNG.normal(size=X.shape)]), columns=["a", "b", "quality", "mass"])


def study_of(**keys):
    defaults = {"model": MODEL, "data": DATA, "inputs": {"a": [0, 4], "b": [0, 4]}, "outputs": ["quality", "mass"]}
    return read_study(None, keys=defaults | keys)


def solver(name, problem, starts, bounds=None):
    return ogojax.solve(problem, starts, bounds=bounds)


def run(best=((4.0, 4.0),), **keys):
    """The recommendation, its file's columns, and all that is said of it."""
    study = study_of(**keys)
    found = recommend(study, np.array(best), on_allowed_values(solver, study.discrete))
    page = trust.section(study, found)
    assert "nan" not in page and ("<circle" in page) == bool(len(found))
    text = " ".join([trust.headline(study, found), *trust.cautions(study, found), trust.table(study, found)])
    return found, pd.DataFrame({name: values for name, values, _ in trust.columns(study, found)}), text


def test_the_false_peak_is_passed_over_and_named():
    found, table, text = run(maximize="quality")
    names = "a b quality mass quality_low quality_high cautious_loss data_distance status"
    assert list(table) == names.split()
    true = truth(found.x)[:, 0]
    assert true[0] > 9.8 and (table.quality_low <= true).all()
    np.testing.assert_allclose(table.cautious_loss, -table.quality_low)
    assert table.cautious_loss.is_monotonic_increasing and set(table.status) == {Status.CERTIFIED}
    assert len(table) == 20 and pdist(found.x / 4, "chebyshev").min() > 0.01
    assert found.tried.y[:, 0].max() == pytest.approx(35)
    assert f"promises quality = 35, but the highest ever measured is {DATA.quality.max():.3g}" in text
    assert re.search(r"promises quality = 35, but the witness expects between \S+ and \S+ there", text)


def test_constraints_hold_throughout_the_intervals_at_little_cost():
    found, table, text = run([[1.0, 0.5]], minimize="mass", constraints=["8.5 <= quality"])
    assert re.search(r"promises quality = 8.5, but the witness expects between 8\.[34].* may break a constraint", text)
    assert table.constraints_hold.all() and (table.quality_low >= 8.5).all()
    assert (truth(found.x)[:, 0] >= 8.5).all() and truth(found.x)[0, 1] < 1.8  # the true optimum is 1.5


def test_designs_that_meet_a_constraint_only_in_the_model_come_last_and_near_the_data():
    found, table, text = run(minimize="mass", constraints=["quality >= 9.97"])
    assert not table.constraints_hold.any() and "No design keeps the output constraints" in text
    assert truth(found.x)[0, 0] == pytest.approx(9.97, abs=0.01)
    _, table, _ = run(minimize="mass", constraints=["quality >= 9.65"])
    assert 0 < table.constraints_hold.sum() < len(table) and table.constraints_hold.is_monotonic_decreasing


def test_many_targets_with_values_and_ranges():
    found, table, _ = run([[4.0, 4.0]] * 2, target=[{"quality": [8, 9], "mass": [3, 4]}, {"quality": 7, "mass": 4}])
    assert table.target_number.tolist() == [1] * 20 + [2] * 20
    assert table.cautious_loss[0] == 0 and (abs(truth(found.x)[0] - [8.5, 3.5]) < 0.5).all()
    np.testing.assert_allclose(truth(found.x)[20], [7, 4], atol=0.05)


def test_fixed_inputs_and_steps():
    found, _, _ = run(maximize="quality", inputs={"a": {"range": [0, 4], "step": 0.8}, "b": 3})
    assert (found.x[:, 1] == 3).all() and np.allclose(np.sort(found.x[:2, 0]), [1.6, 2.4])


def test_a_trade_off_lists_the_front_of_the_worst_cases():
    found, table, _ = run(trade_off=[{"minimize": "mass"}, {"maximize": "quality"}])
    assert table.mass_high.is_monotonic_increasing and table.quality_low.is_monotonic_increasing
    quality, mass = truth(found.x).T
    assert mass.min() < 0.3 and quality.max() > 9.8 and len(table) > 15
    assert np.median(7 + np.minimum(mass, 3) - quality) < 0.01  # the true front


@pytest.mark.parametrize("data", [DATA, DATA[["a", "b"]]], ids=["measured", "inputs alone"])
def test_a_radius_bounds_the_distance(data):
    found, table, _ = run(maximize="quality", data=data, trust={"radius": 0.05}, merge=0.001)
    np.testing.assert_allclose(table.data_distance, distance_from_data(found.x, X)[0])
    assert 0.04 < table.data_distance.max() <= 0.05


def test_constraints_that_nothing_meets():
    found, table, text = run(np.zeros((0, 2)), minimize="mass", constraints=["quality >= 99"])
    assert len(found) == len(table) == 0 and "No design can be recommended" in text


def test_a_radius_that_nothing_meets():
    found, _, text = run(maximize="quality", inputs={"a": [3.9, 4], "b": [3.9, 4]}, trust={"radius": 0.5})
    assert len(found) == 0 and "No design was found within a data_distance of 0.5" in text


@pytest.mark.parametrize(
    ("data", "reason"),
    [
        (pd.concat([DATA[:12]] * 5), "only 12 of the 20 distinct points"),
        (DATA.assign(quality=1.0 * (DATA.quality > 8)), "labels"),
    ],
)
def test_without_a_witness_the_nearest_come_first_and_nothing_is_promised(data, reason):
    found, table, text = run(maximize="quality", data=data)
    assert reason in text and "no interval" in text and "quality_low" not in table
    assert table.data_distance.is_monotonic_increasing and table.data_distance[0] == 0
    assert found.y[0, 0] == pytest.approx(truth(data[["a", "b"]].to_numpy())[:, 0].max())


def test_an_ensembles_worst_member_keeps_the_constraint_too():
    gloomy = ogojax.mlp([FIRST, ([[-1, -1, -1, -1, 0, 20], [0, 0, 0, 0, 1, 0]], [9.6, 0])])
    study = study_of(model=[MODEL, gloomy], ensemble="worst", minimize="mass", constraints=["quality >= 8"])
    moved = backed_off(study.problem, study.mean_problem, Margins(np.array([0.5]), *np.zeros((2, 2))), 1)
    np.testing.assert_allclose(moved.output_rows.residual(X, moved.network(X))[:, 0], 8.5 - gloomy(X)[:, 0])


def test_a_last_sigmoid_has_physical_intervals_and_a_classifier_has_none(save_model, tmp_path):
    save_model(tmp_path / "m.onnx", [FIRST, ([[-1, -1, -1, -1, 0, 20], [0, 0, 0, 0, 1, 0]], [3, -4])], "Sigmoid")
    noise = 0.02 * np.random.default_rng(1).normal(size=X.shape)
    data = DATA.assign(**dict(zip(["quality", "mass"], (expit(truth(X) - np.array([7, 4])) + noise).T, strict=True)))
    keys = {"model": tmp_path / "m.onnx", "data": data, "maximize": "quality"}
    found, table, _ = run(**keys, task="regression")
    assert 0.87 < table.quality_low[0] < expit(truth(found.x)[0, 0] - 7) < table.quality_high[0] <= 1
    found, table, text = run(**keys, task="classification")
    assert "predicts labels" in text and "P(quality)" in text and "quality_low" not in table


def test_hundreds_of_inputs_get_no_witness():
    x = np.random.default_rng(1).normal(size=(900, 200))
    assert "200 inputs" in obstacle(x, x[:, :1], ["y"])


def test_an_untidy_table_is_ordinary_input():
    data = pd.concat([DATA, DATA[:50]], ignore_index=True)
    data.loc[60, "quality"], data.loc[70:120, "quality"], data["mass"] = 950, np.nan, np.nan
    found, table, text = run(maximize="quality", data=data)
    assert 9.5 < table.quality_low[0] < truth(found.x)[0, 0]
    assert "ignores 1 measurement far from all neighbouring rows: quality = 950" in text and "measured is 9" in text


@pytest.mark.parametrize(
    ("keys", "said"), [({"trust": "none"}, False), ({"data": None}, True), ({"data": DATA[["a", "b", "mass"]]}, True)]
)
def test_nothing_is_recommended_without_measurements_or_trust(keys, said):
    study = study_of(maximize="quality", **keys)
    assert recommend(study, X[:1], solver=None) is None
    assert ("rest on the model alone" in trust.headline(study, None)) == said


@pytest.mark.parametrize(
    ("goal", "loss"),
    [
        ({"maximize": "2 * quality - 3 * mass + a - 1"}, lambda a, quality, mass: 1 - 2 * quality + 3 * mass - a),
        (
            {"target": {"quality": 8, "mass": [2, 3]}, "weights": {"quality": 2}},
            lambda a, quality, mass: 2 * (quality - 8) ** 2 + (mass - mass.clip(2, 3)) ** 2,
        ),
        (
            {"target": {"quality": [8, None], "mass": 2}, "weights": {"mass": 3}, "loss": "l1"},
            lambda a, quality, mass: np.maximum(8 - quality, 0) + 3 * abs(mass - 2),
        ),
        ({"nearest": {"a": 1}}, lambda a, quality, mass: abs(a - 1) / 4),
    ],
)
def test_the_worst_case_is_that_of_the_worst_corner(goal, loss):
    study = study_of(constraints=["quality - 2 * mass >= b"], **goal)
    low, high = truth(X) - [0.3, 1.1], truth(X) + [0.9, 0.2]  # noqa: RUF005
    corners = list(itertools.product(*zip(low.T, high.T, strict=True)))
    enclosure = enclose(study, X, Interval(low, high))
    worst = np.max([loss(X[:, 0], *corner) for corner in corners], axis=0)
    np.testing.assert_allclose(loss_interval(study.mean_problem, enclosure, 0).high, worst, atol=1e-9)
    worst = np.max([X[:, 1] - quality + 2 * mass for quality, mass in corners], axis=0)
    np.testing.assert_allclose(worst_residuals(study.mean_problem, enclosure)[:, 0], worst)


def test_backing_off_leaves_room_in_a_band_and_spares_an_equality():
    constraints = ["8 <= quality", "2 * quality <= 18", "mass == 2", "mass <= 3 * a"]
    problem = study_of(target={"quality": [0, 1], "mass": [None, 5]}, constraints=constraints).problem
    moved = backed_off(problem, problem, Margins(np.array([1.0, 2, 1, 1, 1]), np.ones(2), np.ones(2)), 2)
    np.testing.assert_allclose(moved.output_rows.bound, [-8.45, 17.1, 2, -2, -2])
    np.testing.assert_allclose(np.squeeze(moved.range), [[0.45, -np.inf], [0.55, 3]])
