"""Large copies to and from a GPU. They go through pinned memory on a queue of their own, so that they wait only
for the kernels that use their buffer, and overlap the rest."""

from abc import ABC, abstractmethod
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from oatbench.checks import Array

LARGE = 2**16  # bytes. A smaller copy is over before its events would be set up.
PIECE = 2**22


class CopyQueue(ABC):
    """A driver's second stream or queue. Events are the driver's own."""

    @abstractmethod
    def pinned(self, size: int) -> Array:
        """Bytes on the host that the device can reach without the CPU."""

    @abstractmethod
    def after_kernels(self) -> Any:
        """An event for the end of all the kernels that are queued now."""

    @abstractmethod
    def send(self, buffer: Any, offset: int, source: Array, after: Any | None) -> Any:
        """Queue a copy and give its event. Kernels that are queued later wait for it."""

    @abstractmethod
    def fetch(self, buffer: Any, offset: int, target: Array, after: Any | None) -> Any:
        """Queue a copy and give its event."""

    @abstractmethod
    def wait(self, event: Any) -> None: ...


@dataclass
class _Stretch:
    """Some work that was queued in one go. Its event is made when it ends."""

    event: Any = None
    is_used: bool = False


@dataclass
class _Slot:
    memory: Array
    busy_until: Any = None


class Transfers:
    def __init__(self, queue: CopyQueue) -> None:
        self._queue = queue
        self._open = _Stretch()
        self._last_uses: dict[int, _Stretch | None] = {}  # by the id of each large buffer

    @cached_property
    def _slots(self) -> list[_Slot]:
        """The host works on one while the device works on the other."""
        return [_Slot(self._queue.pinned(PIECE)) for _ in range(2)]

    def track(self, buffer: Any, size: int) -> None:
        if size >= LARGE:
            self._last_uses[id(buffer)] = None

    def forget(self, buffer: Any) -> None:
        self._last_uses.pop(id(buffer), None)

    def note_use(self, values: Iterable[Any]) -> None:
        """Some work with these arguments has gone to the kernels' queue."""
        for key in map(id, values):
            if key in self._last_uses:
                self._last_uses[key] = self._open
                self._open.is_used = True

    def end_stretch(self) -> None:
        """A copy of a buffer that has been used so far will not wait for what is queued from now on."""
        if self._open.is_used:
            self._open.event = self._queue.after_kernels()
            self._open = _Stretch()

    def serves(self, buffer: Any, array: Array) -> bool:
        return array.nbytes >= LARGE and id(buffer) in self._last_uses

    def _free_after(self, buffer: Any) -> Any | None:
        stretch = self._last_uses[id(buffer)]
        if stretch is self._open:
            self.end_stretch()
        return stretch and stretch.event

    def _next_slot(self) -> _Slot:
        self._slots.reverse()
        slot = self._slots[0]
        if slot.busy_until is not None:
            self._queue.wait(slot.busy_until)
            slot.busy_until = None
        return slot

    def write(self, buffer: Any, array: Array) -> None:
        """The array may be changed as soon as this returns."""
        after = self._free_after(buffer)
        source = array.reshape(-1).view(np.uint8)
        for start in range(0, len(source), PIECE):
            piece = source[start : start + PIECE]
            slot = self._next_slot()
            slot.memory[: len(piece)] = piece
            slot.busy_until = self._queue.send(buffer, start, slot.memory[: len(piece)], after)

    def read(self, buffer: Any, array: Array) -> None:
        after = self._free_after(buffer)
        target = array.reshape(-1).view(np.uint8)
        arriving: tuple[_Slot, Array] | None = None
        for start in range(0, len(target), PIECE):
            piece = target[start : start + PIECE]
            slot = self._next_slot()
            slot.busy_until = self._queue.fetch(buffer, start, slot.memory[: len(piece)], after)
            if arriving:
                self._unload(*arriving)
            arriving = slot, piece
        if arriving:
            self._unload(*arriving)

    def _unload(self, slot: _Slot, piece: Array) -> None:
        self._queue.wait(slot.busy_until)
        slot.busy_until = None
        piece[:] = slot.memory[: len(piece)]
