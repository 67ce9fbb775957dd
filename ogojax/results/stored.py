"""A stored result, opened."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from jaxtyping import Bool, Int

from ogojax.results.chunks import Chunk, load_chunks
from ogojax.results.files import ResultError, reading
from ogojax.results.manifest import MANIFEST, STORE, Manifest, read_manifest
from ogojax.solving.solution import Solution, concatenate


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """What a folder holds.

    Attributes:
        folder: where it was read from.
        manifest: the run's settings, hashes and versions.
        solution: of the starts that the folder holds.
        starts: the start's number for each row. In a complete, whole run, row i is start i.
        finished: whether the row's chunk ran to its end. Other rows hold the best point so far.
    """

    folder: Path
    manifest: Manifest
    solution: Solution
    starts: Int[np.ndarray, " rows"]
    finished: Bool[np.ndarray, " rows"]

    @property
    def count(self) -> int:
        """How many starts the folder will hold when it is complete."""
        run = self.manifest.run
        return sum(len(run.rows(chunk)) for chunk in self.manifest.shard.chunks(run))

    @property
    def complete(self) -> bool:
        """Whether all starts are finished."""
        return int(self.finished.sum()) == self.count

    @property
    def notes(self) -> dict[str, Any]:
        return self.manifest.notes

    @property
    def summary(self) -> str:
        """A sentence that begins with "Complete" or "Partial"."""
        shard, certified = self.manifest.shard, int(self.solution.certified.sum())
        kind = "result" if shard.count == 1 else str(shard)
        if self.complete:
            return f"Complete {kind}: {certified} of {self.count} starts are certified."
        return (
            f"Partial {kind}: of {self.count} starts, {self.finished.sum()} are finished, "
            f"{(~self.finished).sum()} were cut short and {self.count - len(self.starts)} have not begun; "
            f"{certified} are certified. The same command with the same folder resumes it."
        )

    def __repr__(self) -> str:
        return f"Result({str(self.folder)!r}, {self.summary!r})"


def open_result(folder: str | Path) -> Result:
    """Read the result that `ogojax solve` or an experiment stored in `folder`, whether complete or partial."""
    store = find_store(folder)
    manifest = read_manifest(store)
    return assemble(Path(folder), manifest, load_chunks(store, manifest))


def find_store(folder: str | Path) -> Path:
    """The store in a result's folder. A store that was copied out alone serves too."""
    folder = Path(folder).expanduser()
    with reading(folder, "Give the folder of a result."):
        for store in (folder / STORE, folder):
            if (store / MANIFEST).exists():
                return store
        if not folder.is_dir():
            raise ResultError(f"{folder} is not a folder. Give the folder that a run wrote its result to.")
        inner = sorted(path.parents[1] for path in folder.glob(f"*/{STORE}/{MANIFEST}"))
    advice = f"Did you mean {inner[0]}?" if inner else "Give the folder that a run wrote its result to."
    raise ResultError(f"{folder} holds no ogojax result: {STORE}/{MANIFEST} is not there. {advice}")


def assemble(folder: Path, manifest: Manifest, chunks: Mapping[int, Chunk]) -> Result:
    numbers = sorted(number for number in chunks if number in manifest.shard.chunks(manifest.run))
    if not numbers:
        raise ResultError(
            f"The run in {folder} has not saved any starts yet. Wait for it, or run the same command again to resume."
        )
    rows = [manifest.run.rows(number) for number in numbers]
    finished = np.repeat([chunks[number].finished for number in numbers], [len(each) for each in rows])
    solution = concatenate([chunks[number].solution for number in numbers])
    return Result(folder, manifest, solution, np.concatenate(rows), finished)
