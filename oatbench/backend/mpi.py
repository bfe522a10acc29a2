"""Detectors split over MPI ranks. Every rank makes the same calls with the same arguments and gets the whole result."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from oatbench.backend.contract import Backend, Tick
from oatbench.backend.jobs import Job
from oatbench.backend.registry import devices as all_devices
from oatbench.backend.registry import get_backend
from oatbench.backend.split import Split, Work, deal, stack
from oatbench.checks import Array
from oatbench.errors import BackendUnavailable

MESSAGE_VALUES = 2**26  # MPI counts are 32-bit


def world() -> Any:
    try:
        from mpi4py import MPI
    except (ImportError, RuntimeError) as error:
        raise BackendUnavailable(
            f"MPI is not available ({str(error).splitlines()[0]}); install the extra `mpi` and an MPI library, "
            "such as your cluster's module or `pip install mpich`"
        ) from error
    return MPI.COMM_WORLD


def mpi_backend(backend: str = "auto", devices: Sequence[int] | None = None, communicator: Any = None) -> Backend:
    """A backend that spans the ranks. The ranks on one host take turns through `devices`, by default the best kind.

    Run programs with ``python -m mpi4py``, so that an exception on one rank ends the others.
    """
    communicator = world() if communicator is None else communicator
    from mpi4py import MPI

    if devices is None:
        listed = [d for d in all_devices() if d.backend == backend or (backend == "auto" and not d.emulated)]
        # Opening a GPU only to learn its kind would leave every rank with a context on it.
        best = listed[0] if listed and listed[0].kind == "gpu" else get_backend(backend).devices[0]
        backend, devices = best.backend, [d.index for d in listed if (d.backend, d.kind) == (best.backend, best.kind)]
    neighbours = communicator.Split_type(MPI.COMM_TYPE_SHARED)
    own = get_backend(backend, [devices[neighbours.rank % len(devices)]])
    neighbours.Free()
    return RankSplit(own, communicator)


class RankSplit(Split):
    def __init__(self, own: Backend, communicator: Any) -> None:
        self.own, self.communicator, self.devices, self.dtype = own, communicator, own.devices, own.dtype
        self.leads, self.takes_cubic = communicator.rank == 0, own.takes_cubic
        if self._largest([np.dtype(own.dtype).itemsize]) != [-self._largest([-np.dtype(own.dtype).itemsize])[0]]:
            raise BackendUnavailable("some ranks compute in float32 and others in float64; name one backend for all")

    def _largest(self, values: Sequence[int]) -> list[int]:
        from mpi4py import MPI

        result = np.array(values, np.int64)
        self.communicator.Allreduce(MPI.IN_PLACE, result, MPI.MAX)
        return [int(value) for value in result]

    def _own_part(self, job: Job, work: Work, tick: Tick) -> tuple[list[Array], Array | None]:
        dealt = deal(job, [1] * self.communicator.size)
        rows = dealt[self.communicator.rank]
        return dealt, work(self.own, rows, lambda done: tick(done * len(job) / len(rows))) if len(rows) else None

    def summed(self, job: Job, work: Work, tick: Tick) -> Array:
        from mpi4py import MPI

        image = self._own_part(job, work, tick)[1]
        total = np.zeros(job.shape, self.dtype) if image is None else image
        for start in range(0, total.size, MESSAGE_VALUES):
            self.communicator.Allreduce(MPI.IN_PLACE, total.reshape(-1)[start : start + MESSAGE_VALUES])
        return total

    def stacked(self, job: Job, work: Work, tick: Tick) -> Array:
        dealt, own = self._own_part(job, work, tick)
        # A rank without detectors learns the rows' width and type from the others.
        width, code = self._largest([0, 0] if own is None else [own.shape[1], ord(own.dtype.char)])
        parts = []
        for rank, rows in enumerate(dealt):
            mine = rank == self.communicator.rank and own is not None
            block = np.ascontiguousarray(own) if mine else np.empty((len(rows), width), chr(code))
            self.communicator.Bcast(block, root=rank)
            parts.append((rows, block))
        return stack(len(job), parts)

    def collectively(self, question: Callable[[], bool]) -> bool:
        return bool(self._largest([self.leads and question()])[0])

    def close(self) -> None:
        self.own.close()

    def __str__(self) -> str:
        return f"{self.communicator.size} MPI ranks, this one on {self.own}"
