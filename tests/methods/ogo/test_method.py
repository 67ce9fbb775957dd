from dataclasses import replace

import numpy as np
import pytest

import ogojax
from ogojax import OGO, Status
from ogojax.methods.ogo import ERRATA, method, subproblems
from ogojax.numerics.lp import Outcome
from ogojax.optimality import patterns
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


def test_listing_patterns_counts_towards_the_length_of_a_step(monkeypatch):
    """At the origin of a network without biases, every start lists patterns, at an LP or two for each."""
    weight, programs, solve_lp = np.random.default_rng(0).normal(size=(8, 4)), [], patterns.solve_lp
    network = ogojax.mlp([(weight, np.zeros(8)), (np.ones((1, 8)), [1.0])])
    objective = ogojax.Problem(network, [0.0], ogojax.Polytope(-np.ones(4), 1)).objective()
    monkeypatch.setattr(patterns, "solve_lp", lambda *a, **k: programs.append(a) or solve_lp(*a, **k))
    monkeypatch.setattr(method, "STEP_WORK", 200 * method.LP_WORK)
    state = DUAL.init(objective, np.full((12, 4), 0.5), None)
    while not programs:
        state, _ = DUAL.step(objective, state)
    assert 64 <= len(programs) <= 400


def test_past_the_cap_the_status_says_that_only_visited_patterns_were_examined():
    everything, capped = last(OGO(), CORNER, [0.3, 0.6]), last(OGO(max_patterns=3), CORNER, [0.3, 0.6])
    assert (everything.status, capped.status) == (Status.ALL_PATTERNS, Status.VISITED_PATTERNS)
    quadrants = {np.array([right, not right, up, not up]).tobytes() for right in (True, False) for up in (True, False)}
    assert quadrants <= everything.examined


def test_the_boundary_tolerance_decides_whether_a_near_kink_is_examined():
    start = [4 + 5e-4]  # 1e-4 of the box from the plateau's edge
    assert last(OGO(boundary_tolerance=1e-5), figure_one(), start).best.loss == pytest.approx(1.25**2)
    assert last(OGO(boundary_tolerance=1e-3), figure_one(), start).best.loss <= 0.2501


@pytest.mark.parametrize(("precheck", "expected"), [(True, 3.5), (False, 4.5)])
def test_the_precheck_takes_the_downhill_pattern_first(precheck, expected):
    ogo, objective = OGO(precheck=precheck), figure_one().objective()
    edge, right, left = ogo.init(objective, np.array([[4 + 1e-9], [4.5], [3.5]]) / 5, None).searches
    search = replace(edge, cuts=(edge.best, right.best._replace(number=1), left.best._replace(number=2)), dual=True)
    state, _ = ogo.step(objective, method.OGOState((search,)))
    np.testing.assert_array_equal(state.searches[0].region.pattern, expected > np.arange(5))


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


def test_threads_and_turns_change_nothing(monkeypatch):
    serial = run(OGO(workers=1), PROBLEM, STARTS)
    monkeypatch.setattr(method, "STEP_WORK", 1.5 * method.LP_WORK)
    threaded = run(OGO(workers=2), PROBLEM, STARTS)
    assert [search.evaluations for search in threaded[1].searches] == [2, 2, 1, 1]
    for one, other in zip(serial[-1].searches, threaded[-1].searches, strict=True):
        np.testing.assert_array_equal(one.best.point, other.best.point)
        assert (one.status, one.evaluations) == (other.status, other.evaluations)


def test_a_failed_lp_costs_one_start(monkeypatch):
    clean, solve_lp, calls = ogojax.solve(PROBLEM, STARTS, OGO()), subproblems.solve_lp, []

    def failing_once(*program, **options):
        calls.append(program)
        return solve_lp(*program, **options)._replace(**{"outcome": Outcome.FAILED} if len(calls) == 1 else {})

    monkeypatch.setattr(subproblems, "solve_lp", failing_once)
    solution = ogojax.solve(PROBLEM, STARTS, OGO(workers=1))
    assert solution.status[0] is Status.LP_FAILED
    np.testing.assert_array_equal(solution.x, [STARTS[0], *clean.x[1:]])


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
