"""`ogojax check`: every stored search and proof of a folder, verified by the independent checker."""

from pathlib import Path
from typing import NamedTuple

from ogojax.design.searches.discrete import check_claims
from ogojax.design.searches.folder import CLAIMS, INDEX, SEARCHES, Index, read_index
from ogojax.results import ResultError, check_result
from ogojax.results.files import read_arrays, reading
from ogojax.results.manifest import MANIFEST, STORE
from ogojax.results.proofs import check_proof, has_proof
from ogojax.results.stored import find_store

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
    if index.claims:
        with reading(store / CLAIMS, _REMEDY):
            claims = check_claims(read_arrays(store / CLAIMS))
        findings.append(Finding(claims.passed, claims.summary))
    for name in index.proofs:
        # Under a trade-off, a proof is about one objective, and so about another loss than the first search's.
        proof = check_proof(store / SEARCHES / name, None if name.startswith("proof-objective") else folder)
        findings.append(Finding(proof.passed, f"{name}: {proof.summary}" if len(index.proofs) > 1 else proof.summary))
    if first.result.complete and not index.complete:
        findings.append(Finding(True, "The further searches are partial. The same command resumes them."))
    return findings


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
