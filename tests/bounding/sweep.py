"""Hold `solve_global`, `verify` and their proofs against brute force: `python -m tests.bounding.sweep 2000`."""

import argparse
import itertools
import tempfile
from collections import Counter
from contextlib import ExitStack
from pathlib import Path
from unittest.mock import patch

import numpy as np

import ogojax
from ogojax.bounding import branch_and_bound, compiled, incumbent, nodes
from ogojax.bounding import solve_global as global_search
from ogojax.problem.discrete import Cardinality, Discrete, Levels
from ogojax.problem.objective import OutputRows
from ogojax.results.proofs import check_proof, save_proof
from tests.optimality.tiny import Tiny, candidates, tiny, true_loss
from tests.oracles import plain_forward

ROUNDING, MOST_ASKS = 1e-8, 200
# A tiny problem is easy for the local search, so most routes go without it. Some split neurons first, or ask HiGHS.
ALONE = [(incumbent.Incumbent, "polish", lambda *_: None), (incumbent, "MOST_STEPS", 1), (global_search, "STARTS", 1)]
ROUTES = {
    "as shipped": [],
    "no local search": ALONE,
    "neurons first": [(nodes, "NEURON_WORTH", 1e3), *ALONE[1:]],
    "HiGHS at once": [*ALONE, (global_search, "PATIENCE", 0), (global_search, "PATIENCE_PER_PAIR", 0)],
    "stopped early": ALONE,
}


def taking(route):
    stack = ExitStack()
    for change in [
        *ROUTES[route],
        (compiled, "SECONDS_BEFORE_COMPILING", np.inf),
        (branch_and_bound, "MOST_BLOCKS", 1),
    ]:
        stack.enter_context(patch.object(*change))
    return stack


def after(count):
    """A stop that counts how often it is asked, and so does not depend on the machine's speed."""
    asked = itertools.count()
    return lambda: next(asked) > count


def in_other_units(case, rng):
    """The problem with x = offset + factor · x', y' = gain · y, and the factor that this puts on the loss.

    Factors are powers of 2 and offsets whole, so the domain is exactly the same.
    """
    problem, domain, n = case.problem, case.problem.domain, case.problem.domain.inputs
    factor, gain = 2.0 ** rng.integers(-20, 21, n), 2.0 ** rng.integers(-20, 21)
    offset, layers = 1.0 * rng.choice([0, 1000], n), [list(layer) for layer in case.layers]
    layers[0] = [layers[0][0] * factor, layers[0][1] + layers[0][0] @ offset]
    layers[-1] = [gain * part for part in layers[-1]]
    rows = [
        part
        for A, b in ((domain.A_eq, domain.b_eq), (domain.A_ub, domain.b_ub))
        for part in (A * factor, b - A @ offset)
    ]
    box = ogojax.Polytope((domain.lower - offset) / factor, (domain.upper - offset) / factor, *rows)
    on_inputs, on_outputs, bound = problem.output_rows
    constraints = OutputRows(on_inputs, on_outputs / gain, bound)
    target = None if problem.target is None else gain * problem.target
    scaled = ogojax.Problem(ogojax.mlp(layers), target, box, problem.loss, constraints=constraints)
    return scaled, gain ** (1 + isinstance(problem.loss, ogojax.Squares))


def restricted(case, rng):
    """Levels for the first input, maybe a cardinality limit, and the optimum by enumeration of each choice."""
    problem, domain, n = case.problem, case.problem.domain, case.problem.domain.inputs
    values = np.unique([domain.lower[0], *rng.uniform(domain.lower[0], domain.upper[0], 2), domain.upper[0]])
    limits = (Cardinality(np.arange(n), n - 1),) * (n > 1 and rng.random() < 0.5)
    least = np.inf
    for value, unused in itertools.product(values, range(n) if limits else [None]):
        if unused == 0 and value > domain.lower[0]:
            continue
        lower, upper = domain.lower.copy(), domain.upper.copy()
        lower[0] = upper[0] = value
        if unused:
            upper[unused] = lower[unused]
        cell = ogojax.Polytope.tree_unflatten(None, (lower, upper, domain.A_eq, domain.b_eq, domain.A_ub, domain.b_ub))
        within = object.__new__(ogojax.Problem)
        vars(within).update(vars(problem), domain=cell)
        least = min(least, true_loss(case, candidates(case._replace(problem=within))[0]).min(initial=np.inf))
    return Discrete((Levels(0, values),), (), limits), least


