from collections import Counter

import numpy as np
import pytest

import ogojax
from tests.optimality.sweep import assert_proof_holds, examine
from tests.optimality.tiny import Tiny, candidates, tiny, true_loss
from tests.oracles import figure_one


def test_no_verdict_contradicts_brute_force():
    total = sum((examine(seed) for seed in range(56)), Counter())
    assert total["proved by masks"] > 50 and total["proved by patterns"] and total["not_optimal"] > 50
    assert not total["undecided"] and not total["global optima without a certificate"]


@pytest.mark.parametrize("seed", range(12))
def test_brute_force_is_below_every_sample(seed):
    case = tiny(seed)
    x = case.problem.domain.sample(2000)
    x = x[(case.problem.output_rows.residual(x, case.problem.network(x)) <= 0).all(axis=1)]
    assert true_loss(case, candidates(case)[0]).min() <= true_loss(case, x).min() + 1e-12


def test_the_sweep_catches_a_false_certificate():
    problem = figure_one()
    case = Tiny("figure one", [(layer.weight, layer.bias) for layer in problem.network.layers[::2]], problem)
    assert not ogojax.certify(problem, [4.0])
    with pytest.raises(AssertionError, match="its regions reach"):
        assert_proof_holds(case, candidates(case), np.array([4.0]), 0.0, 1e-6, np.ones(5), np.zeros(0))
