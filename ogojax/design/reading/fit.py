"""How well a model reproduces its data. A poor fit betrays a wrong scaling, or inputs that are listed wrongly."""

from collections.abc import Callable, Iterator
from itertools import combinations, islice, permutations

import numpy as np
from jaxtyping import Float

from ogojax.design.reading.data import Data
from ogojax.design.reading.outliers import without_outliers

FIT_ROWS = 2000
POOR_FIT = 0.5  # a median R² below this suggests a misdescribed model, not a weak one
SEARCH_ROWS = 48  # orders are compared on so few rows, and the winner is then tested on the others
SEARCH_WORK = 2e9  # multiply-adds: about a tenth of a second
MOST_ORDERS = 2000
CLEARLY_LESS = 0.85  # a better order has at most this share of the misfit,
CLEARLY_SURE = 4.0  # and gains this many standard errors,
EXACT = 0.02  # unless the misfit is already below this share of the outputs' spread

Order = tuple[tuple[int, ...], ...]  # blocks of inputs: a number, or the labels of a category


def spread_rows(
    data: Data, count: int, outputs: slice = slice(None)
) -> tuple[Float[np.ndarray, "rows inputs"], Float[np.ndarray, "rows outputs"]]:
    """At most `count` rows from all over the table, with NaN for outlying outputs."""
    step = -(-len(data.x) // count)
    return data.x[::step], without_outliers(data.y[::step, outputs])


def r_squared(
    predicted: Float[np.ndarray, "rows outputs"], measured: Float[np.ndarray, "rows outputs"]
) -> Float[np.ndarray, " outputs"]:
    """Of each output, over its present values. It is NaN where they do not vary."""
    y = np.ma.masked_invalid(measured)
    with np.errstate(all="ignore"):
        return np.ma.masked_where(np.ma.ptp(y, axis=0) == 0, 1 - ((y - predicted) ** 2).mean(0) / y.var(0)).filled(
            np.nan
        )


def misfit(
    predicted: Float[np.ndarray, "*orders rows outputs"], measured: Float[np.ndarray, "rows outputs"]
) -> Float[np.ndarray, "*orders rows"]:
    """Each row's mean absolute error, in the outputs' standard deviations. An empty cell counts as no error."""
    spread = np.ma.masked_invalid(measured).std(axis=0).filled(0.0)
    counts = ~np.isnan(measured) & (spread > 0)
    errors = np.where(counts, np.abs(predicted - measured), 0.0) / np.where(spread > 0, spread, 1.0)
    return errors.sum(axis=-1) / max(np.count_nonzero(spread), 1)


def better_order(
    predict: Callable[[np.ndarray], np.ndarray],
    x: Float[np.ndarray, "rows inputs"],
    y: Float[np.ndarray, "rows outputs"],
    order: Order,
    multiply_adds: int,
) -> Order | None:
    """Another order of x's columns in which `predict` is clearly nearer to y, if a local search finds one."""
    probes = np.arange(len(x)) % max(len(x) // SEARCH_ROWS, 1) == 0
    tests = ~probes if (~probes).sum() >= SEARCH_ROWS else probes

    def errors(orders: list[Order], rows: np.ndarray) -> Float[np.ndarray, "orders rows"]:
        with np.errstate(all="ignore"):
            return misfit(np.array([predict(x[rows][:, flat(order)]) for order in orders]), y[rows])

    before = errors([order], tests)[0]
    budget = min(MOST_ORDERS, int(SEARCH_WORK / (probes.sum() * max(multiply_adds, 1))))
    if not before.mean() > EXACT:
        return None
    best = order
    while budget > 0:
        orders = [best, *islice(_neighbours(best), budget)]
        budget -= len(orders)
        if (winner := int(np.nan_to_num(errors(orders, probes).mean(axis=1), nan=np.inf).argmin())) == 0:
            break
        best = orders[winner]
    after = errors([best], tests)[0]
    gain = before - after
    sure = gain.mean() * np.sqrt(len(gain)) > CLEARLY_SURE * gain.std() or after.mean() < EXACT * before.mean()
    return best if after.mean() < CLEARLY_LESS * before.mean() and sure else None


def flat(order: Order) -> list[int]:
    return [place for block in order for place in block]


def _neighbours(order: Order) -> Iterator[Order]:
    """Two labels swapped, and the blocks in every order if they are few, or else two swapped or one moved."""
    for place, block in enumerate(order):
        for first, second in combinations(range(len(block)), 2):
            yield (*order[:place], _swapped(block, first, second), *order[place + 1 :])
    if len(order) <= 5:
        yield from permutations(order)
        return
    yield order[::-1]
    yield from (_swapped(order, first, second) for first, second in combinations(range(len(order)), 2))
    for source, target in permutations(range(len(order)), 2):
        if abs(source - target) > 1:
            rest = order[:source] + order[source + 1 :]
            yield (*rest[:target], order[source], *rest[target:])


def _swapped(items: tuple, first: int, second: int) -> tuple:
    changed = list(items)
    changed[first], changed[second] = items[second], items[first]
    return tuple(changed)