def examine_search(seed, folder):
    case, rng, route = tiny(seed), np.random.default_rng([seed, 2]), list(ROUTES)[seed % len(ROUTES)]
    problem, gain, discrete, kind = case.problem, 1.0, None, ["plain", "badly scaled", "discrete"][seed % 3]
    if kind == "discrete":
        discrete, least = restricted(case, rng)
    else:
        least = true_loss(case, candidates(case)[0]).min()
    if kind == "badly scaled":
        problem, gain = in_other_units(case, rng)
    stop = after(3 + seed % 11 if route == "stopped early" else MOST_ASKS)
    with taking(route):
        best = ogojax.solve_global(problem, np.inf, discrete=discrete, stop=stop, proof=True)
    assert best.bound / gain <= least + ROUNDING, f"the bound {best.bound / gain} is above the optimum {least}"
    if best.x is not None:
        assert np.isclose(best.loss, true_loss(Tiny("", _layers(problem), problem), best.x), 1e-9, ROUNDING * gain)
        assert problem.domain.contains(best.x) and (not discrete or best.x[0] in discrete.levels[0].values)
    assert not best.optimal or best.loss / gain <= least + best.tol / gain + ROUNDING
    assert not best.unreachable or least > 0
    checked = check_proof(save_proof(folder, best).parent)
    assert checked.passed, checked.summary
    return [kind, f"{route}: {best.status}" + " (by HiGHS)" * (not best.checkable)]


def _layers(problem):
    return [(layer.weight, layer.bias) for layer in problem.network.layers if hasattr(layer, "weight")]


def examine_property(seed, folder):
    """Is the least first output below a threshold? The threshold lies just above or just below it."""
    case, sat = tiny(seed), bool(seed // 28 % 2)
    network, domain = case.problem.network, case.problem.domain
    first = ogojax.Problem(network, None, domain, ogojax.Linear(np.eye(network.outputs)[0]))
    least = plain_forward(case.layers, candidates(case._replace(problem=first))[0])[:, 0].min()
    threshold = float(least + (1e-5 if sat else -1e-5))
    lines = [
        f"(declare-const {v}_{i} Real)" for v, n in (("X", domain.inputs), ("Y", network.outputs)) for i in range(n)
    ]
    lines += [
        f"(assert (<= {low} X_{i} {high}))"
        for i, (low, high) in enumerate(zip(domain.lower, domain.upper, strict=True))
    ]
    for row, bound, equality in zip(domain.A, domain.b, domain.is_equality, strict=True):
        terms = " ".join(f"(* {each} X_{i})" for i, each in enumerate(row))
        lines.append(f"(assert (<= {bound - 1e-12 if equality else -9} (+ {terms}) {bound + 1e-12}))")
    (path := Path(folder) / "property.vnnlib").write_text("\n".join([*lines, f"(assert (<= Y_0 {threshold}))"]))
    with taking("as shipped"):
        found = ogojax.verify(network, path, np.inf, stop=after(2 * MOST_ASKS), proof=True)
    assert found.answer != ("unsat" if sat else "sat"), f"the answer {found.answer} is wrong"
    assert found.answer != "sat" or (domain.contains(found.x) and plain_forward(case.layers, found.x)[0] <= threshold)
    checked = check_proof(save_proof(folder, found).parent)
    assert checked.passed, checked.summary
    return [f"verify: {found.answer}"]


def examine(seed):
    """Count the answers on one problem, and raise `AssertionError` for any that brute force contradicts."""
    with tempfile.TemporaryDirectory() as folder:
        return Counter(examine_search(seed, folder) + (examine_property(seed, folder) if seed % 9 < 2 else []))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("problems", type=int)
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    options, total = parser.parse_args(), Counter(contradictions=0)
    for seed in range(options.first, options.first + options.problems):
        try:
            total.update(counts := examine(seed))
        except AssertionError as error:
            total["contradictions"] += 1
            print(f"seed {seed}: {error!r}", flush=True)
            continue
        for name in counts:
            if name.endswith(("time_limit", "interrupted", "stalled", "timeout", "unknown")) and "early" not in name:
                print(f"seed {seed} stays open: {', '.join(counts)}", flush=True)
    print(*(f"{count:7} {name}" for name, count in sorted(total.items())), sep="\n")
    raise SystemExit(total["contradictions"] > 0)


if __name__ == "__main__":
    main()
