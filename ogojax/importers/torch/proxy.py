"""A stand-in for a tensor. It has a shape but no storage, so whatever is done to it is recorded or refused."""

import inspect
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial, partialmethod
from typing import Any

import numpy as np
import torch
from torch.overrides import TorchFunctionMode
from torch.utils._pytree import tree_leaves, tree_map_only

from ogojax.importers.errors import ModelError, unsupported
from ogojax.importers.tensors import Tensor, Trace, affine, moves, smooth
from ogojax.importers.torch import functions

# What may be asked of a stand-in, since the answer does not depend on its values.
QUESTIONS = frozenset(
    {
        *("shape", "size", "ndim", "dim", "ndimension", "numel", "nelement", "__len__", "dtype", "device", "layout"),
        *("is_cuda", "is_cpu", "is_meta", "is_nested", "is_sparse", "is_quantized", "is_floating_point", "is_complex"),
        *("is_contiguous", "requires_grad", "grad_fn", "is_leaf"),
    }
)
# Functions that take only the shape and type of their first argument, and of their second.
LIKE_FIRST = ("zeros_like", "ones_like", "full_like", "new_zeros", "new_ones", "new_full", "new_tensor")
LIKE_SECOND = ("to", "type_as", "expand_as", "view_as", "reshape_as")


@dataclass(frozen=True)
class Recording:
    trace: Trace
    dtype: torch.dtype
    places: list[str] = field(default_factory=lambda: ["forward"])  # the modules that are running, outermost first

    @property
    def place(self) -> str:
        return self.places[-1]


class Proxy(torch.Tensor):
    tensor: Tensor
    recording: Recording
    writes: list[str]
    seen: int

    def __new__(cls, tensor: Tensor, recording: Recording, base: "Proxy | None" = None, dtype: Any = None) -> "Proxy":
        self = torch.Tensor._make_wrapper_subclass(cls, tensor.shape, dtype=dtype or recording.dtype)
        self.tensor, self.recording = tensor, recording
        # Views share one list of writes. A view that missed a write holds old values, and must not be used.
        self.writes = [] if base is None else base.writes
        self.seen = len(self.writes)
        return self

    def __repr__(self) -> str:  # type: ignore[override]
        return f"Proxy(shape={self.tensor.shape})"

    @classmethod
    def __torch_function__(cls, function: Any, _: Any, arguments: Any = (), options: Any = None) -> Any:
        attribute = function.__name__ == "__get__"
        name = function.__self__.__name__ if attribute else function.__name__
        if name in QUESTIONS:
            with torch._C.DisableTorchFunctionSubclass():
                return function(*arguments, **(options or {}))
        if attribute and name not in functions.MOVES:
            raise unsupported(f"Tensor.{name}")
        own = (getattr(function, "__module__", None) or "torch").partition(".")[0] == "torch"
        return _call(name if own else f"the custom function {name}", function, arguments, options or {})

    @classmethod
    def __torch_dispatch__(cls, operator: Any, _: Any, arguments: Any = (), options: Any = None) -> Any:
        """Reached only by what goes around `__torch_function__`, as `torch.FloatTensor(x)` does."""
        if operator is torch.ops.aten.alias.default:
            return Proxy(operand_of(arguments[0]), arguments[0].recording, arguments[0])
        raise unsupported(str(operator))

    def _operator(self, name: str, *others: Any, reflected: bool = False) -> Any:
        """PyTorch's own operators hide a refusal of one of their steps behind another name."""
        return _call(name, getattr(torch, name, None), (*others, self) if reflected else (self, *others), {})

    def _inspect(self, *_: Any, **__: Any) -> Any:
        raise ModelError("it compares or reads the input's values, which cannot be traced. Use only tensor operations.")

    __bool__ = __float__ = __int__ = __index__ = __array__ = item = tolist = numpy = _inspect
    __lt__ = __le__ = __gt__ = __ge__ = __eq__ = __ne__ = _inspect
    __hash__ = object.__hash__


for _symbol, _name in {
    "add": "add",
    "sub": "sub",
    "mul": "mul",
    "truediv": "div",
    "matmul": "matmul",
    "pow": "pow",
}.items():
    setattr(Proxy, f"__{_symbol}__", partialmethod(Proxy._operator, _name))
    setattr(Proxy, f"__r{_symbol}__", partialmethod(Proxy._operator, _name, reflected=True))
    setattr(Proxy, f"__i{_symbol}__", partialmethod(Proxy._operator, f"{_name}_"))


class Constructors(TorchFunctionMode):
    """Within it, `torch.as_tensor(x)` and its kin are recorded too. They do not ask their argument's class."""

    def __torch_function__(self, function: Any, _: Any, arguments: Any = (), options: Any = None) -> Any:
        if function in (torch.as_tensor, torch.asarray, torch.tensor) and arguments and isinstance(arguments[0], Proxy):
            result = _call("to", function, arguments, options or {})
            return result.clone() if function is torch.tensor else result
        return function(*arguments, **(options or {}))


def operand_of(value: Any) -> Any:
    """A stand-in's tensor, or a real tensor's array. Lists are converted entry by entry."""
    if isinstance(value, Proxy):
        if value.seen != len(value.writes):
            raise ModelError(f"it uses a tensor after {value.writes[-1]} changed a view of it in place. Use a copy.")
        return value.tensor
    if isinstance(value, torch.Tensor):
        return (value.detach().double() if value.is_floating_point() else value.detach()).numpy().copy()
    return [operand_of(entry) for entry in value] if isinstance(value, list | tuple) else value


