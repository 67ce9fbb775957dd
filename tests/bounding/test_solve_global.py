import itertools

import jax.numpy as jnp
import numpy as np
import pytest

import ogojax
from ogojax import solve_global
from ogojax.bounding import branch_and_bound
from ogojax.bounding import solve_global as global_search
from ogojax.bounding.answer import Ending
from ogojax.bounding.mixed_integer import master
from ogojax.numerics.lp import MixedSolution, Outcome
from ogojax.problem.discrete import Cardinality, Category, Discrete, Levels
from ogojax.results.proofs import check_proof, save_proof
from tests.bounding.sweep import after, examine, taking
from tests.optimality.cases import every_layer
from tests.oracles import figure_one, least_mse_by_enumeration, random_layers

SQUARE = ogojax.Polytope([-1, -1], 1)
GRID = np.stack(np.meshgrid(*[np.linspace(-1, 1, 201)] * 2), axis=-1).reshape(-1, 2)


@pytest.fixture(params=["no local search", "HiGHS at once"])
def route(request):
    """A poor incumbent, so that the search itself has to find the optimum."""
    with taking(request.param):
        yield


def loss_at(problem, x):
    return problem.objective()(problem.domain.to_unit(x))


@pytest.mark.parametrize("outputs", [2, 40])
def test_the_optimum_is_that_of_enumeration(route, outputs):
    layers, target = random_layers((2, 4, 4, outputs), 3), np.full(outputs, 2.0)
    domain = ogojax.Polytope([-1, -3], [2, 1], A_ub=[[1, 1]], b_ub=[0.5])
    best = solve_global(ogojax.Problem(ogojax.mlp(layers), target, domain), 600, tol=1e-6)
    least = least_mse_by_enumeration(layers, target, domain)
    assert best.optimal and domain.contains(best.x)
    assert least - 1e-6 <= best.bound <= least + 1e-9 and best.loss == pytest.approx(least, abs=1e-6)


@pytest.mark.parametrize(
    ("target", "loss"),
    [
        ([3, -3, 0], ogojax.Squares([1, 5, 0])),
        (ogojax.Range([3, -np.inf, -1], [4, -2, 1]), None),
        (ogojax.Range([3, -np.inf, -1], [4, -2, 1]), ogojax.Absolute()),
        (None, ogojax.Linear([1, -2, 0.5])),
        ([0.1, 0.9, 0], ogojax.CrossEntropy()),
        ([1, 0, 0.3], ogojax.CrossEntropy(binary=True)),
        ([3, -3, 0], lambda y, target: jnp.sum(jnp.cosh(y - target))),
    ],
)
def test_every_loss_against_a_grid(route, target, loss):
    problem = ogojax.Problem(ogojax.mlp(random_layers((2, 5, 5, 3), 1)), target, SQUARE, loss)
    best, least = solve_global(problem, 600), loss_at(problem, GRID).min()
    assert best.optimal and best.gap <= best.tol and best.loss == pytest.approx(loss_at(problem, best.x))
    assert best.bound <= least + 1e-12 and best.loss <= least + best.tol


def test_convolutions_and_skip_connections(route):
    problem = ogojax.Problem(every_layer(), [9, -9], ogojax.Polytope(-np.ones(8), 1))
    best, samples = solve_global(problem, 600), problem.domain.sample(500)
    assert best.optimal and best.bound <= best.loss <= loss_at(problem, np.vstack([samples, np.sign(samples)])).min()


@pytest.mark.parametrize("comparison", ["<=", "=="])
def test_output_constraints_are_met(route, comparison):
    network = ogojax.mlp(random_layers((2, 5, 5, 2), 4))
    y = network(GRID)
    limit = float(np.quantile(y[:, 1], 0.1))
    constraints = [f"y1 {comparison} {limit}"]
    best = solve_global(ogojax.Problem(network, None, SQUARE, ogojax.Linear([0, -1]), constraints=constraints), 600)
    assert best.optimal and not best.unreachable
    assert network(best.x)[1] <= limit + 1e-7 and best.loss == pytest.approx(-limit, abs=1e-5)


