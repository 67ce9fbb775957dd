"""PyTorch models as tutorials write them, live and exported to ONNX, against their own forward pass."""

import numpy as np
import pytest

from ogojax.importers import ModelError, load

torch = pytest.importorskip("torch")
nn, functional = torch.nn, torch.nn.functional
pytestmark = pytest.mark.filterwarnings("ignore")


class Model(nn.Module):
    """`forward(self, *inputs)` over the named parts."""

    def __init__(self, forward, **parts):
        super().__init__()
        self.function = forward
        for name, part in parts.items():
            setattr(self, name, part)

    def forward(self, *inputs):
        return self.function(self, *inputs)


def mlp(inputs, outputs, activation=nn.ReLU):
    return nn.Sequential(nn.Linear(inputs, 6), activation(), nn.Linear(6, outputs))


def lenet(self, x):
    x = functional.max_pool2d(functional.relu(self.first(x)), (2, 2))
    x = functional.relu(functional.max_pool2d(self.drop(self.second(x)), 2))
    return functional.log_softmax(self.rest(x.view(x.size(0), -1)), dim=1)


def resnet(self, x):
    x = self.stem(x)
    out = self.block(x)
    out += x
    return self.out(torch.flatten(functional.adaptive_avg_pool2d(functional.relu(out), 1), 1))


def unet(self, x):
    skip = self.down(x).relu()
    up = functional.interpolate(functional.max_pool2d(skip, 2), scale_factor=2, mode="bilinear", align_corners=True)
    return torch.sigmoid(self.out(torch.cat([skip, up], dim=1)))


def duelling(self, x):
    value, advantage = self.net(x).split([1, 3], dim=1)
    return value + advantage - advantage.mean(dim=1, keepdim=True)


def gaussian(self, x):
    mean, log_std = self.net(x).chunk(2, dim=-1)
    return mean, log_std.clamp(-20, 2).exp()


def variational(self, x):
    mean, log_variance = self.net(x), self.other(x)
    return self.decode(mean + torch.randn_like(mean) * torch.exp(0.5 * log_variance)), mean


def patched(self, x):
    y = self.net(x).clone()
    y[:, 0] = torch.sigmoid(y[:, 0])
    y[:, 1] = y[:, 1].relu()
    return y


def defensive(self, x):
    if not torch.is_tensor(x) or not isinstance(x, torch.Tensor):
        raise TypeError
    x = torch.as_tensor(x, dtype=torch.float32, device=self.net[0].weight.device)
    x = x.unsqueeze(0) if x.dim() == 1 else x
    return self.net(torch.cat([x, x.new_ones(len(x), 1)], 1))


def convex(self, x):
    return self.first(x).relu() @ functional.softplus(self.raw.to(x)) + self.skip(x)


