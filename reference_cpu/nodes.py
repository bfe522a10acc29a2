"""Walking a grid in pieces, so that memory does not grow with it."""

import math
from collections.abc import Iterator

import numpy as np

from oatbench.checks import Array
from oatbench.sums.jobs import CUBE

CHUNK = 2**14


def node_chunks(
    shape: tuple[int, ...], size: int = CHUNK, aspect: tuple[float, ...] = CUBE
) -> Iterator[tuple[slice, Array, float]]:
    """Runs of the flattened image: their slice, their nodes (n, 3) and their share of the whole."""
    total = math.prod(shape)
    size = max(size, 1)
    for start in range(0, total, size):
        flat = np.arange(start, min(start + size, total))
        nodes = np.transpose(np.unravel_index(flat, shape)) * np.array(aspect)
        yield slice(start, start + size), nodes, len(flat) / total


def length(offsets: Array) -> Array:
    return np.sqrt(offsets[..., 0] ** 2 + offsets[..., 1] ** 2 + offsets[..., 2] ** 2)
