"""Keras models as tutorials write them, live and from both file formats, against Keras's own forward pass."""

from collections import OrderedDict

import numpy as np
import pytest

from ogojax.importers import ModelError, load

keras = pytest.importorskip("keras")
layers, ops = keras.layers, keras.ops
pytestmark = pytest.mark.filterwarnings("ignore")


def functional(shape, function):
    x = keras.Input(shape)
    return keras.Model(x, function(x))


def hidden(x):
    return layers.Dense(4, activation="relu")(x)


def augmented():
    augmentation = keras.Sequential(
        [layers.RandomFlip("horizontal"), layers.RandomRotation(0.1), layers.RandomZoom(0.1)]
    )
    front = [layers.Resizing(5, 6), layers.CenterCrop(4, 3), augmentation, layers.Rescaling(1 / 255)]
    back = [
        layers.Conv2D(2, 2, activation="relu"),
        layers.BatchNormalization(),
        layers.MaxPooling2D(),
        layers.Flatten(),
    ]
    return keras.Sequential([keras.Input((4, 7, 1)), *front, *back, layers.Dense(3, activation="softmax")])


def decoder():
    steps = [layers.Dense(4), layers.Reshape((2, 2, 1)), layers.UpSampling2D(interpolation="bilinear")]
    return keras.Sequential([keras.Input((2,)), *steps, layers.Dense(1, activation="sigmoid")])


def tickets():
    inputs = OrderedDict((name, keras.Input((2,), name=name)) for name in ("title", "body"))
    x = hidden(layers.concatenate(list(inputs.values())))
    heads = OrderedDict(priority=layers.Dense(1, "sigmoid")(x), department=layers.Dense(3, "softmax")(x))
    return keras.Model(inputs, heads)


def duelling(x):
    value, advantage = ops.split(layers.Dense(4)(hidden(x)), [1], axis=1)
    return value + (advantage - ops.mean(advantage, axis=1, keepdims=True))


def rearranged(x):
    x = ops.transpose(ops.reshape(ops.take(ops.cast(x, "float32"), [3, 0, 1, 1], axis=1), (-1, 2, 2)), (0, 2, 1))
    x = ops.stack([ops.sum(x, axis=1), ops.max(ops.leaky_relu(x, 0.1), axis=-1), *ops.unstack(x, axis=1)], axis=1)
    x = ops.pad(ops.tile(ops.flip(x, 1), (1, 1, 2)), [(0, 0), (1, 0), (0, 0)], constant_values=2.0)
    return 1 - ops.squeeze(ops.expand_dims(ops.repeat(ops.relu6(x), 2, axis=1), 1), 1) @ np.arange(8.0).reshape(4, 2)


def activations(x):
    x = layers.Dense(3, activation=layers.PReLU())(x)
    return layers.Dense(2, activation=ops.leaky_relu)(layers.Dense(3, activation=layers.LeakyReLU(0.1))(x))


def by_name():
    ports = [keras.Input((2,), name=name) for name in ("speed", "load")]
    inner, x = keras.Model(ports, ports[0] - 2 * ports[1]), keras.Input((4,))
    return keras.Model(x, inner({"load": x[:, :2], "speed": x[:, 2:]}))


MODELS = {
    "image classifier with augmentation": augmented,
    "decoder with bilinear upsampling": decoder,
    "ordered dictionaries of inputs and heads": tickets,
    "DDPG actor": lambda: functional((3,), lambda x: layers.Dense(1, activation="tanh")(hidden(x)) * 2.0),
    "duelling DQN": lambda: functional((3,), duelling),
    "operators": lambda: functional((4,), rearranged),
    "layers and operators as activations": lambda: functional((3,), activations),
    "forecast for each time step": lambda: functional((3, 2), layers.TimeDistributed(layers.Dense(2, "relu"))),
    "nested model called by name": by_name,
}


def trained(model, inputs):
    """Random weights, once a first call has built every layer."""
    model(inputs)
    rng = np.random.default_rng(0)
    for weight in model.weights:
        weight.assign(np.float32(rng.uniform(0.5 if "variance" in weight.name else -1, 1, weight.shape)))
    return model


def flat(tree):
    parts = [tree[key] for key in sorted(tree)] if isinstance(tree, dict) else keras.tree.flatten(tree)
    return np.hstack([ops.convert_to_numpy(part).reshape(len(part), -1) for part in parts])


def batch(model):
    rng, ports = np.random.default_rng(1), model.inputs[0] if len(model.inputs) == 1 else model.input
    return keras.tree.map_structure(lambda x: np.float32(rng.normal(0, 2, (3, *x.shape[1:]))), ports)


def sources(model, folder):
    model.save(folder / "m.keras")
    model.save(folder / "m.h5")
    return model, folder / "m.keras", folder / "m.h5"


@pytest.mark.parametrize("name", MODELS)
def test_a_model_and_its_files(name, tmp_path):
    model = MODELS[name]()
    x = batch(model)
    expected = flat(trained(model, x)(x, training=False))
    for source in sources(model, tmp_path):
        np.testing.assert_allclose(load(source).predict(flat(x)), expected, rtol=1e-5, atol=1e-5)


class Sampling(layers.Layer):
    def call(self, mean, log_variance):
        return mean + ops.exp(0.5 * log_variance) * keras.random.normal(ops.shape(mean), seed=0)


def test_the_mean_of_a_variational_encoder_can_be_kept(tmp_path):
    def encoder(x):
        mean, log_variance = layers.Dense(2, name="mean")(hidden(x)), layers.Dense(2, "softplus")(x)
        return [Sampling()(mean, log_variance), mean, log_variance]

    model = functional((3,), encoder)
    x = batch(model)
    for source in sources(model, tmp_path):
        np.testing.assert_allclose(load(source, outputs=["mean"])(x), model(x)[1], atol=1e-5)
        with pytest.raises(ModelError, match="Sampling is not supported"):
            load(source)


class Subclassed(keras.Model):
    def __init__(self):
        super().__init__()
        self.first, self.dropout, self.second = layers.Dense(4, "relu"), layers.Dropout(0.5), layers.Dense(2)

    def call(self, x, training=False):
        return self.second(self.dropout(self.first(x), training=training)) + x[:, :2]


def test_a_live_subclassed_model():
    x = np.float32(np.random.default_rng(0).normal(size=(3, 3)))
    model = trained(Subclassed(), x)
    np.testing.assert_allclose(load(model)(x), model(x), atol=1e-5)


@pytest.mark.parametrize("width", [3, 4])
@pytest.mark.parametrize("setting", ["channels_first", "channels_last"])
def test_rescaling_by_channel_follows_the_global_setting(setting, width, tmp_path, request):
    request.addfinalizer(lambda: keras.config.set_image_data_format("channels_last"))
    keras.config.set_image_data_format(setting)
    shape = (3, 2, width) if setting == "channels_first" else (width, 2, 3)
    offset = np.arange(shape[-1]).tolist()  # it stays on the last axis
    model = keras.Sequential([keras.Input(shape), layers.Rescaling([1.0, 2.0, 3.0], offset), layers.Flatten()])
    x, (_, path, _) = batch(model), sources(model, tmp_path)
    expected = model(x)
    np.testing.assert_allclose(load(model)(flat(x)), expected, atol=1e-5)
    keras.config.set_image_data_format("channels_last")
    if (setting, width) == ("channels_first", 3):
        with pytest.raises(ModelError, match="fit two axes"):
            load(path)
    else:
        np.testing.assert_allclose(load(path)(flat(x)), expected, atol=1e-5)
