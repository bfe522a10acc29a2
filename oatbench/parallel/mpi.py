"""Detectors split over MPI ranks. Every rank makes the same calls with the same arguments and gets the whole result."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from oatbench.backend import Backend, registry
from oatbench.checks import Array
from oatbench.errors import BackendUnavailable
from oatbench.parallel.devices import get_backend
from oatbench.parallel.split import DeviceSplit
from oatbench.parallel.team import Team

MESSAGE_VALUES = 2**26  # MPI counts are 32-bit


def _mpi() -> Any:
    try:
        from mpi4py import MPI
    except (ImportError, RuntimeError) as error:
        raise BackendUnavailable(
            f"MPI is not available ({str(error).splitlines()[0]}); install the extra `mpi` and an MPI library, "
            "such as your cluster's module or `pip install mpich`"
        ) from error
    return MPI


def world() -> Any:
    return _mpi().COMM_WORLD


def mpi_backend(backend: str = "auto", devices: Sequence[int] | None = None, communicator: Any = None) -> Backend:
    """A backend that spans MPI ranks. Run with ``python -m mpi4py``, so that an exception on one rank ends all.

    backend: "auto", "cuda", "opencl", "numpy" or a plug-in's name.
    devices: indices within it, which the ranks on one host take in turn; by default all of the best kind.
    communicator: an mpi4py communicator; by default all ranks.
    """
    if communicator is None:
        communicator = world()
    if devices is None:
        backend, devices = _best_devices(backend)
    on_this_host = communicator.Split_type(_mpi().COMM_TYPE_SHARED)
    own = get_backend(backend, [devices[on_this_host.rank % len(devices)]])
    on_this_host.Free()

    ranks = Ranks(communicator)
    single_precision = own.dtype == np.float32
    if ranks.on_any(single_precision) != ranks.on_all(single_precision):
        raise BackendUnavailable("some ranks compute in float32 and others in float64; name one backend for all")
    return RankSplit([own], [1], ranks)


def _best_devices(backend: str) -> tuple[str, list[int]]:
    """The backend of the best device, and the indices of all its devices of that kind."""
    if backend == "auto":
        listed = [device for device in registry.devices() if not device.emulated]
    else:
        listed = [device for device in registry.devices() if device.backend == backend]
    # Opening a GPU only to learn that it works would leave every rank with a context on it.
    is_gpu = listed and listed[0].kind == "gpu"
    best = listed[0] if is_gpu else get_backend(backend).devices[0]
    own = [device for device in listed if device.backend == best.backend]
    return best.backend, [device.index for device in own if registry.rank(device) == registry.rank(best)]


class RankSplit(DeviceSplit):
    def __str__(self) -> str:
        return f"{self.team.size} MPI ranks, this one on {self.parts[0]}"


class Ranks(Team):
    """It sends only arrays of numbers, and never a pickle."""

    def __init__(self, communicator: Any) -> None:
        self.communicator = communicator
        self.size = communicator.size
        self.rank = communicator.rank

    def on_any(self, answer: bool) -> bool:
        return bool(self.add_up(np.array([answer], np.int64))[0])

    def add_up(self, array: Array) -> Array:
        if self.size == 1:  # the array may then be on a device
            return array
        values = array.reshape(-1)
        for start in range(0, len(values), MESSAGE_VALUES):
            self.communicator.Allreduce(_mpi().IN_PLACE, values[start : start + MESSAGE_VALUES])
        return array

    def exchange(self, own: Sequence[tuple[Array, Array]]) -> list[tuple[Array, Array]]:
        """A rank has one device, and so one block, or none if it has no detectors."""
        # Each rank's number of rows, their width, and the letter of their type.
        layouts = np.zeros((self.size, 3), np.int64)
        for _, block in own:
            layouts[self.rank] = (*block.shape, ord(block.dtype.char))
        blocks = []
        for sender, (count, width, letter) in enumerate(self.add_up(layouts)):
            if not count:
                continue
            rows = np.empty(count, np.int64)
            block = np.empty((count, width), chr(letter))
            if sender == self.rank:
                rows[:], block[:] = own[0]
            self.communicator.Bcast(rows, root=sender)
            self.communicator.Bcast(block, root=sender)
            blocks.append((rows, block))
        return blocks
