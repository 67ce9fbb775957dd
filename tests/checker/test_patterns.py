import itertools

import numpy as np

import ogojax
from ogojax.checker import check
from ogojax.checker.patterns import covers
from ogojax.plain import plain_problem
from tests.optimality.cases import hinges

ROWS = [[1, 0], [-1, 0], [0, 1], [0, -1], [1, 1]]


def test_leaves_that_are_accepted_hold_every_pattern():
    rng, patterns, accepted = np.random.default_rng(0), np.array(list(itertools.product((1, -1), repeat=3))), 0
    for _ in range(500):
        sides = rng.integers(-1, 2, (rng.integers(7), 3))
        if covers(sides):
            accepted += 1
            assert (patterns[:, None] * sides >= 0).all(axis=2).any(axis=1).all()
    assert accepted > 50 and covers(patterns) and not covers(patterns[1:])


def test_a_proof_holds_for_its_own_weights_only():
    problem = hinges(ROWS, [1, 1, 1, 1, -0.9])
    proof = ogojax.certify(problem, [0, 0])
    arguments = [0, 0], None, None, proof.tol
    assert check(*plain_problem(problem), *arguments, patterns=proof.patterns).passed.all()
    assert not check(*plain_problem(hinges(ROWS, [1, 1, 1, 1, -1.1])), *arguments, patterns=proof.patterns).passed.any()
