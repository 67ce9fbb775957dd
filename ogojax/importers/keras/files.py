"""Find each layer's weights in a .keras archive or an .h5 file."""

import json
import re
import zipfile
import zlib
from collections import Counter
from pathlib import Path

import h5py
import numpy as np

from ogojax.importers import limits
from ogojax.importers.errors import ModelError
from ogojax.importers.keras import hdf5
from ogojax.importers.keras.config import MODELS, Entry, kind_of, members, name_of, wrapped
from ogojax.importers.keras.graph import trace_model
from ogojax.importers.outputs import Kept, finish
from ogojax.importers.shapes import Shapes
from ogojax.network.graph import Network

# An .h5 file lists trainable weights first. Readers take them in this order, whatever is frozen.
ROLES = (
    "depthwise_kernel",
    "pointwise_kernel",
    "kernel",
    "bias",
    "gamma",
    "beta",
    "moving_mean",
    "moving_variance",
    "alpha",
)
EARLY_LAYERS = "_layer_checkpoint_dependencies"  # what Keras 2.13 calls "layers"


def read_archive(path: Path, given: Shapes | None, kept: Kept) -> Network:
    try:
        with zipfile.ZipFile(path) as archive:
            metadata = json.loads(_unpacked(archive, "metadata.json", limits.CONFIG_BYTES))
            model = json.loads(_unpacked(archive, "config.json", limits.CONFIG_BYTES))
            weights = _unpacked(archive, "model.weights.h5", limits.FILE_BYTES)
    except (zipfile.BadZipFile, zlib.error, EOFError, RuntimeError) as error:
        raise ModelError(f"the archive is cut off or corrupt ({error}). Copy or save the model again.") from error
    with hdf5.opened(weights) as file:
        _attach_by_class(model, _variable_groups(file), "", {})
    return _finish(model, metadata["keras_version"], given, kept)


def read_h5(path: Path, given: Shapes | None, kept: Kept) -> Network:
    with hdf5.opened(path.read_bytes()) as file:
        if "model_config" not in file.attrs:
            raise ModelError("the file has no layers, at most weights. Save with model.save, not save_weights.")
        config, version = hdf5.text(file.attrs["model_config"]), hdf5.text(file.attrs.get("keras_version", "1"))
        limits.check(len(config), limits.CONFIG_BYTES, "bytes of config")
        if hdf5.text(file.attrs.get("backend")) == "theano" and '"kernel_size"' in config:
            raise ModelError("it was trained with Theano, whose kernels are flipped. Convert it with Keras 2.2 first.")
        model, groups = json.loads(config), file["model_weights"]
        for layer in members(model):
            group = groups.get(name_of(layer))
            names = [] if group is None else hdf5.names(group, "weight_names")
            if len(set(names)) < len(names):
                raise ModelError(f"two weights of {name_of(layer)!r} have the same name. Save the model as .keras.")
            _attach_by_name(layer, {name: hdf5.array_of(group[name]) for name in names})
    return _finish(model, version, given, kept)


def _finish(model: Entry, version: str, given: Shapes | None, kept: Kept) -> Network:
    major = int(version.partition(".")[0])
    if major not in (2, 3):
        raise ModelError(f"it was saved by Keras {version}. Save it with Keras 2 or 3, or export it to ONNX.")
    return finish(*trace_model(model, major, given, kept), kept)


def _unpacked(archive: zipfile.ZipFile, name: str, limit: int) -> bytes:
    if name not in archive.namelist():
        if any(entry.endswith("data.pkl") for entry in archive.namelist()):
            raise ModelError("the file is a PyTorch pickle. Load it yourself and pass the module, or export to ONNX.")
        raise ModelError(
            f"the zip archive has no {name}. Unpack it, or save one unsharded .keras file with model.save."
        )
    info = archive.getinfo(name)
    limits.check(info.file_size, limit, f"bytes to unpack {name}")
    if info.file_size > limits.CONFIG_BYTES:
        limits.check(info.file_size // max(info.compress_size, 1), limits.INFLATION, "bytes unpacked for each packed")
    if info.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):  # others unpack without a bound
        raise ModelError(f"{name} is compressed in a way that Keras does not use. Save the model again.")
    with archive.open(info) as stream:
        return stream.read(info.file_size)


