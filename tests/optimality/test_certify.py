import jax
import jax.numpy as jnp
import numpy as np
import pytest

import ogojax
from ogojax import Kind, certify
from ogojax.checker import check
from ogojax.problem.plain import plain_problem
from tests.optimality.cases import hinges, planted
from tests.oracles import figure_one


def loss_at(problem, x):
    return problem.objective()(problem.domain.to_unit(np.asarray(x, float)))


def assert_refused(problem, x):
    answer = certify(problem, x)
    assert answer.kind is Kind.NOT_OPTIMAL and not answer.certified and not answer
    for share in (1, 0.1, 1e-4):
        assert problem.domain.contains(x + share * answer.descent)
        assert loss_at(problem, x + share * answer.descent) < loss_at(problem, x)
    return answer


@pytest.mark.parametrize(
    ("x", "kind"), [(0.5, Kind.SELF_CONTAINED), (3, Kind.BOUNDARY), (4.5, Kind.REDUNDANT), (5, Kind.REDUNDANT)]
)
def test_the_optima_of_figure_one_have_their_types(x, kind):
    answer = certify(figure_one(), [x])
    assert answer.certified and answer.kind is kind and answer.descent is None and answer.gap < 1e-12
    assert answer.plateau == ("plateau" in answer.reason) == (kind is Kind.REDUNDANT)
    assert answer.redundant_inputs == ((0,) if kind is Kind.REDUNDANT else ())


@pytest.mark.parametrize("x", [1.0, 4.0, 4 - 1e-9, 4 + 1e-9, 2.5 + 1])
def test_figure_one_falls_to_the_left_of(x):
    assert assert_refused(figure_one(), np.array([x])).descent[0] < 0


def test_a_peak_is_refused():
    assert_refused(figure_one(), np.array([2.0]))


def test_the_tolerance_is_in_the_losses_units():
    gap = 3.001 * 0.001  # the loss rises from 0.25 at 3, and the cut through its kink is nearly exact
    assert certify(figure_one(), [3.001], tol=gap).certified
    assert not certify(figure_one(), [3.001], tol=gap / 10).certified


def test_duplicate_neurons_that_cancel_need_the_patterns():
    answer = certify(hinges([[1], [1], [-1]], [2, -1, 1]), [0.0])  # |x| + 1
    assert (answer.kind, answer.proof, answer.masks) == (Kind.BOUNDARY, "patterns", None)
    assert "not by masks" in answer.reason
    assert_refused(hinges([[1], [1], [-1]], [1, -2, 1]), np.zeros(1))


def test_more_kinks_than_inputs_with_one_narrow_way_down():
    rows = [[1, 0], [-1, 0], [0, 1], [0, -1], [1, 1]]
    assert certify(hinges(rows, [1, 1, 1, 1, -0.9]), [0, 0]).proof == "patterns"
    assert assert_refused(hinges(rows, [1.2, 1, 1, 1, -1.1]), np.zeros(2)).descent[1] > 0


def test_a_concave_kink_on_a_bound_cannot_be_crossed():
    answer = certify(hinges([[1], [-1]], [1, -5], lower=0.0), [0.0])
    assert (answer.kind, answer.proof) == (Kind.BOUNDARY, "masks")


def test_a_concave_kink_on_an_equality_cannot_be_crossed():
    problem = hinges([[1, -1], [1, 0], [-1, 0]], [-5, 1, 1], A_eq=[[1, -1]], b_eq=[0])
    assert certify(problem, [0, 0]).kind is Kind.BOUNDARY


def test_too_many_degenerate_patterns_are_undecided():
    axes = np.eye(9)
    answer = certify(hinges([*axes, *axes, *-axes], [2] * 9 + [-1] * 9 + [1] * 9), np.zeros(9))
    assert answer.kind is Kind.UNDECIDED and not answer.certified and "27 kinks" in answer.reason


def test_one_concave_kink_among_many_is_found():
    axes = np.eye(50)
    problem = hinges([*axes, *-axes], [1] * 49 + [-1] + [1] * 50)
    assert assert_refused(problem, np.zeros(50)).descent[-1] > 0


def test_a_dead_layer_is_a_plateau():
    network = ogojax.mlp([(np.ones((2, 2)), [-9, -9]), ([[1, -1], [-1, 1]], [0, 0]), ([[-1, 1]], [1])])
    answer = certify(ogojax.Problem(network, [0], ogojax.Polytope([0, 0], 1)), [0.3, 0.4])
    assert (answer.kind, answer.plateau, answer.redundant_inputs) == (Kind.REDUNDANT, True, (0, 1))


def test_redundant_directions_are_in_the_users_units():
    network = ogojax.mlp([([[1, 2, 0, 7], [-1, -2, 0, -7]], [0, 0]), ([[1, 1]], [1])])
    problem = ogojax.Problem(network, [0], ogojax.Polytope([-1, -100, 0, 0], [1, 100, 5, 0]))
    answer = certify(problem, [0, 0, 1, 0])
    assert (answer.kind, answer.redundant_inputs, answer.plateau) == (Kind.REDUNDANT, (2,), False)
    assert answer.redundant_directions.shape == (2, 4)
    np.testing.assert_allclose(answer.redundant_directions @ [[1, 0], [2, 0], [0, 0], [0, 1]], 0, atol=1e-12)


