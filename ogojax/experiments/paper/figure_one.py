"""The paper's Figure 1: three types of local optimum on a network of five neurons, as `certify` names them."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from ogojax.experiments.report import Report
from ogojax.experiments.workspace import Workspace
from ogojax.network.builder import mlp
from ogojax.optimality.certificate import Kind
from ogojax.optimality.certify import certify
from ogojax.problem.polytope import Polytope
from ogojax.problem.problem import Problem

# The output at x = 0, 1, ..., 5. The paper's weights are not published; these give the shape that its text describes.
CORNERS = np.array([0.0, 2.0, 2.5, 1.5, 2.25, 2.25])
TARGET = 1.0
POINTS = (0.5, 1.0, 3.0, 4.0, 4.5)
MARKS = {
    Kind.SELF_CONTAINED: ("Type 1: self-contained", "o", "tab:green"),
    Kind.BOUNDARY: ("Type 2: boundary", "v", "tab:purple"),
    Kind.REDUNDANT: ("Type 3: redundant", "D", "tab:cyan"),
}
NOT_OPTIMAL = "not a local optimum", "s", "tab:red"


def figure_one(workspace: Workspace) -> Report:
    """The paper's Figure 1. Neuron j switches on at x = j, so each integer interval has its own pattern."""
    bends = np.diff(np.diff(CORNERS), prepend=0)
    network = mlp([(np.ones((5, 1)), -np.arange(5.0)), ([bends], CORNERS[:1])])
    problem = Problem(network, [TARGET], Polytope([0.0], [5.0]))

    figure = Figure((10, 3.6), layout="constrained")
    output, loss = figure.subplots(1, 2)
    x = np.linspace(0, 5, 501)[:, None]
    output.plot(x, network(x))
    output.axhline(TARGET, color="tab:orange", linestyle=":", label="target")
    output.set(xlabel="x", title="(a) the network f(x)")
    loss.plot(x, (network(x) - TARGET) ** 2)
    loss.axhline(0, color="tab:orange", linestyle=":")
    loss.set(xlabel="x", title="(b) the loss g(x)")

    lines, marks = [], {}
    for point in POINTS:
        certificate, value = certify(problem, [point]), (network([point])[0] - TARGET) ** 2
        name, marker, colour = MARKS[certificate.kind] if certificate.certified else NOT_OPTIMAL
        (marks[name],) = loss.plot(point, value, marker, color=colour, markersize=9)
        descent = None if certificate.descent is None else "left" if certificate.descent[0] < 0 else "right"
        lines.append({"x": point, "loss": value, "verdict of certify": name, "descent": descent})
    output.legend(frameon=False, loc="lower right")
    figure.legend([marks[name] for name in sorted(marks)], sorted(marks), loc="outside right center", frameon=False)
    return Report({"types": pd.DataFrame(lines)}, figures={"types": figure})
