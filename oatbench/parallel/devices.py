"""Several devices of one backend as one."""

from collections.abc import Sequence
from functools import partial

from oatbench import checks
from oatbench.backend import Backend, Tick
from oatbench.backend.jobs import Job
from oatbench.backend.registry import best_device, find_devices, open_device
from oatbench.checks import Array
from oatbench.errors import InputError
from oatbench.operators.operator import Operator, RunsOperators
from oatbench.operators.projection import Projection
from oatbench.parallel.operator import DevicesOperator
from oatbench.parallel.split import Split, Work, deal, stack
from oatbench.parallel.threads import together


class DeviceSplit(Split, RunsOperators):
    """Parts are summed in the devices' order, whichever ends first."""

    def __init__(self, parts: Sequence[Backend], shares: Sequence[float]) -> None:
        self.parts, self.shares, self.dtype = parts, shares, parts[0].dtype
        self.devices = tuple(device for part in parts for device in part.devices)
        self.takes_cubic = all(part.takes_cubic for part in parts)
        self.takes_paths = all(part.takes_paths for part in parts)
        self.takes_beams = all(part.takes_beams for part in parts)
        self.takes_series = all(part.takes_series for part in parts)

    @property
    def plans_for_gpu(self) -> bool:
        return all(part.plans_for_gpu for part in self.parts)

    def operator(self, projection: Projection) -> Operator:
        return DevicesOperator(projection, self.parts, self.shares)

    def _run(self, job: Job, work: Work, tick: Tick) -> list[tuple[Array, Array]]:
        dealt = [(part, rows) for part, rows in zip(self.parts, deal(job, self.shares), strict=True) if len(rows)]
        results = together([partial(work, part, rows) for part, rows in dealt], tick)
        return [(rows, result) for (_, rows), result in zip(dealt, results, strict=True)]

    def summed(self, job: Job, work: Work, tick: Tick) -> Array:
        total, *others = (image for _, image in self._run(job, work, tick))
        for image in others:
            total += image
        return total

    def stacked(self, job: Job, work: Work, tick: Tick) -> Array:
        return stack(len(job), self._run(job, work, tick))

    def close(self) -> None:
        for part in self.parts:
            part.close()


def get_backend(
    backend: str | Backend = "auto", devices: Sequence[int] | None = None, shares: Sequence[float] | None = None
) -> Backend:
    """Open a backend. It stays open, so its kernels compile once.

    backend: "auto", "cuda", "opencl", "numpy" or a plug-in's name. A named one never falls back on another.
    devices: indices within the backend, as `oatbench.devices` lists them. Several share the detectors.
    shares: those devices' shares of the detectors; equal by default.
    """
    if shares is not None and devices is None:
        raise InputError("shares need devices: list the devices that they belong to")
    if isinstance(backend, Backend):
        if devices is not None:
            raise InputError("devices cannot be chosen for a backend that is already open")
        return backend
    if devices is None:
        return open_device(best_device(backend))
    found = find_devices(best_device("auto").backend if backend == "auto" else backend, devices)
    given = [1.0] * len(found) if shares is None else checks.shaped(shares, "shares", (len(found),), ["device"])
    weights = [checks.positive(share, "each share") for share in given]
    parts = [open_device(device) for device in found]
    return parts[0] if len(parts) == 1 else DeviceSplit(parts, weights)
