"""Hold `certify` and `solve` against brute force: `python -m tests.optimality.sweep 2000`."""

import argparse
from collections import Counter

import numpy as np

import ogojax
from ogojax.checker import check
from ogojax.problem.plain import plain_problem
from tests.optimality.tiny import candidates, tiny, true_loss
from tests.oracles import plain_forward

POINTS = 6
ROUNDING = 1e-8


def points_to_try(case, x, patterns, seed):
    """The minimisers of some regions (the best region's first), which mostly lie on kinks, and the origin."""
    order = np.argsort(true_loss(case, x), kind="stable")
    best = x[order[np.sort(np.unique(patterns[order], axis=0, return_index=True)[1])]]
    best = best[np.sort(np.unique(best.round(9) + 0.0, axis=0, return_index=True)[1])]
    return [best[0], *np.random.default_rng(seed).permutation(best[1:])[: POINTS - 2], np.zeros(x.shape[1])]


def held_neurons(case, x, masks, prices):
    """The neurons that a proof may hold, and their sides. It may hold none that a small step could switch."""
    problem, value, reach, z, free = case.problem, x, np.ones(len(x)), [], []
    for weight, bias in case.layers[:-1]:
        z.append(weight @ value + bias)
        reach = np.abs(weight) @ reach
        free.append((np.abs(z[-1]) <= 1e-9 * reach) & (reach > 0))
        value, reach = np.maximum(z[-1], 0), reach * (z[-1] >= -1e-9 * reach)
    if masks is None:
        return ~np.concatenate(free), np.concatenate(z) > 0
    y, neurons = plain_forward(case.layers, x), problem.network.neurons
    if isinstance(problem.loss, ogojax.Absolute):
        adjoint = np.subtract(*np.split(masks[neurons:], 2)) / len(y)
    else:
        adjoint = problem.loss.coefficients if problem.target is None else 2 * (y - problem.target) / len(y)
    adjoint, concave = adjoint + prices[problem.domain.rows :] @ problem.output_rows.on_outputs, []
    for weight, _ in case.layers[:0:-1]:
        adjoint = adjoint @ weight
        concave.insert(0, adjoint < 0)
        adjoint = adjoint * masks[neurons - len(adjoint) : neurons]
        neurons -= len(adjoint)
    return np.concatenate(concave) & ~np.concatenate(free), masks[: problem.network.neurons] > 0.5


def assert_proof_holds(case, found, x, gap, tol, masks, prices, proof=None):
    points, patterns = found
    held, sides = held_neurons(case, x, None if proof else masks, prices)
    least = true_loss(case, points[(patterns == sides)[:, held].all(axis=1)]).min()
    assert gap <= tol
    assert least >= true_loss(case, x) - gap - ROUNDING, f"{x} is certified, but its regions reach {least}"
    verified = check(*plain_problem(case.problem), x, masks, prices, tol, loss=true_loss(case, x), patterns=proof)
    assert verified.passed.all(), f"{x}: {verified}"


def assert_descends(case, x, step):
    problem = case.problem
    assert problem.domain.contains(x + step)
    before, after = (problem.output_rows.residual(at, plain_forward(case.layers, at)) for at in (x, x + step))
    assert (after <= np.maximum(before, 0) + 1e-11).all()
    assert true_loss(case, x + step) < true_loss(case, x)


def examine(seed, *, with_solve=False):
    """Count the verdicts on one network, and raise `AssertionError` for any that brute force contradicts."""
    case, counts = tiny(seed), Counter()
    problem, found = case.problem, candidates(case)
    points = points_to_try(case, *found, seed)
    # Each other combination of loss and constraints would cost a compilation.
    if with_solve and isinstance(problem.loss, ogojax.Squares) and not len(problem.output_rows.bound):
        solution = ogojax.solve(problem, 4, seed=seed)
        counts["points from solve"] += len(solution)
        for row in np.flatnonzero(solution.certified):
            parts = solution.x, solution.gap, solution.tol, solution.masks, solution.prices, solution.patterns
            assert_proof_holds(case, found, *(part[row] for part in parts))
            counts["certified by solve"] += 1
            counts["certified by solve, not by certify"] += not ogojax.certify(problem, solution.x[row]).certified
        points += list(solution.x[~solution.certified])
    for index, x in enumerate(points):
        answer = ogojax.certify(problem, x)
        counts.update(["points", str(answer.kind), *[f"proved by {answer.proof}"] * answer.certified])
        counts["global optima without a certificate"] += index == 0 and not answer.certified
        if answer.certified:
            assert_proof_holds(case, found, x, answer.gap, answer.tol, answer.masks, answer.prices, answer.patterns)
        if answer.kind is ogojax.Kind.NOT_OPTIMAL:
            assert_descends(case, x, answer.descent)
    return counts


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("networks", type=int)
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--without", nargs="*", default=[], choices=["solve"])
    options, total = parser.parse_args(), Counter()
    parts = {"with_solve": "solve" not in options.without}
    for seed in range(options.first, options.first + options.networks):
        try:
            total.update(examine(seed, **parts))
        except AssertionError as error:
            total["contradictions"] += 1
            print(f"seed {seed}: {error!r}", flush=True)
    for name in sorted({*total, "contradictions", "undecided"}):
        print(f"{total[name]:7} {name}")
    print(f"undecided: {total['undecided'] / total['points']:.3%} of the points")
    raise SystemExit(total["contradictions"] > 0)


if __name__ == "__main__":
    main()
