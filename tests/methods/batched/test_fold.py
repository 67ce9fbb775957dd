import numpy as np
import pytest

import ogojax
from ogojax.methods.batched.fold import fold
from ogojax.network.passes import flatten, forward
from tests.oracles import random_layers


@pytest.mark.parametrize("targets", [(), (5,)])
def test_a_wide_last_layer_folds_without_changing_the_loss_or_the_neurons(targets):
    rng = np.random.default_rng(0)
    layers = random_layers([3, 6, 5, 40], seed=0)
    layers[-1][0][:, 0] = layers[-1][0][:, 1]  # the last layer need not have full rank
    domain = ogojax.Polytope([1e5, 0, -1], [1e5 + 1, 1, 1])
    problem = ogojax.Problem(
        ogojax.mlp(layers), rng.normal(size=(*targets, 40)), domain, ogojax.Squares(rng.random(40))
    )
    objective, x = problem.objective(), rng.random((5, 3))
    folded, factor, _ = fold(objective, point_targets=True)
    assert folded.model.outputs == 6
    np.testing.assert_allclose(folded(x) * factor, objective(x), rtol=1e-9)
    neurons = [flatten(forward(each.network, x).z, x) for each in (folded, objective)]
    np.testing.assert_allclose(*neurons, rtol=1e-9)
    assert fold(objective, point_targets=False).objective.model.outputs == 40


def test_a_linear_loss_folds_to_a_multiple_and_an_offset():
    network = ogojax.mlp(random_layers([3, 6, 2], seed=0))
    objective = ogojax.Problem(network, None, ogojax.Polytope([0] * 3, 9), ogojax.Linear([2, -5])).objective()
    (folded, factor, offset), x = fold(objective, True), np.random.default_rng(0).random((5, 3))
    np.testing.assert_allclose(folded(x) * factor + offset, network(9 * x) @ [2, -5])
