import numpy as np
import pytest

import ogojax
from ogojax.bounding.mixed_integer.encoding import anderson_cuts, encode
from ogojax.bounding.mixed_integer.program import minimise
from ogojax.network.bounds import Interval
from ogojax.network.passes import forward
from tests.optimality.cases import every_layer
from tests.oracles import random_layers


def encoded(network, lower=0.0, upper=1.0, tighten_until=np.inf):
    domain = ogojax.Polytope(-np.ones(network.inputs), 1.0)
    objective = ogojax.Problem(network, np.zeros(network.outputs), domain).objective()
    box = Interval(np.full(network.inputs, lower), np.full(network.inputs, upper))
    x = np.random.default_rng(0).uniform(lower, upper, (500, network.inputs))
    return objective, encode(objective, box, tighten_until, np.inf), x


@pytest.mark.parametrize("box", [(0.0, 1.0), (0.6, 0.8)])
def test_every_input_is_a_point_of_the_model(box):
    objective, encoding, x = encoded(every_layer(), *box)
    v, program = encoding.lift(x), encoding.program
    np.testing.assert_allclose(encoding.output(v), objective.model(x), atol=1e-12)
    np.testing.assert_allclose(encoding.point(v), x)
    assert (v @ program.A_ub.T <= program.b_ub + 1e-12).all() and v.min() >= 0 and v.max() <= 1


def test_stable_neurons_get_no_binary():
    objective, encoding, x = encoded(ogojax.mlp(random_layers((3, 12, 12, 1), 0)), 0.5, 0.6)
    on = np.hstack(forward(objective.model, x).z) > 0
    assert (on.any(axis=0) & ~on.all(axis=0)).sum() <= len(encoding.binaries) < 12


def test_programs_tighten_the_big_ms():
    network = ogojax.mlp(random_layers((3, 12, 12, 1), 0))
    loose, tight = (encoded(network, tighten_until=until)[1].layers[1] for until in (-np.inf, np.inf))
    assert (tight.high - tight.low).sum() < 0.95 * (loose.high - loose.low).sum()


def test_andersons_cuts_raise_the_relaxation_and_keep_every_input():
    _, encoding, x = encoded(ogojax.mlp(random_layers((3, 12, 12, 1), 0)))
    cost = encoding.output.slopes[:, 0]
    before = minimise(encoding.program, cost, np.inf)
    A, b = anderson_cuts(encoding, before.x)
    corners = np.vstack([x, x.round()])
    assert len(b) and (A @ before.x > b).all() and (encoding.lift(corners) @ A.T <= b + 1e-12).all()
    assert minimise(encoding.program.with_inequalities(A, b), cost, np.inf).value > before.value + 1e-3
