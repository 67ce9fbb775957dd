from types import SimpleNamespace

import numpy as np
import pytest

from ogojax import Status
from ogojax.experiments.compare import endings
from ogojax.experiments.metrics import Run, best_known, confidence_band, shared_seconds
from ogojax.experiments.paper import claims
from ogojax.solving.solution import History

# Two starts share two steps, and then start 1 takes one alone.
TWO_STARTS = [
    (0, 0.0, 9.0, 0, "start"),
    (1, 0.0, 8.0, 0, "start"),
    (0, 2.0, 5.0, 1, "primal"),
    (1, 2.0, 6.0, 1, "primal"),
    (0, 6.0, 4.0, 2, "dual"),
    (1, 6.0, 3.0, 2, "primal"),
    (1, 7.0, 1.0, 3, "dual"),
]


def made_up_run(entries):
    """A run from the entries of its history: (start, seconds, loss, evaluations, phase)."""
    history = History(*map(np.array, zip(*entries, strict=True)))
    loss = np.array([history.loss[history.start == start].min() for start in np.unique(history.start)])
    return Run(SimpleNamespace(history=history, loss=loss))


def test_each_start_gets_its_share_of_each_step():
    run = made_up_run(TWO_STARTS)
    assert run.spent("seconds").tolist() == [3, 4]
    assert run.spent("evaluations").tolist() == [2, 3]
    assert run.phase_seconds() == {"primal": 2, "dual": 1.5}
    assert (run.initial_loss.tolist(), run.primal_loss.tolist()) == ([9, 8], [5, 3])
    assert run.loss_within("seconds", np.array([0.5, 1, 3.5, 100])).tolist() == [[9, 8], [5, 6], [4, 3], [4, 1]]


def test_the_clocks_of_several_chunks_add_up():
    run = made_up_run([*TWO_STARTS, (2, 0.5, 7.0, 0, "start"), (2, 3.0, 2.0, 1, "primal")])
    assert shared_seconds(run.solution.history).sum() == 7 + 3
    assert run.spent("seconds").tolist() == [3, 4, 3]


def test_a_start_that_ran_alone_keeps_its_clock_and_the_others_get_the_mean():
    first, second = (
        [(0, 0.0, 9.0, 0, "start"), (0, 10.0, 4.0, 2, "dual")],
        [(1, 0.0, 8.0, 0, "start"), (1, 1.0, 6.0, 1, "primal"), (1, 30.0, 1.0, 3, "dual")],
    )
    third = [(2, 0.0, 7.0, 0, "start"), (2, 1.0, 5.0, 1, "primal"), (2, 3.0, 2.0, 4, "primal")]
    run = Run(made_up_run(TWO_STARTS + third).solution, made_up_run(first + second))
    assert run.spent("seconds alone").tolist() == [10, 30, (20 + 40) / 2]
    assert run.steps["seconds alone"].iloc[-2] == (5 + 1) / 2
    assert run.spent("seconds").tolist() == [3, 4, 3]


def test_the_band_of_many_starts_is_two_standard_errors_wide_on_each_side():
    values = np.random.default_rng(0).normal(5, [[1], [3]], (2, 400))
    low, high = confidence_band(values)
    errors = 1.96 * values.std(axis=1) / 20
    np.testing.assert_allclose([values.mean(axis=1) - low, high - values.mean(axis=1)], [errors, errors], rtol=0.1)


def test_the_best_known_loss_is_taken_start_by_start():
    other = made_up_run([*TWO_STARTS[:2], (0, 1.0, 2.0, 1, "primal"), (1, 1.0, 7.0, 1, "primal")])
    assert best_known([made_up_run(TWO_STARTS), other]).tolist() == [2, 1]


def descent(*steps):
    """One start from the loss 100, by (seconds, evaluations, loss)."""
    return made_up_run([(0, 0.0, 100.0, 0, "start"), *((0, s, loss, e, "primal") for s, e, loss in steps)])


@pytest.mark.parametrize(("seconds", "holds", "text"), [(2, True, "80.0"), (3, False, "70.0"), (30, False, "3 times")])
def test_the_saving_is_against_the_pgo_setting_with_the_best_loss(seconds, holds, text):
    runs = {"OGO": descent((seconds, 1, 0)), "PGO-poor": descent((1000, 1, 50)), "PGO-good": descent((10, 1, 1))}
    finding = claims.saving(runs, "seconds")
    assert finding.holds is holds
    assert text in finding.measured


