"""What every method checks and prepares."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from oatbench import checks
from oatbench.backend import Backend
from oatbench.errors import InputError
from oatbench.fast.accuracy import check_tolerance
from oatbench.fast.limits import require_volumes
from oatbench.geometry import Acquisition, Grid
from oatbench.geometry.acquisition import check_reach, travel_range
from oatbench.geometry.grid import aspect_of, in_voxels
from oatbench.methods.media import Speeds, has_speeds
from oatbench.methods.series import frames_at_once
from oatbench.parallel.devices import get_backend
from oatbench.sums.jobs import Job

KERNELS = ("fast", "paper")


@dataclass(frozen=True)
class Setup:
    """A checked scan and grid, and the backend and kernel to run on them. Distances are in voxels."""

    acquisition: Acquisition
    grid: Grid
    backend: Backend
    kernel: str
    tolerance: float
    speeds: Speeds | None  # None if the sound has one speed everywhere
    near: float  # the least distance from a detector to the grid
    far: float  # and the greatest

    @property
    def start(self) -> float:
        """How far sound has come at the first sample."""
        return self.acquisition.t0 * self.acquisition.sound_speed / self.grid.finest

    @property
    def step(self) -> float:
        """How far it goes from one sample to the next."""
        return self.acquisition.sample_length / self.grid.finest

    @property
    def is_paper(self) -> bool:
        return self.kernel == "paper"

    def require_fast_kernel(self, purpose: str) -> None:
        """Refuse what the paper lacks. `purpose` completes "the paper's kernels cannot"."""
        if self.is_paper:
            raise InputError(f"the paper's kernels cannot {purpose}; use the fast kernel")

    def job(self, oriented: bool) -> Job:
        """The geometry as the sums take it. The elements' axes are worked out only if they are to be `oriented`."""
        detectors = self.acquisition.detectors
        frames = detectors.frames(self.grid) if oriented else np.broadcast_to(np.eye(3), (len(detectors), 3, 3))
        return Job(self.grid.shape, in_voxels(self.grid, detectors.positions), frames, aspect=aspect_of(self.grid))

    def from_whole_faces(self) -> "Setup":
        """With `near` and `far` counted from anywhere on the elements, and not from their middles."""
        near, far = _reach(self.acquisition, self.grid, faces=True)
        return replace(self, near=near, far=far)

    def recorded_as(self, acquisition: Acquisition) -> "Setup":
        """For other detectors or another record, in the fluid alone."""
        near, far = _reach(acquisition, self.grid, faces=False)
        return replace(self, acquisition=acquisition, speeds=None, near=near, far=far)

    def frames_together(self, total: int, copies: float = 1) -> int:
        """How many frames of a series go together, if each has that many copies of its image and its signals."""
        return frames_at_once(total, self.grid.shape, self.acquisition.shape, copies=copies)


def set_up(
    acquisition: Acquisition,
    grid: Grid,
    backend: str | Backend,
    kernel: str,
    tolerance: float,
    devices: Sequence[int] | None = None,
    streams: bool = False,
) -> Setup:
    """With `streams`, the signals will never be in memory all at once."""
    if not isinstance(acquisition, Acquisition) or not isinstance(grid, Grid):
        raise InputError("expected an Acquisition and then a Grid")
    checks.choice(kernel, "kernel", KERNELS)
    tolerance = check_tolerance(tolerance)
    check_reach(acquisition, grid)
    speeds = Speeds(acquisition, grid) if has_speeds(acquisition) else None
    near, far = _reach(acquisition, grid, faces=False)
    setup = Setup(acquisition, grid, get_backend(backend, devices), kernel, tolerance, speeds, near, far)

    lacking = beyond_the_paper(acquisition)
    if lacking:
        setup.require_fast_kernel(f"model {lacking}")
    if not grid.is_cubic:
        setup.require_fast_kernel("take voxels that are not cubes")
        if not setup.backend.takes_aspect:
            raise InputError(f"{setup.backend} cannot take voxels that are not cubes; choose another backend")
    if streams:
        require_volumes(grid.shape, setup.backend, 3)
    else:
        require_volumes(grid.shape, setup.backend, 2, 16 * np.prod(acquisition.shape, dtype=float))
    if speeds and not setup.backend.takes_paths:
        raise InputError(f"{setup.backend} cannot model a body's speed or a speed map; choose another backend")
    return setup


def _reach(acquisition: Acquisition, grid: Grid, faces: bool) -> tuple[float, float]:
    near, far = travel_range(acquisition, grid, faces)
    return float(near.min() / grid.finest), float(far.max() / grid.finest)


def beyond_the_paper(acquisition: Acquisition) -> str | None:
    """The name of what makes the delays differ from those through the fluid to an element's middle, if anything."""
    if acquisition.medium and has_speeds(acquisition):
        return "a body's speed" if acquisition.medium.speed_map is None else "a speed map"
    return "focused elements" if acquisition.detectors.focus else None


class Method:
    """What the public classes tell of their setup."""

    def __init__(self, setup: Setup) -> None:
        self.acquisition = setup.acquisition
        self.grid = setup.grid
        self.backend = setup.backend
        self.kernel = setup.kernel
        self.tolerance = setup.tolerance
