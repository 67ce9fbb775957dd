"""The witness: a second opinion on a design, fitted to the measurements alone.

A search seeks out the errors of whatever it optimises. So the witness only ever judges designs that were found
without it, and it is a model of another kind than the network: a Gaussian process.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from ogojax.design.searches.trust import gaussian_process as gp
from ogojax.design.searches.trust.measurements import nearest_rows, off_manifold, robust_deviation
from ogojax.numerics.threads import one_blas_thread

DEVIATIONS = 3.0  # choosing the best of many designs inflates errors, so the usual 2 breaks too many promises
ROUGHNESS = 1.0  # deviations of the noise: detail finer than the rows' spacing looks like noise, but is real
# Where the inputs obey a rule, the process assumes that breaking it is as harmless as any other step. So each
# deviation of the inputs that a design goes in a direction in which no rows vary adds this many of the output's.
UNKNOWN_SLOPE = 1.5
FEWEST_ROWS, ROWS_PER_INPUT = 20, 3
MOST_INPUTS = 100
FITTED_ROWS = 400  # choose the lengths; the cost grows with their cube
MOST_ROWS = 1500  # are conditioned on: of a larger table, a sample and the rows nearest the designs
HELD_OUT = 0.2  # at least this share of the rows takes no part in the fit, and tests it
OWN_KERNELS = 6  # more outputs than this share one kernel
FITTED_OUTPUTS = 16  # choose that shared kernel
BLOCK = 256  # points whose correlations and neighbours are in memory at once


class Interval(NamedTuple):
    low: Float[np.ndarray, "*points outputs"]
    high: Float[np.ndarray, "*points outputs"]


class Validation(NamedTuple):
    """How the witness predicts rows that it did not see."""

    rows: Int[np.ndarray, " outputs"]
    error: Float[np.ndarray, " outputs"]  # the root mean square, in the output's units
    r_squared: Float[np.ndarray, " outputs"]
    coverage: Float[np.ndarray, " outputs"]  # the share of them within the interval, with the noise added to it


class Process(NamedTuple):
    """The Gaussian process of the outputs that share a kernel."""

    outputs: Int[np.ndarray, " group"]
    posterior: gp.Posterior
    mean: Float[np.ndarray, " group"]
    deviation: Float[np.ndarray, " group"]
    amplitude: Float[np.ndarray, " group"]  # in units of `deviation`

    def interval(self, points: Float[np.ndarray, "points inputs"]) -> Interval:
        """At standardised points."""
        value, variance = gp.predict(self.posterior, points)
        radius = self.amplitude * (DEVIATIONS * np.sqrt(variance) + ROUGHNESS * np.sqrt(self.posterior.kernel.nugget))
        radius += UNKNOWN_SLOPE * off_manifold(points, self.posterior.x)[:, None]
        return Interval(*(self.mean + self.deviation * (value + side * radius) for side in (-1, 1)))


class Witness(NamedTuple):
    centre: Float[np.ndarray, " inputs"]
    scale: Float[np.ndarray, " inputs"]
    processes: list[Process]
    validation: Validation

    def interval(self, x: Float[np.ndarray, "points inputs"]) -> Interval:
        """Where the true value of each output should lie."""
        ends = np.empty((2, len(x), len(self.validation.rows)))
        with one_blas_thread():
            for first in range(0, len(x), BLOCK):
                points = (x[first : first + BLOCK] - self.centre) / self.scale
                for process in self.processes:
                    ends[:, first : first + BLOCK, process.outputs] = process.interval(points)
        return Interval(*ends)


def obstacle(x: Float[np.ndarray, "rows inputs"], y: Float[np.ndarray, "rows outputs"], names: list[str]) -> str | None:
    """Why no witness can be fitted to these distinct rows, as a clause, or None."""
    inputs = int(np.count_nonzero(np.ptp(x, axis=0)))
    needed = max(FEWEST_ROWS, ROWS_PER_INPUT * inputs)
    if inputs > MOST_INPUTS:
        return f"the data has {inputs:,} inputs that vary, and the witness takes at most {MOST_INPUTS}"
    for name, column in zip(names, y.T, strict=True):
        values = column[~np.isnan(column)]
        if not len(values):
            return f"the data has no measurements of {name}"
        if len(values) < needed:
            return f"{name} was measured at only {len(values)} of the {needed} distinct points that the witness needs"
    return None


def fit_witness(
    x: Float[np.ndarray, "rows inputs"], y: Float[np.ndarray, "rows outputs"], focus: Float[np.ndarray, "points inputs"]
) -> Witness:
    """From distinct rows, with NaN where an output was not measured. Intervals will be asked for around `focus`.

    >>> x = np.linspace(0, 6, 40)[:, None]
    >>> low, high = fit_witness(x, np.sin(x), x).interval(np.array([[1.0], [20.0]]))
    >>> bool(low[0, 0] < np.sin(1) < high[0, 0] < low[0, 0] + 0.01), bool(high[1, 0] - low[1, 0] > 1)
    (True, True)
    """
    centre, scale = np.median(x, axis=0), robust_deviation(x)
    # The data says nothing of an input that it never varied, so a step of 5% along one counts as a deviation.
    scale = np.where(scale > 0, scale, 0.05 * np.where(centre != 0, np.abs(centre), 1.0))
    x, focus, outputs = (x - centre) / scale, (focus - centre) / scale, np.arange(y.shape[1])
    groups = list(outputs[:, None]) if len(outputs) <= OWN_KERNELS else [outputs]
    with one_blas_thread():
        processes, tests = zip(*(_fit_process(x, y[:, group], group, focus) for group in groups), strict=True)
    return Witness(centre, scale, list(processes), Validation(*map(np.concatenate, zip(*tests, strict=True))))


def _fit_process(x: np.ndarray, y: np.ndarray, outputs: np.ndarray, focus: np.ndarray) -> tuple[Process, Validation]:
    rows = _chosen_rows(x, ~np.isnan(y), focus)
    x, y = x[rows], y[rows]
    varies = np.nanmax(y, axis=0) > np.nanmin(y, axis=0)
    mean = np.where(varies, np.nanmean(y, axis=0), np.nanmax(y, axis=0))  # a constant keeps its last digit
    deviation = np.nanstd(y, axis=0) * varies
    z = (y - mean) / np.where(varies, deviation, 1.0)

    # Of each output's measurements, the first fit the kernel and the amplitude, and the others test the result.
    place = np.cumsum(~np.isnan(y), axis=0)
    fitted = place <= np.minimum(FITTED_ROWS, (1 - HELD_OUT) * place[-1])
    posterior = gp.condition(_fit_kernel(x, np.where(fitted, z, np.nan)[:, varies]), x, z)
    residual, variance = gp.leave_one_out(posterior)
    # Cross-validation sets the amplitude: where the kernel does not suit the data, it errs less than the likelihood.
    amplitude = np.sqrt(np.nanmean(np.where(fitted, residual**2 / variance, np.nan), axis=0))

    residual = np.where(fitted, np.nan, residual)
    tested, error = np.count_nonzero(~np.isnan(residual), axis=0), np.sqrt(np.nanmean(residual**2, axis=0))
    covered = np.count_nonzero(np.abs(residual) <= DEVIATIONS * amplitude * np.sqrt(variance), axis=0)
    validation = Validation(tested, error * deviation, 1 - error**2, covered / tested)
    return Process(outputs, posterior, mean, deviation, amplitude), validation


def _chosen_rows(x: np.ndarray, measured: Bool[np.ndarray, "rows outputs"], focus: np.ndarray) -> np.ndarray:
    """The rows to condition on, in a random order that is the same on every run."""
    rows = np.random.default_rng(0).permutation(np.flatnonzero(measured.any(axis=1)))
    if len(rows) <= MOST_ROWS:
        return rows
    sampled = np.zeros(len(rows), bool)
    for column in measured[rows].T:  # an output that was seldom measured keeps some rows too
        sampled[np.flatnonzero(column)[: 2 * FEWEST_ROWS]] = True
    sampled[:FITTED_ROWS] = True
    distance = np.where(sampled, -1, nearest_rows(x[rows], focus, 1)[0][:, 0])
    return rows[np.sort(np.argsort(distance, kind="stable")[:MOST_ROWS])]


def _fit_kernel(x: np.ndarray, z: np.ndarray) -> gp.Kernel:
    """On some outputs, and the rows that have them all. Outputs are added while half of the rows remain."""
    if not z.size:
        return gp.Kernel(np.ones(x.shape[1]), 1.0)
    z = z[:, :: -(-z.shape[1] // FITTED_OUTPUTS)]
    complete = np.logical_and.accumulate(~np.isnan(z), axis=1)
    count = np.count_nonzero(complete.sum(axis=0) >= complete[:, 0].sum() / 2)
    rows = complete[:, count - 1]
    return gp.fit_kernel(x[rows], z[rows, :count])
