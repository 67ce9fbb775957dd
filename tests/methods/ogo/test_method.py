from dataclasses import replace
from itertools import count

import numpy as np
import pytest
from scipy.optimize import linprog

import ogojax
from ogojax import OGO, Status
from ogojax.methods.ogo import ERRATA, method
from ogojax.methods.ogo.cuts import cuts_at
from ogojax.methods.ogo.patterns import PatternRecord
from ogojax.numerics import highs
from ogojax.numerics.lp import Outcome, stopping
from ogojax.numerics.warm_start import WarmProgram
from tests.oracles import figure_one, least_mse_by_enumeration, random_layers

LAYERS, TARGET = random_layers([2, 5, 4, 2], 3), np.array([1.5, -1.0])
SQUARE = ogojax.Polytope([-2, -2], [2, 2])
PROBLEM = ogojax.Problem(ogojax.mlp(LAYERS), TARGET, SQUARE)
STARTS = SQUARE.sample(4, seed=1)
# The loss is 1 + |x - 0.3| + 2 |y - 0.6|, so the optimum lies on four kinks.
CORNER = ogojax.Problem(
    ogojax.mlp([([[1, 0], [-1, 0], [0, 1], [0, -1]], [-0.3, 0.3, -0.6, 0.6]), ([[1, 1, 2, 2]], [1])]),
    None,
    ogojax.Polytope([0, 0], [1, 1]),
    ogojax.Linear([1]),
)
# With no room for the step size, the primal phase never runs. In two dimensions it leaves the dual phase little to do.
DUAL = OGO(min_step=0.1, max_step=0.1)


def run(ogo, problem, starts):
    """Every state of a run from points in the user's units."""
    objective = problem.objective()
    states = [ogo.init(objective, problem.domain.to_unit(np.array(starts, float)), None)]
    while any(search.status is None for search in states[-1].searches):
        states.append(ogo.step(objective, states[-1])[0])
    return states


def last(ogo, problem, start):
    return run(ogo, problem, [start])[-1].searches[0]


def test_figure_one_ends_at_its_three_types_and_leaves_the_one_sided_optima():
    solution = ogojax.solve(figure_one(), [[0.1], [1.0], [1.9], [2.5], [4.0], [4.6]], OGO(), tol=1e-6)
    np.testing.assert_allclose(solution.x[:, 0], [0.5, 0.5, 0.5, 3, 3, 4.6], atol=1e-3)
    assert list(solution.status) == [Status.TARGET_REACHED] * 3 + [Status.ALL_PATTERNS] * 2 + [Status.PLATEAU]


def test_visited_patterns_accept_the_edge_of_the_plateau_as_the_paper_warns():
    edge = [4 + 1e-9]
    visited, everything = last(OGO(termination="visited"), figure_one(), edge), last(OGO(), figure_one(), edge)
    assert (visited.status, visited.best.loss) == (Status.VISITED_PATTERNS, pytest.approx(1.25**2))
    assert everything.best.loss <= 0.2501


@pytest.mark.parametrize(
    "ogo", [OGO(), DUAL, replace(DUAL, feasibility_cuts="farkas"), replace(DUAL, max_cuts=4, precheck=False)]
)
@pytest.mark.parametrize("rows", [{}, {"A_ub": [[1, 1], [-1, 2]], "b_ub": [0.5, 1]}, {"A_eq": [[1, 2]], "b_eq": [1]}])
def test_all_patterns_means_that_enumeration_finds_nothing_better_nearby(ogo, rows):
    domain = ogojax.Polytope([-2, -2], [2, 2], **rows)
    solution = ogojax.solve(ogojax.Problem(PROBLEM.network, TARGET, domain), 2, replace(ogo, epsilon=1e-7), seed=2)
    assert set(solution.status) <= {Status.ALL_PATTERNS, Status.PLATEAU}
    for x, loss in zip(solution.x, solution.loss, strict=True):
        assert loss <= least_mse_by_enumeration(LAYERS, TARGET, domain, x - 1e-3, x + 1e-3) + 1.1e-7


