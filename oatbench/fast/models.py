"""The plans of an imaging model's fast kernel: for one frame at a time, and for a series."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from oatbench.checks import Array
from oatbench.fast import accuracy, sir
from oatbench.fast.accuracy import CHANNEL_SHARE, DIRECT_TRACE_SHARE, TRACE_SHARE, Band
from oatbench.fast.limits import check_trace
from oatbench.fast.planner import Purpose, turned
from oatbench.fast.rays import Rays
from oatbench.operators import stages
from oatbench.operators.banded import as_one_product
from oatbench.operators.projection import Part, Projection
from oatbench.operators.stages import Stage
from oatbench.sums.jobs import Job
from oatbench.sums.plan import Plan


class Sampling(NamedTuple):
    """Traces of `samples` values, `step` apart from the distance `start` on, whose power lies in `band`.

    to_data: the stages from traces to data, given the mix[frequency, channel] that takes the traces' spectra at
        `cycles` to Σ image·SIR·exp(-2πiνd).
    local: for data in time, the sample at each of the traces' values, and how many samples the stages reach from it.
    """

    cycles: Array
    band: Band
    start: float
    step: float
    samples: int
    to_data: Callable[[Array], Sequence[Stage]]
    local: tuple[Array, float] | None = None


@dataclass(frozen=True)
class ModelPlanner:
    """`sample` says how a model's traces are sampled, given the longest step that a band allows."""

    job: Job
    rays: Rays
    size: Array | None  # of the elements, if their far-field response is modelled
    tolerance: float
    sample: Callable[[Callable[[Band], float]], Sampling]

    def _without_tables(self, sampling: Sampling, taps: int) -> tuple[Plan, tuple[Stage, ...]]:
        """The sum on traces that are blended with that many taps, and the filters that make them."""
        cycles, band, start, step, samples, to_data, _ = sampling
        apertures = np.zeros((1, 2))
        mix = np.ones((len(cycles), 1))
        job = self.job
        if self.size is not None:
            apertures, mix = sir.choose_channels(job, self.size, cycles, band, CHANNEL_SHARE * self.tolerance)
        weighting = "none" if self.size is None else "sir"
        plan = Plan.of(
            job, start=start, step=step, samples=check_trace(samples), weighting=weighting, apertures=apertures
        )
        if taps > 2:  # three taps are the first of four, half a step on
            plan = replace(
                plan, cubic=np.pad(accuracy.pieces(taps), (0, 4 - taps)), start=start - (4 - taps) / 2 * step
            )
        return plan, stages.transposed(to_data(mix / accuracy.droop(taps, cycles * step)[:, None]))

    def single(self, nearest: float, purpose: Purpose) -> Projection:
        """`nearest` is the least distance by which the traces are divided."""
        sampling = self.sample(lambda band: accuracy.trace_step(band, TRACE_SHARE * self.tolerance, nearest))
        return self.rays.plan(*self._without_tables(sampling, 2), sampling.band, self.tolerance, purpose, self.size)

    def coarse(self, single: Projection) -> Projection:
        """For a series on a CPU, where the filters of linear traces would take most of the time."""
        # So that it is also within the tolerance of `single`, which has its own share.
        error = (TRACE_SHARE if single.parts[0].plan.tables else DIRECT_TRACE_SHARE) * self.tolerance
        sampling = self.sample(lambda band: accuracy.undrooped_step(3, band, error))
        plan, filters = self._without_tables(sampling, 3)
        part = Part(np.arange(len(plan)), turned(plan, single.axes))
        filters = as_one_product(filters, *sampling.local) if sampling.local else filters
        return Projection(single.shape, single.axes, (part,), filters)
