"""Keras models, live and in both file formats, against Keras's own forward pass."""

import warnings

import numpy as np
import pytest

from ogojax.importers import ModelError, load

keras = pytest.importorskip("keras")
layers = keras.layers
pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning")


def randomised(model):
    rng = np.random.default_rng(0)
    for weight in model.weights:
        if "float" in str(weight.dtype):
            values = rng.normal(size=weight.shape) / 2
            weight.assign((0.5 + abs(values) if "variance" in weight.name else values).astype("float32"))
    return model


def sequence(shape, *steps):
    return keras.Sequential([keras.Input(shape), *steps])


def saved(model, path):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        model.save(path)
    return path


def assert_matches(network, model):
    rng = np.random.default_rng(1)
    inputs = [2 * rng.normal(size=(1, *x.shape[1:])).astype("float32") for x in model.inputs]
    structure = inputs[0] if isinstance(model, keras.Sequential) else model.input
    results = keras.tree.flatten(model(keras.tree.pack_sequence_as(structure, inputs)))
    expected = np.concatenate([keras.ops.convert_to_numpy(result).ravel() for result in results])
    found = network(np.concatenate([x.ravel() for x in inputs]))
    np.testing.assert_allclose(found, expected, rtol=0, atol=1e-5 * abs(expected).max())


def activations():
    return sequence(
        (4,),
        layers.Dense(6, activation="relu6", name="zebra"),
        layers.Dense(6, use_bias=False, name="aardvark"),
        layers.ReLU(max_value=1.5, negative_slope=0.2),
        layers.Dense(6, activation=layers.LeakyReLU(0.1)),
        layers.Dropout(0.5),
        layers.BatchNormalization(scale=False),
        layers.PReLU(),
        layers.Dense(6, activation="leaky_relu"),
        layers.ReLU(max_value=2.0),
        layers.Dense(6, activation="hard_sigmoid"),
        layers.Rescaling(2.0, -1.0),
        layers.ReLU(negative_slope=0.3),
    )


def images():
    return sequence(
        (7, 6, 2),
        layers.Conv2D(4, (3, 2), strides=2, padding="same", groups=2, activation="relu"),
        layers.ZeroPadding2D(((1, 0), (2, 1))),
        layers.MaxPooling2D(2, strides=1, padding="same"),
        layers.DepthwiseConv2D(2, depth_multiplier=2, dilation_rate=2, padding="same"),
        layers.PReLU(shared_axes=[1, 2]),
        layers.AveragePooling2D(3, strides=2, padding="same"),
        layers.SeparableConv2D(3, 2, depth_multiplier=2),
        layers.BatchNormalization(center=False),
        layers.UpSampling2D((1, 2)),
        layers.Cropping2D(((0, 0), (1, 0))),
        layers.Dense(2),
        layers.Permute((2, 3, 1)),
        layers.Flatten(data_format="channels_first"),
    )


def signals():
    return sequence(
        (2, 9),
        layers.Conv1D(3, 2, data_format="channels_first"),
        layers.Reshape((-1, 3)),
        layers.Conv1D(2, 3, padding="causal", dilation_rate=2),
        layers.ZeroPadding1D((1, 2)),
        layers.Conv1DTranspose(2, 3, strides=2, padding="same"),
        layers.Conv1DTranspose(2, 2, strides=3),
        layers.Conv1DTranspose(2, 2, strides=3, padding="same"),
        layers.Conv1DTranspose(2, 4, strides=2, padding="same", output_padding=1),
        layers.GlobalMaxPooling1D(),
        layers.RepeatVector(2),
        layers.GlobalAveragePooling1D(keepdims=True),
    )


def shared():
    left, right = keras.Input((3,), name="b"), keras.Input((3,), name="a")
    twice = layers.Dense(3, activation="relu")
    one, two = twice(left), twice(twice(right))
    merged = [kind()([one, two]) for kind in (layers.Add, layers.Subtract, layers.Maximum, layers.Minimum)]
    wide = layers.Concatenate()([*merged, layers.Average()([one, left, right])])
    return keras.Model({"b": left, "a": right}, {"z": layers.Dense(2)(wide), "y": one})


