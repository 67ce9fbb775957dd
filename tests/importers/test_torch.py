"""PyTorch modules against their own forward pass in float64."""

import copy

import numpy as np
import pytest

from ogojax.importers import ModelError, load

torch = pytest.importorskip("torch")
nn, functional = torch.nn, torch.nn.functional


class Custom(nn.Module):
    def __init__(self, function):
        super().__init__()
        self.first, self.second, self.function = nn.Linear(4, 4), nn.Linear(4, 4), function

    def forward(self, x):
        return self.function(self, x)


@pytest.fixture(autouse=True)
def seeded():
    torch.manual_seed(0)


def assert_matches(network, module, shape):
    x = 3 * torch.randn(1, *shape, dtype=torch.float64)
    results = copy.deepcopy(module).double().eval()(x.clone())
    expected = torch.cat([part.ravel() for part in (results if isinstance(results, tuple) else [results])]).detach()
    np.testing.assert_allclose(network(x.numpy().ravel()), expected, rtol=1e-9, atol=1e-9)


def trained_norm(kind, *arguments, shape, **options):
    norm = kind(*arguments, **options)
    norm(3 * torch.randn(8, *shape) + 1)
    return norm


SEQUENCES = {
    "activations": lambda: (
        (4,),
        [
            *(nn.Linear(4, 5), nn.LeakyReLU(0.2, inplace=True), nn.Linear(5, 5, bias=False), nn.PReLU(5)),
            *(trained_norm(nn.BatchNorm1d, 5, shape=(5,)), nn.Dropout(), nn.Hardtanh(-0.5, 2), nn.RReLU()),
            *(nn.Linear(5, 9), nn.ReLU6(), nn.Hardsigmoid(), nn.Identity(), nn.Threshold(0.51, 0.51)),
        ],
    ),
    "images": lambda: (
        (2, 9, 8),
        [
            *(nn.Conv2d(2, 4, (3, 2), stride=(1, 2), padding=1, dilation=(2, 1), groups=2), nn.ReLU(inplace=True)),
            *(nn.MaxPool2d(3, 2, padding=1, ceil_mode=True), trained_norm(nn.BatchNorm2d, 4, shape=(4, 2, 2))),
            *(nn.ConvTranspose2d(4, 2, 3, stride=2, padding=1, output_padding=1, groups=2), nn.PReLU(2)),
            *(nn.AvgPool2d(3, 2, padding=1, ceil_mode=True), nn.Upsample(scale_factor=2), nn.ZeroPad2d((1, -1, 0, 2))),
            *(nn.AdaptiveAvgPool2d((5, None)), nn.AdaptiveMaxPool2d(3), nn.Flatten(), nn.Linear(18, 2)),
        ],
    ),
    "decoder": lambda: (
        (3,),
        [
            *(nn.Linear(3, 16), nn.Unflatten(1, (4, 2, 2)), nn.ReLU6(), nn.Upsample(scale_factor=2)),
            *(
                nn.ReplicationPad2d(1),
                nn.ConvTranspose2d(4, 4, 4, 2, 1),
                nn.PixelShuffle(2),
                nn.AvgPool2d(3, padding=1),
            ),
        ],
    ),
    "signals": lambda: (
        (2, 11),
        [
            *(nn.Conv1d(2, 3, 4, padding="same", padding_mode="reflect"), nn.LeakyReLU(), nn.MaxPool1d(2, dilation=2)),
            *(nn.Conv1d(3, 2, 3, padding="same"), nn.AvgPool1d(2, padding=1, count_include_pad=False)),
            *(nn.CircularPad1d(1), nn.Linear(5, 4), nn.Unflatten(2, (2, 2))),
        ],
    ),
}


@pytest.mark.parametrize("name", SEQUENCES)
def test_layers(name):
    shape, steps = SEQUENCES[name]()
    module = nn.Sequential(*steps)
    assert_matches(load(module, input_shape=shape), module, shape)


def residual_in_place(self, x):
    y = self.first(x)
    functional.relu(y, inplace=True)
    y += x
    y.mul_(2)
    return self.second(y)


@pytest.mark.parametrize(
    "function",
    [
        residual_in_place,
        lambda self, x: torch.hstack([self.first(torch.tensor(x)), x.new_full((1, 1), 2.0)]).reshape_as(x[:, [0] * 5]),
        lambda self, x: torch.max(self.first(x), torch.full_like(x, 0.5)),
        lambda self, x: (1 - self.first(x).abs() / 2, -x[:, ::2], torch.cat([x, self.second(x)], dim=1)[..., 2:7]),
        lambda self, x: torch.max(self.first(x), self.second(x)) + torch.minimum(x, self.first.bias),
        lambda self, x: self.first(x).view(x.size(0), 2, -1).transpose(1, 2).max(dim=1).values.clamp(max=0.3),
        lambda self, x: torch.stack(x.chunk(2, dim=1), dim=-1).mean(1) - x.sum(dim=1, keepdim=True) + x.amin(),
        lambda self, x: (self.first.weight @ x.T).T * self.second.bias + (self.first.bias - x) @ self.second.weight,
        lambda self, x: torch.add(self.first.bias * x, x.clone().relu_(), alpha=3).to(x.dtype).contiguous(),
    ],
)
def test_a_custom_forward_is_traced(function):
    module = Custom(function)
    assert_matches(load(module), module, (4,))


