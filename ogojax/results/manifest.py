"""The manifest: which run a folder holds, in which format, and what wrote it."""

import hashlib
import json
import platform
from dataclasses import asdict, dataclass, field, fields
from functools import cache
from importlib import metadata
from pathlib import Path
from typing import Any

from ogojax.results.files import ResultError, reading, write_atomically

FORMAT_VERSION = 2
STORE = "result"  # the folder, inside the user's, that holds every file of a result
MANIFEST = "ogojax.json"
PROBLEM = "problem.npz"

_LIBRARIES = ("ogojax", "jax", "jaxlib", "numpy", "scipy", "optax")


@dataclass(frozen=True)
class Run:
    """Everything that a chunk's result depends on. Chunks of equal runs may be mixed, and no others."""

    model: str  # SHA-256, as are the next two
    problem: str
    starts: str  # or "random"
    count: int
    seed: int
    method: dict[str, Any]
    tol: float | None
    chunk_size: int
    masks: bool
    history: bool
    bounds: str | None = None  # the hash of the starts' boxes

    @property
    def chunks(self) -> int:
        return -(-self.count // self.chunk_size)

    def rows(self, chunk: int) -> range:
        return range(chunk * self.chunk_size, min((chunk + 1) * self.chunk_size, self.count))

    @property
    def fingerprint(self) -> str:
        return _hash(self.record)

    @property
    def record(self) -> dict[str, Any]:
        """The fields in JSON's types. A run without boxes is written as in format 1, and keeps its fingerprint."""
        return {name: value for name, value in asdict(self).items() if (name, value) != ("bounds", None)}

    def differences(self, other: "Run") -> str:
        """What `other` changes, in words."""
        changes = []
        for name in (each.name for each in fields(self)):
            old, new = getattr(self, name), getattr(other, name)
            if old != new:
                label = "number of starts" if name == "count" else name
                changes.append(label if isinstance(old or new, str | dict) else f"{label} ({old}, not {new})")
        return ", ".join(changes)


@dataclass(frozen=True)
class Shard:
    """One of `count` parts of a run: every `count`-th chunk, beginning with chunk `index`."""

    index: int = 0
    count: int = 1

    def __post_init__(self) -> None:
        if type(self.index) is not int or type(self.count) is not int or not 0 <= self.index < self.count:
            raise ValueError(
                f"There is no shard {self.index!r} of {self.count!r}. Give whole numbers; shards count from 0."
            )

    def chunks(self, run: Run) -> range:
        return range(self.index, run.chunks, self.count)

    def __str__(self) -> str:
        return "the whole run" if self.count == 1 else f"shard {self.index} of {self.count}"


def library_versions() -> dict[str, str]:
    return dict(_installed_versions())


@cache  # reading them takes longer than a small search
def _installed_versions() -> dict[str, str]:
    versions = {"python": platform.python_version()}
    for name in _LIBRARIES:
        try:
            versions[name] = metadata.version(name)
        except metadata.PackageNotFoundError:  # a checkout on the path has no metadata
            versions[name] = "unknown"
    return versions


@dataclass(frozen=True)
class Manifest:
    run: Run
    shard: Shard
    outputs: list[str]  # files beside the store that were made from this result, and go when it changes
    notes: dict[str, Any]
    versions: dict[str, str] = field(default_factory=library_versions)
    format_version: int = FORMAT_VERSION


def write_manifest(store: Path, manifest: Manifest) -> None:
    record = asdict(manifest) | {"run": manifest.run.record}
    write_atomically(store / MANIFEST, json.dumps(record | {"checksum": _checksum(record)}, indent=2) + "\n")


def read_manifest(store: Path) -> Manifest:
    path = store / MANIFEST
    with reading(path, "Restore it from a copy, or solve again with overwrite=true."):
        record = json.loads(path.read_bytes())
        if record["format_version"] > FORMAT_VERSION:
            raise ResultError(
                f"{path} has format version {record['format_version']}, and this ogojax reads up to version "
                f"{FORMAT_VERSION}. Upgrade ogojax to open it."
            )
        if record["checksum"] != _checksum(record):
            raise ValueError("its run or its shard was changed after it was written")
        if any(name != Path(name).name for name in record["outputs"]):
            raise ValueError("it lists an output outside its folder")
        return Manifest(
            Run(**record["run"]),
            Shard(**record["shard"]),
            list(record["outputs"]),
            dict(record["notes"]),
            dict(record["versions"]),
            record["format_version"],
        )


def _checksum(record: dict[str, Any]) -> str:
    """Without it, a changed manifest would make sound chunks look like another run's, or a part like the whole."""
    return _hash([record["run"], record["shard"]])


def _hash(value: Any) -> str:
    return hashlib.sha256(json.dumps(value, sort_keys=True).encode()).hexdigest()