def test_a_level_direction_that_leaves_the_domain_is_not_redundant():
    problem = ogojax.Problem(ogojax.mlp([([[1, 1]], [1])]), [0], ogojax.Polytope([0, 0], 1))
    assert certify(problem, [0, 0]).kind is Kind.SELF_CONTAINED


@pytest.mark.parametrize(("inputs", "kinks"), [(100, 40), (130, 120)])
def test_masks_are_found_where_adjoints_depend_on_them(inputs, kinks):
    problem, masks = planted(inputs, kinks)
    answer = certify(problem, np.zeros(inputs), tol=1e-7)
    assert answer.proof == "masks"
    np.testing.assert_allclose(answer.masks, masks, atol=1e-6)  # the kinks are independent, so they are unique


@pytest.mark.parametrize("steepness", [1, 1e4])
def test_an_output_constraint_gets_its_price(steepness):
    # y1 = relu(x) + 10000 relu(x - 0.5), or the like: its spread says little about its slope at the optimum.
    network = ogojax.mlp([([[1], [1]], [0, -0.5]), ([[1, 0], [1, steepness]], [0, 0])])
    problem = ogojax.Problem(network, None, ogojax.Polytope([0], 1), ogojax.Linear([-2, 0]), constraints=["y1 <= 0.25"])
    answer = certify(problem, [0.25])
    assert answer.certified and answer.prices == pytest.approx([2])
    assert check(*plain_problem(problem), [0.25], answer.masks, answer.prices, answer.tol).passed.all()
    assert 0.1 + assert_refused(problem, np.array([0.1])).descent[0] <= 0.25 + 1e-8
    assert certify(problem, [0.3]).reason == "The point breaks output constraint 0 by 0.05."


def test_an_infeasible_point_is_never_certified():
    problem = hinges([[1, 0]], [0], A_ub=[[1, 1]], b_ub=[0])  # flat: every feasible point is optimal
    for x, words in (([1 + 1e-12, -1], "x0 is 1e-12 outside"), ([0.5, 0], "A_ub[0] by 0.5"), ([1e300, 0], "outside")):
        answer = certify(problem, x, tol=1e9)
        assert (answer.kind, answer.certified, answer.gap) == (Kind.INFEASIBLE, False, np.inf)
        assert words in answer.reason


def test_many_targets_need_one_named():
    problem = ogojax.Problem(ogojax.mlp([([[1]], [0])]), [[0.2], [0.7]], ogojax.Polytope([0], 1))
    assert [certify(problem, [0.7], target=target).certified for target in (0, 1)] == [False, True]
    for target in (None, 2, -1, 0.5, True):
        with pytest.raises(ValueError, match="target"):
            certify(problem, [0.7], target=target)


@pytest.mark.parametrize(
    ("x", "tol", "words"), [([1, 2], None, "shape"), ([np.nan], None, "nan"), ("a", None, "real"), ([1], 0, "tol")]
)
def test_bad_arguments_are_refused(x, tol, words):
    with pytest.raises(ValueError, match=words):
        certify(figure_one(), x, tol)


def test_a_gradient_that_is_no_subgradient_proves_nothing():
    def softplus(y, _):  # exactly at 0, JAX gives it the slope -1/2 for 1/2
        return (jax.nn.relu(y) + jnp.log1p(jnp.exp(-jnp.abs(y)))).sum()

    assert_refused(ogojax.Problem(ogojax.mlp([([[1]], [0])]), None, ogojax.Polytope([-1], 0), softplus), np.zeros(1))


@pytest.mark.parametrize("offset", [0, 1e8])
def test_an_offset_does_not_move_an_output_constraint(offset):
    network, constraints = ogojax.mlp([([[1], [1]], [0, offset])]), [f"y1 <= {offset + 0.5}"]
    problem = ogojax.Problem(network, None, ogojax.Polytope([0], 1), ogojax.Linear([-1, 0]), constraints=constraints)
    assert certify(problem, [0.5]).certified and not certify(problem, [0.499]).certified


@pytest.mark.parametrize(("edge", "x"), [(0.9, 0.9), (0.9, 0.9001), (0.9995, 1)])
def test_a_small_plateau_is_one_up_to_its_edge(edge, x):
    network = ogojax.mlp([([[-1]], [edge]), ([[1]], [1])])
    assert certify(ogojax.Problem(network, [0], ogojax.Polytope([0], 1)), [x]).plateau


def test_a_plateau_is_found_in_a_domain_that_fills_little_of_its_box():
    domain = ogojax.Polytope([-1e4] * 2, 1e4, A_ub=[[1, 1], [1, -1], [-1, 1], [-1, -1]], b_ub=np.ones(4))
    assert certify(ogojax.Problem(ogojax.mlp([([[1, 1]], [-9]), ([[1]], [1])]), [0], domain), [0, 0]).plateau


def test_a_valley_under_a_large_loss_is_no_plateau():
    problem = ogojax.Problem(ogojax.mlp([([[1, 0], [0, 0]], [0, 0])]), [0.5, 1e5], ogojax.Polytope([0, 0], 1))
    answer = certify(problem, [0.5, 0.5])
    assert answer.kind is Kind.REDUNDANT and not answer.plateau