def test_a_plain_mlp_needs_no_shape_and_is_left_as_it_was():
    module = nn.Sequential(nn.Linear(3, 5), nn.BatchNorm1d(5), nn.ReLU(), nn.Dropout(), nn.Linear(5, 2))
    state, random_state = copy.deepcopy(module.state_dict()), torch.get_rng_state()
    network = load(module)
    assert [type(layer).__name__ for layer in network.layers] == ["Dense", "Relu", "Dense"]
    assert all(inner.training and not inner._forward_hooks for inner in module.modules())
    assert all(torch.equal(value, module.state_dict()[name]) for name, value in state.items())
    assert torch.equal(random_state, torch.get_rng_state())


def test_hooks_and_pruning_are_part_of_the_function():
    from torch.nn.utils import prune

    module = nn.Sequential(nn.Linear(3, 2))
    prune.l1_unstructured(module[0], "weight", 0.5)
    module[0].register_forward_hook(lambda _, __, result: 2 * result.relu())
    np.testing.assert_allclose(load(module)([1.0, -2.0, 3.0]), module(torch.tensor([1.0, -2, 3])).detach(), rtol=1e-5)
    module[0].register_forward_hook(lambda _, __, result: result.exp())
    with pytest.raises(ModelError, match=r"module '0'.*exp is not piecewise linear"):
        load(module)


def test_several_inputs_and_a_head():
    class Pair(nn.Module):
        def forward(self, state, action):
            return functional.log_softmax(torch.cat([action, 2 * state], 1), dim=1)

    network = load(Pair(), input_shape=[(2,), (1,)])
    assert network.description.inputs == (("state", (2,)), ("action", (1,)))
    assert network.description.head == "log-softmax"
    assert network([1.0, 2.0, 3.0]).tolist() == [3.0, 2.0, 4.0]


def through_a_view(self, x):
    y = self.first(x)
    y[:, :2].relu_()
    return y


@pytest.mark.parametrize(
    ("function", "message"),
    [
        (lambda self, x: functional.gelu(self.first(x)), "gelu is not piecewise linear"),
        (lambda self, x: self.second(self.first(x).sigmoid()), "'second'.*sigmoid at forward"),
        (lambda self, x: self.first(x) * x, "multiplies two values"),
        (lambda self, x: x**2, "pow is not piecewise linear"),
        (lambda self, x: x if x.sum() > 0 else -x, "compares or reads"),
        (lambda self, x: functional.dropout(x), "dropout stays on"),
        (lambda self, x: x.to(torch.int32), "rounds"),
        (lambda self, x: torch.div(x, 2, rounding_mode="floor"), "rounding_mode"),
        (lambda self, x: x + torch.randn(4), "forward pass does not give"),
        (lambda self, x: x.data, "Tensor.data"),
        (lambda self, x: self.first(x).softmax(1)[:, :2], "softmax at forward"),
        (lambda self, x: x * float("nan"), "NaN"),
        (through_a_view, "changed a view of it in place"),
    ],
)
def test_refusals_name_the_cause(function, message):
    with pytest.raises(ModelError, match=message):
        load(Custom(function))


def test_a_convolution_asks_for_its_input_shape():
    with pytest.raises(ModelError, match="Pass input_shape"):
        load(nn.Sequential(nn.Conv2d(1, 1, 2), nn.Flatten(), nn.Linear(4, 1)))
    with pytest.raises(ModelError, match=r"module '2'.*do not fit"):
        load(nn.Sequential(nn.Conv2d(1, 1, 2), nn.Flatten(), nn.Linear(4, 1)), input_shape=(1, 4, 4))


def test_a_saved_module_is_not_unpickled(tmp_path):
    for name in ("model.pt", "model.bin"):
        torch.save(nn.Linear(2, 1), tmp_path / name)
        with pytest.raises(ModelError, match="pickle"):
            load(tmp_path / name)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("opset", [13, 18])
@pytest.mark.parametrize("name", ["activations", "signals", "decoder"])
def test_what_pytorch_exports_to_onnx(name, opset, tmp_path, onnxruntime_outputs):
    shape, steps = SEQUENCES[name]()
    path, x = tmp_path / "model.onnx", 3 * torch.randn(1, *shape)
    exportable = nn.Sequential(*(step for step in steps if not isinstance(step, nn.RReLU | nn.Threshold)))
    options = {"input_names": ["x"], "dynamic_axes": {"x": {0: "batch"}}, "opset_version": opset, "dynamo": False}
    torch.onnx.export(exportable, (x,), path, **options)
    x = x.numpy().ravel()
    np.testing.assert_allclose(load(path)(x), onnxruntime_outputs(path, x), rtol=1e-5, atol=1e-6)
