"""Solve a plan into a folder, chunk by chunk, so that an interrupted run loses one chunk at most."""

import json
from collections.abc import Iterable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ogojax.methods.protocol import Status
from ogojax.results.chunks import Chunk, chunk_path, load_chunks, save_chunk
from ogojax.results.files import ResultError, require_space
from ogojax.results.folder import claim, discard_outputs
from ogojax.results.identity import identify, identify_in, load_problem, save_problem
from ogojax.results.manifest import PROBLEM, STORE, Manifest, Run, Shard, library_versions, read_manifest
from ogojax.results.stored import Result, assemble, open_result
from ogojax.solving.plan import Plan
from ogojax.solving.solve import Stop, Watcher, solve_chunk

WHOLE = Shard()
# Earlier releases that draw the same starts from a seed, so that this one can go on with their runs.
RESUMABLE = ("0.1.0",)


def solve_into(
    plan: Plan,
    folder: str | Path,
    *,
    stop: Stop = lambda: None,
    progress: Watcher | None = None,
    overwrite: bool = False,
    shard: Shard = WHOLE,
    outputs: Iterable[str] = (),
    notes: Mapping[str, Any] | None = None,
    solved: Mapping[int, Chunk] | None = None,
) -> Result:
    """Solve the chunks that `folder` does not hold yet. A finished result is returned as it is.

    Args:
        stop: when it fires, the running chunk is saved as partial, and later chunks are not begun.
        overwrite: discard the stored result first. Without it, another run's folder is refused.
        outputs: names of files that the caller makes from the result, in `folder`. They are removed whenever the
            result changes, and a file of such a name that no result made is never touched.
        notes: anything in JSON's types, kept as `Result.notes`.
        solved: chunks from `solve_in_memory`, which are stored in place of solving any.
    """
    if not isinstance(overwrite, bool):
        raise ValueError(f"overwrite is {overwrite!r}. Give true or false.")
    folder = Path(folder).expanduser()
    store = folder / STORE
    if shard.count > 1 and plan.devices:  # the machines of one run may differ in their devices
        plan = replace(plan, chunk_size=plan.chunk_size // plan.devices, devices=None)
    plan, run = (plan, identify(plan)) if overwrite else _as_begun(plan, store, rechunk=solved is None)
    if shard.count > plan.chunks:
        raise ValueError(
            f"{plan.count} starts make {plan.chunks} chunks, too few for {shard.count} shards. "
            f"Use fewer shards, or a chunk_size below {plan.chunk_size}."
        )
    wanted = Manifest(run, shard, list(outputs), json.loads(json.dumps(dict(notes or {}))))
    with claim(folder, wanted, overwrite) as manifest:
        if not (store / PROBLEM).exists():
            save_problem(store, plan.problem)
        chunks = load_chunks(store, manifest)
        mine = shard.chunks(manifest.run)
        pending = [number for number in mine if number not in chunks or not chunks[number].finished]
        if pending and chunks:
            require_same_release(folder, manifest, wanted)
        total, left = (sum(len(plan.rows(number)) for number in numbers) for numbers in (mine, pending))
        bytes_per_start = 8.0 * plan.problem.network.inputs  # until a saved chunk tells better
        for number in pending:
            if chunks and stop() if solved is None else number not in solved:
                break
            require_space(store, left * bytes_per_start)
            rows = plan.rows(number)
            watcher = _shifted(progress, total - left - int(rows[0]), total)
            chunk = _solve(plan, number, stop, watcher) if solved is None else solved[number]
            if number not in chunks or _merit(chunk) > _merit(chunks[number]):
                discard_outputs(folder, manifest)
                save_chunk(store, manifest, number, chunk)
                chunks[number] = chunk
            bytes_per_start = chunk_path(store, number, chunk.finished).stat().st_size / len(rows)
            left -= len(rows)
    return assemble(folder, manifest, chunks)


def solve_in_memory(
    plan: Plan, *, stop: Stop = lambda: None, progress: Watcher | None = None
) -> tuple[Result, dict[int, Chunk]]:
    """As `solve_into`, with no file. `solve_into(plan, folder, solved=chunks)` stores the chunks later."""
    chunks: dict[int, Chunk] = {}
    for number in range(plan.chunks):
        if chunks and stop():
            break
        chunks[number] = _solve(plan, number, stop, progress)
    return assemble(Path(), Manifest(identify(plan), WHOLE, [], {}), chunks), chunks


def holds(plan: Plan, folder: Path) -> bool:
    """Whether `folder` holds a sound part, or all, of what solving this plan here would give."""
    try:
        found = open_result(folder).manifest
        load_problem(folder / STORE, found)
    except ResultError:
        return False
    versions = library_versions()
    if found.versions.get("ogojax") in RESUMABLE:
        versions["ogojax"] = found.versions["ogojax"]
    return (found.run, found.shard, found.versions) == (_as_begun(plan, folder / STORE)[1], WHOLE, versions)


def can_resume(plan: Plan, folder: Path) -> bool:
    """Whether `folder` holds such a part, and it is unfinished."""
    return holds(plan, folder) and not open_result(folder).complete


def _as_begun(plan: Plan, store: Path, *, rechunk: bool = True) -> tuple[Plan, Run]:
    """The plan and its run as the store has them, if it holds this run. It may have begun on other devices."""
    try:
        found = read_manifest(store)
    except ResultError:
        return plan, identify(plan)
    begun = replace(plan, chunk_size=found.run.chunk_size) if plan.devices and rechunk else plan
    run = identify_in(begun, store, found)
    # A folder without a chunk is taken over, in the present format. Any other is refused for what `run` differs in.
    return (begun, run) if any(store.glob("*-*.npz")) else (plan, identify(plan))


def require_same_release(folder: Path, found: Manifest, wanted: Manifest) -> None:
    """Another release may draw other starts from the same seed."""
    old, new = found.versions.get("ogojax"), wanted.versions.get("ogojax")
    if old != new and old not in RESUMABLE:
        raise ResultError(
            f"The run in {folder} was begun by ogojax {old}, and cannot be mixed with work of ogojax {new}. "
            "Use one release throughout, or begin again with overwrite=true."
        )


def _solve(plan: Plan, number: int, stop: Stop, progress: Watcher | None) -> Chunk:
    """A chunk is finished only if `stop` never fired in it: it also cuts steps that leave no mark in a status."""
    fired = False

    def watched() -> Status | None:
        nonlocal fired
        reason = stop()
        fired |= reason is not None
        return reason

    solution = solve_chunk(plan, number, watched, progress)
    return Chunk(solution, finished=not fired)


def _merit(chunk: Chunk) -> tuple[bool, int, float]:
    """A second attempt that was stopped sooner must not replace the first."""
    loss = chunk.solution.loss
    return chunk.finished, int(chunk.solution.certified.sum()), -float(loss[np.isfinite(loss)].sum())


def _shifted(progress: Watcher | None, shift: int, total: int) -> Watcher | None:
    """`solve_chunk` counts every earlier start of the plan as done. Here only those in the folder are."""
    return None if progress is None else lambda done, _: progress(done + shift, total)