def _variable_groups(file: h5py.File) -> dict[str, h5py.Group]:
    """Each layer's group of weights, by the layer's path. On Windows, early versions wrote it with backslashes."""
    paths: list[str] = []
    file.visit(paths.append)
    return {path.removesuffix("/vars").replace("\\", "/"): file[path] for path in paths if path.endswith("/vars")}


def _attach_by_class(
    model: Entry, groups: dict[str, h5py.Group], prefix: str, met: dict[tuple[str, str], list[Entry]], depth: int = 0
) -> None:
    """An archive names a layer's group by its class and a count, whatever the layer's own name."""
    limits.check(depth, limits.NESTING, "levels of nested models")
    limits.check(len(members(model)), limits.OPERATIONS, "operations")
    counts: Counter[str] = Counter()
    for layer in members(model):
        if ".ops." in str(layer.get("module")):
            continue  # an operator is no layer, and is not counted
        stem = re.sub("([a-z])([A-Z])", r"\1_\2", re.sub("(.)([A-Z][a-z]+)", r"\1_\2", layer["class_name"])).lower()
        path = _layer_path(groups, prefix, stem, counts[stem])
        counts[stem] += 1
        twins = met.setdefault((name_of(layer), kind_of(layer)), [])
        if path not in groups and len(twins) == 1:  # a layer that two models share is stored where it is first met
            layer.update(config=twins[0]["config"], weights=twins[0].get("weights", []))
            continue
        if kind_of(layer) in MODELS:
            _attach_by_class(layer, groups, f"{path}/", met, depth + 1)
        else:
            layer["weights"] = _weights(layer, groups, path)
        twins.append(layer)


def _weights(layer: Entry, groups: dict[str, h5py.Group], path: str) -> list[np.ndarray]:
    """A layer's own weights, and then those of the layers within it."""
    group, name = groups.get(path), name_of(layer)
    count = 0 if group is None else len(group)
    if count and hdf5.text(groups[path].attrs.get("name", name)) != name:
        raise ModelError(f"the weights stored for layer {name!r} are another's. Save the model again.")
    inner = [weight for key, entry in wrapped(layer).items() for weight in _weights(entry, groups, f"{path}/{key}")]
    return [hdf5.array_of(groups[path][str(number)]) for number in range(count)] + inner


def _layer_path(groups: dict[str, h5py.Group], prefix: str, stem: str, count: int) -> str:
    if f"{prefix}{EARLY_LAYERS}/{stem}" in groups:  # there the counts have gaps, but are in order
        pattern = re.compile(re.escape(f"{prefix}{EARLY_LAYERS}/{stem}") + r"(_\d+)?")
        found = sorted(filter(pattern.fullmatch, groups), key=lambda path: (len(path), path))
        if count < len(found):
            return found[count]
    return f"{prefix}layers/{stem}" + (f"_{count}" if count else "")


def _attach_by_name(layer: Entry, weights: dict[str, np.ndarray]) -> None:
    """An .h5 file has one list for each top-level layer. In a nested model, only its path shows a weight's layer."""
    if kind_of(layer) not in MODELS:
        roles = {name: name.rpartition("/")[2].partition(":")[0] for name in weights}
        known = set(roles.values()) <= set(ROLES)
        order = sorted(weights, key=lambda name: ROLES.index(roles[name])) if known else list(weights)
        layer["weights"] = [weights[name] for name in order]
        return
    for inner in members(layer):
        if kind_of(inner) in MODELS:
            within = {name: array for name, array in weights.items() if f"/{name_of(inner)}/" in f"/{name}"}
            _attach_by_name(inner, within or weights)
        else:
            own = [name for name in weights if f"/{name.rpartition('/')[0]}".endswith(f"/{name_of(inner)}")]
            _attach_by_name(inner, {name: weights[name] for name in own})
