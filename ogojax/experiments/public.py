"""Benchmark instances on public trained networks, whose files the user supplies in one folder."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from ogojax.experiments.instances import Instance
from ogojax.importers import load
from ogojax.network.graph import Network
from ogojax.problem.polytope import Polytope
from ogojax.problem.problem import Problem

DRAWS = 1024


def acas_xu(networks: str | Path, seed: int = 0) -> Instance:
    """Five advisory scores, each drawn from its own range over the box: no one encounter need give them all."""
    network = load(Path(networks) / "acasxu_1_1.onnx")
    domain = Polytope([-0.328423, -0.5, -0.5, -0.5, -0.5], [0.679858, 0.5, 0.5, 0.5, 0.5])
    scores = network(domain.sample(DRAWS, seed=[seed, 1]))
    target = np.random.default_rng([seed, 0]).uniform(scores.min(axis=0), scores.max(axis=0))
    return Instance("ACAS Xu", Problem(network, target, domain), 1e-5)


def taxi(networks: str | Path, seed: int = 0) -> Instance:
    """A double exposure: the mean of two generated runway images, which the generator cannot draw."""
    network = load(Path(networks) / "taxi_generator.nnet")
    domain = Polytope([-1, -1, -11, -30], [1, 1, 11, 30])
    return Instance("taxi", Problem(network, network(domain.sample(2, seed=[seed, 1])).mean(axis=0), domain), 1e-5)


def mnist_dense(networks: str | Path, seed: int = 0) -> Instance:
    """Invert the classifier `mnist_dense.onnx` in the folder `networks`, for the digit `seed`."""
    return classifier("MNIST dense", load(Path(networks) / "mnist_dense.onnx"), seed)


def mnist_convolutional(networks: str | Path, seed: int = 0) -> Instance:
    """Invert the classifier `mnist_example.onnx` in the folder `networks`, for the digit `seed`."""
    return classifier("MNIST convolutional", load(Path(networks) / "mnist_example.onnx"), seed)


def classifier(name: str, network: Network, seed: int, stretch: float = 1.0, brightest: float = 1.0) -> Instance:
    """Logits that name the class `seed`: +s for it and -s for the others.

    s is a random image's typical logit, times `stretch`.
    """
    domain = Polytope(np.zeros(network.inputs), brightest)
    draws = min(DRAWS, max(2**23 // sum(network.sizes), 8))
    size = stretch * np.sqrt(np.mean(network(domain.sample(draws, seed=0)) ** 2))
    target = np.where(np.arange(network.outputs) == seed % network.outputs, size, -size)
    return Instance(name, Problem(network, target, domain))


def constrained(instance: Instance, seed: int = 0) -> Instance:
    """The instance with one random equality and two random inequalities, all through one inner point of its box."""
    problem, rng = instance.problem, np.random.default_rng([seed, 3])
    box = problem.domain
    rows = rng.normal(size=(3, box.inputs)) / (box.upper - box.lower)
    limits = rows @ box.from_unit(rng.uniform(0.3, 0.7, box.inputs))
    domain = Polytope(box.lower, box.upper, rows[:1], limits[:1], rows[1:], limits[1:])
    cut = Problem(problem.network, problem.target, domain, problem.loss)
    return replace(instance, name=f"{instance.name}, constrained", problem=cut)
