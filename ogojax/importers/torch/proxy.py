"""A stand-in for a tensor. It is no `torch.Tensor`, so nothing can be done to it that is not recorded or refused."""

import inspect
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial, partialmethod
from typing import Any

import torch

from ogojax.importers.errors import ModelError, unsupported
from ogojax.importers.tensors import Tensor, Trace, moves, smooth
from ogojax.importers.torch import functions

HEADS = {"sigmoid": "sigmoid", "expit": "sigmoid", "tanh": "tanh", "softmax": "softmax", "log_softmax": "log-softmax"}


@dataclass(frozen=True)
class Recording:
    trace: Trace
    dtype: torch.dtype
    places: list[str] = field(default_factory=lambda: ["forward"])  # the modules that are running, outermost first

    @property
    def place(self) -> str:
        return self.places[-1]


class Proxy:
    __array_ufunc__ = None  # NumPy then leaves its operators to this class
    device = torch.device("cpu")
    is_cuda = is_nested = requires_grad = False

    def __init__(self, tensor: Tensor, recording: Recording, base: "Proxy | None" = None) -> None:
        self.tensor, self.recording, self.dtype = tensor, recording, recording.dtype
        # Views share one list of writes. A view that missed a write holds old values, and must not be used.
        self.writes: list[str] = [] if base is None else base.writes
        self.seen = len(self.writes)

    @property
    def shape(self) -> torch.Size:
        return torch.Size(self.tensor.shape)

    @property
    def ndim(self) -> int:
        return self.tensor.ndim

    @property
    def T(self) -> "Proxy":
        return self.permute(*reversed(range(self.ndim)))

    def dim(self) -> int:
        return self.ndim

    def size(self, dim: int | None = None) -> Any:
        return self.shape if dim is None else self.shape[dim]

    def numel(self) -> int:
        return self.tensor.size

    def __len__(self) -> int:
        return self.shape[0]

    def __iter__(self) -> Any:
        return iter(self.unbind(0))

    def __getattr__(self, name: str) -> Callable[..., Any]:
        if name.startswith("_") or not hasattr(torch.Tensor, name):
            raise AttributeError(name)
        if not callable(getattr(torch.Tensor, name)):
            raise unsupported(f"Tensor.{name}")
        return lambda *arguments, **options: _call(name, getattr(torch.Tensor, name), (self, *arguments), options)

    @classmethod
    def __torch_function__(cls, function: Any, _: Any, arguments: tuple = (), options: dict | None = None) -> Any:
        name = function.__name__
        own = (getattr(function, "__module__", None) or "torch").partition(".")[0] == "torch"
        return _call(name if own else f"the custom function {name}", function, arguments, options or {})

    def _operator(self, name: str, *others: Any, reflected: bool = False) -> Any:
        return _call(name, getattr(torch.Tensor, name, None), (*others, self) if reflected else (self, *others), {})

    def _inspect(self, *_: Any, **__: Any) -> Any:
        raise ModelError("it compares or reads the input's values, which cannot be traced. Use only tensor operations.")

    __bool__ = __float__ = __int__ = __array__ = __lt__ = __le__ = __gt__ = __ge__ = __eq__ = __ne__ = _inspect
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
for _symbol, _name in {"neg": "neg", "abs": "abs", "getitem": "__getitem__", "setitem": "__setitem__"}.items():
    setattr(Proxy, f"__{_symbol}__", partialmethod(Proxy._operator, _name))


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
    if isinstance(values, list | tuple):
        return [proxy for value in values for proxy in _proxies(value)]
    return [values] if isinstance(values, Proxy) else []


def _call(name: str, function: Any, arguments: tuple, options: dict[str, Any]) -> Any:
    options = dict(options)
    if not arguments and "input" in options:
        arguments = (options.pop("input"),)
    first = _proxies([arguments, list(options.values())])[0]
    recording, in_place = first.recording, options.pop("inplace", False)
    recording.trace.spend(operations=1)
    if name.endswith("_") and not name.endswith("__"):
        name, in_place = name[:-1], True
    if name in ("zeros_like", "ones_like", "full_like"):
        return function(torch.empty(first.shape, dtype=first.dtype), *arguments[1:], **options)
    if name in functions.MOVES and not in_place and first is arguments[0]:
        return _move(name, function, first, arguments[1:], options)
    reader = partial(_head, HEADS[name]) if name in HEADS else functions.READERS.get(name)
    if reader is None:
        raise unsupported(name)
    operands, settings = operand_of(arguments), {key: operand_of(value) for key, value in options.items()}
    try:
        inspect.signature(reader).bind(*operands, **settings)
    except TypeError as error:
        raise ModelError(f"{name} is not supported with these arguments ({error}).") from None
    result = smooth.attempt(
        lambda both: reader(*both[0], **both[1]), [operands, settings], recording.trace, recording.place
    )
    if isinstance(result, functions.Extreme):
        return functions.Extreme(Proxy(result.values, recording), None)
    if not in_place:
        return Proxy(result, recording, first if name in functions.UNCHANGED else None)
    if first is not arguments[0]:
        raise ModelError(f"{name} writes into a constant tensor. Write `a = a + b` and not `a += b`.")
    if name not in functions.UNCHANGED:
        first.writes.append(recording.place)
        first.tensor, first.seen = result, len(first.writes)
    return first


def _move(name: str, function: Any, x: Proxy, arguments: tuple, options: dict[str, Any]) -> Any:
    """PyTorch itself moves the elements' numbers, so every form of every such function means what it does there."""
    if _proxies([arguments, list(options.values())]) or any(isinstance(value, torch.dtype) for value in arguments):
        raise unsupported(f"{name} with these arguments")
    tensor = operand_of(x)
    moved = function(torch.arange(tensor.size).reshape(tensor.shape), *arguments, **options)
    flat = moves.reshape(tensor, [-1])
    if isinstance(moved, torch.Tensor):
        return Proxy(moves.take(flat, moved.numpy(), 0), x.recording, x)
    return tuple(Proxy(moves.take(flat, part.numpy(), 0), x.recording, x) for part in moved)


def _head(kind: str, x: Tensor, dim: int | None = None, _stacklevel: int = 3, dtype: Any = None) -> Tensor:
    implicit = 0 if x.ndim in (0, 1, 3) else 1  # PyTorch's choice where no axis is given
    return smooth.head(x, kind, [] if kind in ("sigmoid", "tanh") else [implicit if dim is None else dim])
