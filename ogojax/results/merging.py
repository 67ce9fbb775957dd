"""Put the shards of a run together again."""

from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path

from ogojax.results.chunks import Chunk, chunk_path, load_chunks, save_chunk
from ogojax.results.files import ResultError, write_atomically
from ogojax.results.folder import claim, discard_outputs
from ogojax.results.identity import as_stored, load_problem
from ogojax.results.manifest import MANIFEST, PROBLEM, STORE, Manifest, Shard, read_manifest
from ogojax.results.running import require_same_release
from ogojax.results.stored import Result, assemble, find_store


def shards_in(folder: str | Path) -> list[Path]:
    """The folders directly inside `folder` that hold a result."""
    return sorted(path.parents[1] for path in Path(folder).expanduser().glob(f"*/{STORE}/{MANIFEST}"))


def merge(shards: Iterable[str | Path], folder: str | Path, *, overwrite: bool = False) -> Result:
    """Store in `folder` what one machine would have stored, from the folders of all shards. Those stay as they are."""
    folder = Path(folder).expanduser()
    manifests = {store: read_manifest(store) for store in map(find_store, shards)}
    if not manifests:
        raise ResultError("There are no shards to merge. Give the folders that the shards wrote to.")
    if any(store.resolve() == (folder / STORE).resolve() for store in manifests):
        raise ResultError(f"{folder} is one of the shards. Merge into a folder of its own.")
    source, first = next(iter(manifests.items()))
    chunks = _gather(manifests)
    wanted = replace(first, shard=Shard(), outputs=[])
    with claim(folder, wanted, overwrite) as manifest:
        store = folder / STORE
        if not (store / PROBLEM).exists():
            write_atomically(store / PROBLEM, (source / PROBLEM).read_bytes())
        for number, chunk in chunks.items():
            if not chunk_path(store, number, finished=True).exists():
                require_same_release(folder, manifest, wanted)
                discard_outputs(folder, manifest)
                save_chunk(store, manifest, number, chunk)
        chunks.clear()  # a large run fits in memory once
        return assemble(folder, manifest, load_chunks(store, manifest))


def _gather(manifests: dict[Path, Manifest]) -> dict[int, Chunk]:
    """All chunks of the one run that these stores share, or an error that names every shard that lacks some."""
    source, first = next(iter(manifests.items()))
    chunks: dict[int, Chunk] = {}
    problem = load_problem(source, first)  # refuses a damaged copy
    for store, manifest in manifests.items():
        run = as_stored(manifest.run, load_problem(store, manifest), first.run, problem)
        if run != first.run or manifest.shard.count != first.shard.count:
            raise ResultError(
                f"{store.parent} and {source.parent} are not shards of one run. They differ in: "
                f"{run.differences(first.run) or 'the number of shards'}. Move one of them away."
            )
        require_same_release(store.parent, manifest, first)
        chunks |= {number: chunk for number, chunk in load_chunks(store, manifest).items() if chunk.finished}
    lacking = sorted({number % first.shard.count for number in range(first.run.chunks) if number not in chunks})
    if lacking:
        present = {manifest.shard.index for manifest in manifests.values()}
        states = ", ".join(f"shard {index} is {'unfinished' if index in present else 'missing'}" for index in lacking)
        raise ResultError(
            f"Cannot merge the {first.shard.count} shards yet: {states}. "
            f"Run shard={','.join(map(str, lacking))} again with the same settings, then merge."
        )
    return chunks
