"""One chunk of a solution as one `.npz` file: its fields by name, with statuses as their names."""

import re
from dataclasses import fields
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ogojax.methods.protocol import Status
from ogojax.optimality.certificate import PatternProof
from ogojax.problem.boxes import Box
from ogojax.results.files import ResultError, read_arrays, reading, write_arrays, writing
from ogojax.results.manifest import Manifest
from ogojax.solving.solution import History, Solution

CHUNK_FILE = re.compile(r"(chunk|partial)-([0-9]{6,})\.npz")

_COLUMNS = ("x", "loss", "gap", "certified", "prices", "tol", "projected", "reached", "violation")
_HISTORY = tuple(field.name for field in fields(History))
_REMEDY = "Delete this one file and run again: only its starts are solved anew."


class Chunk(NamedTuple):
    solution: Solution
    finished: bool  # else it was cut short, and holds the best points so far


def chunk_path(store: Path, number: int, finished: bool) -> Path:
    return store / f"{'chunk' if finished else 'partial'}-{number:06d}.npz"


def save_chunk(store: Path, manifest: Manifest, number: int, chunk: Chunk) -> None:
    solution = chunk.solution
    arrays = {name: getattr(solution, name) for name in (*_COLUMNS, "seconds", "compile_seconds")}
    arrays["status"] = np.array([status.name for status in solution.status])
    if solution.masks is not None:
        arrays["masks"] = solution.masks
        for row, proof in enumerate(() if solution.patterns is None else solution.patterns):
            arrays |= {f"patterns.{row}.{name}": part for name, part in (proof._asdict() if proof else {}).items()}
    if solution.bounds is not None:
        arrays |= {f"bounds.{name}": end for name, end in solution.bounds._asdict().items()}
    if solution.history is not None:
        arrays |= {f"history.{name}": getattr(solution.history, name) for name in _HISTORY}
        arrays["history.phase"] = solution.history.phase.astype(str)
    arrays |= {"run": manifest.run.fingerprint, "chunk": number, "finished": chunk.finished}
    write_arrays(chunk_path(store, number, chunk.finished), arrays)
    if chunk.finished:
        with writing(store):
            chunk_path(store, number, finished=False).unlink(missing_ok=True)


def load_chunks(store: Path, manifest: Manifest) -> dict[int, Chunk]:
    """Every stored chunk by its number. A finished one hides a partial one."""
    with reading(store, _REMEDY):
        numbers = {int(match[2]) for path in store.iterdir() if (match := CHUNK_FILE.fullmatch(path.name))}
    return {number: _load_chunk(store, manifest, number) for number in sorted(numbers)}


def _load_chunk(store: Path, manifest: Manifest, number: int) -> Chunk:
    finished = chunk_path(store, number, finished=True).exists()
    path = chunk_path(store, number, finished)
    with reading(path, _REMEDY):
        arrays = read_arrays(path)
        if arrays["run"].item() != manifest.run.fingerprint:
            raise ResultError(f"{path} belongs to another run than the rest of its folder. {_REMEDY}")
        if arrays["chunk"] != number or arrays["finished"] != finished:
            raise ValueError("it was saved under another name")
        rows = len(manifest.run.rows(number))
        if manifest.format_version == 1:
            arrays = {"reached": arrays["status"] == "TARGET_REACHED", "violation": np.full(rows, np.nan)} | arrays
        by_row = *_COLUMNS, "status", "masks", "bounds.lower", "bounds.upper"
        if any(len(arrays[name]) != rows for name in by_row if name in arrays):
            raise ValueError(f"it does not hold {rows} starts")
        if unknown := set(arrays["status"].tolist()) - set(Status.__members__):
            raise ResultError(f"{path} has the status {min(unknown)}, which is unknown here. Upgrade ogojax.")
        patterns = np.full(rows, None)
        for row in {int(name.split(".")[1]) for name in arrays if name.startswith("patterns.")}:
            patterns[row] = PatternProof(*(arrays[f"patterns.{row}.{name}"] for name in PatternProof._fields))
        solution = Solution(
            **{name: arrays[name] for name in _COLUMNS},
            status=np.array([Status[name] for name in arrays["status"]]),
            masks=arrays["masks"] if manifest.run.masks else None,
            history=History(*(arrays[f"history.{name}"] for name in _HISTORY)) if manifest.run.history else None,
            seconds=float(arrays["seconds"]),
            compile_seconds=float(arrays["compile_seconds"]),
            bounds=Box(arrays["bounds.lower"], arrays["bounds.upper"]) if manifest.run.bounds else None,
            patterns=patterns if manifest.run.masks else None,
        )
    return Chunk(solution, finished)
