"""Copy a module, trace the copy, and check the result against it."""

import copy
import inspect
from collections.abc import Mapping
from typing import Any

import numpy as np
import torch

from ogojax.importers import limits
from ogojax.importers.errors import MISFITS, ModelError
from ogojax.importers.outputs import Kept
from ogojax.importers.shapes import HOW, Shapes
from ogojax.importers.tensors import Trace
from ogojax.importers.torch.proxy import Constructors, Proxy, Recording, operand_of
from ogojax.importers.verify import verified
from ogojax.network.graph import Network


def read_module(module: Any, given: Shapes | None, kept: Kept) -> Network:
    if not isinstance(module, torch.nn.Module):
        raise ModelError("this is not a torch.nn.Module. Pass the model itself.")
    module = _copy_for_inference(getattr(module, "_orig_mod", module))  # torch.compile keeps the module there
    shapes = given or _guessed_shapes(module)
    names = _input_names(module, len(shapes))
    trace = Trace({name: (1, *shape) for name, shape in zip(names, shapes, strict=True)})
    if given is None and not isinstance(module, torch.nn.Sequential):
        trace.note(f"The input is taken to have the first linear layer's shape, {shapes[0]}. If not, pass input_shape.")
    dtype = next((weight.dtype for weight in module.parameters() if weight.is_floating_point()), torch.float32)

    def forward(inputs: list[np.ndarray]) -> list[np.ndarray]:
        results = module(*(torch.tensor(array, dtype=dtype) for array in inputs))
        return [operand_of(result) for result in _named(results).values()]

    with torch.no_grad(), torch.random.fork_rng(devices=[]):
        recording = Recording(trace, dtype)
        try:
            outputs = _traced(module, recording)
        except (*MISFITS, RuntimeError, AssertionError) as error:
            for step in trace.steps if kept is None else ():
                if step.refusal:  # what follows a refused step can fail for want of its values
                    raise ModelError(step.refusal) from error
            cause = str(error) if isinstance(error, ModelError) else f"it fails ({type(error).__name__}: {error})."
            hint = "" if given or "shape" not in cause else f" The input's shape was guessed as {shapes[0]}. {HOW}"
            raise ModelError(f"{recording.place}: {cause}{hint}") from error
        try:
            return verified(trace, outputs, kept, forward)
        except RuntimeError as error:
            raise ModelError(f"its own forward pass fails on inputs of shape {shapes} ({error}). {HOW}") from error


def _copy_for_inference(module: torch.nn.Module) -> torch.nn.Module:
    if any(isinstance(inner, torch.jit.ScriptModule) for inner in module.modules()):
        raise ModelError("TorchScript cannot be traced. Pass the module that it was made from, or export it to ONNX.")
    if any(torch.nn.parameter.is_lazy(weight) or weight.is_meta for weight in module.parameters()):
        raise ModelError("its weights have no values yet. Train it, or load its state, first.")
    limits.check(sum(weight.numel() for weight in module.parameters()), limits.WEIGHTS, "weights")
    # Pruning and weight normalisation leave computed tensors on a module, which deepcopy refuses.
    computed = {
        id(value): value.detach().clone()
        for inner in module.modules()
        for value in vars(inner).values()
        if isinstance(value, torch.Tensor) and not value.is_leaf
    }
    try:
        duplicate = copy.deepcopy(module, computed).cpu()
    except (TypeError, RuntimeError) as error:
        raise ModelError(f"it cannot be copied ({error}). Pass only the layers, or export it to ONNX.") from error
    duplicate.eval()
    halves = any(weight.dtype in (torch.float16, torch.bfloat16) for weight in duplicate.parameters())
    return duplicate.float() if halves else duplicate


def _guessed_shapes(module: torch.nn.Module) -> Shapes:
    first = next(
        (inner for inner in module.modules() if hasattr(inner, "in_features") or hasattr(inner, "stride")), None
    )
    if not isinstance(first, torch.nn.Linear):
        raise ModelError(f"the module does not show the shape of its input. {HOW}")
    return [(first.in_features,)]


def _input_names(module: torch.nn.Module, count: int) -> list[str]:
    signature = inspect.signature(module.forward)
    try:
        signature.bind(*range(count))
    except TypeError:
        raise ModelError(
            f"forward{signature} does not take {count} inputs. Pass input_shape as a list with a shape for each."
        ) from None
    names = [name for name, entry in signature.parameters.items() if entry.kind < entry.VAR_POSITIONAL]
    return (names + [f"input_{number}" for number in range(len(names), count)])[:count]


def _traced(module: torch.nn.Module, recording: Recording) -> dict[str, Any]:
    def leave(*_: Any) -> None:
        recording.places.pop()

    handles = []
    for name, inner in list(module.named_modules())[1:]:
        place = f"module {name!r} ({type(inner).__name__})"
        handles += [
            inner.register_forward_pre_hook(lambda *_, place=place: recording.places.append(place), prepend=True),
            inner.register_forward_hook(leave),
        ]
    with Constructors():
        results = module(*(Proxy(x, recording) for x in recording.trace.inputs))
    for handle in handles:
        handle.remove()
    return {name: operand_of(result) for name, result in _named(results).items()}


def _named(results: Any, name: str = "output") -> dict[str, Any]:
    """The tensors in what `forward` returns, in their order."""
    if isinstance(results, torch.Tensor):
        return {name: results}
    if results is None:
        return {}
    if not isinstance(results, Mapping | list | tuple):
        raise ModelError(f"it returns a {type(results).__name__}. Return tensors, or a tuple or dictionary of them.")
    items = results.items() if isinstance(results, Mapping) else enumerate(results)
    return {key: tensor for label, part in items for key, tensor in _named(part, f"{name}.{label}").items()}
