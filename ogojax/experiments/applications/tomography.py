"""Physics inversion through a decoder (the paper's section 1.2): recover an image from a few noisy rays.

The rays measure y = A image + noise. The image is decoder(z) plus a small Gaussian residual, and z is standard normal.
So the most probable z minimises ‖W (A decoder(z) - y)‖² + ‖z‖², where W whitens the noise and the residual's rays.
That is a sum of squares of one network's outputs, W A decoder(z) and z, against the target W y and 0.
"""

import numpy as np
import pandas as pd
from jaxtyping import Float
from matplotlib.figure import Figure

from ogojax.experiments.applications import digits
from ogojax.experiments.applications.digits import PIXELS, SIDE, Decoder
from ogojax.experiments.checks import positive, whole
from ogojax.experiments.report import Report
from ogojax.experiments.workspace import Workspace
from ogojax.network.builder import Builder
from ogojax.problem.losses import Squares
from ogojax.problem.polytope import Polytope
from ogojax.problem.problem import Problem

LATENT_LIMIT = 4.0
RIDGE_WEIGHTS = np.logspace(-4, 2, 25)


def tomography(
    workspace: Workspace, *, images: int, starts: int, angles: int, offsets: int, noise: float, latents: int, steps: int
) -> Report:
    """Recover held-out digits through the decoder, all in one solve, and by three linear methods."""
    images, starts = digits.held_out_count(images), whole(starts, "starts")
    operator, noise = ray_operator(whole(angles, "angles"), whole(offsets, "offsets")), positive(noise, "noise")
    training, held_out = digits.load_digits()
    decoder = digits.decoder(training, whole(latents, "latents"), whole(steps, "steps"), workspace.seed)
    truth, rng = held_out.images[:images], np.random.default_rng(workspace.seed)
    measured = truth @ operator.T + noise * rng.normal(size=(images, len(operator)))

    problem = inversion_problem(decoder, operator, noise, measured)
    from_prior = problem.domain.project(rng.normal(size=(starts * images, latents)))
    solution = workspace.solve("decoder", problem, from_prior)
    best = [own[solution.take(own).best] for own in np.arange(starts * images).reshape(starts, images).T]
    estimates = linear_estimates(operator, noise, measured, training.images, rng)
    estimates["decoder, by ogojax"] = decoder.network(solution.x[best])
    estimates = {name: estimate.clip(0, 1) for name, estimate in estimates.items()}

    errors = {name: _rms(estimate - truth) for name, estimate in estimates.items()}
    winners = np.argmin(list(errors.values()), axis=0)
    table = pd.DataFrame(
        {
            "method": list(errors),
            "pixel error": [error.mean() for error in errors.values()],
            "best on %": 100 * np.bincount(winners, minlength=len(errors)) / images,
        }
    )
    note = (
        f"{images} held-out digits of {PIXELS} pixels are each seen through {len(operator)} rays, with noise of spread "
        f"{noise:g}. ogojax searches the {latents} latent inputs of a variational autoencoder's decoder, with their "
        f"prior in the loss, from {starts} starts an image, and certifies {solution.certified.mean():.1%} of them. "
        "Least squares takes the least-norm image. Ridge pulls towards the mean training image, by the weight that is "
        "best on the training images. The Gaussian prior has their mean and covariance, which makes it the best linear "
        "method. All results are clipped to [0, 1], and the error is each image's root mean square, averaged."
    )
    return Report({"tomography": table}, [note, digits.CREDIT], {"tomography": _picture(truth, estimates, errors)})


def ray_operator(angles: int, offsets: int) -> Float[np.ndarray, "rays pixels"]:
    """The length of each ray inside each pixel, for parallel beams of `offsets` rays from `angles` directions."""
    turn = np.repeat((np.arange(angles) + 0.5) * np.pi / angles, offsets)
    offset = np.tile((np.arange(offsets) + 0.5) * SIDE / offsets - SIDE / 2, angles)
    origin = offset[:, None] * np.stack([np.sin(turn), np.cos(turn)], axis=1) + SIDE / 2
    direction = np.stack([np.cos(turn), -np.sin(turn)], axis=1)  # a float's sine or cosine is never exactly 0 here
    corners = np.indices((SIDE, SIDE)).reshape(2, -1).T
    crossings = np.array([(corners + edge - origin[:, None]) / direction[:, None] for edge in (0, 1)])
    enters, leaves = crossings.min(axis=0).max(axis=-1), crossings.max(axis=0).min(axis=-1)
    return np.maximum(leaves - enters, 0)


def inversion_problem(
    decoder: Decoder, operator: np.ndarray, noise: float, measured: Float[np.ndarray, "images rays"]
) -> Problem:
    """The problem at the top of this module, with a target for each image."""
    latents = decoder.network.inputs
    covariance = operator @ decoder.residual @ operator.T + noise**2 * np.eye(len(operator))
    whitening = np.linalg.inv(np.linalg.cholesky(covariance))
    graph = Builder(latents)
    rays = graph.dense(graph.network(graph.INPUT, decoder.network), whitening @ operator)
    network = graph.finish(graph.concatenate([rays, graph.INPUT]))
    targets = np.hstack([measured @ whitening.T, np.zeros((len(measured), latents))])
    domain = Polytope(np.full(latents, -LATENT_LIMIT), LATENT_LIMIT)
    return Problem(network, targets, domain, Squares(np.ones(network.outputs)))


def linear_estimates(
    operator: np.ndarray, noise: float, measured: np.ndarray, training: np.ndarray, rng: np.random.Generator
) -> dict[str, np.ndarray]:
    """Plain least squares, and two methods that learn from the training images as the decoder does."""
    mean = training.mean(axis=0)

    def posterior_mean(rays: np.ndarray, prior: np.ndarray, variance: float) -> np.ndarray:
        gain = np.linalg.solve(operator @ prior @ operator.T + variance * np.eye(len(operator)), operator @ prior)
        return mean + (rays - operator @ mean) @ gain

    practice = training @ operator.T + noise * rng.normal(size=(len(training), len(operator)))
    trials = [posterior_mean(practice, np.eye(PIXELS), weight).clip(0, 1) for weight in RIDGE_WEIGHTS]
    tuned = RIDGE_WEIGHTS[np.argmin([_rms(trial - training).mean() for trial in trials])]
    return {
        "least squares": measured @ np.linalg.pinv(operator).T,
        "ridge": posterior_mean(measured, np.eye(PIXELS), tuned),
        "Gaussian prior": posterior_mean(measured, np.cov(training.T), noise**2),
    }


def _rms(difference: np.ndarray) -> np.ndarray:
    return np.sqrt(np.mean(difference**2, axis=-1))


def _picture(truth: np.ndarray, estimates: dict[str, np.ndarray], errors: dict[str, np.ndarray]) -> Figure:
    shown = min(len(truth), 10)
    figure = Figure(figsize=(max(shown + 1.5, 7), 6.3), layout="constrained")
    figure.suptitle("Held-out digits, recovered from noisy rays; under each is its pixel error")
    grid = figure.subplots(len(estimates) + 1, shown, squeeze=False)
    for row, (name, pictures) in zip(grid, {"true image": truth, **estimates}.items(), strict=True):
        row[0].set_ylabel(name, rotation=0, ha="right", va="center")
        for index, axes in enumerate(row):
            digits.draw(axes, pictures[index], f"{errors[name][index]:.2f}" if name in errors else "")
    return figure