def test_claims_are_decided_apart_in_seconds_and_in_evaluations():
    runs = {"OGO": descent((10, 1, 5), (20, 2, 0)), "PGO": descent((1, 100, 8), (2, 200, 1))}
    table = claims.claims({"material": runs, "S1": runs, "S2": runs})
    holds = table.assign(holds=table.verdict == "holds").groupby("counted in").holds.agg(list).to_dict()
    assert holds == {
        "seconds": [False, False, False, True],
        "evaluations": [True, True, True, False],
        "final loss": [False],  # one start cannot rule out chance
    }
    assert claims.evaluation_costs({"S1": runs}).ratio.tolist() == pytest.approx([1000])


def test_claims_are_decided_again_for_one_start_at_a_time():
    ogo = Run(descent((10, 1, 5), (20, 2, 0)).solution, descent((20, 1, 5), (40, 2, 0)))
    pgo = Run(descent((1, 100, 8), (2, 200, 1)).solution, descent((100, 100, 8), (200, 200, 1)))
    runs = {"OGO": ogo, "PGO": pgo, "default": descent((1, 1, 0))}
    table = claims.claims({"material": runs}).iloc[:3]
    assert list(zip(table["counted in"], table.verdict, table["we measure"], strict=True)) == [
        ("seconds", "does not hold", "10 to 10 times as much as PGO"),
        ("seconds alone", "holds", "80.0 to 80.0% less than PGO"),
        ("evaluations", "holds", "99.0 to 99.0% less than PGO"),
    ]
    assert claims.evaluation_costs({"S1": runs})["ratio alone"].tolist() == pytest.approx([20])


def test_a_method_that_ends_behind_is_never_ahead():
    runs = {"OGO": descent((1, 1, 5)), "PGO": descent((10, 10, 1))}
    assert claims.race(runs, "seconds") == (
        True,
        False,
        "OGO leads early; PGO leads from 10 s on; the final means are within chance",
    )
    assert not claims.ahead(runs, "seconds").holds
    assert not claims.behind_then_ahead(runs, "seconds").holds


def test_a_claim_needs_both_sides():
    assert claims.claims({"S1": {"OGO": descent((1, 1, 5))}}).empty


def test_each_failed_claim_gets_its_reason_from_the_runs():
    runs = {"OGO": descent((10, 1, 5), (20, 2, 0)), "PGO": descent((1, 100, 8), (2, 200, 1))}
    table = claims.claims({"S1": runs, "S2": runs})
    assert table["why not"].fillna("").tolist() == [
        "it holds in evaluations, but one costs OGO 1,000 times as much",
        "",
        "",
        "OGO does better than claimed: it already leads early",
    ]
    late = {"OGO": descent((10, 10, 1)), "PGO": descent((1, 1, 5))}
    assert claims.why_not(late, claims.ahead, "seconds").endswith("takes 10 s a start, and PGO's 1 s")
    worse = {"OGO": descent((1, 1, 5)), "PGO": descent((10, 10, 1))}
    assert claims.why_not(worse, claims.ahead, "evaluations").startswith("PGO's mean loss ends lower")


@pytest.mark.parametrize(
    ("losses", "tally", "size"), [([1, 2, 1.5], "3 of 3", "by more"), ([1, 9, 4], "2 of 3", "by no more")]
)
def test_a_difference_in_the_final_loss_is_set_against_chance(losses, tally, size):
    def ending_at(values):
        return SimpleNamespace(solution=SimpleNamespace(loss=np.array(values, float)))

    holds, text = claims.lower_loss({"OGO": ending_at(losses), "PGO": ending_at([5, 5, 5])}, "OGO", "PGO")
    assert holds is (size == "by more") and tally in text and size in text


def test_endings_count_each_status():
    solution = SimpleNamespace(status=[Status.STALLED, *[Status.ALL_PATTERNS] * 2], gap=[np.inf, 1.0, 3.0])
    assert endings({"OGO": Run(solution)}).iloc[0].tolist() == ["OGO", "2 all_patterns, 1 stalled", 3]
