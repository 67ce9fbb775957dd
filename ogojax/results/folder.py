"""Take a folder for one run, without harm to anything that is in it.

Every step leaves a store that can be resumed: the manifest is written before any other file, and replaced only after
the files of the run that it described are gone.
"""

import errno
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

from filelock import BaseFileLock, FileLock, SoftFileLease, Timeout

from ogojax.results.chunks import CHUNK_FILE
from ogojax.results.files import UNFINISHED, ResultError, writing
from ogojax.results.manifest import MANIFEST, PROBLEM, STORE, Manifest, read_manifest, write_manifest

LOCK, LEASE = ".ogojax.lock", ".ogojax-lease.lock"
# What `flock` says on Lustre mounted without it, on NFS without its lock service, and on some FUSE and SMB mounts.
NO_LOCKS = {errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP, errno.ENOTSUP}
LEASE_SECONDS = 30.0

_ELSEWHERE = "Choose another folder, or give overwrite=true to discard the result that is there."


@contextmanager
def claim(folder: Path, wanted: Manifest, overwrite: bool) -> Iterator[Manifest]:
    """Lock the folder, and give the manifest of the run to go on with."""
    store = folder / STORE
    with writing(folder):
        if not (store / MANIFEST).exists():
            _refuse_foreign([*_outputs_in(folder, wanted.outputs), *_run_files(store)])
    with locked(store, folder):
        with writing(folder):
            manifest = _take_over(folder, wanted, overwrite)
        yield manifest


@contextmanager
def locked(store: Path, folder: Path) -> Iterator[None]:
    """Keep other runs out of `store`, which is made if need be. Errors name `folder`. A killed run blocks nobody.

    The system's lock ends with its process. Where the file system has none, as on many clusters, a run holds a lease
    that it keeps renewing, and the next run takes over one that has lapsed.
    """
    lock: BaseFileLock = FileLock(store / LOCK, timeout=0, fallback_to_soft=False)
    with writing(folder):
        store.mkdir(parents=True, exist_ok=True)
        try:
            try:
                lock.acquire()
            except OSError as error:
                if error.errno not in NO_LOCKS:
                    raise
                lock = SoftFileLease(store / LEASE, lease_duration=LEASE_SECONDS, heartbeat_interval=LEASE_SECONDS / 10)
                lock.acquire(timeout=1.2 * LEASE_SECONDS)  # only by watching can it tell a dead holder from a live one
        except Timeout:
            raise ResultError(f"Another run is writing to {folder}. Wait for it, or choose another folder.") from None
    try:
        yield
    finally:
        lock.release()


def discard_outputs(folder: Path, manifest: Manifest) -> None:
    """Remove the files made from a result that is about to change, so that none outlives what it describes."""
    with writing(folder):
        for path in _outputs_in(folder, manifest.outputs):
            path.unlink()


def _take_over(folder: Path, wanted: Manifest, overwrite: bool) -> Manifest:
    store, found = folder / STORE, None
    if (store / MANIFEST).exists():
        try:
            found = read_manifest(store)
        except ResultError:
            if not overwrite:
                raise
    _refuse_foreign(_outputs_in(folder, set(wanted.outputs) - set(found.outputs if found else ())))
    manifest = wanted
    if overwrite or (found and _is_empty(folder, found)):
        discard_outputs(folder, found or wanted)
        for path in _run_files(store):
            path.unlink()
    elif found:
        _require_same_run(folder, found, wanted)
        outputs = list(dict.fromkeys(found.outputs + wanted.outputs))
        manifest = replace(found, outputs=outputs, notes=found.notes | wanted.notes)
    for path in (*folder.iterdir(), *store.iterdir()):
        if UNFINISHED.fullmatch(path.name) and (path.parent == store or _is_for_output(path, manifest)):
            path.unlink()
    write_manifest(store, manifest)  # also where nothing changed: this proves early that the folder takes writes
    return manifest


def _is_empty(folder: Path, found: Manifest) -> bool:
    """A run that ended before it saved a start has nothing to lose."""
    return not _outputs_in(folder, found.outputs) and all(path.name == PROBLEM for path in _run_files(folder / STORE))


def _require_same_run(folder: Path, found: Manifest, wanted: Manifest) -> None:
    if found.run != wanted.run:
        raise ResultError(f"{folder} holds a run that differs in: {found.run.differences(wanted.run)}. {_ELSEWHERE}")
    if found.shard != wanted.shard:
        raise ResultError(f"{folder} holds {found.shard}, not {wanted.shard}. {_ELSEWHERE}")


def _refuse_foreign(paths: list[Path]) -> None:
    if paths:
        raise ResultError(
            f"{paths[0]} exists, and belongs to no result that ogojax can read there. "
            "It would be overwritten: move it away, or choose another folder."
        )


def _outputs_in(folder: Path, names: Iterable[str]) -> list[Path]:
    return [path for name in sorted(names) if (path := folder / name).exists() or path.is_symlink()]


def _run_files(store: Path) -> list[Path]:
    paths = store.iterdir() if store.is_dir() else ()
    return [path for path in paths if path.name == PROBLEM or CHUNK_FILE.fullmatch(path.name)]


def _is_for_output(unfinished: Path, manifest: Manifest) -> bool:
    return any(unfinished.name.startswith(f".{name}.") for name in manifest.outputs)
