"""The stage that multiplies each row by a banded matrix. On many rows, a CPU does that faster than a chain of FFTs."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from oatbench.checks import Array
from oatbench.operators.stages import Stage, run

BLOCK = 32  # values of the result that one matrix product gives
SMALL_PRODUCT = 2**18  # multiply-adds, up to which BLAS starts no threads to compete with the kernels
LONGEST_REACH = 150  # samples, beyond which FFTs are faster


@dataclass(frozen=True, eq=False)
class Banded(Stage):
    """out = matrix @ row. That is out[b · BLOCK + i] = Σ_t blocks[b, t, i] · row[starts[b] + t]."""

    matrix: sparse.csr_array
    blocks_itself = True

    @classmethod
    def of_rows(cls, starts: Array, weights: Array, samples: int) -> "Banded":
        """out[i] = Σ_t weights[i, t] · row[starts[i] + t], for rows that are zero beyond their `samples`."""
        columns = starts.astype(np.int32)[:, None] + np.arange(weights.shape[1], dtype=np.int32)
        inside = (columns >= 0) & (columns < samples)
        bounds = np.concatenate([[0], np.cumsum(inside.sum(axis=1))])
        return cls(sparse.csr_array((weights[inside], columns[inside], bounds), (len(starts), samples)))

    @cached_property
    def rows(self) -> tuple[Array, Array]:
        """`starts` and `weights` as `of_rows` takes them, with all taps inside the row."""
        return self._in_blocks(1)

    @property
    def widths(self) -> tuple[int, int]:
        return self.matrix.shape[1], self.matrix.shape[0]

    def transposed(self) -> Stage:
        return Banded(self.matrix.T.tocsr())

    @cached_property
    def layout(self) -> tuple[Array, Array]:
        """`starts` and `blocks`."""
        return self._in_blocks(BLOCK)

    def _in_blocks(self, size: int) -> tuple[Array, Array]:
        samples, count = self.widths
        columns = self.matrix.indices
        bounds = self.matrix.indptr
        filled = np.flatnonzero(np.diff(bounds))
        starts = np.full(-(-count // size), samples)
        np.minimum.at(starts, filled // size, np.minimum.reduceat(columns, bounds[filled]))
        width = int((np.maximum.reduceat(columns, bounds[filled]) - starts[filled // size]).max(initial=0)) + 1
        blocks = np.zeros((len(starts), width, size))
        starts = np.minimum(starts, samples - width)
        block, place = np.divmod(np.arange(count), size)
        corners = (block * width - starts[block]) * size + place
        blocks.reshape(-1)[np.repeat(corners, np.diff(bounds)) + size * columns] = self.matrix.data
        return starts, blocks

    @cached_property
    def _products(self) -> list[tuple[int, int, dict[int, Array]]]:
        """For each block that is not zero: its number, its first value, and its weights by the bytes of a number."""
        products = []
        for index, (start, block) in enumerate(zip(*self.layout, strict=True)):
            used = np.flatnonzero(block.any(axis=1))
            if len(used):
                weights = block[used[0] : used[-1] + 1]
                products.append((index, int(start + used[0]), {4: weights.astype(np.float32), 8: weights}))
        return products

    def __call__(self, rows: Array) -> Array:
        total, width, _ = self.layout[1].shape
        result = np.zeros((len(rows), total, BLOCK), rows.dtype)
        few = max(1, SMALL_PRODUCT // (width * BLOCK))
        for first in range(0, len(rows), few):
            source = rows[first : first + few]
            target = result[first : first + few]
            for index, start, block in self._products:
                np.matmul(source[:, start : start + len(block[4])], block[rows.itemsize], out=target[:, index])
        return result.reshape(len(rows), total * BLOCK)[:, : self.widths[1]]


def as_one_product(filters: tuple[Stage, ...], centres: Array, reach: float) -> tuple[Stage, ...]:
    """The same filters, where each value that they give depends on the samples within `reach` of its centre.

    The weights fade out from half that distance on. They are found from combs of impulses, many at a time.
    """
    if reach > LONGEST_REACH:
        return filters
    samples = filters[0].widths[0]
    apart = 4 * math.ceil(reach)
    responses = run(filters, (np.arange(samples) % apart == np.arange(apart)[:, None]).astype(float))
    inputs = np.ceil(centres - reach).astype(int)[:, None] + np.arange(math.ceil(2 * reach))
    outputs, taps = np.nonzero((inputs >= 0) & (inputs < samples))
    inputs = inputs[outputs, taps]
    fade = np.sin(np.pi * np.clip(1 - np.abs(inputs - centres[outputs]) / reach, 0, 0.5)) ** 2
    entries = responses[inputs % apart, outputs] * fade
    return (Banded(sparse.csr_array((entries, (outputs, inputs)), (len(centres), samples))),)
