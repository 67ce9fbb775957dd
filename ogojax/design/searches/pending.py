"""Stand-ins, until `ogojax.results` has these."""

from pathlib import Path

from ogojax.results import ResultError, open_result
from ogojax.results.identity import identify
from ogojax.results.manifest import Manifest, Shard
from ogojax.results.running import _solve
from ogojax.results.stored import assemble


def holds(plan, folder):
    try:
        return open_result(folder).manifest.run == identify(plan)
    except ResultError:
        return False


def solve_in_memory(plan, *, stop, progress):
    chunks = {number: _solve(plan, number, stop, progress) for number in range(plan.chunks)}
    return assemble(Path(), Manifest(identify(plan), Shard(), [], {}), chunks), chunks


def has_proof(folder):
    return False


check_proof = save_proof = stored_answer = None
