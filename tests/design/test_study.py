from pathlib import Path

import numpy as np
import onnx
import pytest

import ogojax

CLEAN = """\
model: model.onnx
inputs:
  débit: [1e-3, 5]
  NO: 010
outputs: [sum, difference]
target: {sum: 6}
time_limit: 1e+1
"""
X, Y = np.array([[2, 1], [3, 4], [7, 2]]), np.array([[3, 1], [7, -1], [9, 5]])  # the folder's data
LAUGHS = "a: &a0 [x, x]\n" + "".join(f"k{n}: &a{n + 1} [{f'*a{n}, ' * 9}]\n" for n in range(30))


def bounds(study):
    return np.column_stack([study.problem.domain.lower, study.problem.domain.upper]).tolist()


def loss_at(study, x):
    return study.problem.objective()(study.problem.domain.to_unit(np.array([x], float)))[0]


@pytest.mark.parametrize(
    "text",
    [
        *(CLEAN.encode(encoding) for encoding in ("utf-8", "utf-8-sig", "utf-16", "cp1252")),
        CLEAN.replace("\n", "\r\n\r\n"),
        CLEAN.replace("  ", "\t"),
        CLEAN.replace(" ", "\xa0"),
        CLEAN.replace("model.onnx", "“.\\model.onnx”"),
        CLEAN.replace("inputs", "Inputs").replace("time_limit", "Time Limit").replace("{sum", "{SUM"),
        f"---\n{CLEAN}...\n",
        f"```yaml\n{CLEAN}```",
    ],
)
def test_a_file_reads_the_same_however_it_was_saved(study, text):
    found = study(text=text)
    assert (found.problem.input_names, bounds(found)) == (("débit", "NO"), [[0.001, 5], [10, 10]])
    assert (found.time_limit, loss_at(found, [1, 10])) == (10, pytest.approx(25))


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (CLEAN + "constriants: []", "line 8: 'constriants' is not a key here. Did you mean 'constraints'"),
        (CLEAN.replace("{sum", "{summ"), "line 6: 'summ' is not an output. Did you mean 'sum'"),
        (CLEAN + "constraints:\n - NO <= 20\n - debit <= 1", "line 10: .*Did you mean 'débit'"),
        (CLEAN + "constraints:\n - débit <= 4\n  - NO <= 20", "line 9: the next comparison"),
        (CLEAN + "constraints:\n -débit <= 4\n -NO <= 20", "line 9: the next comparison"),
        (CLEAN + "constraints:\n -débit <= 4", "line 9: the dash in '-débit <= 4'"),
        (CLEAN + "constraints: |\n - débit <= 4", "line 8: the dash"),
        (CLEAN + "target: {sum: 7}", "line 8: 'target' is given twice"),
        (CLEAN + "maximize: sum", "target and maximize"),
        (CLEAN + "---\nseed: 1", "second document"),
        (CLEAN.replace("010", "0,5"), "line 4: .*decimal point"),
        (CLEAN.replace("[1e-3, 5]", "[0,5, 1,5]"), "line 3: .*decimal points"),
        (CLEAN.replace("6}", "6,5}"), "line 6: .*decimal points"),
        (CLEAN.replace("sum: 6", "sum:6"), "space after the colon"),
        (CLEAN.replace("5]", "5"), "line 3: this is not valid YAML"),
        (CLEAN.replace("  NO", "\tNO"), "line 4: .*with a tab"),
        (CLEAN.replace("model.onnx", "!!python/object/apply:os.getcwd []"), "tag"),
        (CLEAN.replace("model.onnx", "modle.onnx"), "line 1: .*no such file.*Did you mean 'model.onnx'"),
        ("just words", "the file is 'just words'"),
        ("# nothing", "the file is empty"),
        ("a: &a [*a]", "repeats nothing"),
        pytest.param("a: " + "[" * 100_000, "nested more than 16", id="deep"),
        pytest.param(LAUGHS, "more than 200,000 values", id="aliases"),
        pytest.param("#" * 2**22, "limit of 2 MiB", id="large"),
    ],
)
def test_a_bad_file_is_refused_with_its_line(study, text, cause):
    with pytest.raises(ValueError, match=cause):
        study(text=text)


