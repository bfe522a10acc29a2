"""Feeds `cpu_filter.cl`, which makes the traces where their filters end in a banded matrix."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import as_strided

from oatbench.checks import Array
from oatbench.device.memory import Workspace
from oatbench.operators import stages
from oatbench.operators.banded import Banded
from oatbench.operators.per_detector import Gains
from oatbench.operators.projection import Term
from oatbench.operators.stages import Stage


class BandedFilter:
    """The matrix, and each batch's rows and gains, which stay on the device."""

    def __init__(self, kept: Workspace, filters: Sequence[Stage], term: Term, batches: Sequence[Array]) -> None:
        *before, matrix = filters
        assert isinstance(matrix, Banded)
        gains = before[-1] if before and isinstance(before[-1], Gains) else None
        self._own_stages = 2 if gains else 1
        starts, blocks = matrix.rows
        width = blocks.shape[1]
        first = int(starts.min())
        end = int(starts.max()) + width
        self.span = end - first
        record = kept.copy(np.array([width, first, end, matrix.widths[0]]), np.int32)
        self.matrix = (record, kept.copy(starts, np.int32), kept.copy(blocks))
        self.batches = []
        for rows in (term.rows[batch] for batch in batches):
            factors = term.weight * (gains.gains[rows] if gains else np.ones(len(rows)))
            self.batches.append((kept.copy(rows, np.int32), kept.copy(factors)))

    def signals(self, space: Workspace, filters: Sequence[Stage], frames: Sequence[Array]) -> Any:
        """A buffer with one frame after another, after the stages that come before its own."""
        before = filters[: -self._own_stages]
        return space.upload(_stacked([stages.run(before, frame) for frame in frames]))


def _stacked(frames: Sequence[Array]) -> Array:
    """Without a copy, if they lie one after another in one array."""
    first = frames[0]
    start = first.ctypes.data
    are_neighbours = all(
        frame.base is first.base and frame.ctypes.data == start + index * first.nbytes
        for index, frame in enumerate(frames)
    )
    if len(frames) == 1:
        return first
    if are_neighbours and first.base is not None:
        return as_strided(first, (len(frames), first.size), (first.nbytes, first.itemsize), writeable=False)
    return np.stack(frames)