def test_output_constraints_that_no_input_meets(route):
    network = ogojax.mlp(random_layers((2, 5, 5, 2), 4))
    constraints = [f"y1 >= {network(GRID)[:, 1].max() + 0.05}"]
    best = solve_global(ogojax.Problem(network, [0, 0], SQUARE, constraints=constraints), 600)
    assert (best.status, best.x, best.loss, best.bound) == (Ending.INFEASIBLE, None, np.inf, np.inf)
    assert best.message.startswith("No input meets the output constraints.")


def test_the_gap_closes_on_forty_neurons(tmp_path):
    problem = ogojax.Problem(ogojax.mlp(random_layers((4, 20, 20, 2), 2)), [0.6, -1.6], ogojax.Polytope([-1] * 4, 1))
    best = solve_global(problem, 600, proof=True)
    assert 0 < best.bound <= best.loss <= best.bound + 1e-4
    assert best.checkable and check_proof(save_proof(tmp_path, best).parent).passed
    assert best.bound <= loss_at(problem, problem.domain.sample(20000)).min()


def test_an_unreachable_target_is_said_to_be_so():
    network, domain = figure_one().network, ogojax.Polytope([2], [5])
    best = solve_global(ogojax.Problem(network, [0], domain))
    assert best.x == pytest.approx([3], abs=1e-5) and best.unreachable
    assert best.message.startswith("This target cannot be reached: the loss is at least 0.2")
    reached = solve_global(figure_one())
    assert reached.optimal and not reached.unreachable and "cannot" not in reached.message


def test_no_time_at_all_still_gives_a_point_and_a_bound():
    layers = random_layers((2, 4, 4, 2), 3)
    domain = ogojax.Polytope([-1, -1], 1, A_eq=[[1, 2]], b_eq=[0.5])
    best = solve_global(ogojax.Problem(ogojax.mlp(layers), [9, 9], domain), 0)
    assert best.status is Ending.TIME_LIMIT and domain.contains(best.x)
    assert 0 < best.bound <= least_mse_by_enumeration(layers, np.full(2, 9.0), domain) <= best.loss


def test_a_model_too_large_leaves_the_incumbent_to_solve(monkeypatch):
    monkeypatch.setattr(branch_and_bound, "LARGEST_LAYER", 1)
    monkeypatch.setattr(global_search, "MOST_CHUNKS", 1)
    problem = ogojax.Problem(figure_one().network, [[9], [0]], ogojax.Polytope([2], [5]))
    with taking("no local search"):
        best = solve_global(problem, np.inf, target=1)
    assert best.status is Ending.TOO_LARGE and best.bound <= 0.25 and best.loss == pytest.approx(0.25, abs=1e-5)


@pytest.mark.parametrize(
    "options",
    [
        {"time_limit": -1},
        {"time_limit": np.nan},
        {"tol": 0},
        {"seed": -1},
        {"target": 1},
        {"starts": [[1, 2]]},
        {"discrete": [0]},
        *({"discrete": Discrete((Levels(*each),))} for each in [(0, []), (0, [np.nan]), (1, [3]), (-1, [3])]),
        *({"discrete": Discrete((), (), (Cardinality(*each),))} for each in [([0, 0], 1), ([1], 1), ([0], -1)]),
        {"discrete": Discrete((), (Category("binder", ("a", "b"), np.arange(2)),))},
    ],
)
def test_bad_arguments_are_refused(options):
    with pytest.raises(ValueError, match=next(iter(options))):
        solve_global(figure_one(), **options)


def test_a_low_floor_does_not_make_a_target_unreachable():
    loss = ogojax.Convex(lambda y, target: jnp.cosh(y - target).sum(), floor=0.0)
    problem = ogojax.Problem(ogojax.mlp([([[1]], [0])]), [[0], [3]], ogojax.Polytope([-1], 1), loss)
    assert [solve_global(problem, 19, target=target).unreachable for target in (0, 1)] == [False, True]


