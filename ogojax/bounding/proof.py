"""A proof as the search writes it: an `.npz` archive in a temporary file, so that it takes no memory as it grows.

    header                   JSON: the format, what is claimed, and the structure of the problem
    problem/NAME             the arrays of the problem
    tree/PART/CHUNK/NAME     the nodes in the order in which they were bounded: see `Batch`

`ogojax.checker.tree` says how they prove the claim, and `ogojax.results.proofs` stores and opens them.
"""

import hashlib
import json
import mmap
import tempfile
import weakref
import zipfile
from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, nullcontext
from pathlib import Path
from typing import IO, Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Bool, Float, Int

from ogojax.numerics.threads import stack
from ogojax.problem.discrete import Discrete
from ogojax.problem.plain import Plain, plain_problem
from ogojax.problem.polytope import FEASIBILITY
from ogojax.problem.problem import Problem

FORMAT = 1
CHUNK_BYTES = 2**24


class Batch(NamedTuple):
    """Nodes whose parents are all in earlier batches."""

    name: Int[np.ndarray, " nodes"]  # twice the parent's number, plus 1 for the upper half; -1 for the root
    refined: tuple[Int[np.ndarray, "nodes _"], ...]  # the neurons of each layer that get a backward pass
    with_loss: Bool[np.ndarray, " nodes"]
    neurons: Float[np.ndarray, "nodes neurons"]  # these three are a `Dual`
    prices: Float[np.ndarray, "nodes rows"]
    touch: Float[np.ndarray, "nodes outputs"]
    bound: Float[np.ndarray, " nodes"]
    lower: Float[np.ndarray, "nodes inputs"]  # the box after clipping
    upper: Float[np.ndarray, "nodes inputs"]
    variable: Int[np.ndarray, " nodes"]  # the input or neuron that is split; -1 for a leaf
    at: Float[np.ndarray, " nodes"]


def statement(problem: Problem, target: int, discrete: Discrete) -> Plain:
    """What a proof is about: the plain problem, its one target, how far its rows are widened, and what is allowed."""
    structure, arrays = plain_problem(problem)
    arrays |= {"row_slack": FEASIBILITY * problem.domain.row_norms}
    arrays |= {f"levels{number}": np.asarray(values, float) for number, (_, values) in enumerate(discrete.listed)}
    structure |= {"target": target, "levels": [int(place) for place, _ in discrete.listed]}
    structure |= {"cardinalities": [[members.tolist(), int(most)] for members, most in discrete.cardinalities]}
    return Plain(structure, arrays)


def checksum(structure: Mapping[str, Any], arrays: Mapping[str, np.ndarray]) -> str:
    """Of the problem. It shows a change that happens to leave the proof true."""
    shapes = {name: np.shape(array) for name, array in arrays.items()}
    digest = hashlib.sha256(json.dumps([structure, shapes], sort_keys=True).encode())
    for name in sorted(arrays):
        digest.update(name.encode() + np.asarray(arrays[name], "<f8").tobytes())
    return digest.hexdigest()


class Proof:
    """Takes the batches of one or more trees, and then the claim. Its file goes when the object does."""

    def __init__(self, path: Path | None = None) -> None:
        """With a `path`, this is the finished proof that is stored there."""
        self.path, self._waiting, self._bytes, self._chunks = (
            path,
            defaultdict[int, list[Batch]](list),
            0,
            Counter[int](),
        )
        self.checksum: str | None = None  # of the problem, once `finish` has written it
        if path is None:
            self._file = tempfile.SpooledTemporaryFile(CHUNK_BYTES)  # noqa: SIM115
            self._archive = zipfile.ZipFile(self._file, "w")
            weakref.finalize(self, _close, self._archive, self._file)

    def add(self, batch: Batch, part: int = 0) -> None:
        self._waiting[part].append(batch)
        self._bytes += sum(leaf.nbytes for leaf in jax.tree.leaves(batch))
        if self._bytes > CHUNK_BYTES:
            self._flush()

    def finish(self, header: Mapping[str, Any], arrays: Mapping[str, np.ndarray]) -> None:
        self._flush()
        chunks = [self._chunks[part] for part in range(max(self._chunks, default=0) + 1)]
        self.checksum = checksum(header["structure"], arrays)
        header = {**header, "checksum": self.checksum}
        self._write("", {"header": np.array(json.dumps({"format": FORMAT, "chunks": chunks, **header}))})
        self._write("problem/", arrays)
        with _room():
            self._archive.close()

    @contextmanager
    def content(self) -> Iterator[Any]:
        """The finished file's bytes, mapped rather than read."""
        with self.path.open("rb") if self.path else nullcontext(self._file) as file:
            with _room():
                number = file.fileno()
                file.flush()
            with mmap.mmap(number, 0, access=mmap.ACCESS_READ) as content:
                yield content

    def _flush(self) -> None:
        for part, batches in self._waiting.items():
            columns = stack(batches)._asdict() | {"batches": np.array([len(batch.name) for batch in batches])}
            for k, chosen in enumerate(columns.pop("refined")):
                columns[f"refined{k}"] = chosen.astype(np.min_scalar_type(chosen.max(initial=0)))
            used = columns["neurons"] != 0  # most neurons are stable, and have no variable
            columns |= {"neurons": columns["neurons"][used], "used": np.packbits(used, axis=1)}
            self._write(f"tree/{part}/{self._chunks[part]}/", columns)
            self._chunks[part] += 1
        self._waiting.clear()
        self._bytes = 0

    def _write(self, folder: str, arrays: Mapping[str, np.ndarray]) -> None:
        for name, array in arrays.items():
            with _room(), self._archive.open(f"{folder}{name}.npy", "w", force_zip64=True) as member:
                np.lib.format.write_array(member, np.asarray(array), allow_pickle=False)


@contextmanager
def _room() -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise ValueError(
            f"Cannot write the proof in {tempfile.gettempdir()}: {error.strerror or error}. "
            "Free some space, or name another folder in the variable TMPDIR."
        ) from error


def _close(archive: zipfile.ZipFile, file: IO[bytes]) -> None:
    with file:
        archive.close()
