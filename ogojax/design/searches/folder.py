"""The folder of a design run: its searches, its proofs, and the files made from them.

    DIR/candidates.csv, recommended.csv, report.html
    DIR/result/                   the first search, from the user's own starts, which `open_result(DIR)` opens
    DIR/result/searches/NAME/     each further search or proof
    DIR/result/designs.json       the index of those

The further searches follow from the first and from the problem file. One that no longer does is replaced.
"""

import hashlib
import json
import re
import shutil
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from ogojax.bounding.solve_global import GlobalSolution
from ogojax.design.reading.study import Study
from ogojax.design.searches.trust import can_recommend
from ogojax.results import Result, ResultError, can_resume, holds, write_atomically
from ogojax.results.files import reading, write_arrays, writing
from ogojax.results.folder import locked
from ogojax.results.manifest import STORE
from ogojax.results.proofs import save_proof
from ogojax.solving.plan import Plan

CANDIDATES, RECOMMENDED, REPORT = "candidates.csv", "recommended.csv", "report.html"
INDEX, SEARCHES, CLAIMS = "designs.json", "searches", "designs.npz"
FIRST = "starts"  # the name of the first search
INDEX_VERSION = 1

_NAME = re.compile(r"[a-z0-9][a-z0-9-]*")


@dataclass
class Index:
    """What a folder holds beyond its first search."""

    run: str  # the first search's fingerprint
    question: str  # a hash of what the problem file asks beyond that search's problem
    complete: bool = False
    searches: dict[str, str] = field(default_factory=dict)  # the fingerprint of each
    proofs: dict[str, str] = field(default_factory=dict)  # the answer of each
    claims: bool = False  # whether there are any about discrete inputs or a front
    files: dict[str, list[str]] = field(default_factory=dict)  # each one's hash, and that of what it was made from
    format_version: int = INDEX_VERSION


def read_index(store: Path) -> Index | None:
    """None where only the first search has been stored."""
    path = store / INDEX
    with reading(path, "Restore it from a copy, or solve again with overwrite=true."):
        if not path.exists():
            return None
        index = Index(**json.loads(path.read_bytes()))
        if index.format_version > INDEX_VERSION:
            raise ResultError(f"{path} has format version {index.format_version}. Upgrade ogojax to open it.")
        if not all(map(_NAME.fullmatch, [*index.searches, *index.proofs])):
            raise ValueError("it lists a search outside its folder")
        return index


@contextmanager
def open_folder(study: Study, path: Path, overwrite: bool) -> Iterator["Folder"]:
    """The folder, for one run at a time."""
    with ExitStack() as locks:
        yield Folder(study, path.expanduser(), overwrite, locks)