def nested():
    x = keras.Input((3,))
    hidden = layers.BatchNormalization()(layers.Dense(3, activation="relu")(x))
    inner = keras.Model(x, [layers.Dense(3)(hidden), hidden])
    stack = sequence((3,), layers.Dense(3), layers.BatchNormalization(), sequence((3,), layers.Dense(3)))
    stack.layers[0].trainable = False
    x = keras.Input((3,))
    first, second = inner(x)
    return keras.Model(x, [inner(stack(stack(first)))[0], stack(second), second])


def shared_between_models():
    common = layers.Dense(3, activation="relu")
    x = keras.Input((3,))
    inner = keras.Model(x, common(x))
    x = keras.Input((3,))
    return keras.Model(x, layers.Dense(2)(common(layers.Dense(3)(inner(x)))))


def normalised():
    adapted = layers.Normalization()
    adapted.adapt(np.random.default_rng(0).normal(5, 3, (20, 3)))
    return sequence((3,), adapted, layers.Dense(2), layers.Normalization(mean=[1, 2], variance=[4, 9], invert=True))


def operators():
    x = keras.Input((4,))
    y = layers.Add()([layers.Dense(4)(x * np.array([2.0, 3.0, -1.0, 0.5]) - 1.0) + x, x])
    return keras.Model(x, layers.Dense(2)(keras.ops.clip(abs(-y[:, 1:3]) / 3.0, 0.1, 1.0)))


MODELS = [activations, images, signals, shared, nested, shared_between_models, normalised, operators]


@pytest.mark.parametrize("build", MODELS)
def test_a_model_and_its_files_compute_what_keras_does(build, tmp_path):
    model = build() if build is normalised else randomised(build())
    before = model.get_weights()
    for source in (model, saved(model, tmp_path / "m.keras"), saved(model, tmp_path / "m.h5")):
        assert_matches(load(source), model)
    assert all(map(np.array_equal, before, model.get_weights()))


def test_a_final_softmax_is_left_off():
    model = randomised(sequence((3,), layers.Dense(4, activation="softmax"), layers.Dropout(0.1)))
    network, (kernel, bias) = load(model), model.get_weights()
    assert network.description.head == "softmax"
    np.testing.assert_allclose(network(np.ones(3)), kernel.sum(axis=0) + bias, rtol=1e-5)


class Dense(layers.Dense):
    def call(self, x):
        return super().call(x) ** 2


def functional(function):
    x = keras.Input((3, 3))
    return keras.Model(x, function(x))


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: sequence((3,), layers.Dense(2, activation="gelu", name="bent")), "'bent'.*gelu is not piecewise"),
        (lambda: sequence((3,), layers.Dense(2, activation="sigmoid", name="s"), layers.Dense(1)), "sigmoid at .*'s'"),
        (lambda: sequence((3,), layers.ReLU(threshold=0.5)), "threshold=0.5"),
        (lambda: sequence((3,), layers.LayerNormalization()), "LayerNormalization is not piecewise"),
        (lambda: sequence((3,), layers.Lambda(lambda x: x * x)), "Lambda is not supported"),
        (lambda: sequence((3,), layers.Dense(2, activation=lambda x: x * x)), "lambda"),
        (lambda: sequence((3,), layers.Dense(2, lora_rank=1)), "lora"),
        (lambda: sequence((3,), Dense(2)), "custom class Dense"),
        (lambda: sequence((None, 3), layers.Dense(2)), "input_shape"),
        (lambda: functional(lambda x: layers.Dropout(0.5)(x, training=True)), "training=True"),
        (lambda: functional(lambda x: keras.ops.sort(x)), "Sort is not supported"),
    ],
)
def test_refusals_name_the_cause(build, message, tmp_path):
    model = build()
    for source in (model, saved(model, tmp_path / "m.keras")):
        with pytest.raises(ModelError, match=message):
            load(source)


def test_an_open_axis_takes_input_shape():
    assert load(sequence((None, 3), layers.Dense(2)), input_shape=(5, 3)).outputs == 10


def test_a_replaced_method_is_caught_by_the_forward_pass():
    model = randomised(sequence((3,), layers.Dense(2)))
    original = model.layers[0].call
    model.layers[0].call = lambda x, training=None: original(x) * 1.01
    with pytest.raises(ModelError, match="forward pass does not give"):
        load(model)


def test_weights_alone_are_refused(tmp_path):
    sequence((3,), layers.Dense(2)).save_weights(tmp_path / "m.weights.h5")
    with pytest.raises(ModelError, match="not save_weights"):
        load(tmp_path / "m.weights.h5")