def test_an_infinite_loss_at_its_centre_does_not_discard_a_box(route):
    def barrier(y, _):  # 1 at its least
        return jnp.where(y > 0, y - jnp.log(jnp.where(y > 0, y, 1)), jnp.inf).sum()

    dip = ogojax.mlp([(np.ones((4, 1)), [-0.748, -0.75, -0.752, 0]), ([[-3000, 6000, -3000, 0.1]], [5])])
    assert solve_global(ogojax.Problem(dip, None, ogojax.Polytope([0], 1), barrier), 600).bound <= 1


def test_a_master_that_highs_wrongly_calls_infeasible_proves_nothing(monkeypatch):
    monkeypatch.setattr(master, "solve_milp", lambda *_, **__: MixedSolution(Outcome.INFEASIBLE, None, np.inf))
    problem = ogojax.Problem(ogojax.mlp(random_layers((2, 5, 5, 3), 1)), [3, -3, 0], SQUARE)
    with taking("HiGHS at once"):
        best = solve_global(problem, 600)
    assert best.optimal and best.checkable and best.bound <= loss_at(problem, GRID).min()


def test_a_bound_from_highs_is_marked():
    with taking("HiGHS at once"):
        best = solve_global(ogojax.Problem(ogojax.mlp(random_layers((2, 5, 5, 3), 1)), [3, -3, 0], SQUARE), 600)
    assert best.optimal and best.proved_bound < best.bound and not best.checkable and best.source == "HiGHS"
    assert best.message.endswith("This is not independently checked.")


def test_a_stop_leaves_a_valid_bound_and_progress_shows_it():
    problem = ogojax.Problem(ogojax.mlp(random_layers((6, 20, 20, 2), 2)), [9, -9], ogojax.Polytope([-1] * 6, 1))
    seen = []
    best = solve_global(problem, np.inf, stop=lambda: len(seen), progress=seen.append)
    assert best.status is Ending.INTERRUPTED and best.checkable
    assert 0 < best.bound == seen[0].bound < best.loss <= loss_at(problem, problem.domain.sample(2000)).min()
    assert str(seen[0]).startswith(f"best loss {best.loss:.6g}, bound {best.bound:.6g}; 3 boxes")


def test_a_known_point_is_never_lost():
    problem = ogojax.Problem(ogojax.mlp(random_layers((2, 5, 5, 3), 1)), [3, -3, 0], SQUARE)
    known = GRID[loss_at(problem, GRID).argmin()]
    with taking("no local search"):
        assert solve_global(problem, 0, starts=[known]).loss <= loss_at(problem, known) + 1e-12


def test_levels_categories_and_a_cardinality_limit_against_enumeration():
    network, steps = ogojax.mlp(random_layers((6, 8, 8, 2), 5)), np.linspace(0, 1, 5)
    domain = ogojax.Polytope(np.zeros(6), 1, A_eq=[[0, 0, 0, 1, 1, 1]], b_eq=[1])
    problem = ogojax.Problem(network, network(np.array([0.6, 0.4, 0.3, 0.3, 0.3, 0.4])), domain)
    discrete = Discrete(
        tuple(Levels(place, steps) for place in range(3)),
        (Category("binder", ("a", "b", "c"), np.arange(3, 6)),),
        (Cardinality(np.arange(3), 2),),
    )
    x = np.array([[*x, *label] for x in itertools.product(steps, repeat=3) if 0 in x for label in np.eye(3)])
    with taking("no local search"):
        best = solve_global(problem, 600, discrete=discrete)
    assert best.optimal and best.unreachable and best.x.tolist() == x[loss_at(problem, x).argmin()].tolist()


def test_a_node_that_is_clipped_to_one_level_is_bounded_again():
    assert all(any(name.endswith(": optimal") for name in examine(seed)) for seed in (182, 188, 230))


def test_levels_that_miss_the_constraints_are_infeasible():
    problem = ogojax.Problem(ogojax.mlp([([[1.0]], [0])]), [0], ogojax.Polytope([0], 2), constraints=["y0 == 0.5"])
    best = solve_global(problem, 600, discrete=Discrete((Levels(0, np.arange(3.0)),)))
    assert best.status is Ending.INFEASIBLE and best.message == "No input meets the constraints on allowed values."


