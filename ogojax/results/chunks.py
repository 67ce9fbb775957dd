"""One chunk of a solution as one `.npz` file: its fields by name, with statuses as their names."""

import re
from dataclasses import fields
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ogojax.methods.protocol import Status
from ogojax.results.files import ResultError, read_arrays, reading, write_arrays, writing
from ogojax.results.manifest import Manifest
from ogojax.solving.solution import History, Solution

CHUNK_FILE = re.compile(r"(chunk|partial)-([0-9]{6,})\.npz")

_COLUMNS = ("x", "loss", "gap", "certified", "prices", "tol", "projected")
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
        if any(len(arrays[name]) != rows for name in (*_COLUMNS, "status", "masks") if name in arrays):
            raise ValueError(f"it does not hold {rows} starts")
        if unknown := set(arrays["status"].tolist()) - set(Status.__members__):
            raise ResultError(f"{path} has the status {min(unknown)}, which is unknown here. Upgrade ogojax.")
        solution = Solution(
            **{name: arrays[name] for name in _COLUMNS},
            status=np.array([Status[name] for name in arrays["status"]]),
            masks=arrays["masks"] if manifest.run.masks else None,
            history=History(*(arrays[f"history.{name}"] for name in _HISTORY)) if manifest.run.history else None,
            seconds=float(arrays["seconds"]),
            compile_seconds=float(arrays["compile_seconds"]),
        )
    return Chunk(solution, finished)