@pytest.mark.parametrize(
    ("overrides", "cause"),
    [
        (["strats=5"], "Did you mean 'starts'"),
        (["starts"], "key=value"),
        (["starts=0"], "whole number"),
        (["starts=1.000"], "separator of thousands"),
        (["starts={closest: 2}"], "Give `data`"),
        (["method=ogoo"], "Did you mean 'ogo'"),
        (["method={name: pgo, stepsize: 1, patiense: 2}"], "Did you mean 'patience'"),
        (["tol=0"], "above 0"),
        (["time_limit=-1"], "at least 0"),
        (["inputs.aa=1"], "more inputs than the model's 2. Did you mean 'a'"),
        (["outputs=[sum]"], "the model has 2 outputs, but the file names 1"),
        (["inputs.a="], "'a' has no lower bound"),
        (["inputs.a=[5, 1]"], "is empty"),
        (["inputs.a=.nan"], "finite"),
        (["scaling=standard"], "Give `data`"),
        (["scaling={factors: {a: 0}}"], "factor of 'a' is 0"),
        (["scaling={inputs: {offsets: [1]}}"], "Give 2 numbers"),
        (["data=dat.csv"], "Did you mean 'data.csv'"),
        (["data=data.csv", "outputs=[sum, diference]", "scaling=minmax"], "Did you mean 'difference'"),
        (["data=data.csv", "inputs=[aa, b]"], "no column 'aa'. Did you mean 'a'"),
        (["weights={difference: 2}"], "weight but no target"),
        (["target="], "no goal"),
        (["target=", "maximize=sum", "loss=l1"], "no effect"),
        (["maximize=a * b"], "not linear"),
        (["model=softmax.onnx"], "probabilities that sum to 1"),
        (["model=softmax.onnx", "target={sum: [0.8, 1]}"], "name one class alone"),
        (["model=softmax.onnx", "target=1"], "Choose from 'sum', 'difference'"),
        (["target.sum='>= 6'"], r"as in \[60, null\]"),
        (["inputs.a=1 - 5"], r"range as \[low, high\]"),
        (["model=softmax.onnx", "scaling={factors: 255}"], "cannot be scaled"),
        (["model=softmax.onnx", "scaling={outputs: {offsets: 1}}"], "cannot be scaled"),
        (["model=softmax.onnx", "scaling=minmax", "data=data.csv"], "cannot be scaled"),
        (["input_shape=[[1], [1]]"], "has 2 shapes, but the model's inputs are"),
        (["constraints=[a >= b + 3, a + b >= 9]"], r"'a >= b \+ 3' and 'a \+ b >= 9' together"),
    ],
)
def test_bad_settings_are_refused(study, overrides, cause):
    with pytest.raises(ValueError, match=cause):
        study(*overrides)


@pytest.mark.parametrize(
    "written", ["\n - -a <= 1 - b", " -a <= 1 - b", "\n - -a <= 1\n   - b", " >\n 0 - a\n <= 1 - b"]
)
def test_a_minus_sign_is_no_misplaced_dash(study, folder, written):
    domain = study(text=(folder / "problem.yaml").read_text() + f"constraints:{written}").problem.domain
    assert (domain.A_ub.tolist(), domain.b_ub.tolist()) == ([[-1, 1]], [1])


def test_overrides_reach_every_setting(study):
    found = study(
        "inputs.B=2",
        "target.sum=[7, 8]",
        "seed=3",
        "tol=1e-3",
        "starts=1e2",
        "method=PGO",
        "method.step_size=1e-2",
        "out=a#b",
    )
    assert (bounds(found), loss_at(found, [1, 2])) == ([[1, 5], [2, 2]], pytest.approx(16))
    assert (found.plan.seed, found.plan.objective.tol, found.plan.count) == (3, 1e-3, 100)
    assert (found.plan.method, found.out) == (ogojax.PGO(step_size=0.01), Path("a#b"))


def test_bounds_default_to_the_datas_range_by_name(study):
    assert bounds(study("data=data.csv", "inputs={a: , b: [null, 9]}")) == [[2, 7], [1, 9]]


def test_limits_of_a_nnet_file_are_default_bounds(study, folder):
    (folder / "m.nnet").write_text("1,2,1,2,\n2,1,\n0,\n-1,10,\n1,20,\n0,0,0,\n1,1,1,\n1,1,\n0,\n")
    text = "model: m.nnet\nmaximize: y0"
    assert bounds(study(text=text)) == [[-1, 1], [10, 20]]
    widened = study("inputs.x1=[0, 20]", text=text)
    assert bounds(widened) == [[-1, 1], [0, 20]] and "'x1' goes beyond the limits" in widened.warnings[0]


def test_spans_name_many_inputs(study, folder, save_model):
    save_model(folder / "wide.onnx", [(np.ones((2, 784)), [0, 0])])
    wide = study("model=wide.onnx", "inputs={p0..p783: [0, 1], p5: 0}", "constraints=p78 + p783 <= 1")
    assert bounds(wide) == [[0, 0] if place == 5 else [0, 1] for place in range(784)]
    assert np.flatnonzero(wide.problem.domain.A_ub).tolist() == [78, 783]
    assert study("data=data.csv", "inputs=b..a").problem.input_names == ("b", "a")


