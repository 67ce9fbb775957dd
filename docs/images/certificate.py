"""Draw `certificate.png` from a real certificate. Run it as `python docs/images/certificate.py`."""

from itertools import pairwise
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import ogojax
from ogojax.optimality.gap import cut_at

SEED, SIZES, TARGET = 9, [2, 9, 5, 2], [2.0, -2.0]
POINTS = 601  # along each side of the square
GREEN, RED, ORANGE = "#1a7f37", "#c62828", "#e8590c"


def make_problem(seed: int) -> ogojax.Problem:
    """A random network on the unit square, with first-layer kinks that cross it."""
    rng = np.random.default_rng(seed)
    layers = [(rng.normal(size=(m, n)) * np.sqrt(2 / n), 0.3 * rng.normal(size=m)) for n, m in pairwise(SIZES)]
    weight = 3 * layers[0][0]
    layers[0] = weight, -(weight * rng.uniform(0.1, 0.9, weight.shape)).sum(axis=1)
    return ogojax.Problem(ogojax.mlp(layers), TARGET, ogojax.Polytope([0, 0], [1, 1]))


def concave_neurons(problem: ogojax.Problem, x: np.ndarray, certificate: ogojax.Certificate) -> np.ndarray:
    """Those at which the certificate's backward pass arrives negative."""
    masks = np.split(certificate.masks[None], np.cumsum(problem.network.widths)[:-1], axis=1)
    return np.concatenate(cut_at(problem.objective(), x[None], masks).adjoints, axis=1)[0] < 0


def main() -> None:
    problem = make_problem(SEED)
    solution = ogojax.solve(problem, 32)
    inner = solution.take(np.flatnonzero(solution.certified & (abs(solution.x - 0.5) < 0.4).all(axis=1)))
    x, best = inner.x[inner.best], solution.x[solution.best]
    certificate = ogojax.certify(problem, x)
    assert certificate.kind is ogojax.Kind.BOUNDARY and certificate.proof == "masks"

    objective, concave = problem.objective(), concave_neurons(problem, x, certificate)
    sides = objective.evaluate(x[None]).z[0, concave] > 0

    def at(points: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The loss, each neuron's value before its ReLU, and whether the certificate covers the point."""
        found = objective.evaluate(points)
        return found.loss, found.z, ((found.z[:, concave] > 0) == sides).all(axis=1)

    axis = np.linspace(0, 1, POINTS)
    loss, z, covered = at(np.stack(np.meshgrid(axis, axis), axis=-1).reshape(-1, 2))
    assert loss.min() < certificate.loss - certificate.gap <= loss[covered].min()
    loss, covered, z = loss.reshape(POINTS, -1), covered.reshape(POINTS, -1), z.T.reshape(-1, POINTS, POINTS)

    figure, (plane, section) = plt.subplots(1, 2, figsize=(10, 5.2), layout="constrained")
    plane.contourf(axis, axis, loss, np.quantile(loss, np.linspace(0, 1, 17) ** 1.5), colors=shades(16))
    for values, is_concave in zip(z, concave, strict=True):
        if values.min() < 0 < values.max():
            style = {"colors": RED, "linestyles": "dashed"} if is_concave else {"colors": "black"}
            plane.contour(axis, axis, values, [0], linewidths=1.3 if is_concave else 0.6, **style)
    plane.contourf(axis, axis, covered, [0.5, 1.5], colors=GREEN, alpha=0.35)
    plane.set(xlabel="$x_0$", ylabel="$x_1$", aspect="equal", title="The loss over two inputs; darker is lower")

    steps = np.linspace(-2, 1, 3001)
    line = x + steps[:, None] * (best - x)
    steps, line = (values[problem.domain.contains(line)] for values in (steps, line))
    along, _, inside = at(line)
    plane.plot(*line.T, color=ORANGE, linewidth=1.5, label="the section")
    section.plot(steps, along, color=ORANGE, linewidth=2)
    shading = {"color": GREEN, "alpha": 0.35, "linewidth": 0, "transform": section.get_xaxis_transform()}
    section.fill_between(steps, 0, 1, where=inside, label="what the certificate covers", **shading)
    section.axhline(certificate.loss - certificate.gap, color=GREEN, linestyle="dotted", label="loss − gap")
    section.set(xlabel="position along the section", ylabel="loss", title="The loss along the section")

    dot = {"markeredgecolor": "black", "color": "white", "linestyle": "none", "clip_on": False, "zorder": 5}
    plane.plot(*x, marker="*", markersize=17, label="the certified point", **dot)
    plane.plot(*best, marker="o", markersize=9, label="a better optimum", **dot)
    section.plot(0, certificate.loss, marker="*", markersize=17, **dot)
    section.plot(1, solution.loss[solution.best], marker="o", markersize=9, **dot)
    plane.plot([], [], color=RED, linestyle="dashed", label="kink of a concave neuron")
    plane.plot([], [], color="black", linewidth=0.6, label="any other kink")
    figure.legend(loc="outside lower center", ncols=4, frameon=False)
    figure.savefig(Path(__file__).with_suffix(".png"), dpi=130)


def shades(count: int) -> np.ndarray:
    return plt.get_cmap("Greys")(np.linspace(0.55, 0, count))


if __name__ == "__main__":
    main()
