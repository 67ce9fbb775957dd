"""The network as the paper's mixed-integer system (section 2.1), with each big-M as small as time allows.

A neuron whose z keeps one sign over the domain is linear, and folds into the next layer. One with low < 0 < high gets
its output t = high · h and a binary δ, all variables being in [0, 1]:

    t >= z,    t <= z - low (1 - δ),    h <= δ.

The paper's slack s is t - z, and its big-Ms are -low and high.
"""

import time
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from ogojax.bounding.mixed_integer.program import Affine, Program, proved_minimum
from ogojax.network.bounds import Interval, linear_bounds
from ogojax.network.graph import sweep
from ogojax.numerics.interrupts import reason_to_stop
from ogojax.problem.objective import Objective

# No layer's matrix may have more entries than this.
LARGEST_MATRIX = 2**24
REFINED = 256  # neurons of each layer that get a backward pass


class OutOfReachError(Exception):
    """The model is too large for the memory or the time at hand."""


class Switches(NamedTuple):
    """The neurons of one layer that can switch. Their h are the variables from `first`, and their δ follow."""

    z: Affine
    low: np.ndarray
    high: np.ndarray
    first: int

    @property
    def outputs(self) -> np.ndarray:
        return self.first + np.arange(len(self.low))

    @property
    def binaries(self) -> np.ndarray:
        return self.outputs + len(self.low)


class Encoding(NamedTuple):
    program: Program  # its first variables are the inputs, from 0 to 1 across `box`
    box: Interval
    layers: tuple[Switches, ...]
    output: Affine

    @property
    def binaries(self) -> np.ndarray:
        return np.concatenate([np.zeros(0, int), *(layer.binaries for layer in self.layers)])

    def point(self, v: np.ndarray) -> np.ndarray:
        """The inputs, in the unit box, that these variables stand for."""
        return self.box.lower + (self.box.upper - self.box.lower) * v[..., : len(self.box.lower)]

    def lift(self, x: np.ndarray) -> np.ndarray:
        """All variables at the point of the box nearest to x."""
        width = self.box.upper - self.box.lower
        v = np.clip((x - self.box.lower) / np.where(width > 0, width, np.inf), 0, 1)
        for layer in self.layers:
            z = layer.z(v)
            v = np.concatenate([v, np.maximum(z, 0) / layer.high, z > 0], axis=-1)
        return v


def encode(objective: Objective, box: Interval, tighten_until: float, deadline: float) -> Encoding:
    """Bound each neuron by linear relaxation, and until `tighten_until` by two LPs."""
    domain, model = objective.domain, objective.model
    width, (b_eq, b_ub) = box.upper - box.lower, np.split(domain.b - domain.A @ box.lower, [len(domain.b_eq)])
    rows = sparse.csr_array(domain.A_ub * width), b_ub, sparse.csr_array(domain.A_eq * width), b_eq
    program, layers = Program(domain.lower, domain.upper, *rows), list[Switches]()
    unknown = [Interval(-np.inf, np.inf)] * len(model.widths)
    relaxed, _ = linear_bounds(model, Interval(box.lower[None], box.upper[None]), unknown, REFINED)

    def afford(size: int) -> None:
        if program.variables * size > LARGEST_MATRIX or time.monotonic() > deadline or reason_to_stop():
            raise OutOfReachError

    def at_affine(layer: Any, *sources: Affine) -> Affine:
        offset = layer.apply(*(source.offset for source in sources))
        afford(len(offset))
        return Affine(layer.linear(*(source.over(program.variables).slopes for source in sources)), offset)

    def at_kink(k: int, z: Affine) -> Affine:
        nonlocal program
        z = z.over(program.variables)
        low, high = np.maximum(z.interval.lower, relaxed[k].low[0]), np.minimum(z.interval.upper, relaxed[k].high[0])
        if len(program.b_ub) or len(program.b_eq):  # over a box alone, those bounds are exact
            low, high = _tightened(z, Interval(low, high), program, tighten_until)
        switching = (low < 0) & (high > 0)
        layers.append(Switches(z.take(switching), low[switching], high[switching], program.variables))
        program = _with_switches(program, layers[-1])
        afford(len(low))
        value = Affine(z.slopes * (low >= 0), z.offset * (low >= 0)).over(program.variables)
        value.slopes[layers[-1].outputs, switching] = high[switching]
        return value

    afford(domain.inputs)
    x = Affine(np.diag(width), box.lower)
    output, x = sweep(model, x, at_kink, at_affine).over(program.variables), x.over(program.variables)
    on_inputs, on_outputs, bound = objective.output_rows
    left = x.slopes @ on_inputs.T + output.slopes @ on_outputs.T
    right = bound - on_inputs @ x.offset - on_outputs @ output.offset
    return Encoding(program.with_inequalities(left.T, right), box, tuple(layers), output)


def _tightened(z: Affine, bounds: Interval, program: Program, deadline: float) -> Interval:
    low, high = bounds.lower.copy(), bounds.upper.copy()
    for j in np.flatnonzero((low < 0) & (high > 0)):
        if time.monotonic() > deadline or reason_to_stop():
            break
        high[j] = min(high[j], z.offset[j] - proved_minimum(program, -z.slopes[:, j], deadline))
        if high[j] > 0:
            low[j] = max(low[j], z.offset[j] + proved_minimum(program, z.slopes[:, j], deadline))
    return Interval(low, high)


def _with_switches(program: Program, layer: Switches) -> Program:
    if not (count := len(layer.low)):
        return program
    width, identity = layer.high - layer.low, sparse.eye_array(count)
    z, t = sparse.csr_array((layer.z.slopes / width).T), sparse.diags_array(layer.high / width)
    rows = sparse.block_array(
        [[z, -t, None], [-z, t, sparse.diags_array(-layer.low / width)], [None, identity, -identity]]
    )
    limits = np.concatenate([-layer.z.offset / width, (layer.z.offset - layer.low) / width, np.zeros(count)])
    return program.with_variables(np.zeros(2 * count), np.ones(2 * count)).with_inequalities(rows, limits)


def anderson_cuts(encoding: Encoding, v: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For each neuron, the facet of its convex hull over the box that v breaks most (Anderson and others, 2020).

    With z = b + Σ w_i v_i, and for any set I:  t <= b δ + Σ_I (w_i v_i - min(w_i, 0) (1 - δ)) + Σ_rest max(w_i, 0) δ.
    """
    variables = encoding.program.variables
    rows, limits = [np.zeros((0, variables))], [np.zeros(0)]
    for layer in encoding.layers:
        w, on, each = layer.z.slopes.T, v[layer.binaries, None], np.arange(len(layer.low))
        least, most = np.minimum(w, 0), np.maximum(w, 0)
        within = w * v[: layer.first] - least * (1 - on) < most * on
        cuts = np.pad(-w * within, ((0, 0), (0, variables - layer.first)))
        cuts[each, layer.outputs] = layer.high
        cuts[each, layer.binaries] = -layer.z.offset - np.where(within, least, most).sum(axis=1)
        width = layer.high - layer.low
        cuts, limit = cuts / width[:, None], -(least * within).sum(axis=1) / width
        broken = cuts @ v[:variables] > limit + 1e-4
        rows.append(cuts[broken])
        limits.append(limit[broken])
    return np.vstack(rows), np.concatenate(limits)