def test_all_patterns_speaks_only_of_the_regions_that_touch_the_point():
    """The loss falls by 5e-5 up to a kink at 0.501, and by another 0.199 beyond it."""
    network = ogojax.mlp([([[1.0]] * 3, [1, -0.501, -0.7]), ([[-0.05, -0.95, 11]], [0])])
    problem = ogojax.Problem(network, None, ogojax.Polytope([0], [1]), ogojax.Linear([1]))
    solution = ogojax.solve(problem, [[0.5]], DUAL, tol=1e-4)
    assert (solution.status[0], solution.x[0, 0], solution.certified[0]) == (Status.ALL_PATTERNS, 0.5, False)
    assert network([0.7])[0] == pytest.approx(solution.loss[0] - 0.19905)


def test_a_smooth_optimum_within_epsilon_leaves_one_cut_a_gap_near_its_root():
    """The loss is 1 + x², whose tangent falls by 2|x| for each unit of the way to the far bound."""
    network = ogojax.mlp([([[1.0], [0.0]], [0.0, 1.0])])
    problem = ogojax.Problem(network, [0, 0], ogojax.Polytope([-1], [1]), ogojax.Squares([1, 1]))
    loose, tight = (ogojax.solve(problem, [[0.7]], replace(DUAL, epsilon=each), tol=1e-3) for each in (1e-3, 1e-8))
    distance = abs(loose.x[0, 0])
    assert loose.status[0] is tight.status[0] is Status.ALL_PATTERNS
    assert distance**2 < 1e-3 < loose.gap[0] == pytest.approx(2 * distance * (1 + distance))
    assert tight.certified[0] and not loose.certified[0]


@pytest.mark.parametrize("workers", [1, 2])
def test_a_stop_is_heard_within_a_step_and_the_starts_passed_over_lose_nothing(workers):
    ogo, objective, asked = OGO(workers=workers, max_iterations=20), PROBLEM.objective(), count()
    state = ogo.init(objective, SQUARE.to_unit(STARTS), None)
    with stopping(lambda: next(asked) >= 2):
        state, report = ogo.step(objective, state)
    assert sorted(report.evaluations) == [1, 1, 2, 2]
    while not report.done.all():
        state, report = ogo.step(objective, state)
    np.testing.assert_allclose(report.x, [search.best.point for search in run(ogo, PROBLEM, STARTS)[-1].searches])


@pytest.mark.parametrize("ogo", [OGO(epsilon=1e-7), replace(DUAL, epsilon=1e-7)], ids=["primal", "dual"])
@pytest.mark.parametrize("rows", [{}, {"A_ub": [[1, 1]], "b_ub": [0.5]}])
def test_each_start_stays_in_its_box_and_ends_at_an_optimum_of_that(ogo, rows):
    domain = ogojax.Polytope([-2, -2], [2, 2], **rows)
    lower, upper = np.array([[-2, -2], [0, -0.5], [0.3, -2]]), np.array([[-1, -1.5], [0.5, 0.5], [0.3, 2]])
    problem = ogojax.Problem(PROBLEM.network, TARGET, domain)
    objective = replace(problem.objective(), lower=domain.to_unit(lower), upper=domain.to_unit(upper))
    state, report = ogo.step(objective, ogo.init(objective, objective.lower, None))
    while not report.done.all():
        state, report = ogo.step(objective, state)
    for search, low, high in zip(state.searches, lower, upper, strict=True):
        trials, x = domain.from_unit(search.cuts.point), domain.from_unit(search.best.point)
        assert ((low - 1e-12 <= trials) & (trials <= high + 1e-12)).all() and domain.contains(trials).all()
        near = np.maximum(x - 1e-3, low), np.minimum(x + 1e-3, high)
        assert search.status is Status.ALL_PATTERNS
        assert search.best.loss <= least_mse_by_enumeration(LAYERS, TARGET, domain, *near) + 1.1e-7