def conv(inputs, outputs, size=3, **options):
    return nn.Conv2d(inputs, outputs, size, padding=size // 2, **options)


def parameter(*shape):
    return nn.Parameter(torch.randn(shape))


norms = nn.utils.parametrizations
# Each has its builder, its inputs' shapes, and the outputs to keep.
MODELS = {
    "LeNet": (
        lambda: Model(lenet, first=conv(1, 2), second=conv(2, 2), drop=nn.Dropout2d(), rest=mlp(2, 3)),
        [(1, 4, 4)],
    ),
    "ResNet": (
        lambda: Model(
            resnet,
            stem=nn.Sequential(conv(1, 2, bias=False), nn.BatchNorm2d(2), nn.ReLU(True), nn.MaxPool2d(3, 2, 1)),
            block=nn.Sequential(conv(2, 2), nn.BatchNorm2d(2)),
            out=nn.Linear(2, 2),
        ),
        [(1, 4, 4)],
    ),
    "U-Net": (lambda: Model(unet, down=conv(1, 2), out=conv(4, 1, 1)), [(1, 4, 4)]),
    "DCGAN generator": (
        lambda: nn.Sequential(
            nn.ConvTranspose2d(3, 2, 2), nn.BatchNorm2d(2), nn.ReLU(), nn.ConvTranspose2d(2, 1, 4, 2, 1), nn.Tanh()
        ),
        [(3, 1, 1)],
    ),
    "DDPG actor": (lambda: Model(lambda self, x: 2.0 * self.net(x).tanh() + 1.0, net=mlp(4, 2)), [(4,)]),
    "DDPG critic": (
        lambda: Model(lambda self, s, a: self.net(torch.cat((s, a), 1)).squeeze(-1), net=mlp(4, 1)),
        [(3,), (1,)],
    ),
    "duelling DQN": (lambda: Model(duelling, net=mlp(4, 4)), [(4,)]),
    "actor and critic": (
        lambda: Model(lambda self, x: (self.net(x).softmax(-1), self.value(x)), net=mlp(4, 3), value=mlp(4, 1)),
        [(4,)],
    ),
    "Gaussian policy": (lambda: Model(gaussian, net=mlp(4, 4)), [(4,)], [0, 1]),
    "variational autoencoder": (
        lambda: Model(variational, net=mlp(4, 2), other=mlp(4, 2), decode=mlp(2, 4)),
        [(4,)],
        [4, 5],
    ),
    "bounded regression": (
        lambda: Model(
            lambda self, x: 150 - 50 * self.net((x - self.mean) / 3).sigmoid(), net=mlp(4, 2), mean=parameter(4)
        ),
        [(4,)],
    ),
    "outputs set in place": (lambda: Model(patched, net=mlp(4, 3)), [(4,)]),
    "checks of its input": (lambda: Model(defensive, net=mlp(5, 2)), [(4,)]),
    "input-convex": (lambda: Model(convex, first=nn.Linear(4, 6), raw=parameter(6, 2), skip=nn.Linear(4, 2)), [(4,)]),
    "weight and spectral norm": (
        lambda: nn.Sequential(norms.weight_norm(nn.Linear(4, 6)), nn.PReLU(), nn.utils.spectral_norm(nn.Linear(6, 2))),
        [(4,)],
    ),
    "chosen columns": (lambda: Model(lambda self, x: self.net(x[:, [3, 0]]) + x[..., -1:], net=mlp(2, 2)), [(4,)]),
    "deep sets": (
        lambda: Model(lambda self, x: self.out(self.net(x).relu().max(1)[0]), net=mlp(2, 3), out=mlp(3, 1)),
        [(3, 2)],
    ),
    "ensemble by einsum": (
        lambda: Model(lambda self, x: torch.einsum("bi,eio->beo", x, self.raw).relu().mean(1), raw=parameter(3, 4, 2)),
        [(4,)],
    ),
    "ordered quantiles": (lambda: Model(lambda self, x: self.net(x).relu().cumsum(-1), net=mlp(4, 3)), [(4,)]),
}


def built(name):
    """The module with batch statistics of its own, a batch of inputs, and the options of `load`."""
    torch.manual_seed(0)
    build, shapes, *kept = MODELS[name]
    module, inputs = build(), tuple(2 * torch.randn(3, *shape) for shape in shapes)
    module(*inputs)
    return module.eval(), inputs, {"input_shape": shapes, "outputs": kept[0] if kept else None}


def assert_predicts(network, module, inputs, kept):
    results = module(*inputs)
    rows = torch.hstack([y.reshape(3, -1) for y in (results if isinstance(results, tuple) else [results])]).detach()
    found = network.predict(torch.hstack([x.flatten(1) for x in inputs]).numpy())
    np.testing.assert_allclose(found, rows[:, kept or slice(None)], rtol=1e-5, atol=1e-5)


@pytest.mark.parametrize("name", MODELS)
def test_live_and_exported_with_a_fixed_batch(name, tmp_path):
    module, inputs, options = built(name)
    batch = 1 if name == "outputs set in place" else 3  # its indices are written out for the batch
    torch.onnx.export(module, tuple(x[:batch] for x in inputs), tmp_path / "model.onnx", dynamo=False)
    for source in (module, tmp_path / "model.onnx"):
        assert_predicts(load(source, **options), module, inputs, options["outputs"])


@pytest.mark.parametrize(
    ("activation", "opset", "name"),
    [
        (nn.SiLU, 17, "SiLU"),
        (nn.GELU, 17, "GELU"),
        (nn.GELU, 20, "GELU"),
        (lambda: nn.GELU("tanh"), 17, "GELU"),
        (nn.Mish, 17, "Mish"),
        (nn.Hardswish, 13, "Hardswish"),
        (nn.Softsign, 17, "Softsign"),
        (nn.Tanhshrink, 17, "Tanhshrink"),
        (lambda: nn.LayerNorm(6), 13, "layer or RMS normalisation"),
    ],
)
def test_an_activation_that_is_exported_in_parts_is_refused_by_its_name(activation, opset, name, tmp_path):
    torch.onnx.export(mlp(4, 2, activation), torch.ones(1, 4), tmp_path / "m.onnx", opset_version=opset, dynamo=False)
    with pytest.raises(ModelError, match=rf"\): {name}.* is not piecewise linear"):
        load(tmp_path / "m.onnx")


def test_a_refusal_says_which_outputs_could_be_kept():
    module = Model(lambda self, x: {"mean": self.net(x), "std": self.other(x)}, net=mlp(4, 2), other=mlp(4, 2, nn.GELU))
    with pytest.raises(ModelError, match=r"\(GELU\).*only outputs 2 to 3.*outputs=\['output.mean'\]"):
        load(module)
    assert load(module, outputs="mean").description.outputs == (("output.mean", (2,)),)
    with pytest.raises(ModelError, match="gelu is not piecewise linear"):
        load(module, outputs=[0, 3])
