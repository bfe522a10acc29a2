"""Walking a grid in pieces, so that memory does not grow with it."""

import math
from collections.abc import Iterator

import numpy as np

from oatbench.checks import Array

CHUNK = 2**14


def node_chunks(shape: tuple[int, ...], size: int = CHUNK) -> Iterator[tuple[slice, Array, float]]:
    """Runs of the flattened image: their slice, their nodes (n, 3) and their share of the whole."""
    total = math.prod(shape)
    size = max(size, 1)
    for start in range(0, total, size):
        flat = np.arange(start, min(start + size, total))
        yield slice(start, start + size), np.array(np.unravel_index(flat, shape), float).T, len(flat) / total


def length(offsets: Array) -> Array:
    return np.sqrt(offsets[..., 0] ** 2 + offsets[..., 1] ** 2 + offsets[..., 2] ** 2)
