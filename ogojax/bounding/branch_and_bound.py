"""Batched branch and bound. Each `step` bounds a batch of nodes, discards what cannot beat the incumbent, and splits
the rest, along an input or at a neuron's kink.

Every bound is computed in float64 with an allowance for rounding, so the tree is a proof as it stands.
"""

import time
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from ogojax.bounding import allowed
from ogojax.bounding.compiled import Bounder
from ogojax.bounding.dual import Aim, Dual
from ogojax.bounding.frontier import MEMORY, Frontier, Splits
from ogojax.bounding.incumbent import Incumbent, Offer
from ogojax.bounding.nodes import Nodes
from ogojax.bounding.proof import Batch
from ogojax.bounding.task import Task
from ogojax.network.bounds import Interval
from ogojax.numerics.threads import cores, in_parallel, stack, take

LARGEST_LAYER = 2**24  # a node has a slope for each input and each value of a layer, and no more than this many
SMALLEST_SHARE = 2.0**-40  # of an input's range: no narrower box is halved
# Every input scores this share of the shortfall times its share of its range, so that none stays wide for ever.
WIDTH_WORTH = 1e-2
SECONDS_PER_STEP, MOST_BLOCKS = 0.1, 16  # a step takes more blocks for each core while it is quicker than this
# The local search runs from this many boxes, at first every few steps, and at least this often later.
LOCAL_STARTS, SHORTEST_PAUSE, LONGEST_PAUSE = 16, 6, 32


def too_large(task: Task) -> bool:
    return task.network.inputs * max(task.network.sizes) > LARGEST_LAYER


class _Block(NamedTuple):
    """What one core makes of a block of nodes."""

    splits: Splits  # `variable` is -1 for a leaf
    batch: Batch
    settled: Float[np.ndarray, " nodes"]  # a bound on all that the node discards
    offer: Offer


