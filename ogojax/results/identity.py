"""Tell runs apart by hashes of what the user gave, and store the problem that the hashes stand for.

Scales and default tolerances are measured, and no part of a run's identity. But even what is given may have been
computed, as a target is from a network or a start by a projection, and its last bits then depend on the CPU. So numbers
are rounded before they are hashed, and a stored problem is compared with the present one within rounding.
"""

import hashlib
import json
import re
from collections.abc import Mapping
from dataclasses import fields, is_dataclass, replace
from pathlib import Path
from types import FunctionType
from typing import Any

import jax
import numpy as np

from ogojax.problem.boxes import Box
from ogojax.problem.losses import Convex
from ogojax.problem.plain import Plain, plain_problem
from ogojax.problem.polytope import Polytope
from ogojax.problem.problem import Problem
from ogojax.problem.reached import accepted
from ogojax.results.files import ResultError, read_arrays, reading, write_arrays
from ogojax.results.manifest import FORMAT_VERSION, PROBLEM, Manifest, Run
from ogojax.solving.plan import Plan

_ADDRESS = re.compile(r" at 0x[0-9a-fA-F]+")
_DEEPEST_SETTING = 8
_MEASURED = {"constraint_spread", "scale", "tol", "accepted_low", "accepted_high"}
BITS = 24  # of a number that its hash depends on
ROUNDING = 1e-11  # two problems are the same if their numbers agree to this share


def identify(plan: Plan, version: int = FORMAT_VERSION) -> Run:
    """The run of a plan, as this version of the format names it."""
    starts, domain = "random", plan.problem.domain
    if plan.given is not None:
        starts = _digest(
            plan.objective.stay_near, {"starts": plan.given if version == 1 else _on_grid(domain, plan.given)}
        )
    return Run(
        *_hashes(_plain(plan.problem), version),
        starts=starts,
        count=plan.count,
        seed=plan.seed,
        method=_settings(plan.method),
        tol=plan.tol,
        chunk_size=plan.chunk_size,
        masks=bool(plan.masks),
        history=bool(plan.history),
        bounds=plan.bounds and hash_of_boxes(domain, plan.bounds),
    )


def identify_in(plan: Plan, store: Path, found: Manifest) -> Run:
    """The run of a plan in the terms of a stored one: equal to `found.run` if the plan may go on with it."""
    run = identify(plan, found.format_version)
    old, new = found.run.method, run.method
    if is_dataclass(plan.method) and isinstance(old, dict) and old["type"] == new["type"]:
        # A setting that a later release has added, and that keeps its default, makes no other method.
        unset = {each.name for each in fields(plan.method) if _settings(each.default) == new["settings"][each.name]}
        settings = {
            name: value for name, value in new["settings"].items() if name in old["settings"] or name not in unset
        }
        run = replace(run, method=new | {"settings": settings})
    try:
        return as_stored(run, _plain(plan.problem), found.run, load_problem(store, found))
    except ResultError:  # then the hashes alone decide
        return run


def as_stored(run: Run, plain: Plain, stored: Run, stored_plain: Plain) -> Run:
    """`run` with the stored hash for each part that is the stored one within rounding, and another for the others."""
    hashes: dict[str, Any] = {}
    for name, ours, theirs in zip(("model", "problem"), _parts_of(plain), _parts_of(stored_plain), strict=True):
        same = ours.structure == theirs.structure and ours.arrays.keys() == theirs.arrays.keys()
        same = same and all(_close(array, theirs.arrays[key]) for key, array in ours.arrays.items())
        hashes[name] = getattr(stored, name) if same else _digest("exact", ours.arrays)
    return replace(run, **hashes)


def hash_of_boxes(domain: Polytope, boxes: Box) -> str:
    return _digest(None, {name: _on_grid(domain, end) for name, end in boxes._asdict().items()})


def save_problem(store: Path, problem: Problem) -> None:
    """With what the checker needs of the measured values: the default tolerance, and what reaches a target under it."""
    (structure, arrays), objective = _plain(problem), problem.objective()
    low, high = map(np.atleast_2d, accepted(objective, problem.scaled.output_spreads))
    arrays |= {
        "scale": objective.scale.ravel(),
        "tol": objective.tol.ravel(),
        "accepted_low": low,
        "accepted_high": high,
    }
    texts = {"structure": np.array(json.dumps(structure)), "checksum": np.array(_digest(None, arrays))}
    write_arrays(store / PROBLEM, arrays | texts)


