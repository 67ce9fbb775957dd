from collections import Counter

import pytest

from ogojax.bounding import dual
from tests.bounding.sweep import examine


def test_no_bound_or_answer_contradicts_brute_force():
    total = sum(map(examine, range(42)), Counter())
    assert total["as shipped: optimal"] == 9 and total["HiGHS at once: optimal (by HiGHS)"]
    assert total["verify: sat"] + total["verify: unsat"] == 10 and total["verify: sat"] and total["verify: unsat"]


def test_the_sweep_catches_a_bound_that_is_too_high(monkeypatch):
    tangent = dual._tangent
    monkeypatch.setattr(dual, "_tangent", lambda task, y: (tangent(task, y)[0] + 0.1, tangent(task, y)[1]))
    with pytest.raises(AssertionError, match=r"above the optimum|FAILS"):
        examine(6)
