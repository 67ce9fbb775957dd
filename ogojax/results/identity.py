"""Tell runs apart by hashes of what they compute, and store the problem that the hashes stand for."""

import hashlib
import json
import re
from collections.abc import Mapping
from dataclasses import fields, is_dataclass
from pathlib import Path
from types import FunctionType
from typing import Any

import jax
import numpy as np

from ogojax.problem.losses import Convex
from ogojax.problem.plain import Plain, plain_problem
from ogojax.problem.problem import Problem
from ogojax.results.files import read_arrays, reading, write_arrays
from ogojax.results.manifest import PROBLEM, Manifest, Run
from ogojax.solving.plan import Plan

_ADDRESS = re.compile(r" at 0x[0-9a-fA-F]+")
_DEEPEST_SETTING = 8


def identify(plan: Plan) -> Run:
    # The default tolerance is measured, so its last digits may differ between machines that share a run.
    default_tol = np.array_equal(plan.objective.tol, plan.problem.objective().tol)
    return Run(
        *_hashes(_plain(plan.problem)),
        starts="random" if plan.given is None else _digest(plan.objective.stay_near, {"starts": plan.given}),
        count=plan.count,
        seed=plan.seed,
        method=_settings(plan.method),
        tol=None if default_tol else float(np.max(plan.objective.tol)),
        chunk_size=plan.chunk_size,
        masks=bool(plan.masks),
        history=bool(plan.history),
    )


def save_problem(store: Path, problem: Problem) -> None:
    structure, arrays = _plain(problem)
    write_arrays(store / PROBLEM, arrays | {"structure": np.array(json.dumps(structure))})


def load_problem(store: Path, manifest: Manifest) -> Plain:
    """The stored weights and problem, which must be those that the manifest's hashes name."""
    with reading(store / PROBLEM, "Run the same command again without this file: it is written anew."):
        arrays = read_arrays(store / PROBLEM)
        plain = Plain(json.loads(arrays.pop("structure").item()), arrays)
        for name, found in zip(("model", "problem"), _hashes(plain), strict=True):
            if found != getattr(manifest.run, name):
                raise ValueError(f"its {name} is not the one that was solved")
    return plain


def _plain(problem: Problem) -> Plain:
    plain = plain_problem(problem)
    if isinstance(problem.loss, Convex):  # a function cannot be stored, but the program that it traces to has a hash
        row = np.zeros(problem.network.outputs)
        with jax.enable_x64(True):
            program = jax.make_jaxpr(problem.loss.function)(row, row)
        constants = {str(index): np.asarray(value) for index, value in enumerate(program.consts)}
        plain.structure["loss_function"] = _digest(_ADDRESS.sub("", str(program)), constants)
    return plain


def _hashes(plain: Plain) -> tuple[str, str]:
    """Of the model, and of all else. Names and notes change no result, and a spread is measured from the rest."""
    structure = {name: part for name, part in plain.structure.items() if name != "description"}
    layout = {name: structure.pop(name) for name in ("inputs", "layers")}
    weights = {name: array for name, array in plain.arrays.items() if name.startswith("layer")}
    rest = {name: plain.arrays[name] for name in plain.arrays.keys() - weights.keys() - {"constraint_spread"}}
    return _digest(layout, weights), _digest(structure, rest)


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
