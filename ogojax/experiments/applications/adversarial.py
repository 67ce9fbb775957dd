"""Adversarial examples (the paper's section 1.2): change each pixel by at most a radius, and change the label."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from jaxtyping import Float
from matplotlib.figure import Figure
from scipy.special import softmax

from ogojax.experiments.applications import digits
from ogojax.experiments.applications.digits import CLASSES, Digits
from ogojax.experiments.checks import positive, whole
from ogojax.experiments.report import Report
from ogojax.experiments.workspace import Workspace
from ogojax.network.builder import Builder
from ogojax.network.graph import Network
from ogojax.network.passes import backward, forward
from ogojax.problem.losses import Range, Squares
from ogojax.problem.polytope import Polytope
from ogojax.problem.problem import Problem
from ogojax.solving.solve import solve

RIVALS = CLASSES - 1
LEAD = 2.0  # by how much a wrong class's logit should beat the true one
SIGN_STEPS = 100


def adversarial(workspace: Workspace, *, images: int, radii: Any, steps: int) -> Report:
    """Look for a wrong label around held-out digits that the classifier reads correctly, at each radius."""
    images = digits.held_out_count(images)
    radii = sorted({positive(radius, "radii") for radius in (radii if isinstance(radii, list) and radii else [radii])})
    training, held_out = digits.load_digits()
    network = digits.classifier(training, whole(steps, "steps"), workspace.seed)
    correct = network(held_out.images).argmax(axis=1) == held_out.labels
    clean = Digits(*(column[correct][:images] for column in held_out))

    rows, found = [], []
    for radius in radii:
        recipe, measure = (images, radius, steps, workspace.seed), partial(_search, workspace, network, clean, radius)
        result = workspace.remember(f"radius {radius}", recipe, measure)
        found.append(np.array(result["x"]))
        attempts = {
            "ogojax": found[-1],
            f"{SIGN_STEPS} sign steps": sign_descent(network, clean, radius, SIGN_STEPS),
            "1 sign step": sign_descent(network, clean, radius, 1),
        }
        fooled = {f"fooled by {name} %": 100 * np.mean(lead(network, clean, x) > 0) for name, x in attempts.items()}
        rows.append({"radius": radius, **fooled, "certified %": 100 * np.mean(result["certified"])})

    table = pd.DataFrame(rows)
    note = (
        f"A {'-'.join(map(str, digits.CLASSIFIER))} classifier reads {correct.mean():.1%} of {len(correct)} held-out "
        f"digits correctly. In the first {len(clean.labels)} of those, ogojax moves each pixel by at most the radius, "
        f"within [0, 1], until a wrong class's logit leads the true one by {LEAD:g}. There is one start for each wrong "
        "class. An image is fooled once any wrong class leads. The baselines step along the gradient's sign for each "
        "wrong class: once (FGSM), or many times with projection (PGD). A certified start that falls short is a local "
        "optimum, which does not prove that the whole ball is safe."
    )
    return Report(
        {"adversarial": table}, [note, digits.CREDIT], {"adversarial": _picture(network, clean, radii, found)}
    )


def adversarial_problem(network: Network, image: np.ndarray, label: int, radius: float) -> Problem:
    """The outputs are each wrong class's lead over the true one, and target k wants a lead of `LEAD` for the k-th."""
    graph = Builder(network.inputs)
    leads = graph.finish(graph.dense(graph.network(graph.INPUT, network), _differences(label)))
    wanted = Range(np.where(np.eye(RIVALS), LEAD, -np.inf), np.full((RIVALS, RIVALS), np.inf))
    return Problem(leads, wanted, Polytope(*_ball(image, radius)), Squares(np.ones(RIVALS)))


def sign_descent(network: Network, clean: Digits, radius: float, steps: int) -> Float[np.ndarray, "images 64"]:
    """The best point that `steps` shrinking steps along the gradient's sign meet, over all wrong classes."""
    seeds = np.array([_differences(label) for label in clean.labels]).swapaxes(0, 1)  # [rivals, images, classes]
    x, visited = np.array([clean.images] * RIVALS), []
    for step in range(steps):
        gradient = _gradient(network, x, seeds)
        x = np.clip(x + radius * (1 - step / steps) ** 3 * np.sign(gradient), *_ball(clean.images, radius))
        visited.append(_strongest(network, clean, x))
    return _strongest(network, clean, np.array(visited))


def lead(network: Network, clean: Digits, x: Float[np.ndarray, "*tries images 64"]) -> np.ndarray:
    """By how much the best wrong class's logit beats the true one."""
    logits, is_true = network(x), np.eye(CLASSES, dtype=bool)[clean.labels]
    return np.where(is_true, -np.inf, logits).max(axis=-1) - (logits * is_true).sum(axis=-1)


def _search(workspace: Workspace, network: Network, clean: Digits, radius: float) -> dict[str, list]:
    """Each image has its own ball, and so its own problem. They share one shape, and one compilation."""
    solutions = [
        solve(adversarial_problem(network, image, label, radius), [image] * RIVALS, seed=workspace.seed, history=False)
        for image, label in zip(*clean, strict=True)
    ]
    x = _strongest(network, clean, np.stack([solution.x for solution in solutions], axis=1))
    return {"x": x.tolist(), "certified": [solution.certified.tolist() for solution in solutions]}


def _differences(label: int) -> Float[np.ndarray, "rivals classes"]:
    return np.delete(np.eye(CLASSES), label, axis=0) - np.eye(CLASSES)[label]


def _ball(image: np.ndarray, radius: float) -> tuple[np.ndarray, np.ndarray]:
    return np.maximum(image - radius, 0), np.minimum(image + radius, 1)


def _gradient(network: Network, x: np.ndarray, seeds: np.ndarray) -> np.ndarray:
    _, z = forward(network, x)
    return backward(network, seeds, lambda layer, _: z[layer] > 0)[0]


def _strongest(network: Network, clean: Digits, x: Float[np.ndarray, "tries images 64"]) -> np.ndarray:
    return x[lead(network, clean, x).argmax(axis=0), np.arange(len(clean.labels))]


def _picture(network: Network, clean: Digits, radii: list[float], found: list[np.ndarray]) -> Figure:
    shown = min(len(clean.labels), 10)
    figure = Figure(figsize=(max(shown + 1.5, 8), 1.2 * len(radii) + 1.6), layout="constrained")
    figure.suptitle("Digits changed within each radius, and what the classifier reads (red where it is wrong)")
    grid = figure.subplots(len(radii) + 1, shown, squeeze=False)
    names = ["original", *(f"radius {radius:g}" for radius in radii)]
    for row, name, pictures in zip(grid, names, [clean.images, *found], strict=True):
        row[0].set_ylabel(name, rotation=0, ha="right", va="center")
        for axes, picture, label in zip(row, pictures, clean.labels, strict=False):
            probabilities = softmax(network(picture))
            read = probabilities.argmax()
            digits.draw(axes, picture, f"{read}  ({probabilities[read]:.0%})", "black" if read == label else "tab:red")
    return figure
