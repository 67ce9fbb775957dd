"""The design benchmark's oracles and verdicts."""

import numpy as np
import pandas as pd
import pytest

import ogojax
from ogojax.experiments.design import cases, peers
from ogojax.experiments.design.hypervolume import hypervolume
from ogojax.experiments.design.targets import targets
from ogojax.experiments.training import initial_layers


@pytest.mark.parametrize("objectives", [2, 3])
def test_the_hypervolume_is_the_count_of_dominated_cubes(objectives):
    points = np.random.default_rng(0).integers(10, size=(12, objectives))
    cubes = np.indices([8] * objectives).reshape(objectives, -1).T
    assert hypervolume(1.0 * points, 8.0) == (points[:, None] <= cubes).all(axis=2).any(axis=0).sum()


def test_a_design_off_its_allowed_values_ends_the_benchmark():
    inputs = {"size": cases.STEPPED, "kind": cases.CATEGORY}
    assert cases.points_of(pd.DataFrame({"size": [0.25], "kind": ["c"]}), inputs).tolist() == [[0.25, 0, 0, 1]]
    with pytest.raises(AssertionError, match="size"):
        cases.points_of(pd.DataFrame({"size": [0.25 + 1e-12], "kind": ["c"]}), inputs)


def test_omlt_keeps_to_the_allowed_values(monkeypatch):
    """|x - 0.3| summed over the inputs: each input's optimum is its allowed value nearest to 0.3."""
    pytest.importorskip("omlt")
    layers = [(np.vstack([np.eye(20), -np.eye(20)]), np.repeat([-0.3, 0.3], 20)), (np.ones((1, 40)), np.zeros(1))]
    monkeypatch.setattr(cases, "surrogate", lambda *_, **__: layers)
    assert peers.omlt([40], 0, 60.0)["value"] == pytest.approx(7 * 0.05 + 0.7 + 2 * 0.3, abs=1e-5)


def test_nsga2_returns_a_front_for_each_moment(monkeypatch):
    pytest.importorskip("pymoo")
    monkeypatch.setattr(cases, "surrogate", lambda sizes, seed: initial_layers(sizes, seed))
    assert [np.shape(front)[1] for front in peers.nsga2([8], 0, 4, 2, 10, [0.0, 0.05])] == [2, 2]


def test_the_worst_seed_decides_a_target():
    table = pd.DataFrame({"starts": [1, 1, 2, 2, 3, 3], "% of the grid's": [100, 98.9, 100, 99.5, 100, 99.95]})
    assert targets({"grid": table})["result"].tolist() == ["missed", "met", "aim met"]


def test_a_front_over_many_inputs_is_certified_although_its_starts_are_nearly_optimal():
    keys = cases.trade_off([40, 40], seed=4, inputs=50, objectives=2).keys
    front = ogojax.find_designs(**keys, starts=32, seed=4).candidates
    assert len(front) >= 16 and front.certified.all()
