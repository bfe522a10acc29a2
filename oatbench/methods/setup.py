"""What every method checks and prepares."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from oatbench import checks
from oatbench.backend import Backend, Tick, no_tick
from oatbench.backend.jobs import Job
from oatbench.errors import InputError
from oatbench.fast.accuracy import check_tolerance
from oatbench.fast.limits import require_volumes
from oatbench.geometry import Acquisition, Grid
from oatbench.geometry.acquisition import check_reach, travel_range
from oatbench.methods.media import Speeds, has_speeds
from oatbench.methods.series import frames_at_once
from oatbench.parallel.devices import get_backend

KERNELS = ("fast", "paper")
Progress = Callable[[float], None]  # called with the fraction done; it may raise to stop the work


def ticker(progress: Progress | None, total: float) -> Tick:
    """Turns a backend's ticks into fractions of `total`."""
    done = 0.0

    def tick(more: float) -> None:
        nonlocal done
        done += more
        if progress:
            progress(min(done / total, 1.0))

    return tick if progress else no_tick


def in_voxels(acquisition: Acquisition, grid: Grid, oriented: bool) -> Job:
    """The geometry as backends take it. Frames are worked out only where they are used."""
    detectors = acquisition.detectors
    frames = detectors.frames(grid) if oriented else np.broadcast_to(np.eye(3), (len(detectors), 3, 3))
    return Job(grid.shape, grid.to_index(detectors.positions), frames)


def beyond_the_paper(acquisition: Acquisition) -> str | None:
    """The name of what needs delays other than those to an element's middle through the fluid."""
    if acquisition.medium and has_speeds(acquisition):
        return "a body's speed" if acquisition.medium.speed_map is None else "a speed map"
    return "focused elements" if acquisition.detectors.focus else None


class Method:
    """A checked geometry, and the backend and kernel to run on it."""

    _on_device: tuple[str, ...] = ()  # attributes that are made on first use, and that a pickle leaves behind

    def __init__(
        self,
        acquisition: Acquisition,
        grid: Grid,
        backend: str | Backend,
        kernel: str,
        tolerance: float,
        devices: Sequence[int] | None,
    ) -> None:
        if not isinstance(acquisition, Acquisition) or not isinstance(grid, Grid):
            raise InputError("expected an Acquisition and then a Grid")
        self.acquisition, self.grid = acquisition, grid
        self.kernel, self.tolerance = checks.choice(kernel, "kernel", KERNELS), check_tolerance(tolerance)
        check_reach(acquisition, grid)
        self._speeds = Speeds(acquisition, grid) if has_speeds(acquisition) else None
        if kernel == "paper" and (lacking := beyond_the_paper(acquisition)):
            raise InputError(f"the paper's kernels cannot model {lacking}; use the fast kernel")
        self.backend = get_backend(backend, devices)
        require_volumes(grid.shape, self.backend, 2, 16 * np.prod(acquisition.shape, dtype=float))
        if self._speeds and not self.backend.takes_paths:
            raise InputError(f"{self.backend} cannot model a body's speed or a speed map; choose another backend")
        self._set_reach()
        # The first sample's distance and the distance between samples, in voxels.
        self._start = acquisition.t0 * acquisition.sound_speed / grid.spacing
        self._step = acquisition.sample_length / grid.spacing

    def _set_reach(self, faces: bool = False) -> None:
        near, far = travel_range(self.acquisition, self.grid, faces)
        self._near, self._far = float(near.min() / self.grid.spacing), float(far.max() / self.grid.spacing)

    def _frames_together(self, total: int, copies: float = 1) -> int:
        """How many frames of a series go together, if each has that many copies of its image and its signals."""
        return frames_at_once(total, self.grid.shape, self.acquisition.shape, copies=copies)

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name not in self._on_device}
