"""What a backend provides: the heavy sums, and nothing else."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from oatbench.backend.jobs import BackprojectionJob, RadonJob, SpectraJob
from oatbench.backend.plan import Plan
from oatbench.checks import Array

# Called with the detectors' worth of work done since the last call. It may raise to stop the sum.
Tick = Callable[[float], None]
# Oversampled traces are too large to hold at once, so they are made and used a batch at a time.
Source = Callable[[Array], Array]  # detector indices -> traces [detector, sample, channel]
Sink = Callable[[Array], Array]  # traces [detector, sample, channel] -> [detector, ...]


def no_tick(done: float) -> None:
    """Ignore progress."""


@dataclass(frozen=True)
class Device:
    """One device of a backend. An `emulated` one is never chosen by "auto" and never timed."""

    backend: str
    index: int
    name: str
    kind: str  # "gpu", "cpu", or another, such as "accelerator", which "auto" never prefers to those
    driver: str
    memory: int
    emulated: bool = False
    integrated: bool = False  # a GPU that shares the host's memory

    def __str__(self) -> str:
        return f"{self.backend}:{self.index} {self.name} ({'emulated' if self.emulated else self.kind.upper()})"


class Backend(ABC):
    """The sums on one or more devices. Inputs are never changed; outputs are new arrays."""

    devices: tuple[Device, ...]
    dtype: type[np.floating[Any]] = np.float32
    closed = False
    takes_cubic = False  # whether `gather` knows `Plan.cubic`; without it, slices get finer, linear traces
    takes_series = False  # whether its operators run many frames through each delay of a plan without tables
    takes_paths = False  # whether `gather` and `spread` know `Plan.paths`; without it, a second speed is refused
    takes_beams = False  # whether they know `Plan.beam`; without it, an acceptance angle and the like are refused
    leads = True  # False on all but one of the processes that share a computation; the leader writes files

    @property
    def plans_for_gpu(self) -> bool:
        """Whether large sums should be planned by what they cost a GPU."""
        return all(device.kind == "gpu" for device in self.devices)

    @abstractmethod
    def backproject(self, job: BackprojectionJob, signals: Array, tick: Tick) -> Array: ...

    @abstractmethod
    def radon(self, job: RadonJob, image: Array, tick: Tick) -> Array: ...

    @abstractmethod
    def radon_adjoint(self, job: RadonJob, data: Array, tick: Tick) -> Array: ...

    @abstractmethod
    def spectra(self, job: SpectraJob, image: Array, tick: Tick) -> Array: ...

    @abstractmethod
    def spectra_adjoint(self, job: SpectraJob, data: Array, tick: Tick) -> Array: ...

    @abstractmethod
    def gather(self, plan: Plan, source: Source, tick: Tick) -> Array: ...

    @abstractmethod
    def spread(self, plan: Plan, image: Array, sink: Sink, tick: Tick) -> Array:
        """The transpose of `gather`; returns what `sink` made of the traces, one row per detector."""

    def ceiling(self) -> dict[str, float] | None:
        """Measured multiply-adds and cache loads of floats per second, where the backend can tell."""
        return None

    def collectively(self, question: Callable[[], bool]) -> bool:
        """The leader's answer, so that all processes take the same branch."""
        return question()

    def close(self) -> None:  # noqa: B027 - a backend that holds nothing has nothing to release
        """Release the device."""

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        self.close()

    def __str__(self) -> str:
        return " + ".join(map(str, self.devices))


class Provider(ABC):
    """The object that an entry point of the group ``oatbench.backends`` names."""

    priority: int  # among devices of one kind, "auto" prefers the highest

    @abstractmethod
    def devices(self) -> list[Device]:
        """The devices present. Raises BackendUnavailable, saying what is missing, if there are none."""

    @abstractmethod
    def open(self, device: Device) -> Backend:
        """A working backend. Raises BackendUnavailable, saying why, if the device cannot run kernels."""


class Rows:
    """Collects a result whose rows arrive in batches and in any order."""

    array: Array

    def __init__(self, total: int) -> None:
        self.total = total

    def put(self, rows: Array | slice, values: Array) -> None:
        if not hasattr(self, "array"):
            self.array = np.zeros((self.total, *values.shape[1:]), values.dtype)
        self.array[rows] = values
