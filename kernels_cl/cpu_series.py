"""Launches `cpu_series.cl`."""

import itertools
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from kernels_cl.cpu_sums import BUNDLE, LEAST_ROUNDING, MOST_SLABS, WEIGHTS_ROUNDING, CpuSums
from oatbench.checks import Array
from oatbench.device.sums import Batch
from oatbench.sums.plan import Plan

PLACES = 1024
BOXES = np.dtype([("size", "i4", 3), ("counts", "i4", 3), ("steps", "i4", (3, PLACES)), ("places", "f4", (3, PLACES))])


def boxes_of(shape: tuple[int, ...]) -> Array:
    """Each bit of a place's number doubles the box along one axis, in turns among those that are longer than it."""
    record = np.zeros(1, BOXES)
    size = np.ones(3, int)
    turns = itertools.cycle((2, 1, 0))
    for bit in range(PLACES.bit_length() - 1):
        axis = next((axis for axis in itertools.islice(turns, 3) if size[axis] < shape[axis]), 2)
        record["places"][0, axis] += (np.arange(PLACES) >> bit & 1) * size[axis]
        record["steps"][0, axis] += (np.arange(PLACES) // size[axis] & 1) << bit
        size[axis] *= 2
    record["size"] = size
    record["counts"] = -(-np.array(shape) // size)
    return record


class CpuSeries(CpuSums):
    program_name = "series"
    strip = 1
    fewest_frames = 4

    def own_plan(self, plan: Plan) -> Plan:
        if plan.cubic is not None and plan.leeway >= LEAST_ROUNDING:
            self.rounding = math.sqrt(plan.leeway**2 - WEIGHTS_ROUNDING**2)
        return plan

    def _limits(self, budget: int, filter_bytes: int) -> tuple[int, int]:
        detectors, layers = super()._limits(budget, filter_bytes)
        return min(detectors, MOST_SLABS), layers

    def prepare(self, spreading: bool) -> None:
        boxes = boxes_of(self.plan.shape)
        self.boxes = self.space.copy(boxes, BOXES)
        self.scales = self.space.empty(4 * self.most_detectors)
        self.sites = self.space.empty(self.workers * self.trace_bytes if self.rounding else 4)
        self._is_interleaved = False
        self.interleaved = self.space.empty(self.most_detectors * self.trace_bytes)
        self.boxed = self.space.zeros(4 * self.capacity * PLACES * math.prod(boxes["counts"][0].tolist()))

    def before_spread(self, image: Any) -> None:
        self._share_out("box_frames", self.frames, False, self.boxes, image, self.boxed)

    def after_gather(self, image: Any) -> None:
        self._share_out("box_frames", self.frames, True, self.boxes, image, self.boxed)

    def filter_batch(self, batch: Batch, arguments: Sequence[Any], frame_size: int) -> None:
        sizes = (len(batch.rows), self.frames, np.int64(frame_size))
        self._share_out("filter_frames", *sizes, *arguments, self.sites, self.interleaved, self.scales)
        self._is_interleaved = True

    def gather_batch(self, batch: Batch, image: Any) -> None:
        count = len(batch.rows)
        detectors = batch.buffers["detectors"]
        if not self._is_interleaved:
            assert not self.rounding
            self._share_out("interleave_frames", count, self.frames, False, self.traces, self.interleaved)
        self._share_out("gather_frames", count, detectors, self.boxes, self.interleaved, self.scales, self.boxed)

    def spread_batch(self, batch: Batch, image: Any) -> None:
        count = len(batch.rows)
        detectors = batch.buffers["detectors"]
        self.space.runtime.clear(self.interleaved, count * self.trace_bytes)
        share = -(-count // (2 * self.units * BUNDLE)) * BUNDLE  # few, since each reads all of the images
        self._share_out("spread_frames", count, detectors, share, self.boxes, self.interleaved, self.boxed)
        self._share_out("interleave_frames", count, self.frames, True, self.traces, self.interleaved)
