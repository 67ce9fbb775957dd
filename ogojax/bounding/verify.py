"""`verify`: decide whether any input meets a property in VNN-LIB."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from enum import StrEnum
from functools import partial
from pathlib import Path
from typing import Any

import jax
import numpy as np
from jaxtyping import Float

from ogojax.bounding.branch_and_bound import Tree, too_large
from ogojax.bounding.clock import Clock, Standing
from ogojax.bounding.frontier import MEMORY
from ogojax.bounding.incumbent import Incumbent
from ogojax.bounding.proof import Proof
from ogojax.bounding.task import make_task
from ogojax.bounding.vnnlib import Alternative, PropertyError, parse, read_text
from ogojax.methods.protocol import Status
from ogojax.network.graph import Network
from ogojax.numerics.arrays import whole_number
from ogojax.numerics.interrupts import stopping
from ogojax.numerics.threads import one_blas_thread
from ogojax.problem.discrete import Discrete
from ogojax.problem.losses import Linear, Range
from ogojax.problem.plain import plain_network

SAMPLES, STARTS = 256, 16  # the first look at an alternative: random points, and descents from the best of them


class Answer(StrEnum):
    """The competition's four answers. A file describes the inputs that would *break* its property."""

    SAT = "sat"
    UNSAT = "unsat"
    TIMEOUT = "timeout"
    UNKNOWN = "unknown"


@dataclass(frozen=True, eq=False, repr=False)
class Verification:
    """What `verify` found.

    Attributes:
        x: for `sat`, an input that meets the file's assertions exactly, in float64. Else None.
        y: the model's outputs there.
        message: the answer in words.
        boxes: how many boxes were bounded.
        proof: what `ogojax.results.proofs.save_proof` stores, if it was asked for.
    """

    answer: Answer
    x: Float[np.ndarray, " inputs"] | None
    y: Float[np.ndarray, " outputs"] | None
    message: str
    boxes: int
    seconds: float
    proof: Proof | None = None

    @property
    def text(self) -> str:
        """The answer as a result file of VNN-COMP."""
        if self.x is None or self.y is None:
            return str(self.answer)
        named = [(f"{letter}_{i}", v) for letter, part in (("X", self.x), ("Y", self.y)) for i, v in enumerate(part)]
        pairs = "\n ".join(f"({name} {np.format_float_positional(value, trim='0')})" for name, value in named)
        return f"{self.answer}\n({pairs})"

    def __repr__(self) -> str:
        return f"Verification({self.answer}: {self.message})"


def verify(
    network: Network,
    property: str | Path,
    time_limit: float = 60.0,
    *,
    seed: int = 0,
    stop: Callable[[], Any] | None = None,
    progress: Callable[[Standing], Any] | None = None,
    proof: bool = False,
) -> Verification:
    """Find an input that meets a VNN-LIB file's assertions (`sat`), or prove that there is none (`unsat`).

    Args:
        property: the file. `X_i` and `Y_i` are the network's inputs and outputs, flat.
        time_limit: seconds, after which the answer is `timeout`. Infinity sets no limit.
        stop: asked several times a second. Once it gives a true value, the search ends.
        progress: is given the count of boxes several times a second.
        proof: whether to keep the proof, for `ogojax.results.proofs.save_proof`.

    Raises:
        ValueError: with its line, for anything in the file but bounds, linear comparisons, `and` and `or`, and for
            inputs beyond the limits of a `.nnet` header.

    >>> import ogojax, pathlib, tempfile
    >>> network = ogojax.mlp([([[1.0], [-1.0]], [0.0, 0.0]), ([[1.0, 1.0]], [1.0])])  # |x| + 1
    >>> text = "(declare-const X_0 Real) (declare-const Y_0 Real) (assert (<= -1 X_0 2)) (assert (<= Y_0 0.9))"
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     _ = (path := pathlib.Path(folder, "low.vnnlib")).write_text(text)
    ...     print(verify(network, path).answer)
    unsat
    """
    clock, rng = Clock(time_limit, stop, progress), np.random.default_rng(whole_number(seed, "seed", 0))
    if not isinstance(network, Network):
        raise ValueError(f"network is a {type(network).__name__}. Make a network with ogojax.load or ogojax.mlp.")
    network, text = jax.tree.map(lambda leaf: np.asarray(leaf, np.float64), network), read_text(property)
    alternatives, kept = alternatives_for(network, text, str(property)), Proof() if proof else None
    trees = [_tree(network, alternatives, part, kept) for part in range(len(alternatives))]
    with one_blas_thread(), stopping(clock):
        x = _search(trees, clock, rng)

    boxes = sum(tree.boxes for tree in trees)
    if x is not None:
        answer, message = Answer.SAT, "This input meets the assertions, so the property that they negate is broken."
    elif all(tree.bound == np.inf for tree in trees):
        answer, message = Answer.UNSAT, "No input meets the assertions, so the property that they negate holds."
    elif too_large(trees[0].task):
        answer, message = Answer.UNKNOWN, "No input was found, and the network is too large to be bounded."
    elif all(tree.done for tree in trees):
        answer, message = Answer.UNKNOWN, "Some inputs come closer to the assertions than float64 can decide."
    elif clock() is Status.INTERRUPTED:
        answer, message = Answer.UNKNOWN, "The search was stopped before it could decide."
    else:
        answer, message = Answer.TIMEOUT, "The time ran out before the search could decide."
    if kept:
        structure, arrays = plain_network(network)
        header = {"kind": "property", "structure": structure, "answer": answer, "x": None if x is None else x.tolist()}
        kept.finish(header, arrays | {"property": np.frombuffer(text.encode(), np.uint8)})
    y = None if x is None else network.predict(x)
    return Verification(answer, x, y, message, boxes, clock.seconds, kept)


