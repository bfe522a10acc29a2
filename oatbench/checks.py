"""Validation shared by every entry point, and the size limits."""

import math
import operator
from collections.abc import Sequence
from typing import Any, Protocol

import numpy as np
from numpy.typing import ArrayLike, NDArray

from oatbench import resources
from oatbench.errors import InputError

Array = NDArray[Any]

MAX_AXIS = 2**15
MAX_VOXELS = 2**31 - 1
MAX_DETECTORS = 2**22
MAX_SAMPLES = 2**20


class Rows(Protocol):
    """Signals [detector, sample] as an array, or as something that reads only the rows that an index picks."""

    def __len__(self) -> int: ...

    def __getitem__(self, rows: Any, /) -> Array: ...


def number(value: Any, name: str) -> float:
    """A finite real scalar; MATLAB's (1, 1) arrays count as scalars."""
    array = finite(value, name)
    if array.size != 1:
        raise InputError(f"{name} must be one number, not an array of shape {array.shape}")
    return float(array.item())


def positive(value: Any, name: str, *, or_zero: bool = False) -> float:
    result = number(value, name)
    if result < 0 or (result == 0 and not or_zero):
        raise InputError(f"{name} must be {'zero or ' if or_zero else ''}positive, not {result:g}")
    return result


def count(value: Any, name: str, limit: int = 2**31 - 1, least: int = 1) -> int:
    try:
        result = operator.index(value)
    except TypeError:
        raise InputError(f"{name} must be a whole number, not {value!r}") from None
    if not least <= result <= limit:
        raise InputError(f"{name} must be between {least} and the limit of {limit}, not {result}")
    return result


def choice(value: str, name: str, options: Sequence[str]) -> str:
    if value not in options:
        raise InputError(f"unknown {name} {value!r}; choose from {', '.join(options)}")
    return value


def real(values: ArrayLike, name: str, *, complex_ok: bool = False) -> Array:
    """`values` as a numeric array, uncopied where possible."""
    for part in values if isinstance(values, list | tuple) else [values]:
        if np.any(getattr(part, "_mask", False)):  # converting it would use whatever lies under the mask
            raise InputError(f"{name}: some values are masked; fill them, as with .filled(0), or leave their rows out")
    try:
        array = np.asarray(values)
    except ValueError:
        raise InputError(f"{name} must be a rectangular array of numbers") from None
    if array.dtype.kind not in ("biufc" if complex_ok else "biuf"):
        raise InputError(f"{name} must hold real numbers, not values of type {array.dtype}")
    return array


def finite(
    values: ArrayLike, name: str, axes: Sequence[str] = (), *, complex_ok: bool = False, first_row: int = 0
) -> Array:
    """As `real`, and says where the first NaN or infinity is. Rows are counted from `first_row`."""
    array = real(values, name, complex_ok=complex_ok)
    if array.dtype.kind not in "fc" or np.isfinite(array).all():
        return array
    if not array.ndim:
        raise InputError(f"{name} must be finite, not {array}")
    bad = ~np.isfinite(array)
    row, *rest = np.unravel_index(np.argmax(bad), array.shape)
    labels = axes if len(axes) == array.ndim else ["index"] + [""] * (array.ndim - 1)
    where = ", ".join(f"{label} {i}".strip() for label, i in zip(labels, [first_row + row, *rest], strict=True))
    remedy = "mend them or exclude those detectors" if "detector" in axes else "mend or remove them"
    raise InputError(f"{name}: {bad.sum()} values are NaN or infinite, the first at {where}; {remedy}")


def shaped(
    values: ArrayLike, name: str, shape: tuple[int, ...], axes: Sequence[str], *, complex_ok: bool = False
) -> Array:
    array = finite(values, name, axes, complex_ok=complex_ok)
    if array.shape != shape:
        hint = "; transpose it" if array.shape == shape[::-1] else ""
        raise InputError(f"{name} must have shape {shape} as [{', '.join(axes)}], not {array.shape}{hint}")
    return array


def frozen(values: ArrayLike) -> Array:
    """A private read-only float64 copy."""
    array = np.array(values, dtype=np.float64, order="C")
    array.flags.writeable = False
    return array


def peak(array: Array) -> float:
    """The largest magnitude of a real array, without a temporary copy."""
    return max(float(array.max()), -float(array.min()))


def size_text(size: float) -> str:
    power = min(4, int(math.log10(max(size, 1)) // 3))
    return f"{size / 1000**power:.3g} {['B', 'kB', 'MB', 'GB', 'TB'][power]}"


def require_memory(size: float, what: str, remedy: str = "use a smaller or coarser grid") -> None:
    """Refuse, before anything is allocated, work that the host cannot hold."""
    if size <= 2**26:
        return
    free = resources.free_memory()
    if size > free:
        raise InputError(f"{what} needs about {size_text(size)} of memory but {size_text(free)} is free; {remedy}")