def test_levels_may_come_in_any_order():
    problem = ogojax.Problem(ogojax.mlp([([[1.0]], [0])]), [1], ogojax.Polytope([0], 2))
    best = solve_global(problem, 600, discrete=Discrete((Levels(0, np.array([2.0, 1.0, 1.0, 0.0])),)))
    assert best.optimal and best.loss == 0


def test_a_full_memory_turns_the_search_depth_first(monkeypatch):
    problem = ogojax.Problem(ogojax.mlp(random_layers((6, 20, 20, 2), 2)), [9, -9], ogojax.Polytope([-1] * 6, 1))
    monkeypatch.setattr(branch_and_bound.Bounder, "block", 4)
    monkeypatch.setattr(branch_and_bound, "MOST_BLOCKS", 1)
    monkeypatch.setattr(branch_and_bound, "cores", lambda: 2)
    sizes, push = [], branch_and_bound.Frontier.push
    monkeypatch.setattr(branch_and_bound.Frontier, "push", lambda self, new: (push(self, new), sizes.append(len(self))))

    def largest_frontier():
        sizes.clear()
        with taking("no local search"):
            solve_global(problem, np.inf, stop=lambda: len(sizes) > 50)
        return max(sizes)

    roomy = largest_frontier()
    monkeypatch.setattr(branch_and_bound.Frontier, "_capacity", lambda *_: 8)
    assert largest_frontier() < roomy / 2


def test_a_tolerance_below_rounding_stalls():
    best = solve_global(ogojax.Problem(figure_one().network, [0], ogojax.Polytope([2], [5])), 600, tol=1e-20)
    assert best.status is Ending.STALLED and 0.25 - 1e-9 < best.bound < 0.25


def test_an_overflow_proves_nothing():
    layers = [([[1e160], [1e160], [1]], [0, 0, 0]), ([[1e160, -1e160, 0], [0, 0, 1]], [0, 0]), ([[1, -1]], [1])]
    network = ogojax.mlp(layers)  # 1 - relu(x), in exact arithmetic
    problem = ogojax.Problem(network, None, ogojax.Polytope([-1e3], [0]), ogojax.Linear([1]))
    problem.domain.upper[:] = 1  # where no sample was taken, the network overflows
    best = solve_global(problem, 600, stop=after(100))
    assert best.bound <= 0 and best.loss > 0.5


@pytest.mark.parametrize(("gain", "unreachable", "most"), [(6.3, False, "0.99816"), (-1.0, True, "0.26894")])
def test_a_class_is_unreachable_only_if_it_stays_unlikely(gain, unreachable, most):
    logits = ogojax.mlp([([[1.0]], [0]), ([[1.0], [0.0]], [gain - 1, 0])])
    best = solve_global(ogojax.Problem(logits, [1.0, 0.0], ogojax.Polytope([0], [1]), ogojax.CrossEntropy()))
    assert best.unreachable == unreachable and f"a probability above {most}" in best.message


@pytest.mark.parametrize(("target", "unreachable"), [(0.9999, False), (0.99, True)])
def test_what_solve_may_call_reached_is_not_unreachable(target, unreachable):
    vee = ogojax.mlp([([[1.0], [-1.0]], [0, 0]), ([[1.0, 1.0]], [1])])
    best = solve_global(ogojax.Problem(vee, [target], ogojax.Polytope([-100], [100])))
    assert best.optimal and best.unreachable == unreachable and f"tolerance of {best.tol:.3g}" in best.message


def test_a_loss_below_its_floor_is_an_error():
    loss = ogojax.Convex(lambda y, target: ((y - target) ** 2).sum(), floor=0.1)
    with pytest.raises(ValueError, match=r"below its floor 0\.1"):
        solve_global(ogojax.Problem(ogojax.mlp([([[1]], [0])]), [0], ogojax.Polytope([-1], 1), loss))
