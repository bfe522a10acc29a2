"""Fixed samples of a sum's voxels and rays, on which its errors are estimated. Lengths are in voxels."""

import numpy as np

from oatbench.checks import Array
from oatbench.sums.jobs import Job


def sample_nodes(job: Job, count: int) -> Array:
    """An even scatter."""
    steps = 1 / 1.2207440846 ** np.arange(1, 4)  # the R3 low-discrepancy sequence
    indices = np.floor((0.5 + np.outer(np.arange(count), steps)) % 1 * job.shape)
    return np.asarray(indices * job.aspect)


def sample_rays(job: Job, count: int) -> tuple[Array, Array]:
    """The offsets (count, 3) of such nodes from random detectors, and those detectors' frames."""
    detector = np.random.default_rng(0).integers(len(job), size=count)
    return sample_nodes(job, count) - job.positions[detector], job.frames[detector]