@pytest.mark.parametrize(
    ("scaling", "ddof", "inputs", "outputs"),
    [
        ("standard", "", (X.mean(0), X.std(0, ddof=1)), (Y.mean(0), Y.std(0, ddof=1))),
        ("{inputs: standard}", 0, (X.mean(0), X.std(0)), (0, 1)),
        ("MinMax", "", ([2, 1], [5, 3]), ([3, -1], [6, 6])),
        ("{offsets: {b: 1, sum: 2}, factors: [2, 3, 4, 5]}", "", ([0, 1], [2, 3]), ([2, 0], [4, 5])),
        ("{inputs: {factor: 255}, outputs: {offsets: [1, 2]}}", "", (0, 255), ([1, 2], 1)),
    ],
)
def test_scaling_is_folded_into_the_network(study, scaling, ddof, inputs, outputs):
    a, b = (np.array([3.0, 2.5]) - inputs[0]) / inputs[1]
    network = study("data=data.csv", f"scaling={scaling}", f"ddof={ddof}").problem.network
    np.testing.assert_allclose(network([3.0, 2.5]), np.array([a + b, a - b]) * outputs[1] + outputs[0])


@pytest.mark.parametrize("data", ["a,b\n1,1\n5,3", "a,b,sum,difference\n1,1,0,1\n5,3,1,0"])
def test_a_rule_scales_a_classifiers_inputs_alone(study, folder, data):
    (folder / "data.csv").write_text(data)
    found = study("model=softmax.onnx", "target=sum", "data=data.csv", "scaling=standard", "ddof=0")
    np.testing.assert_allclose(found.problem.network([5, 1]), [0, 2], atol=1e-12)


def test_a_model_exported_with_a_whole_batch_is_named_as_the_cause(study, folder):
    model = onnx.load(folder / "model.onnx")
    model.graph.input[0].type.tensor_type.shape.dim[0].dim_value = 32
    onnx.save(model, folder / "model.onnx")
    with pytest.raises(ValueError, match=r"the model has 64 inputs.*export the model with a batch of 1"):
        study()


def test_a_model_that_does_not_fit_its_data_is_pointed_out(study):
    assert not study("data=data.csv").warnings
    assert "does not reproduce the data" in study("data=data.csv", "inputs=[b, a]").warnings[0]


@pytest.mark.parametrize(
    ("overrides", "expected"),  # at a = 3 and b = 2: sum = 5 and difference = 1
    [
        (["target={sum: 8, difference: 0}", "data=data.csv"], np.mean([9, 1] / Y.var(0))),
        (["target=[8, 0]", "data=data.csv", "loss=L1"], np.mean([3, 1] / Y.std(0))),
        (["target={sum: 8, difference: [2, .inf]}", "weights={sum: 2}"], 19),
        (["target=[8, 0]", "weights=equal"], 5),
        (["maximize=sum"], -5),
        (["minimise=2 * difference + a - 10"], -5),
        (["model=softmax.onnx", "target=difference"], np.log1p(np.exp(4))),
        (["model=softmax.onnx", "loss=squares"], 1),
    ],
)
def test_the_goal_becomes_its_loss(study, overrides, expected):
    assert loss_at(study(*overrides), [3, 2]) == pytest.approx(expected)


def test_default_weights_do_not_depend_on_units(study):
    plain = study("target={sum: 8, difference: 0.5}")
    scaled = study("target={sum: 8e5, difference: 0.5}", "scaling={factors: {sum: 1e5}}")
    assert loss_at(scaled, [3, 2]) == pytest.approx(loss_at(plain, [3, 2]))


def test_starts_are_counted_for_each_target(study):
    many = ["target=[{sum: 3}, {sum: 9}]", "data=data.csv", "inputs=[a, b]"]
    assert study(*many, "starts=5").plan.count == 10
    assert study(*many, "starts.closest=1").plan.given.tolist() == [[2, 1], [7, 2]]
    assert study(*many, "starts.clusters=1").plan.given == pytest.approx(np.array([X.mean(0)] * 2))


@pytest.mark.parametrize(("amount", "named"), [(2, True), (0, False)])
def test_a_fixed_ingredient_that_does_not_count_is_named(study, amount, named):
    found = study(f"inputs.a={amount}", 'constraints=["at most 1 of (a, b)"]')
    assert any("'a' is fixed" in warning for warning in found.warnings) == named
