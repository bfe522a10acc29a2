"""Gather and spread as the methods use them: planned once, then run on a backend."""

from dataclasses import replace
from typing import Any

import numpy as np

from oatbench import checks
from oatbench.backend import Backend, Plan, Sink, Source, Tick
from oatbench.backend.split import stack
from oatbench.checks import Array
from oatbench.errors import InputError
from oatbench.fast import planner
from oatbench.fast.accuracy import Band
from oatbench.fast.near import NearField

MAX_TRACE = 2**22  # float32 must still tell neighbouring samples apart
MARGIN = 12  # voxels by which a trace must outlast the grid's distances, for the tables' outer rows


def check_trace(samples: int) -> int:
    if samples > MAX_TRACE:
        raise InputError(
            f"the oversampled traces would have {samples} samples, past the limit of {MAX_TRACE}; check the "
            "units of the grid and the frequencies, or raise the tolerance"
        )
    return samples


class Projector:
    def __init__(self, backend: Backend, plan: Plan, band: Band, tolerance: float, size: Array | None = None) -> None:
        self.backend, self.plan = backend, plan
        self.parts = planner.make_parts(plan, band, tolerance, size)
        self.near = None
        if size is None and (tables := self.parts[0].plan.tables):
            near = NearField(plan, tables.step)
            self.near = near if len(near.rows) else None

    def resample(self, **axis: Any) -> None:
        """Replace the fields of the plan that describe its traces. Only for a sum without tables."""
        self.plan = replace(self.plan, **axis)
        self.parts = [replace(part, plan=replace(part.plan, **axis)) for part in self.parts]

    def gather(self, source: Source, tick: Tick) -> Array:
        def run(part: planner.Part) -> Array:
            def traces(rows: Array) -> Array:
                return source(part.rows[rows]) * self.near.far if self.near else source(part.rows[rows])

            return self.backend.gather(part.plan, traces, tick).transpose(np.argsort(part.axes))

        image = np.ascontiguousarray(run(self.parts[0]))
        for part in self.parts[1:]:
            image += run(part)
        if self.near:
            self.near.gather(source, image)
        return image

    def spread(self, image: Array, sink: Sink, tick: Tick) -> Array:
        def far_sink(traces: Array) -> Array:
            return sink(traces * self.near.far if self.near else traces)

        results = [(p.rows, self.backend.spread(p.plan, image.transpose(p.axes), far_sink, tick)) for p in self.parts]
        data = results[0][1] if len(results) == 1 else stack(len(self.plan), results)
        if self.near:
            self.near.spread(image, sink, data)
        return data


def require_volumes(shape: tuple[int, ...], backend: Backend, volumes: float, extra: float = 0) -> None:
    """Refuse work that needs that many copies of the image, plus `extra` bytes, beyond the host's memory."""
    each = np.prod(shape, dtype=float) * np.dtype(backend.dtype).itemsize
    checks.require_memory((volumes + len(backend.devices) - 1) * each + extra, "this reconstruction")
