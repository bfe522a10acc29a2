"""A linear backprojection of more signals than memory should hold. It is planned once, and summed batch by batch."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from oatbench.checks import Array
from oatbench.methods.backprojection import Backprojection
from oatbench.operators.host_arrays import HostImages
from oatbench.progress import Progress, ticker

BATCH_VALUES = 2**22


class Batches(NamedTuple):
    read: Callable[[Array], Array]  # gives the signals of those detectors
    sample: Array  # some of the signals, by which their band is judged
    sampled_rows: Array


def backproject_in_batches(
    engine: Backprojection, batches: Batches, envelope: bool, progress: Progress | None
) -> Array:
    setup = engine.setup
    detectors, samples = setup.acquisition.shape
    images = HostImages(setup.grid.shape, engine.dtype)
    filters_first = [(), engine.hilbert] if envelope else [()]
    totals = [images.zeros() for _ in filters_first]
    tick = ticker(progress, detectors * len(totals))

    band = engine.band_of([engine.prepared(batches.sample, batches.sampled_rows)]) or engine.white_band
    projection = engine.frame_plan(band, frames=1).summing("value")
    for rows in np.array_split(np.arange(detectors), min(detectors, math.ceil(detectors * samples / BATCH_VALUES))):
        own_rows, own = projection.of_detectors(rows)
        operator = setup.backend.operator(own)
        data = operator.data.put(engine.prepared(batches.read(own_rows), own_rows))
        for total, first in zip(totals, filters_first, strict=True):
            total += operator.images.finish(operator.adjoint(data, tick, first))
        del operator, data  # so that the next batch has their room

    for total in totals:
        for factor in engine.factors:
            images.multiplier(factor)(total)
    if envelope:
        images.hypot(*totals)
    return totals[0]
