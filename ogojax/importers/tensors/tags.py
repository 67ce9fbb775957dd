"""Tags on the elements that have passed a step which is not piecewise linear.

After a sigmoid, tanh or softmax, an element holds its logit, and may still be moved and scaled: the step can then be
left off as a head. After any other such step, it holds nothing, and the model is refused if a kept output has it.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from jaxtyping import Bool, Float, Int, Shaped

from ogojax.importers.errors import ModelError
from ogojax.network.heads import Head, Heads, increasing

# The step's number, the softmax within that step, and the scaling that followed.
TAG = np.dtype([("step", np.int32), ("group", np.int32), ("offset", np.float64), ("factor", np.float64)])
PLAIN = -1  # in place of a step's number
LOGITS = "the network gives logits as"  # in the note on every head

Tags = Shaped[np.ndarray, "*shape"]


class Tagged(ModelError):
    """Raised by a computation with tagged elements."""


@dataclass(frozen=True)
class Step:
    """A head of some `kind`, or else a step that cannot be left off, with the `refusal` that says why."""

    place: str
    kind: str | None = None
    width: int = 1  # logits in each softmax
    refusal: str | None = None

    def not_final(self) -> Tagged:
        return Tagged(
            self.refusal
            or f"the {self.kind} at {self.place} is not piecewise linear, and can be left off only where it is the "
            "model's last step. Cut the model there, or train it with ReLU in that place."
        )


def uniform(shape: Sequence[int], step: int = PLAIN) -> Tags:
    """The same tag everywhere, which takes no memory."""
    return np.broadcast_to(np.array((step, 0, 0.0, 1.0), TAG), shape)


def of_kind(steps: Sequence[Step], tags: Tags, *kinds: str | None) -> Bool[np.ndarray, "*shape"]:
    return np.isin(tags["step"], [number for number, step in enumerate(steps) if step.kind in kinds])


def scaled(
    steps: Sequence[Step], tags: Tags, factor: Float[np.ndarray, "..."], offset: Float[np.ndarray, "..."]
) -> tuple[Tags, Float[np.ndarray, "*shape"], Float[np.ndarray, "*shape"]]:
    """The tags after `factor * x + offset`, and the factor and offset that remain for the elements themselves."""
    falling = of_kind(steps, tags, "softmax", "log-softmax") & (factor <= 0)
    if falling.any():
        raise steps[tags["step"][falling][0]].not_final()
    tags = tags.copy()
    tags["step"] = np.where(of_kind(steps, tags, "sigmoid", "tanh") & (factor == 0), PLAIN, tags["step"])
    sigmoid = of_kind(steps, tags, "sigmoid")
    tags["offset"], tags["factor"] = increasing(sigmoid, factor * tags["offset"] + offset, factor * tags["factor"])
    plain = tags["step"] == PLAIN
    return tags, np.where(plain, factor, np.sign(factor)), np.where(plain, offset, 0.0)


def describe_heads(steps: Sequence[Step], tags: Tags | None, index: Int[np.ndarray, " n"]) -> tuple[Heads, list[str]]:
    """The head of each flat output, and a note for each step that is left off."""
    if tags is None:
        return (), []
    heads: list[Head | None] = [None] * len(tags)
    notes, softmaxes = [], 0
    for number in np.unique(tags["step"][tags["step"] != PLAIN]):
        step, covered = steps[number], np.flatnonzero(tags["step"] == number)
        own, kind = tags[covered], str(step.kind)
        groups = np.zeros(len(own), int)
        if not Head(kind).elementwise:
            groups = softmaxes + _whole_groups(step, own["group"], index[covered])
            softmaxes = groups.max() + 1
        for output, *fields in zip(*(a.tolist() for a in (covered, own["offset"], own["factor"], groups)), strict=True):
            heads[output] = Head(kind, *fields)
        which = "the outputs" if len(covered) == len(tags) else f"{listed(covered)} (counted from 0)"
        scaling = ", with the scaling after it" * bool(own["offset"].any() or (own["factor"] != 1).any())
        notes.append(f"The final {kind} at {step.place} is left off{scaling}: {LOGITS} {which}.")
    return tuple(heads), notes


def _whole_groups(step: Step, groups: Int[np.ndarray, " n"], index: Int[np.ndarray, " n"]) -> Int[np.ndarray, " n"]:
    """The softmaxes numbered from 0, provided that each has all its logits among the outputs, and each once."""
    _, numbers, counts = np.unique(groups, return_inverse=True, return_counts=True)
    if (counts != step.width).any() or np.unique([groups, index], axis=1).shape[1] != len(groups):
        raise ModelError(
            f"the {step.kind} at {step.place} can be left off only if each of its {step.width} values is an output, "
            "once: every one depends on all the logits. Keep all of them."
        )
    return numbers


def listed(outputs: Int[np.ndarray, " n"]) -> str:
    if len(outputs) == 1:
        return f"output {outputs[0]}"
    if outputs[-1] - outputs[0] + 1 == len(outputs):
        return f"outputs {outputs[0]} to {outputs[-1]}"
    return f"outputs {np.array2string(outputs, separator=', ', threshold=8)}"