def test_near_the_floor_the_default_epsilon_narrows_and_a_given_one_does_not():
    """The loss is x², and `tol` is a thousand times the loss at which the target counts as reached."""
    objective = ogojax.Problem(ogojax.mlp([([[1.0]], [0.0])]), [0.0], ogojax.Polytope([-1], [2])).objective(1e-2)
    objective, ends = replace(objective, floor_tol=np.array(1e-5)), []
    for ogo in (DUAL, replace(DUAL, epsilon=1e-2)):
        state, report = ogo.step(objective, ogo.init(objective, np.array([[0.9]]), None))
        while not report.done.all():
            state, report = ogo.step(objective, state)
        ends.append((report.status[0], report.loss[0]))
    assert [status for status, _ in ends] == [Status.TARGET_REACHED, Status.ALL_PATTERNS]
    assert ends[0][1] <= 1e-5 < ends[1][1] < 1e-2


def test_past_the_cap_the_status_says_that_only_visited_patterns_were_examined():
    searches = [state.searches[0] for state in run(OGO(max_patterns=4), CORNER, [[0.3, 0.6]])]
    everything, capped = searches[-1], last(OGO(max_patterns=3), CORNER, [0.3, 0.6])
    assert (everything.status, capped.status) == (Status.ALL_PATTERNS, Status.VISITED_PATTERNS)
    quadrants = {np.array([right, not right, up, not up]).tobytes() for right in (True, False) for up in (True, False)}
    assert quadrants <= {search.region.pattern.tobytes() for search in searches if search.region}


def test_the_boundary_tolerance_decides_whether_a_near_kink_is_examined():
    start = [4 + 5e-4]  # 1e-4 of the box from the plateau's edge
    assert last(OGO(boundary_tolerance=1e-5), figure_one(), start).best.loss == pytest.approx(1.25**2)
    assert last(OGO(boundary_tolerance=1e-3), figure_one(), start).best.loss <= 0.2501


@pytest.mark.parametrize(("precheck", "expected"), [(True, 3.5), (False, 4.5)])
def test_the_precheck_takes_the_downhill_pattern_first(precheck, expected):
    objective = figure_one().objective()
    cuts = cuts_at(objective, np.array([[4 + 1e-9], [4.5], [3.5]]) / 5, 1e-6)
    pattern, _ = next(PatternRecord(OGO(precheck=precheck), objective, cuts[0]).open_patterns(cuts))
    np.testing.assert_array_equal(pattern, expected > np.arange(5))


def test_step_sizes_follow_algorithm_3_1():
    ogo = OGO(epsilon=1e-4, neighbourhood=0.1)
    searches = [state.searches[0] for state in run(ogo, PROBLEM, STARTS[:1])]
    size, floor, best = 0.01, 1e-4 * np.sqrt(2), searches[0].best.loss
    for search in {search.cuts[-1].number: search for search in searches}.values():
        if search.cuts[-1].number:
            loss = search.cuts[-1].loss
            size, best = min(1.5 * size, 0.1) if loss < best else max(0.9 * size, floor), min(loss, best)
        assert (search.step_size, search.best.loss) == (pytest.approx(size), best)


def test_history_has_both_phases_in_order_and_counts_evaluations():
    history = ogojax.solve(CORNER, [[0.9, 0.1]], OGO()).history
    assert list(dict.fromkeys(history.phase)) == ["start", "primal", "dual"]
    primal = history.phase == "primal"
    np.testing.assert_array_equal(history.evaluations[primal], 2 + np.arange(primal.sum()))
    assert (np.diff(history.loss) <= 1e-15).all()


def test_the_iteration_limit_counts_trials():
    search = last(OGO(max_iterations=3), PROBLEM, STARTS[0])
    assert (search.status, search.evaluations) == (Status.ITERATION_LIMIT, 4)


def test_threads_change_nothing():
    serial, threaded = (run(OGO(workers=workers), PROBLEM, STARTS)[-1] for workers in (1, 2))
    for one, other in zip(serial.searches, threaded.searches, strict=True):
        np.testing.assert_array_equal(one.best.point, other.best.point)
        assert (one.status, one.evaluations) == (other.status, other.evaluations)


