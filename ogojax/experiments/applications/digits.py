"""Handwritten digits of 8 × 8 pixels, and two small networks trained on them."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jaxtyping import Float, Int
from matplotlib.axes import Axes

from ogojax.experiments.cache import cached
from ogojax.experiments.checks import whole
from ogojax.experiments.training import Layers, cached_layers, initial_layers, predict, train
from ogojax.network.builder import mlp
from ogojax.network.graph import Network
from ogojax.numerics.arrays import Array

CREDIT = (
    "The images are E. Alpaydin and C. Kaynak's Optical Recognition of Handwritten Digits (UCI Machine Learning "
    "Repository, 1998), as scikit-learn ships them."
)
SIDE = 8
PIXELS = SIDE * SIDE
CLASSES = 10
HELD_OUT = 360

CLASSIFIER = (PIXELS, 64, 32, CLASSES)
AUTOENCODER_HIDDEN = (128, 128)
PIXEL_NOISE = 0.15  # the spread that the autoencoder's likelihood allows each pixel
RATE = 3e-3


class Digits(NamedTuple):
    images: Float[np.ndarray, "images 64"]  # from 0, paper, to 1, ink
    labels: Int[np.ndarray, " images"]


class Decoder(NamedTuple):
    network: Network  # from a standard normal latent vector to an image
    residual: Float[np.ndarray, "64 64"]  # the second moment of what it misses in the training images


def load_digits() -> tuple[Digits, Digits]:
    """The training images, and held-out ones that go round from 0 to 9. The split is the same for every seed."""
    try:
        from sklearn import datasets
    except ImportError:
        raise ValueError(
            "This experiment reads the digits that scikit-learn ships, and scikit-learn is not installed. "
            "Run `pip install scikit-learn`, or install ogojax with its `applications` extra."
        ) from None
    counts, labels = datasets.load_digits(return_X_y=True)
    held_out, training = np.split(np.random.default_rng(0).permutation(len(labels)), [HELD_OUT])
    earlier_of_its_class = np.tril(labels[held_out, None] == labels[held_out]).sum(axis=1)
    held_out = held_out[np.lexsort([labels[held_out], earlier_of_its_class])]
    return Digits(counts[training] / 16, labels[training]), Digits(counts[held_out] / 16, labels[held_out])


def held_out_count(images: Any) -> int:
    if whole(images, "images") > HELD_OUT:
        raise ValueError(f"images is {images}, but only {HELD_OUT} are held out. Ask for fewer.")
    return int(images)


def draw(axes: Axes, image: np.ndarray, caption: str, colour: str = "black") -> None:
    axes.imshow(image.reshape(SIDE, SIDE), cmap="gray_r", vmin=0, vmax=1)
    axes.set(xticks=[], yticks=[])
    axes.set_xlabel(caption, color=colour, labelpad=2)


def classifier(training: Digits, steps: int, seed: int) -> Network:
    """From an image to the logits of the ten digits."""

    def cross_entropy(layers: Layers, batch: Sequence[Array], key: Array) -> Array:
        return optax.softmax_cross_entropy_with_integer_labels(predict(layers, batch[0]), batch[1]).mean()

    def fit() -> Layers:
        return train(initial_layers(CLASSIFIER, seed), training, steps=steps, rate=RATE, seed=seed, loss=cross_entropy)

    return mlp(cached_layers("digits-classifier", (CLASSIFIER, HELD_OUT, RATE, steps, seed), fit))


def decoder(training: Digits, latents: int, steps: int, seed: int) -> Decoder:
    """The second half of a variational autoencoder."""

    def fit() -> list[np.ndarray]:
        encoder = initial_layers([PIXELS, *AUTOENCODER_HIDDEN, 2 * latents], seed)
        encoder[-1] = encoder[-1][0] / 10, encoder[-1][1]  # start near the prior, with no huge variances
        halves = encoder, initial_layers([latents, *AUTOENCODER_HIDDEN, PIXELS], seed + 1)
        encoder, layers = train(halves, [training.images], steps=steps, rate=RATE, seed=seed, loss=_negative_elbo)
        missed = training.images - predict(layers, predict(encoder, training.images)[:, :latents])
        return [missed.T @ missed / len(missed), *(array for layer in layers for array in layer)]

    recipe = AUTOENCODER_HIDDEN, HELD_OUT, RATE, PIXEL_NOISE, latents, steps, seed
    residual, *arrays = cached("digits-decoder", recipe, fit)
    return Decoder(mlp(zip(arrays[::2], arrays[1::2], strict=True)), residual)


def _negative_elbo(halves: tuple[Layers, Layers], batch: Sequence[Array], key: Array) -> Array:
    """Twice the negative of the evidence lower bound, less its constants."""
    (encoder, layers), (images,) = halves, batch
    mean, log_variance = jnp.split(predict(encoder, images), 2, axis=1)
    latent = mean + jnp.exp(log_variance / 2) * jax.random.normal(key, mean.shape)
    misfit = ((predict(layers, latent) - images) ** 2).sum(axis=1) / PIXEL_NOISE**2
    return jnp.mean(misfit + (mean**2 + jnp.exp(log_variance) - log_variance).sum(axis=1))