def _proxies(values: Any) -> list[Proxy]:
    return [leaf for leaf in tree_leaves(values) if isinstance(leaf, Proxy)]


def _zeros(values: Any) -> Any:
    return tree_map_only(Proxy, lambda x: torch.zeros(x.shape, dtype=x.dtype), values)


def _call(name: str, function: Any, arguments: tuple, options: dict[str, Any]) -> Any:
    options = dict(options)
    for key in ("input", "tensors"):
        if not arguments and key in options:
            arguments = (options.pop(key),)
    first, *others = _proxies([arguments, options])
    recording, in_place = first.recording, options.pop("inplace", False) or name == "__setitem__"
    recording.trace.spend(operations=1)
    if name.endswith("_") and not name.endswith("__"):
        name, in_place = name[:-1], True
    leads = bool(arguments) and first is arguments[0]
    if (name in LIKE_FIRST and leads and not others) or (name in LIKE_SECOND and not leads):
        return function(*_zeros(arguments), **_zeros(options))
    if in_place and not leads:
        raise ModelError(f"{name} writes into a constant tensor. Write `a = a + b` and not `a += b`, or use torch.cat.")
    if name in functions.MOVES and leads and not in_place:
        return _move(name, function, first, arguments[1:], options)
    result = _read(name, function, arguments, options, recording)
    if not in_place:
        wrap = partial(Proxy, recording=recording, base=first if name in functions.UNCHANGED else None)
        return tree_map_only(Tensor, wrap, result)
    if name not in functions.UNCHANGED:
        first.writes.append(recording.place)
        first.tensor, first.seen = result, len(first.writes)
    return first


def _read(name: str, function: Any, arguments: tuple, options: dict[str, Any], recording: Recording) -> Any:
    """The result of a call that may compute, with tensors in place of stand-ins."""
    trace, proxies = recording.trace, _proxies([arguments, options])
    read: Callable[[list[Any]], Any]
    if name in functions.READERS:
        operands = [operand_of(arguments), {key: operand_of(value) for key, value in options.items()}]
        try:
            inspect.signature(reader := functions.READERS[name]).bind(*operands[0], **operands[1])
        except TypeError as error:
            raise ModelError(f"{name} is not supported with these arguments ({error}).") from None
        return smooth.attempt(lambda given: reader(*given[0], **given[1]), operands, trace, recording.place)
    if name in functions.JOINS and not _proxies([arguments[1:], options]):
        return _join(lambda parts: function(parts, *arguments[1:], **options), arguments[0], trace)
    if name == "__setitem__" and not _proxies(arguments[1]):
        return _join(partial(_assigned, arguments[1]), [arguments[0], arguments[2]], trace)
    if name in functions.LINEAR and len(proxies) == 1:
        read = partial(_linear, function, arguments, options)
    else:
        read = partial(_unknown, name, function, arguments, options)
    return smooth.attempt(read, operand_of(proxies), trace, recording.place)


def _move(name: str, function: Any, x: Proxy, arguments: tuple, options: dict[str, Any]) -> Any:
    """PyTorch itself moves the elements' numbers, so every form of every such function means what it does there."""
    if _proxies([arguments, options]) or any(isinstance(value, torch.dtype) for value in arguments):
        raise unsupported(f"{name} with these arguments")
    tensor = operand_of(x)
    moved = function(torch.arange(tensor.size).reshape(tensor.shape), *arguments, **options)
    flat = moves.reshape(tensor, [-1])
    return tree_map_only(torch.Tensor, lambda part: Proxy(moves.take(flat, part.numpy(), 0), x.recording, x), moved)


def _join(function: Callable[[list[torch.Tensor]], torch.Tensor], parts: Any, trace: Trace) -> Tensor:
    """Like `_move`, for the elements of several tensors."""
    operands = [part if isinstance(part, Tensor) else np.asarray(part) for part in operand_of(parts)]
    return trace.join(operands, lambda numbers: function(list(map(torch.tensor, numbers))).numpy())


def _assigned(key: Any, parts: list[torch.Tensor]) -> torch.Tensor:
    parts[0][key] = parts[1]
    return parts[0]


def _linear(function: Any, arguments: tuple, options: dict[str, Any], operands: list[Tensor]) -> Tensor:
    """A function that is affine in its one variable argument, as the matrix that PyTorch's derivative gives."""
    [x], [proxy] = operands, _proxies([arguments, options])

    def at(point: torch.Tensor) -> torch.Tensor:
        given, named = tree_map_only(Proxy, lambda _: point, (arguments, options))
        return function(*given, **named)

    offset = operand_of(at(_zeros(proxy)))
    x.trace.spend(x.size * offset.size)
    with torch.enable_grad():
        matrix = operand_of(torch.autograd.functional.jacobian(at, _zeros(proxy)))
    result = affine.dense(moves.reshape(x, [-1]), matrix.reshape(offset.size, x.size), offset.ravel())
    return moves.reshape(result, offset.shape)


def _unknown(name: str, function: Any, arguments: tuple, options: dict[str, Any], operands: list[Tensor]) -> Any:
    """Refused results, with the shapes that the function gives on zeros: only an output that needs one is lost."""
    try:
        results = function(*_zeros(arguments), **_zeros(options))
    except (TypeError, ValueError, IndexError, RuntimeError):
        raise unsupported(name) from None
    if name in functions.SHAPED_BY_VALUES or not all(isinstance(leaf, torch.Tensor) for leaf in tree_leaves(results)):
        raise unsupported(name)
    return tree_map_only(torch.Tensor, lambda y: smooth.refused(operands[0].trace, y.shape, unsupported(name)), results)
