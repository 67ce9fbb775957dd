"""On real measurements, a model of a third kind must agree with the recommended designs."""

import pandas as pd
import pytest
from sklearn.ensemble import GradientBoostingRegressor

import ogojax
from ogojax.experiments.worth.cases import Recipe, trained_layers

COST = "0.11 * cement + 0.06 * slag + 0.04 * ash + 3 * superplastic + 0.01 * coarseagg + 0.007 * fineagg"
GOALS = {
    "strongest": ({"maximize": "strength"}, 60),
    "cheapest": ({"minimize": COST, "constraints": ["strength >= 50"]}, 45),
}


@pytest.fixture(scope="module")
def concrete(networks):
    data = pd.read_csv(networks / "concrete_yeh.csv")
    inputs = data.drop(columns="strength")
    model = ogojax.mlp(trained_layers(inputs.to_numpy(), data[["strength"]].to_numpy(), 0, Recipe()))
    trees = GradientBoostingRegressor(n_estimators=300, max_depth=4, random_state=0).fit(inputs, data.strength)
    return {"model": model, "data": data, "inputs": list(inputs), "outputs": ["strength"]}, trees


@pytest.mark.parametrize("name", GOALS)
def test_boosted_trees_confirm_the_first_five_designs(concrete, name):
    (keys, trees), (goal, least) = concrete, GOALS[name]
    designs = ogojax.find_designs(**keys, **goal)
    assert trees.predict(designs.recommended[keys["inputs"]][:5]).min() >= least
    assert trees.predict(designs.candidates[keys["inputs"]][:1]) < designs.candidates.strength[0] - 5
