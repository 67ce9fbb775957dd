r"""Gaussian process regression (Rasmussen and Williams, 2006), in NumPy, so that it costs no compilation.

The correlation of two points is Matérn's with $\nu = 5/2$: $(1 + r + r^2/3) e^{-r}$, where $r$ is $\sqrt 5$ times
their distance, each input in units of its own length. Several outputs may share the lengths and the nugget, which is
the noise's variance over the signal's. Each has its own amplitude. Inputs and outputs must be standardised.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float
from scipy.linalg import blas, cholesky, lapack
from scipy.optimize import minimize
from scipy.spatial.distance import cdist

LOG_NUGGETS = (-18.0, 4.0)  # the lower end keeps the factorisation of noise-free data stable
LOG_LENGTHS = (-3.0, 5.0)
LENGTH_PRIOR = 1.5  # the deviation of a log length from its first guess; it matters only with few rows
ITERATIONS = 40


class Kernel(NamedTuple):
    lengths: Float[np.ndarray, " inputs"]
    nugget: float


class Posterior(NamedTuple):
    """A process of amplitude 1, conditioned on rows. K is their correlation matrix, with the nugget."""

    kernel: Kernel
    x: Float[np.ndarray, "rows inputs"]
    root: Float[np.ndarray, "rows rows"]  # the inverse of K's Cholesky factor
    weights: Float[np.ndarray, "rows outputs"]  # K⁻¹ y
    precision: Float[np.ndarray, "rows outputs"]  # the diagonal of K⁻¹
    missing: Bool[np.ndarray, "rows outputs"]


def fit_kernel(x: Float[np.ndarray, "rows inputs"], y: Float[np.ndarray, "rows outputs"]) -> Kernel:
    """The most probable lengths and nugget, by the marginal likelihood and a weak prior on the lengths."""
    inputs = x.shape[1]
    guess = np.append(-4.0, np.full(inputs, np.log(2 * np.sqrt(inputs))))

    def cost(logs: np.ndarray) -> tuple[float, np.ndarray]:
        value, gradient = negative_log_likelihood(logs, x, y)
        pull = np.append(0, logs[1:] - guess[1:]) / LENGTH_PRIOR
        # Per row, so that the first step of L-BFGS, which is the gradient, stays moderate.
        return (value + pull @ pull / 2) / len(x), (gradient + pull / LENGTH_PRIOR) / len(x)

    options = {"maxiter": ITERATIONS, "ftol": 1e-4}
    logs = minimize(cost, guess, jac=True, bounds=[LOG_NUGGETS, *[LOG_LENGTHS] * inputs], options=options).x
    return Kernel(np.exp(logs[1:]), float(np.exp(logs[0])))


def negative_log_likelihood(
    logs: Float[np.ndarray, " parameters"], x: Float[np.ndarray, "rows inputs"], y: Float[np.ndarray, "rows outputs"]
) -> tuple[float, Float[np.ndarray, " parameters"]]:
    """Its mean over the outputs, each at its most likely amplitude, and its gradient. `logs`: nugget, then lengths."""
    nugget, scaled, rows = np.exp(logs[0]), x / np.exp(logs[1:]), len(x)
    r = _radii(scaled, scaled)
    decay = np.exp(-r)
    lower = _cholesky((1 + r + r * r / 3) * decay, nugget)
    weights = lapack.dpotrs(lower, y, lower=True)[0]
    variances = np.maximum((y * weights).mean(axis=0), 1e-300)
    value = rows / 2 * np.log(variances).mean() + np.log(lower.diagonal()).sum()

    # The value changes by <sensitivity, dK> / 2. LAPACK fills one triangle of the inverse, which so counts twice.
    inverse = lapack.dpotri(lower, lower=True, overwrite_c=True)[0].T
    sensitivity = 2 * inverse - (weights / (variances * y.shape[1])) @ weights.T
    by_nugget = nugget * (sensitivity.trace() - inverse.trace())
    pairs = sensitivity * (1 + r) * decay
    by_lengths = (pairs.sum(axis=0) + pairs.sum(axis=1)) @ scaled**2 - 2 * (scaled * (pairs @ scaled)).sum(axis=0)
    return value, np.append(by_nugget, 5 / 3 * by_lengths) / 2


def condition(kernel: Kernel, x: Float[np.ndarray, "rows inputs"], y: Float[np.ndarray, "rows outputs"]) -> Posterior:
    """NaN in `y` marks a cell that was not measured."""
    lower = _cholesky(correlation(kernel, x, x), kernel.nugget)
    root, missing = lapack.dtrtri(lower, lower=True, overwrite_c=True)[0], np.isnan(y)
    whitened = root @ np.nan_to_num(y)
    precision = np.tile((root**2).sum(axis=0)[:, None], y.shape[1])
    for outputs, basis in _unmeasured(root, missing):
        whitened[:, outputs] -= basis @ (basis.T @ whitened[:, outputs])
        precision[:, outputs] -= ((basis.T @ root) ** 2).sum(axis=0)[:, None]
    return Posterior(kernel, x, root, root.T @ whitened, np.where(missing, np.nan, precision), missing)


def predict(
    posterior: Posterior, points: Float[np.ndarray, "points inputs"]
) -> tuple[Float[np.ndarray, "points outputs"], Float[np.ndarray, "points outputs"]]:
    """The mean and the variance of the noise-free value."""
    across = correlation(posterior.kernel, points, posterior.x)
    whitened = blas.dtrmm(1.0, posterior.root, across.T, lower=True)
    variance = np.tile(1 - (whitened**2).sum(axis=0)[:, None], posterior.missing.shape[1])
    for outputs, basis in _unmeasured(posterior.root, posterior.missing):
        variance[:, outputs] += ((basis.T @ whitened) ** 2).sum(axis=0)[:, None]
    return across @ posterior.weights, np.maximum(variance, 0)


def leave_one_out(posterior: Posterior) -> tuple[Float[np.ndarray, "rows outputs"], Float[np.ndarray, "rows outputs"]]:
    """Each measurement less its prediction from all other rows, and the variance of that, the noise included."""
    return posterior.weights / posterior.precision, 1 / posterior.precision


def correlation(
    kernel: Kernel, a: Float[np.ndarray, "a inputs"], b: Float[np.ndarray, "b inputs"]
) -> Float[np.ndarray, "a b"]:
    r = _radii(a / kernel.lengths, b / kernel.lengths)
    return (1 + r + r * r / 3) * np.exp(-r)


def _radii(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    radii = cdist(np.sqrt(5) * a, np.sqrt(5) * b)
    return np.minimum(radii, 50.0, out=radii)  # beyond, correlations are nil, and denormal numbers are slow


def _cholesky(correlations: np.ndarray, nugget: float) -> np.ndarray:
    correlations[np.diag_indices(len(correlations))] += nugget
    return cholesky(correlations.T, lower=True, overwrite_a=True, check_finite=False)


def _unmeasured(root: np.ndarray, missing: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Outputs that lack the same rows, with an orthonormal basis Q of those rows' columns of the root R.

    Rᵀ(I - QQᵀ)R is the inverse of K without those rows, so one factorisation serves all outputs.
    """
    patterns, numbers = np.unique(missing, axis=1, return_inverse=True)
    for number in np.flatnonzero(patterns.any(axis=0)):
        yield np.flatnonzero(numbers == number), np.linalg.qr(root[:, patterns[:, number]])[0]