class Folder:
    """Takes the first search, then the others, then `finish`. However a run ends, what is stored can be checked."""

    def __init__(self, study: Study, path: Path, overwrite: bool, locks: ExitStack) -> None:
        self._study, self._path, self._overwrite, self._locks = study, path, overwrite, locks
        self._store, self._used = path / STORE, set[str]()
        self._index = Index("", _question(study))

    def place(self, name: str) -> Path:
        if not _NAME.fullmatch(name):
            raise RuntimeError(f"{name!r} is no name for a search.")
        return self._store / SEARCHES / name

    def keep_search(self, name: str, plan: Plan, fill: Callable[..., Result]) -> Result:
        """`fill` is `solve_into` with the plan, and with either a stop or the chunks that are already solved."""
        if name == FIRST:
            return self._keep_first(fill)
        self._index.searches.pop(name, None)
        self._write_index()
        result = fill(self.place(name), overwrite=not holds(plan, self.place(name)))
        self._index.searches[name] = result.manifest.run.fingerprint
        self._used.add(name)
        self._write_index()
        return result

    def keep_proof(self, name: str, found: GlobalSolution) -> None:
        save_proof(self.place(name), found)
        self._index.proofs[name] = found.message
        self._used.add(name)
        self._write_index()

    def finish(self, files: Mapping[str, bytes], claims: Mapping[str, np.ndarray] | None, complete: bool) -> list[str]:
        """Write the user's files, and say what became of each."""
        index = self._index
        if complete:
            index.searches = {name: each for name, each in index.searches.items() if name in self._used}
        if claims is not None:
            write_arrays(self._store / CLAIMS, claims)
        index.complete, index.claims = complete, claims is not None
        # A proof may have taken hours, so it stays even when this run has not asked for it.
        proofs = {name: each for name, each in index.proofs.items() if name in self._used}
        state = _hash([index.searches, proofs, _evidence(self._study)]) if complete else ""
        lines = [self._deliver(name, files.get(name), state) for name in (RECOMMENDED, CANDIDATES, REPORT)]
        self._write_index()
        if complete:
            self._remove_searches(but={*index.searches, *index.proofs})
        return [line for line in lines if line]

    def _keep_first(self, fill: Callable[..., Result]) -> Result:
        study, searches = self._study, self._store / SEARCHES
        if was_locked := searches.is_dir():  # a folder that may yet be refused gets no new entry
            self._locks.enter_context(locked(searches, self._path))
        try:
            before = read_index(self._store)
        except ResultError:
            if not self._overwrite:
                raise
            before = None
        overwrite = self._overwrite and not self._is_unfinished(before)
        names = {"inputs": study.problem.input_names, "outputs": study.problem.output_names}
        result = fill(
            self._path,
            overwrite=overwrite,
            outputs=(CANDIDATES, REPORT, *[RECOMMENDED] * can_recommend(study)),
            notes=names | {"goal": study.goal.sentence},
        )
        if not was_locked:
            self._locks.enter_context(locked(searches, self._path))
        self._index.run = result.manifest.run.fingerprint
        if before is None or overwrite or before.run != self._index.run:
            self._write_index()
            self._remove_searches(but=set())
        elif before.question == self._index.question:
            self._index = before
            self._index.complete = False
        else:
            raise ResultError(
                f"{self._path} holds a run that differs in: its steps, categories, limits on counts or objectives. "
                "Choose another folder, or give overwrite=true to discard the result that is there."
            )
        return result

    def _is_unfinished(self, before: Index | None) -> bool:
        """The same command resumes a run, even one that began by overwriting another."""
        if before is not None and before.question != self._index.question:
            return False
        resumes = holds if before is not None and not before.complete else can_resume
        return resumes(self._study.plan, self._path)

    def _deliver(self, name: str, content: bytes | None, state: str) -> str:
        """A file is replaced only if it is as it was written, and the searches or the data behind it have changed."""
        path, files = self._path / name, self._index.files
        present = None
        with suppress(OSError):
            present = path.read_bytes()
        digest, made_from = files.get(name, ["", ""])
        replaceable = (
            present is not None and digest == _hash(present) and (not made_from or state not in ("", made_from))
        )
        if content is None:
            if replaceable:
                with writing(path):
                    path.unlink()
                return f"Removed {path}, which an earlier run wrote."
            return f"Kept {path}, which is OUT OF DATE: this run makes none." * (name in files and path.exists())
        if present == content:
            files[name] = [_hash(content), state or made_from]
            return f"Kept {path}, which is up to date."
        if replaceable or not path.exists():
            write_atomically(path, content)
            files[name] = [_hash(content), state]
            return f"Wrote {path}"
        if made_from and not state:
            return f"Kept {path}, which an earlier run finished."
        return (
            f"Kept {path}, which is OUT OF DATE: it was edited, or names, `merge` or ogojax have changed since. "
            "Remove it to have it written again."
        )

    def _write_index(self) -> None:
        write_atomically(self._store / INDEX, json.dumps(asdict(self._index), indent=2) + "\n")

    def _remove_searches(self, but: set[str]) -> None:
        with writing(self._store):
            for path in (self._store / SEARCHES).iterdir():
                if _NAME.fullmatch(path.name) and path.name not in but and path.is_dir() and not path.is_symlink():
                    shutil.rmtree(path)


def _question(study: Study) -> str:
    """Two files may share the relaxed problem that the first search solves, and yet ask for different designs."""
    objectives = [(each.output, each.maximize) for each in study.goal.objectives[1:]]
    levels, categories, cardinalities = study.discrete
    return _hash(
        [
            objectives,
            [(each.input, each.values) for each in levels],
            [each.inputs for each in categories],
            cardinalities,
        ]
    )


def _evidence(study: Study) -> list[Any]:
    """What changes the intervals, the distances and the choice of designs, even where every search stays the same."""
    return [] if study.data is None else [_hash(study.data.x.tobytes()), _hash(study.data.y.tobytes()), study.trust]


def _hash(value: Any) -> str:
    if not isinstance(value, bytes):
        value = json.dumps(value, sort_keys=True, default=lambda array: array.tolist()).encode()
    return hashlib.sha256(value).hexdigest()
