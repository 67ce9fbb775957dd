"""`ogojax check`: every stored search and proof of a folder, verified by the independent checker."""

import json
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ogojax.design.searches.discrete import check_claims
from ogojax.design.searches.folder import CLAIMS, INDEX, SEARCHES, Index, read_index
from ogojax.network.builder import Builder
from ogojax.problem.losses import Linear
from ogojax.problem.objective import OutputRows
from ogojax.problem.plain import Plain, network_from_plain, plain_network, plain_problem
from ogojax.problem.polytope import Polytope
from ogojax.problem.problem import Problem
from ogojax.results import ResultError, check_result
from ogojax.results.files import read_arrays, reading
from ogojax.results.identity import load_problem
from ogojax.results.manifest import MANIFEST, STORE
from ogojax.results.proofs import agree, check_proof, has_proof
from ogojax.results.stored import find_store

MEASURED = 1e-3  # default tolerances and spreads come from samples, and another CPU may move them by up to this share
_REMEDY = "Run the same command again: it is written anew."


class Finding(NamedTuple):
    passed: bool
    summary: str


def check_folder(folder: Path) -> list[Finding]:
    """For the folder of `ogojax solve`, of `ogojax verify`, or of an experiment. Raises if a part cannot be read."""
    folder, findings = folder.expanduser(), []
    if has_proof(folder):
        proof = check_proof(folder)
        findings.append(Finding(proof.passed, proof.summary))
        if not (folder / STORE / MANIFEST).exists():
            return findings
    first, store = check_result(folder), find_store(folder)
    findings.append(Finding(first.passed, first.summary))
    index = read_index(store)
    if index is None or index.run != first.result.manifest.run.fingerprint:  # the run ended within its first search
        return findings
    findings += _searches(store, index)
    run = load_problem(store, first.result.manifest)
    if index.claims:
        with reading(store / CLAIMS, _REMEDY):
            arrays = read_arrays(store / CLAIMS)
            claims = Plain(json.loads(arrays["structure"].item()), arrays)
            if mismatch := _mismatch(claims, run, first.result.manifest.run.tol):
                findings.append(Finding(False, f"The designs FAIL: {CLAIMS} {mismatch}."))
            else:
                findings.append(Finding(*check_claims(arrays)))
                run = _restricted(run, claims)
    for name in index.proofs:
        proof = check_proof(store / SEARCHES / name, _question(run, name))
        findings.append(Finding(proof.passed, f"{name}: {proof.summary}" if len(index.proofs) > 1 else proof.summary))
    if first.result.complete and not index.complete:
        findings.append(Finding(True, "The further searches are partial. The same command resumes them."))
    return findings


def _mismatch(claims: Plain, run: Plain, tol: float | None) -> str:
    """How the claims differ from the run's first search, or an empty text."""
    other = "is about other weights, or another problem, than the run"
    if claims.structure["references"]:
        if (front := _front_problem(claims, run)) is None:
            return other
        run = plain_problem(front)
        run.arrays["tol"] = front.objective().tol.ravel()
    arrays = dict(claims.arrays)
    spreads, allowed = (
        arrays.pop("constraint_spread"),
        run.arrays["tol"][arrays["design_target"]] if tol is None else tol,
    )
    if not agree(Plain(claims.structure, arrays), run):
        return other
    pairs = (arrays["design_tol"], allowed), (spreads, run.arrays["constraint_spread"])
    within = all((claimed <= most * (1 + MEASURED)).all() for claimed, most in pairs)
    return "" if within else "has a wider tolerance than the run"


def _front_problem(claims: Plain, run: Plain) -> Problem | None:
    """The claims' network over the run's domain and constraints, if it begins with the run's network.

    A front's further inputs are its reference point, and its last output weighs the objectives.
    """
    model, network = network_from_plain(*run), network_from_plain(*claims)
    count, arrays, graph = claims.structure["references"], run.arrays, Builder(network.inputs)
    if (network.inputs, network.outputs) != (model.inputs + count, model.outputs + 1):
        return None
    y = graph.network(graph.gather(graph.INPUT, range(model.inputs)), model)
    beginning, layers = plain_network(graph.finish(y)), claims.structure["layers"]
    passes_y_on = layers[-1]["type"] == "Concatenate" and layers[-1]["sources"][0] == y
    if not (passes_y_on and agree(Plain({"layers": layers[:y]}, claims.arrays), beginning)):
        return None

    def padded(name: str, columns: int = count) -> np.ndarray:
        return np.pad(arrays[name], ((0, 0), (0, columns)))

    lower, upper = (np.append(arrays[end], claims.arrays[end][model.inputs :]) for end in ("lower", "upper"))
    domain = Polytope(lower, upper, padded("A_eq"), arrays["b_eq"], padded("A_ub"), arrays["b_ub"])
    rows = OutputRows(padded("constraint_on_inputs"), padded("constraint_on_outputs", 1), arrays["constraint_bound"])
    return Problem(network, None, domain, Linear(np.eye(network.outputs)[-1]), constraints=rows)


def _restricted(run: Plain, claims: Plain) -> Plain:
    """The run's problem with the designs' discrete inputs, as a proof states them: a label has the levels 0 and 1."""
    places, labels = claims.structure["levels"], [place for each in claims.structure["categories"] for place in each]
    values = [claims.arrays[f"levels{number}"] for number in range(len(places))] + [np.arange(2.0)] * len(labels)
    structure = {"levels": places + labels, "cardinalities": claims.structure["cardinalities"]}
    return Plain(run.structure | structure, run.arrays | {f"levels{k}": np.unique(v) for k, v in enumerate(values)})


def _question(run: Plain, name: str) -> Plain:
    """What the proof of this name must be about: `proof`, `proof-TARGET` or `proof-objective-NUMBER`, from 1."""
    kind, _, last = name.rpartition("-")
    number, arrays = int(last) - 1 if last.isdecimal() else 0, dict(run.arrays)
    if kind != "proof-objective":
        return Plain(run.structure | {"target": number}, arrays)
    if number:  # the first search's loss is the first objective
        arrays.pop("loss_weights", None)
    return Plain(run.structure | {"target": 0}, arrays)


def _searches(store: Path, index: Index) -> list[Finding]:
    """One finding for each further search that fails, or one for all."""
    failures, claimed = [], 0
    for name, fingerprint in index.searches.items():
        path = store / SEARCHES / name
        if not path.is_dir():
            raise ResultError(f"{path} is missing. {_REMEDY}")
        found = check_result(path)
        if found.result.manifest.run.fingerprint != fingerprint:
            failures.append(Finding(False, f"The search {name} FAILS: it is not the one that {INDEX} lists."))
        elif not found.passed:
            failures.append(Finding(False, f"The search {name}: {found.summary}"))
        claimed += found.claimed
    if failures or not index.searches:
        return failures
    searches = "1 further search" if len(index.searches) == 1 else f"{len(index.searches)} further searches"
    return [Finding(True, f"The claims of {searches} hold too, with {claimed} certificates.")]