class Tree:
    """The state of one search.

    Args:
        level: from the incumbent's loss to the bound at which a node is discarded.
        record: is given every batch of nodes, in order, for a proof.
    """

    def __init__(
        self,
        task: Task,
        incumbent: Incumbent,
        level: Callable[[float], float],
        record: Callable[[Batch], None] = lambda batch: None,
        memory: float = MEMORY,
    ) -> None:
        self.task, self.incumbent, self._level, self._record = task, incumbent, level, record
        self.frontier, self._bounder = Frontier(memory), Bounder(task)
        self.boxes, self.steps, self._settled = 0, 0, np.inf
        self._blocks, self._next_search, self._with_loss = 1, SHORTEST_PAUSE, True

    @property
    def level(self) -> float:
        return self._level(self.incumbent.loss) if self.incumbent.x is not None else np.inf

    @property
    def bound(self) -> float:
        """No feasible point has a lower loss. It is infinite once it is proved that there is none."""
        return min(self._settled, self.frontier.bound) if self.boxes else float(self.task.loss.floor)

    @property
    def done(self) -> bool:
        return self.boxes > 0 and (not len(self.frontier) or self.frontier.bound >= self.level)

    @property
    def unstable(self) -> int:
        """How many neurons can still switch in what is left of the domain."""
        (lower, upper, _), inputs = self.frontier.splits.nodes, self.task.network.inputs
        return int(((lower.min(axis=0) < 0) & (upper.max(axis=0) > 0))[inputs:].sum())

    def hull(self) -> Interval:
        """The box around what is left."""
        (lower, upper, _), inputs = self.frontier.splits.nodes, self.task.network.inputs
        return Interval(lower[:, :inputs].min(axis=0), upper[:, :inputs].max(axis=0))

    def bound_given(self, in_hull: float) -> float:
        """The bound, given one from elsewhere that holds in the hull."""
        return min(self._settled, max(self.frontier.bound, in_hull))

    def step(self) -> None:
        began, level, size = time.perf_counter(), self.level, self._bounder.block
        nodes, names, inherited = self._halves(level) if self.boxes else self._root()
        if not len(names):
            return
        # Until there is an incumbent to beat, only infeasibility can discard a node.
        with_loss, was_with_loss = self.incumbent.x is not None or not self.boxes, self._with_loss
        if with_loss and not was_with_loss:
            for held in (nodes, self.frontier.splits.nodes):
                held.dual.prices[:] = held.dual.neurons[:] = 0
        self._with_loss = with_loss

        def work(first: int) -> _Block:
            rows = slice(first, first + size)
            with np.errstate(all="ignore"):
                return self._bound(take(nodes, rows), names[rows], inherited[rows], self.boxes + first, level)

        splits, batch, settled, offer = stack(list(in_parallel(work, range(0, len(names), size))))
        self._record(batch)
        self.frontier.push(take(splits, np.flatnonzero(splits.variable >= 0)))
        self.boxes, self.steps = self.boxes + len(names), self.steps + 1
        self._settled = min(self._settled, float(settled.min()))
        quick = time.perf_counter() - began < SECONDS_PER_STEP
        self._blocks = min(self._blocks + 1, MOST_BLOCKS) if quick else max(self._blocks // 2, 1)
        self._search_locally(splits, offer, level)

    def _root(self) -> tuple[Nodes, np.ndarray, np.ndarray]:
        task, (lower, upper), x = self.task, self.task.box, self.incumbent.x
        free = np.full(task.network.neurons, np.inf)
        with np.errstate(all="ignore"):
            y = task.network(x := (lower + upper) / 2 if x is None else x)
            prices = np.where(np.isfinite(task.caps) & (task.rows.residual(x, y) > 0), task.caps, 0)
        root = Nodes(np.append(lower, -free), np.append(upper, free), Dual(np.full(len(free), -1.0), prices, y))
        return take(root, np.newaxis), np.array([-1]), np.array([task.loss.floor], float)

    def _halves(self, level: float) -> tuple[Nodes, Int[np.ndarray, " nodes"], Float[np.ndarray, " nodes"]]:
        """Both halves of the next splits, their names in the proof, and the bounds that they inherit."""
        splits = self.frontier.pop(max(self._blocks * cores() * self._bounder.block // 2, 1))
        beaten, inputs = splits.bound >= level, self.task.network.inputs
        self._settled = min(self._settled, splits.bound[beaten].min(initial=np.inf))
        nodes, number, variable, at, bound, _ = take(splits, np.repeat(np.flatnonzero(~beaten), 2))
        side = np.arange(len(number)) % 2
        left, right, neuron = np.flatnonzero(side == 0), np.flatnonzero(side), np.flatnonzero(variable >= inputs)
        nodes.upper[left, variable[left]] = at[left]
        nodes.lower[right, variable[right]] = np.where(variable < inputs, np.nextafter(at, np.inf), at)[right]
        nodes.dual.neurons[neuron, variable[neuron] - inputs] = 0  # it was a slope, and is now a multiplier
        return nodes._replace(dual=Dual(nodes.dual.neurons.astype(float), *nodes.dual[1:])), 2 * number + side, bound

    def _bound(self, nodes: Nodes, names: np.ndarray, inherited: np.ndarray, first: int, level: float) -> _Block:
        domain, discrete, inputs = self.task.box, self.incumbent.discrete, self.task.network.inputs
        box = allowed.narrowed(discrete, domain, Interval(nodes.lower[:, :inputs], nodes.upper[:, :inputs]))
        empty = (box.lower > box.upper).any(axis=1)
        nodes.lower[~empty, :inputs], nodes.upper[~empty, :inputs] = box.lower[~empty], box.upper[~empty]
        found = self._bounder(nodes, self._aim(level))
        bound = np.where(empty, np.inf, np.maximum(found.bound, inherited))
        lower, upper, discarded = found.nodes.lower.copy(), found.nodes.upper.copy(), bound >= level
        # Compiled code takes the numbers next to 0 for 0, hence the comparison with the box once more.
        kept = Interval(np.maximum(lower[:, :inputs], box.lower), np.minimum(upper[:, :inputs], box.upper))
        kept = Interval(*(np.where(discarded[:, None], *ends) for ends in zip(box, kept, strict=True)))
        clipped = ((kept.lower > box.lower) | (kept.upper < box.upper)).any(axis=1)
        lower[:, :inputs], upper[:, :inputs] = left = allowed.narrowed(discrete, domain, kept)
        vanished = (left.lower > left.upper).any(axis=1)

        offer = self.incumbent.judge(found.points.reshape(-1, inputs))
        offer = take(offer, 2 * np.arange(len(names)) + offer.merit.reshape(-1, 2).argmin(axis=1))
        variable, at = self._split(left, found.scores, found.shortfall, found.points[:, 0])
        # A node that cannot be split comes again, as a half of itself, if it has shrunk or its loss was left out.
        shrunk = (2 * (left.upper - left.lower) < box.upper - box.lower).any(axis=1)
        for node in np.flatnonzero((variable < 0) & (shrunk | (np.isfinite(offer.loss) & (not self._with_loss)))):
            if shrunk[node] or self.incumbent.confirm(offer.x[node]):
                variable[node], at[node] = 0, left.upper[node, 0]
        # Where the bound is within rounding of a feasible point's loss, no split can raise it.
        exact = np.isfinite(offer.loss) & (offer.loss - bound <= 4 * found.rounding) & (offer.loss >= level)
        variable[discarded | vanished | exact | ~np.isfinite(found.rounding)] = -1
        settled = np.minimum(np.where((variable < 0) & ~vanished, bound, np.inf), np.where(clipped, level, np.inf))

        dual = found.nodes.dual._replace(neurons=found.nodes.dual.neurons.astype(np.float32))
        priority = bound if self.incumbent.x is not None else offer.merit
        splits = Splits(Nodes(lower, upper, dual), first + np.arange(len(names)), variable, at, bound, priority)
        batch = Batch(names, found.refined, np.full(len(names), self._with_loss), *dual, bound, *kept, variable, at)
        return _Block(splits, batch, settled, offer)

    def _aim(self, level: float) -> Aim:
        multipliers = self.incumbent.multipliers or (np.zeros(len(self.task.caps)), np.zeros(self.task.network.outputs))
        return Aim(np.asarray(level if self._with_loss else 0.0), np.asarray(self._with_loss), *multipliers)

    def _split(
        self, boxes: Interval, scores: np.ndarray, shortfall: np.ndarray, minimisers: np.ndarray
    ) -> tuple[Int[np.ndarray, " nodes"], Float[np.ndarray, " nodes"]]:
        """The variable with the best score, or -1 if none can be split, and where."""
        domain, (lower, upper), each = self.task.box, boxes, np.arange(len(scores))
        share = (upper - lower) / (domain.upper - domain.lower)
        distance, undecided = allowed.violations(self.incumbent.discrete, domain, boxes, minimisers)
        at = np.where(undecided, lower, (lower + upper) / 2)
        scores, inputs = np.where(np.isfinite(scores), scores, 0), lower.shape[1]
        shortfall = np.where(np.isfinite(shortfall), shortfall, scores.sum(axis=1))[:, None] + 1e-300
        scores[:, :inputs] += shortfall * (distance + WIDTH_WORTH * share)
        scores[:, :inputs] *= (share > SMALLEST_SHARE) & (at < upper)
        variable = np.nan_to_num(scores).argmax(axis=1)
        at = np.where(variable < inputs, at[each, np.minimum(variable, inputs - 1)], 0)
        return np.where(scores[each, variable] > 0, variable, -1), at

    def _search_locally(self, splits: Splits, offer: Offer, level: float) -> None:
        """Polish a point that beat the level. Now and then, also descend in the most promising open boxes."""
        incumbent, inputs = self.incumbent, self.task.network.inputs
        if incumbent.accept(offer) and incumbent.loss < level and incumbent.x is not None:
            incumbent.polish(incumbent.x)
        elif self.steps >= self._next_search and (still_open := np.flatnonzero(splits.variable >= 0)).size:
            self._next_search = self.steps + int(np.clip(self.steps // 2, SHORTEST_PAUSE, LONGEST_PAUSE))
            chosen = still_open[np.argsort(splits.priority[still_open])[:LOCAL_STARTS]]
            boxes = Interval(splits.nodes.lower[chosen, :inputs], splits.nodes.upper[chosen, :inputs])
            ends = incumbent.descend(np.clip(offer.x[chosen], *boxes), boxes)
            incumbent.polish(ends.x[ends.merit.argmin()])
