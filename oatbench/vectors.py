"""Arithmetic on images and data that makes no full-size temporaries and sums in float64."""

from collections.abc import Sequence

import numpy as np

from oatbench.checks import Array

CHUNK = 2**16
RUN = 256


def flat_real(array: Array) -> Array:
    """Flattened, with complex numbers as (real, imaginary) pairs."""
    flat = np.ascontiguousarray(array).reshape(-1)
    return flat.view(flat.real.dtype)


def real_rows(data: Array) -> Array:
    """Rows whose complex numbers are (real, imaginary) pairs. Real rows stay as they are."""
    rows = np.ascontiguousarray(data)
    return rows.view(rows.real.dtype)


def complex_rows(rows: Array) -> Array:
    """The reverse of `real_rows`, in the same precision."""
    return np.ascontiguousarray(rows).view(np.result_type(rows, np.complex64))


def stack_rows(total: int, blocks: Sequence[tuple[Array, Array]]) -> Array:
    """An array of `total` rows, from blocks that each come with the numbers of their rows."""
    _, first = blocks[0]
    result = np.zeros((total, *first.shape[1:]), first.dtype)
    for rows, values in blocks:
        result[rows] = values
    return result


def dot(a: Array, b: Array) -> float:
    """Re⟨a, b⟩. It avoids BLAS, whose idle threads spin on the cores that the kernels need."""
    x = flat_real(a)
    y = flat_real(b)
    if x.dtype == y.dtype == np.float32:  # short runs in float32 are several times faster, while they stay in range
        whole = len(x) // RUN * RUN
        with np.errstate(over="ignore", invalid="ignore"):
            parts = np.einsum("ij,ij->i", x[:whole].reshape(-1, RUN), y[:whole].reshape(-1, RUN))
        if 1e-20 < np.abs(parts).max(initial=0) < np.inf:
            return float(parts.sum(dtype=float) + np.einsum("i,i", x[whole:], y[whole:], dtype=float))
    return float(np.einsum("i,i", x, y, dtype=float))


def add_scaled(target: Array, factor: float, other: Array) -> None:
    """target += factor * other, for a C-contiguous target."""
    into = flat_real(target)
    values = flat_real(other)
    for start in range(0, len(into), CHUNK):
        into[start : start + CHUNK] += float(factor) * values[start : start + CHUNK]