@pytest.mark.parametrize("ogo", [OGO(max_iterations=40), DUAL], ids=["primal", "dual"])
@pytest.mark.parametrize("patch", [None, (highs, "is_usable", lambda: False), (method, "KEPT_ENTRIES", 0)])
def test_each_subproblem_of_a_run_ends_at_the_optimum_that_linprog_finds_from_scratch(ogo, patch, monkeypatch):
    if patch:
        monkeypatch.setattr(*patch)
    answers = [state.searches[1].approximation for state in run(ogo, PROBLEM, STARTS[:2])[1:]]
    assert "RLOA" in {answer.name for answer in answers} or len(answers) == 40
    for _, x, value, _, (slopes, offsets, walls), _ in answers:
        best = linprog(
            [0, 0, 1], np.column_stack([slopes, walls - 1.0]), -offsets, bounds=[(0, 1), (0, 1), (None, None)]
        )
        assert value == pytest.approx(best.fun, abs=1e-7)
        assert (slopes @ x + offsets <= np.where(walls, 0, value) + 1e-7).all()


def test_a_failed_lp_costs_one_start(monkeypatch):
    clean, solve, calls = ogojax.solve(PROBLEM, STARTS, OGO()), WarmProgram.solve, count()

    def failing_once(*program, **options):
        return solve(*program, **options)._replace(**{} if next(calls) else {"outcome": Outcome.FAILED})

    monkeypatch.setattr(WarmProgram, "solve", failing_once)
    solution = ogojax.solve(PROBLEM, STARTS, OGO(workers=1))
    assert solution.status[0] is Status.LP_FAILED
    np.testing.assert_allclose(solution.x, [STARTS[0], *clean.x[1:]], atol=1e-9)


@pytest.mark.parametrize("name", ERRATA)
def test_each_printed_form_changes_a_run(name):
    ogo = DUAL if name.startswith(("dual", "feasibility")) else OGO(epsilon=1e-2)
    case = (figure_one(), [4 + 1e-9]) if name == "noa_proof" else (CORNER, [0.9, 0.1])
    corrected, printed = (last(replace(ogo, as_printed=names, max_iterations=60), *case) for names in ([], [name]))
    assert [printed.status, *(cut.loss for cut in printed.cuts)] != [
        corrected.status,
        *(cut.loss for cut in corrected.cuts),
    ]


def test_printed_forms_fail_as_documented():
    def printed(name, problem, start, **settings):
        return last(OGO(as_printed=name, max_iterations=150, **settings), problem, start)

    assert last(OGO(max_iterations=150), CORNER, [0.9, 0.1]).status is Status.ALL_PATTERNS
    assert printed("dual_termination", CORNER, [0.9, 0.1]).status is Status.ITERATION_LIMIT
    assert printed("kept_cuts", CORNER, [0.9, 0.1]).status is Status.ITERATION_LIMIT
    assert last(replace(DUAL, as_printed="feasibility_mask"), figure_one(), [3.5]).status is Status.STALLED
    assert printed("noa_proof", figure_one(), [4 + 1e-9]).best.loss == pytest.approx(1.25**2)
    assert run(OGO(epsilon=1e-2, as_printed="first_step"), CORNER, [[0.9, 0.1]])[0].searches[0].dual
    assert not run(OGO(epsilon=1e-2), CORNER, [[0.9, 0.1]])[0].searches[0].dual


@pytest.mark.parametrize(
    "settings",
    [
        {"step_size": 0},
        {"step_size": 1.5},
        {"step_size": "0.1"},
        {"neighbourhood": -1},
        {"epsilon": np.nan},
        {"min_step": 0.5, "max_step": 0.1},
        {"max_step": 2},
        {"shrink": 1},
        {"grow": 1},
        {"max_iterations": 1.5},
        {"boundary_tolerance": 0},
        {"feasibility_cuts": "dual"},
        {"termination": None},
        {"max_patterns": 0},
        {"precheck": "no"},
        {"max_cuts": 1},
        {"workers": True},
        {"as_printed": ["dual_steps"]},
        {"as_printed": True},
    ],
)
def test_bad_settings_are_refused_by_name(settings):
    with pytest.raises(ValueError, match=f"OGO's {next(iter(settings))} "):
        OGO(**settings)


def test_settings_are_values():
    assert {OGO(as_printed=["dual_step", "kept_cuts"])} == {OGO(as_printed={"kept_cuts", "dual_step"})}
