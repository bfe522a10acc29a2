"""Detectors split over MPI ranks. Every rank makes the same calls with the same arguments and gets the whole result."""

import contextlib
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from oatbench.backend.contract import Backend, Tick
from oatbench.backend.jobs import Job
from oatbench.backend.registry import devices as all_devices
from oatbench.backend.registry import rank
from oatbench.checks import Array
from oatbench.errors import BackendUnavailable
from oatbench.operators.arrays import Held
from oatbench.operators.host_arrays import HostImages
from oatbench.operators.operator import Operator, RunsOperators, open_operator
from oatbench.operators.projection import Projection
from oatbench.operators.stages import Stage
from oatbench.parallel.devices import get_backend
from oatbench.parallel.operator import SplitData, deal_projection
from oatbench.parallel.split import Split, Work, deal, stack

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
    """A backend that spans MPI ranks. Run with ``python -m mpi4py``, so that an exception on one rank ends all.

    backend: "auto", "cuda", "opencl", "numpy" or a plug-in's name.
    devices: indices within it, which the ranks on one host take in turn; by default all of the best kind.
    communicator: an mpi4py communicator; by default all ranks.
    """
    communicator = world() if communicator is None else communicator
    from mpi4py import MPI

    if devices is None:
        listed = [d for d in all_devices() if d.backend == backend or (backend == "auto" and not d.emulated)]
        # Opening a GPU only to learn its kind would leave every rank with a context on it.
        best = listed[0] if listed and listed[0].kind == "gpu" else get_backend(backend).devices[0]
        backend, devices = best.backend, [d.index for d in listed if (d.backend, rank(d)) == (best.backend, rank(best))]
    neighbours = communicator.Split_type(MPI.COMM_TYPE_SHARED)
    own = get_backend(backend, [devices[neighbours.rank % len(devices)]])
    neighbours.Free()
    return RankSplit(own, communicator)


class RankSplit(Split, RunsOperators):
    def __init__(self, own: Backend, communicator: Any) -> None:
        self.own, self.communicator, self.devices, self.dtype = own, communicator, own.devices, own.dtype
        self.leads, self.takes_cubic = communicator.rank == 0, own.takes_cubic
        if self._largest([np.dtype(own.dtype).itemsize]) != [-self._largest([-np.dtype(own.dtype).itemsize])[0]]:
            raise BackendUnavailable("some ranks compute in float32 and others in float64; name one backend for all")
        self._all_gpus, self.takes_series = (
            not self.on_any(not own.plans_for_gpu),
            not self.on_any(not own.takes_series),
        )
        self.takes_paths = not self.on_any(not own.takes_paths)
        self.takes_beams = not self.on_any(not own.takes_beams)

    def _largest(self, values: Sequence[int]) -> list[int]:
        from mpi4py import MPI

        result = np.array(values, np.int64)
        self.communicator.Allreduce(MPI.IN_PLACE, result, MPI.MAX)
        return [int(value) for value in result]

    @property
    def plans_for_gpu(self) -> bool:
        return self._all_gpus

    def operator(self, projection: Projection) -> Operator:
        return _RanksOperator(self, projection)

    def _own_part(self, job: Job, work: Work, tick: Tick) -> tuple[list[Array], Array | None]:
        dealt = deal(job, [1] * self.communicator.size)
        rows = dealt[self.communicator.rank]
        return dealt, work(self.own, rows, lambda done: tick(done * len(job) / len(rows))) if len(rows) else None

    def add_up(self, image: Array) -> Array:
        """In place."""
        from mpi4py import MPI

        for start in range(0, image.size, MESSAGE_VALUES):
            self.communicator.Allreduce(MPI.IN_PLACE, image.reshape(-1)[start : start + MESSAGE_VALUES])
        return image

    def share_rows(self, dealt: Sequence[Array], own: Array | None) -> Array:
        # A rank without detectors learns the rows' width and type from the others.
        width, code = self._largest([0, 0] if own is None else [own.shape[1], ord(own.dtype.char)])
        parts = []
        for sender, rows in enumerate(dealt):
            mine = sender == self.communicator.rank and own is not None
            block = np.ascontiguousarray(own, chr(code)) if mine else np.empty((len(rows), width), chr(code))
            self.communicator.Bcast(block, root=sender)
            parts.append((rows, block))
        return stack(sum(map(len, dealt)), parts)

    def summed(self, job: Job, work: Work, tick: Tick) -> Array:
        image = self._own_part(job, work, tick)[1]
        return self.add_up(np.zeros(job.shape, self.dtype) if image is None else image)

    def stacked(self, job: Job, work: Work, tick: Tick) -> Array:
        return self.share_rows(*self._own_part(job, work, tick))

    def on_any(self, answer: bool) -> bool:
        return bool(self._largest([answer])[0])

    def collectively(self, question: Callable[[], bool]) -> bool:
        return self.on_any(self.leads and question())

    def close(self) -> None:
        self.own.close()

    def __str__(self) -> str:
        return f"{self.communicator.size} MPI ranks, this one on {self.own}"


class _RanksData(SplitData):
    """Each rank holds its own rows."""

    def __init__(self, ranks: RankSplit, own: Operator, dealt: list[Array]) -> None:
        super().__init__([own.data], [dealt[ranks.communicator.rank]], sum(map(len, dealt)))
        self.ranks, self.dealt = ranks, dealt

    def joined(self, blocks: list[Array]) -> Array:
        return self.ranks.share_rows(self.dealt, blocks[0] if len(blocks[0]) else None)

    def dot(self, x: Held, y: Held) -> float:
        parts = np.zeros(len(self.dealt))  # added here in one order, so that all ranks take the same branches
        parts[self.ranks.communicator.rank] = super().dot(x, y)
        return float(self.ranks.add_up(parts).sum())


class _RanksOperator(Operator):
    """Every rank has the whole image on its host, where MPI can add it up, and its share of the data on its device."""

    def __init__(self, ranks: RankSplit, projection: Projection) -> None:
        dealt = deal_projection(projection, [1] * ranks.communicator.size)
        rows, own = dealt[ranks.communicator.rank]
        self.ranks, self.own, self.share = ranks, open_operator(ranks.own, own), len(rows) / projection.data_shape[0]
        self.images, self.data = (
            HostImages(projection.shape, ranks.dtype),
            _RanksData(ranks, self.own, [r for r, _ in dealt]),
        )

    def forward_each(self, images: Sequence[Array], tick: Tick) -> list[Held]:
        held = [self.own.images.put(image) for image in images]
        return [[data] for data in self.own.forward_each(held, lambda done: tick(done / self.share))]

    def adjoint_each(self, frames: Sequence[Held], tick: Tick, first: Sequence[Stage] = ()) -> list[Held]:
        images = self.own.adjoint_each([data[0] for data in frames], lambda done: tick(done / self.share), first)
        return [self.ranks.add_up(self.own.images.finish(image)) for image in images]

    def filtered(self, data: Held, filters: Sequence[Stage]) -> Held:
        return [self.own.filtered(data[0], filters)]

    @contextlib.contextmanager
    def reserve(self, images: int, data: int) -> Iterator[bool]:
        with self.own.reserve(1, data) as fits:
            yield not self.ranks.on_any(not fits)
