import jax.numpy as jnp
import numpy as np
import pytest

import ogojax
from ogojax import solve_global
from ogojax.bounding import solve_global as global_search
from ogojax.bounding.mixed_integer import boxes, encoding, incumbent, master
from ogojax.bounding.mixed_integer.loop import Ending
from ogojax.numerics.lp import MixedSolution, Outcome
from tests.optimality.cases import every_layer
from tests.oracles import figure_one, least_mse_by_enumeration, random_layers

SQUARE = ogojax.Polytope([-1, -1], 1)
GRID = np.stack(np.meshgrid(*[np.linspace(-1, 1, 201)] * 2), axis=-1).reshape(-1, 2)


@pytest.fixture(params=["boxes", "HiGHS alone"])
def route(request, monkeypatch):
    """A poor incumbent, and for one route no boxes, so that the search itself has to find the optimum."""
    monkeypatch.setattr(incumbent, "ADAM_STEPS", 1)
    monkeypatch.setattr(global_search, "SECONDS_FOR_SOLVE", np.inf)
    if request.param != "boxes":
        monkeypatch.setattr(boxes, "MOST_INPUTS", 0)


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
    assert best.message == "No input meets the output constraints."


def test_the_gap_closes_on_forty_neurons():
    problem = ogojax.Problem(ogojax.mlp(random_layers((4, 20, 20, 2), 2)), [0.6, -1.6], ogojax.Polytope([-1] * 4, 1))
    best = solve_global(problem, 600)
    assert 0 < best.bound <= best.loss <= best.bound + 1e-4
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
    monkeypatch.setattr(encoding, "LARGEST_MATRIX", 1)
    monkeypatch.setattr(incumbent, "ADAM_STEPS", 1)
    monkeypatch.setattr(global_search, "MOST_CHUNKS", 1)
    problem = ogojax.Problem(figure_one().network, [[9], [0]], ogojax.Polytope([2], [5]))
    best = solve_global(problem, np.inf, target=1)
    assert best.status is Ending.TOO_LARGE and best.bound <= 0.25 and best.loss == pytest.approx(0.25, abs=1e-5)


@pytest.mark.parametrize(
    "options", [{"time_limit": -1}, {"time_limit": np.nan}, {"tol": 0}, {"seed": -1}, {"target": 1}]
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
    monkeypatch.setattr(incumbent, "ADAM_STEPS", 1)
    monkeypatch.setattr(boxes, "MOST_INPUTS", 0)
    best = solve_global(ogojax.Problem(ogojax.mlp(random_layers((2, 5, 5, 3), 1)), [3, -3, 0], SQUARE), 19)
    assert best.status is Ending.STALLED and best.gap > best.tol
