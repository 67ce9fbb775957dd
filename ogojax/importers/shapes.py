"""The shapes of a model's inputs: what the model declares, completed by what the user gives."""

from collections.abc import Mapping, Sequence
from numbers import Integral
from typing import Any, TypeAlias

from ogojax.importers.errors import ModelError

Shapes: TypeAlias = list[tuple[int, ...]]  # one for each input, without the batch axis
HOW = (
    "Pass input_shape without the batch axis: input_shape=(3, 32, 32) to ogojax.load, `input_shape: [3, 32, 32]` in a "
    "problem file, or --input-shape 3 32 32 to ogojax inspect."
)


def as_shapes(given: Any) -> Shapes:
    """The user's `input_shape`: a length, a shape, or a list of shapes."""
    try:
        entries: list[Any] = [given] if isinstance(given, Integral) else list(given)
        single = all(isinstance(entry, Integral) for entry in entries)
        shapes = [entries] if single else [list(entry) for entry in entries]
    except TypeError:
        shapes = [[]]
    if not all(shape and all(isinstance(n, Integral) and int(n) > 0 for n in shape) for shape in shapes):
        raise ModelError(f"input_shape={given!r} is not a shape of positive whole numbers, or a list of them. {HOW}")
    return [tuple(map(int, shape)) for shape in shapes]


def input_shapes(
    declared: Mapping[str, Sequence[int | None] | None], given: Shapes | None
) -> dict[str, tuple[int, ...]]:
    """Each input's full shape. A first axis that is open, or that `given` leaves out, is a batch of 1."""
    if given is not None and len(given) != len(declared):
        raise ModelError(f"input_shape has {len(given)} shapes, but the model's inputs are {list(declared)}.")
    shapes = {}
    for position, (name, axes) in enumerate(declared.items()):
        if given is not None:
            shape = given[position] if axes is not None and len(axes) == len(given[position]) else (1, *given[position])
            fits = axes is None or (
                len(axes) == len(shape)
                and all(axis in (None, n) for axis, n in zip(axes[::-1], given[position][::-1], strict=False))
            )
            if not fits or (axes is not None and len(axes) == len(given[position]) > 1 and axes[0] is None):
                raise ModelError(f"input_shape {given[position]} does not fit input {name!r} of shape {axes}. {HOW}")
            shapes[name] = shape
        elif axes is None or None in axes[1:]:
            raise ModelError(f"the shape of input {name!r} is left open{f' as {axes}' if axes else ''}. {HOW}")
        else:
            shapes[name] = tuple(1 if axis is None else axis for axis in axes)
    return shapes