def load_problem(store: Path, manifest: Manifest) -> Plain:
    """The stored weights and problem, which must be those that the manifest's hashes name."""
    with reading(store / PROBLEM, "Run the same command again without this file: it is written anew."):
        arrays, version = read_arrays(store / PROBLEM), manifest.format_version
        checksum = arrays.pop("checksum") if version > 1 else arrays.pop("checksum", None)
        plain = Plain(json.loads(arrays.pop("structure").item()), arrays)
        for name, found in zip(("model", "problem"), _hashes(plain, version), strict=True):
            if found != getattr(manifest.run, name):
                raise ValueError(f"its {name} is not the one that was solved")
        if checksum is not None and checksum.item() != _digest(None, arrays):
            raise ValueError("it was changed after it was written")
    return plain


def _plain(problem: Problem) -> Plain:
    plain = plain_problem(problem)
    if np.isfinite(problem.slack).any():
        plain.arrays["slack"] = problem.slack
    if isinstance(problem.loss, Convex):  # a function cannot be stored, but the program that it traces to has a hash
        row = np.zeros(problem.network.outputs)
        with jax.enable_x64(True):
            program = jax.make_jaxpr(problem.loss.function)(row, row)
        constants = {str(index): np.asarray(value) for index, value in enumerate(program.consts)}
        plain.structure["loss_function"] = _digest(_ADDRESS.sub("", str(program)), constants)
    return plain


def _parts_of(plain: Plain) -> tuple[Plain, Plain]:
    """The model, and all else that was given. Names and notes change no result."""
    structure = {name: part for name, part in plain.structure.items() if name != "description"}
    layout = {name: structure.pop(name) for name in ("inputs", "layers")}
    weights = {name: array for name, array in plain.arrays.items() if name.startswith("layer")}
    rest = {name: plain.arrays[name] for name in plain.arrays.keys() - weights.keys() - _MEASURED}
    return Plain(layout, weights), Plain(structure, rest)


def _hashes(plain: Plain, version: int) -> tuple[str, str]:
    model, problem = (
        _digest(structure, arrays if version == 1 else {name: _rounded(array) for name, array in arrays.items()})
        for structure, arrays in _parts_of(plain)
    )
    return model, problem


def _rounded(array: np.ndarray) -> np.ndarray:
    mantissa, exponent = np.frexp(np.asarray(array, np.float64))
    return np.ldexp(np.round(mantissa * 2**BITS), exponent - BITS) + 0.0  # -0.0 has other bytes than 0.0


def _on_grid(domain: Polytope, x: np.ndarray) -> np.ndarray:
    return np.round(domain.to_unit(x) * 2**BITS) + 0.0


def _close(ours: np.ndarray, theirs: np.ndarray) -> bool:
    """A sum that cancels keeps the rounding of its terms, which are about as large as the array's typical entry."""
    typical = np.median(np.abs(sizes)) if (sizes := np.asarray(ours)[np.isfinite(ours)]).size else 0
    return np.shape(ours) == np.shape(theirs) and np.allclose(ours, theirs, ROUNDING, 1e-14 * typical)


def _digest(structure: Any, arrays: Mapping[str, np.ndarray]) -> str:
    shapes = {name: np.shape(array) for name, array in arrays.items()}
    digest = hashlib.sha256(json.dumps([structure, shapes], sort_keys=True).encode())
    for name in sorted(arrays):
        digest.update(np.asarray(arrays[name], "<f8").tobytes())
    return digest.hexdigest()


def _settings(value: Any, depth: int = 0) -> Any:
    """A method, or one of its settings, in JSON's types and the same in every process."""
    if isinstance(value, np.generic):
        value = value.item()
    if value is None or isinstance(value, str | int) or (isinstance(value, float) and np.isfinite(value)):
        return value
    if isinstance(value, np.ndarray | jax.Array):
        return _digest(None, {"": np.asarray(value)})
    parts = _parts(value) if depth < _DEEPEST_SETTING else None
    if parts is None:
        return _ADDRESS.sub("", repr(value))
    name = value.__qualname__ if isinstance(value, FunctionType) else type(value).__name__
    return {"type": name, "settings": {str(key): _settings(part, depth + 1) for key, part in parts.items()}}


def _parts(value: Any) -> Mapping[Any, Any] | None:
    if is_dataclass(value):
        return {field.name: getattr(value, field.name) for field in fields(value)}
    if isinstance(value, list | tuple):
        return dict(enumerate(value))
    if isinstance(value, Mapping):
        return value
    if isinstance(value, FunctionType):  # an optax optimiser keeps its learning rate in a closure
        return dict(enumerate(cell.cell_contents for cell in value.__closure__ or ()))
    return getattr(value, "__dict__", {}) if type(value).__repr__ is object.__repr__ else None