def alternatives_for(network: Network, text: str, name: str) -> list[Alternative]:
    """The property's alternatives. Behind a final sigmoid or softmax, the logits give only the outputs' order."""
    alternatives, heads = parse(text, network.inputs, network.outputs, name), (None,) * network.inputs + network.heads
    for each in (each for alternative in alternatives if any(heads) for each in alternative.comparisons):
        kinds = {heads[place] for place in each.coefficients}
        is_order = (
            len(each.coefficients) == 2 and len(kinds) == 1 and sum(each.coefficients.values()) == 0 == each.bound
        )
        if (head := next(filter(None, kinds), None)) and not is_order:
            raise PropertyError(
                f"{name}, line {each.line}: the model ends in a {head.kind}, behind which outputs can only be compared "
                "with each other, as in (<= Y_0 Y_1). For other assertions, export the model without it."
            )
    for alternative in alternatives:
        _require_within_limits(network, alternative, name)
    return alternatives


def meets(network: Network, alternative: Alternative, x: Float[np.ndarray, " inputs"]) -> bool:
    """On the logits and on the model's outputs alike: a saturated head rounds different logits to one value."""
    y = network(x)
    return alternative.holds(x, y) and (not any(network.heads) or alternative.holds(x, network.to_physical(y)))


def _require_within_limits(network: Network, alternative: Alternative, name: str) -> None:
    """A `.nnet` model clips its inputs to its header's limits. The network does not, so beyond them the two differ."""
    lower, upper, box = network.description.lower, network.description.upper, alternative.outer
    if lower is None or upper is None:
        return
    for place in np.flatnonzero((box.lower < lower) | (box.upper > upper))[:1].tolist():
        sign = -1 if box.lower[place] < lower[place] else 1
        bounds = [each for each in alternative.comparisons if each.coefficients.keys() == {place}]
        line = next(each.line for each in bounds if sign * each.coefficients[place] > 0)
        raise PropertyError(
            f"{name}, line {line}: X_{place} ranges from {box.lower[place]} to {box.upper[place]}, but the model clips "
            f"it to its header's limits, {lower[place]} to {upper[place]}. Keep the bounds within those."
        )


def _tree(network: Network, alternatives: Sequence[Alternative], part: int, proof: Proof | None) -> Tree:
    """A search with no loss: its first incumbent is the answer."""
    alternative, zero = alternatives[part], np.zeros(network.outputs)
    boxes, rows = (alternative.outer, alternative.inner), alternative.rows
    outer, inner = (make_task(network, box, Linear(zero), Range(zero, zero), rows) for box in boxes)
    units = np.ones(len(rows.bound))
    incumbent = Incumbent(inner, Discrete(), units, 0 * units, depth=1, confirm=partial(meets, network, alternative))
    record = partial(proof.add, part=part) if proof else lambda batch: None
    return Tree(outer, incumbent, lambda _: -np.inf, record, MEMORY / len(alternatives))


def _search(trees: list[Tree], clock: Clock, rng: np.random.Generator) -> np.ndarray | None:
    """The trees take turns, so that a hard alternative hides no point of an easy one."""
    waiting, boxes, still_open = trees, 0, 0
    while waiting:
        for tree in waiting:
            if clock():
                return None
            if not too_large(tree.task):
                boxes, still_open = boxes - tree.boxes, still_open - 2 * len(tree.frontier)
                tree.step()
                boxes, still_open = boxes + tree.boxes, still_open + 2 * len(tree.frontier)
            if tree.steps <= 1 and not tree.done:
                _first_look(tree.incumbent, rng)
            if tree.incumbent.x is not None:
                return tree.incumbent.x
            clock.report(np.inf, -np.inf, boxes, still_open)
        waiting = [tree for tree in waiting if tree.boxes and not tree.done]
    return None


@np.errstate(all="ignore")
def _first_look(incumbent: Incumbent, rng: np.random.Generator) -> None:
    task = incumbent.task
    x = task.box.lower + (task.box.upper - task.box.lower) * rng.random((SAMPLES, task.network.inputs))
    spreads = np.ptp(task.values(x, task.network(x)).residuals, axis=0)
    incumbent.units = np.where(np.isfinite(spreads) & (spreads > 0), spreads, 1)
    if not incumbent.accept(offer := incumbent.judge(x)):
        incumbent.descend(offer.x[np.argsort(offer.merit)[:STARTS]], task.box)
