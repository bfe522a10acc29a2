"""Launches `portable/near.h`."""

import math
from typing import Any, NamedTuple

import numpy as np

from oatbench.checks import Array
from oatbench.device import records
from oatbench.device.memory import Workspace
from oatbench.operators.near import NearField
from oatbench.sums.plan import Plan

PIECE = 256  # detectors in a launch. Neighbours in a batch are neighbours in space, so their common box is small.


class Piece(NamedTuple):
    detectors: int
    boxes: Any  # for each detector: its place in the batch, and the two corners of its box
    corner: list[int]  # of the box that holds them all
    shape: list[int]


class NearSums:
    def __init__(self, kept: Workspace, plan: Plan, near: NearField, record: Any, on_cpu: bool) -> None:
        self.plan = plan
        self.near = near
        self.record = record
        self.on_cpu = on_cpu
        defines = ("WEIGHTING", records.WEIGHTINGS.index(plan.weighting)), *records.path_defines(plan)
        linear = ("TAPS", 2), records.pieces_define(None), ("CUBIC", 0), ("TILTED", 0)
        self.program = kept.runtime.program("near", (*linear, ("WHOLE_LINES", int(on_cpu)), *defines))
        self.far = kept.copy(near.far)
        self.reached = near.reaches(plan)
        self.shared = int(np.count_nonzero(near.far < 1))  # the first samples, which the tables do not have whole

    def pieces(self, kept: Workspace, rows: Array) -> list[Piece]:
        places = np.flatnonzero(self.reached[rows])
        pieces = []
        most = int(np.clip(10 * kept.runtime.launch_work / math.prod(self.plan.shape), 1, PIECE))
        for some in (places[start : start + most] for start in range(0, len(places), most)):
            low, high = self.near.boxes(self.plan, self.plan.positions[rows[some]])
            corner = low.min(axis=0)
            boxes = kept.copy(np.column_stack([some, low, high]), np.int32)
            pieces.append(Piece(len(some), boxes, corner.tolist(), np.maximum(high.max(axis=0) - corner, 1).tolist()))
        return pieces

    def _keep_far(self, space: Workspace, count: int, traces: Any) -> None:
        if self.shared:
            space.launch(self.program, "keep_far", count * self.shared, self.record, self.shared, self.far, traces)

    def gather(
        self, space: Workspace, pieces: list[Piece], count: int, detectors: Any, traces: Any, image: Any
    ) -> None:
        """Adds the near part of `count` traces to the image, and leaves their far part."""
        for piece in pieces:
            threads = math.prod(piece.shape[: 2 if self.on_cpu else 3])
            arrays = (detectors, self.far, traces, image)
            where = (piece.detectors, piece.boxes, *piece.corner, *piece.shape[1:])
            space.launch(self.program, "gather_near", threads, self.record, *where, *arrays)
        self._keep_far(space, count, traces)

    def spread(
        self, space: Workspace, pieces: list[Piece], count: int, detectors: Any, traces: Any, image: Any
    ) -> None:
        """The transpose, on traces that the tables have filled."""
        self._keep_far(space, count, traces)
        each = 1 if self.on_cpu else 1024
        for piece in pieces:
            arrays = (piece.boxes, detectors, self.far, traces, image)
            space.launch(self.program, "spread_near", piece.detectors * each, self.record, each, *arrays)
