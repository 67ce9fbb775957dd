"""A result in format 2. Every later release must open it: never change or regenerate its files.

It has two targets, a box for each start, the default tolerance, a proof by patterns, and every status that is a claim.
"""

from pathlib import Path

import numpy as np

import ogojax
from ogojax.results import check_result

FOLDER = Path(__file__).parent / "version-2"


def test_every_field_opens():
    result = ogojax.open_result(FOLDER)
    solution, run = result.solution, result.manifest.run
    assert (result.manifest.format_version, run.tol, run.chunk_size, result.complete) == (2, None, 8, True)
    assert [each[:8] for each in (run.model, run.problem, run.bounds)] == ["4aed59bd", "4671866b", "17090750"]
    statuses = "target_reached certified certified undecided plateau infeasible empty_box certified certified"
    assert list(map(str, solution.status)) == statuses.split()
    np.testing.assert_allclose(solution.loss, [0, 0.5, 0.125, 1.125, 0.78125, 1.125, np.inf, 1.125, 2e-6], rtol=1e-5)
    assert np.flatnonzero(solution.reached).tolist() == [solution.best] == [0]
    assert [end[7].tolist() for end in solution.bounds] == [[1, 0.5, 0.1], [1, 1, 0.1]]
    assert np.flatnonzero(solution.violation).tolist() == [5, 6]
    assert [len(proof.sides) if proof else 0 for proof in solution.patterns] == [0, 2, 0, 0, 0, 0, 0, 0, 0]


def test_its_claims_hold():
    check = check_result(FOLDER)
    assert check.passed and check.claimed == 6
