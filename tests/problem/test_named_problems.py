import numpy as np
import pytest

import ogojax
from ogojax.problem.geometry import EmptyDomainError
from ogojax.problem.objective import OutputRows

# sum = a + b and difference = a - b, for positive inputs
NETWORK = ogojax.mlp([(np.eye(2), [0, 0]), ([[1, 1], [1, -1]], [0, 0])])
BOX = ogojax.Polytope([1, 1], [5, 5])


def named(target, loss=None, domain=BOX, **options):
    options = {"input_names": ["a", "b"], "output_names": ["sum", "difference"]} | options
    return ogojax.Problem(NETWORK, target, domain, loss, **options)


def loss_at(problem, x, target=0):
    return problem.objective().take(np.array([target]))(problem.domain.to_unit(np.array([x], float)))[0]


def test_default_names_count_from_zero():
    problem = ogojax.Problem(NETWORK, {"y1": 1}, BOX, constraints="x0 <= 2 * x1")
    assert (problem.input_names, problem.output_names) == (("x0", "x1"), ("y0", "y1"))
    assert problem.domain.A_ub.tolist() == [[1, -2]]


def test_rows_of_inputs_join_the_domain_and_the_others_do_not():
    domain = ogojax.Polytope([1, 1], [5, 5], A_ub=[[1, 0]], b_ub=[4])
    problem = named([6, 0], domain=domain, constraints=["a + b == 6", "b <= 4.5", "sum <= 2 * a", "difference == 1"])
    assert (problem.domain.A_eq.tolist(), problem.domain.b_eq.tolist()) == ([[1, 1]], [6])
    assert (problem.domain.A_ub.tolist(), problem.domain.b_ub.tolist()) == ([[1, 0], [0, 1]], [4, 4.5])
    assert np.column_stack(problem.output_rows).tolist() == [[-2, 0, 1, 0, 0], [0, 0, 0, 1, 1], [0, 0, 0, -1, -1]]
    assert domain.rows == 1


def test_rows_may_be_given_as_arrays():
    problem = named([6, 0], constraints=OutputRows([[0, 0]], [[1, 0]], [3]))
    assert problem.output_rows.bound.tolist() == [3]
    with pytest.raises(ValueError, match="shapes"):
        named([6, 0], constraints=OutputRows([[0]], [[1, 0]], [3]))


def test_an_empty_domain_names_just_the_constraints_that_conflict():
    with pytest.raises(EmptyDomainError) as refusal:
        named([6, 0], constraints=["a <= 4.5", "a + b == 9", "sum <= 20", "0 <= b <= 0.5 * a"])
    assert "'a + b == 9' and 'b <= 0.5 * a' together, with a in [1, 5], b in [1, 5]" in str(refusal.value)
    assert "4.5" not in str(refusal.value)


@pytest.mark.parametrize(
    ("target", "loss", "expected"),  # at sum = 5 and difference = 1
    [
        ({"sum": 8}, None, 9),
        ({"sum": 8, "difference": 0}, None, 5),
        ({"sum": (6, 7), "difference": [None, 3]}, None, 0.5),
        ({"SUM": ogojax.Range(1, 3)}, ogojax.Absolute(), 2),
        ({"sum": 8, "difference": 0}, ogojax.Squares({"sum": 2}), 19),
        (None, ogojax.Linear({"difference": -3}), -3),
        (None, ogojax.Linear({"difference": -3, "a": 10, "B": 100}), 227),
        ({"sum": 1}, ogojax.CrossEntropy(), np.log1p(np.exp(-4))),
    ],
)
def test_targets_and_weights_by_name(target, loss, expected):
    assert loss_at(named(target, loss), [3, 2]) == pytest.approx(expected)


def test_a_linear_loss_of_inputs_goes_with_constraints_and_data():
    problem = named(None, ogojax.Linear({"a": 3, "sum": -1}), constraints=["difference >= -2"])  # 2a - b
    assert ogojax.certify(problem, [1, 3]).certified and not ogojax.certify(problem, [1, 2]).certified
    inputs = np.array([[4.0, 4], [1, 2], [2, 3], [1, 5]])
    assert ogojax.closest_starts(problem, inputs, 2, outputs=NETWORK(inputs)).tolist() == [[1, 2], [2, 3]]
    with pytest.raises(ValueError, match="'c' is not an input or an output"):
        named(None, ogojax.Linear({"c": 1}))


def test_a_list_of_dictionaries_is_many_targets():
    problem = named([{"sum": 8}, {"difference": (2, 3)}], ogojax.Squares([1, 1]))
    assert [loss_at(problem, [3, 2], target) for target in range(problem.targets)] == pytest.approx([9, 1])


@pytest.mark.parametrize(
    ("target", "options", "cause"),
    [
        ({"diference": 1}, {}, "Did you mean 'difference'"),
        ({"a": 1}, {}, "'a' is not an output"),
        ({}, {}, "names no output"),
        ({"sum": (3, 2)}, {}, "is empty"),
        ({"sum": [1, 2, 3]}, {}, "many targets"),
        ({"sum": np.nan}, {}, "nan"),
        ({"sum": 1, "Sum": 2}, {}, "twice"),
        ({"sum": 1}, {"loss": ogojax.CrossEntropy(binary=True)}, "'difference' has none"),
        ([1, 1], {"input_names": ["a"]}, "1 input names"),
        ([1, 1], {"input_names": ["a", "sum"]}, "'sum' is used twice"),
        ([1, 1], {"input_names": ["a", "b" * 201]}, "more than 200 characters"),
        ([1, 1], {"output_names": [0, 1]}, "list of texts"),
    ],
)
def test_bad_names_are_refused(target, options, cause):
    with pytest.raises(ValueError, match=cause):
        named(target, **options)
