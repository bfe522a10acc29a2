"""Runs a backprojection batch by batch, from the file to the image, and saves its totals now and then."""

import hashlib
import logging
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from oatbench.atomic import check_writable, clear_leftovers
from oatbench.backend import Backend
from oatbench.checks import Array
from oatbench.geometry import Acquisition, Grid
from oatbench.methods.batches import BatchedSum
from oatbench.progress import Progress, ticker
from oatbench.solvers import checkpoint as storage

log = logging.getLogger("oatbench")


@dataclass(frozen=True)
class Saving:
    path: Path
    every: float  # seconds
    fingerprint: str  # of all that defines the image, but for the signals


def fingerprint_of(acquisition: Acquisition, grid: Grid, settings: object) -> str:
    detectors = acquisition.detectors
    medium = acquisition.medium
    timing = (acquisition.sampling_rate, acquisition.samples, acquisition.t0)
    physics = (acquisition.sound_speed, acquisition.gruneisen, str(medium), medium and medium.max_gain)
    shape = (detectors.size, detectors.focus, detectors.spherical)
    digest = hashlib.sha256(repr(("backprojection", settings, grid, timing, physics, shape)).encode())
    speeds = medium.speed_map[0] if medium and medium.speed_map else None
    for array in (detectors.positions, detectors.normals, detectors.edges, detectors.areas, speeds):
        digest.update(b"-" if array is None else np.ascontiguousarray(array, np.float32).tobytes())
    return digest.hexdigest()


class Summing:
    """`read` gives the conditioned signals of some detectors."""

    def __init__(self, batched: BatchedSum, read: Callable[[Array], Array], backend: Backend) -> None:
        self._batched = batched
        self._read = read
        self._backend = backend
        self._digest = hashlib.sha256()  # of the signals in the totals, which a resumed run must share

    def image(self, grid: Grid, envelope: bool, saving: Saving | None, progress: Progress | None) -> Array:
        batches = self._batched.batches
        totals = np.zeros((2 if envelope else 1, *grid.shape), self._backend.dtype)
        tick = ticker(progress, len(totals) * sum(map(len, batches)))
        done = self._resume(saving, totals) if saving else 0
        tick(len(totals) * sum(map(len, batches[:done])))

        saved_at = time.monotonic()
        has_file = done > 0
        for count, rows in enumerate(batches[done:], done + 1):
            self._batched.add(rows, self._signals(rows, saving), list(totals), tick)
            # A file that has been begun is finished, since a series goes through its frames again when it resumes.
            completes_file = has_file and count == len(batches)
            if saving and (completes_file or time.monotonic() - saved_at >= saving.every):
                self._save(saving, totals, count)
                saved_at = time.monotonic()
                has_file = True

        for total in totals:
            self._batched.finish(total)
        return np.hypot(*totals) if envelope else totals[0]

    def _signals(self, rows: Array, saving: Saving | None) -> Array:
        signals = self._read(rows)
        if saving:
            self._digest.update(rows[[0, -1]].astype(np.int64).tobytes())
            self._digest.update(np.ascontiguousarray(signals, np.float32).data)
        return signals

    def _save(self, saving: Saving, totals: Array, batches: int) -> None:
        if self._backend.leads:
            state = {"totals": totals, "batches": batches, "signals": self._digest.hexdigest()}
            storage.save(saving.path, saving.fingerprint, state)

    def _resume(self, saving: Saving, totals: Array) -> int:
        """Fills the totals from any checkpoint, and returns the number of batches in them."""
        path = saving.path
        check_writable(path)
        if self._backend.leads:
            clear_leftovers([path])
        if not self._backend.collectively(path.exists):
            return 0
        state, matches = storage.load(path, saving.fingerprint)
        if not matches:
            raise storage.other_run(path)
        done = int(state["batches"])
        log.info("resuming after %d of %d batches from %s", done, len(self._batched.batches), path)
        for rows in self._batched.batches[:done]:
            self._signals(rows, saving)
        if state["signals"] != self._digest.hexdigest():
            raise storage.other_run(path)
        totals[:] = state["totals"]
        return done
