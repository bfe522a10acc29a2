"""Runs the stages of `oatbench.operators` with the kernels of `portable/filters.h`."""

import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np

from oatbench.checks import Array
from oatbench.device.memory import Workspace
from oatbench.operators.banded import Banded
from oatbench.operators.per_detector import Gains, Gate, Respond, Shift
from oatbench.operators.stages import Centre, Decimate, Scale, Stage, Taps
from oatbench.operators.transform import Transform

RADICES = (8, 9, 6, 5, 4, 3, 2)


def radices(length: int) -> list[int]:
    """The passes of an FFT. Each goes through memory once, so few and wide ones are best.

    Any radix will do, at a cost in proportion to it.
    """
    found = []
    while length > 1:
        found.append(next(r for r in itertools.chain(RADICES, itertools.count(7)) if not length % r))
        length //= found[-1]
    return found


def _sequence_bytes(stage: Stage) -> int:
    """For one detector, in each of the two buffers that a transform's passes go between."""
    if not isinstance(stage, Transform):
        return 0
    return 8 * stage.response.shape[1] * (stage.length or max(len(stage.weights), len(stage.cycles)))


def scratch_sizes(stages: Sequence[Stage]) -> list[int]:
    """The bytes for each detector of two buffers of rows and two of sequences. The traces are not among them."""
    return [4 * max(stage.widths[0] for stage in stages)] * 2 + [max(map(_sequence_bytes, stages))] * 2


class Filters:
    """Keeps the stages' numbers on the device, from their first use on. A stage and its transpose share them."""

    def __init__(self, kept: Workspace) -> None:
        self.kept = kept
        self.program = kept.runtime.program("filters", ())
        self._constants: dict[Any, tuple[Any, Any]] = {}

    def _constant(self, array: Array, dtype: Any = np.float32) -> Any:
        if id(array) not in self._constants:
            self._constants[id(array)] = array, self.kept.copy(array, dtype)  # held, so that its id stays its own
        return self._constants[id(array)][1]

    def _derived(self, stage: Transform) -> tuple[list[int], Any, Any, Any]:
        """The passes, the roots of unity or else the matrix, each frequency's bin, and each bin's frequency or -1."""
        key = (id(stage.cycles), id(stage.weights), stage.length)
        if key not in self._constants:
            roots = np.exp(-2j * np.pi * np.arange(stage.length) / stage.length) if stage.length else stage.matrix
            frequencies = np.full(stage.length or len(stage.cycles), -1)
            frequencies[stage.bins] = np.arange(len(stage.bins))
            places = (self.kept.copy(values, np.int32) for values in (stage.bins, frequencies))
            self._constants[key] = stage, (radices(stage.length), self.kept.copy(roots, np.complex64), *places)
        return self._constants[key][1]  # type: ignore[no-any-return]

    def begin(self, space: Workspace, stages: Sequence[Stage], detectors: int) -> None:
        """Take the scratch for one call of `stages`, which lead to traces, or of their transpose."""
        self.space = space
        buffers = [space.empty(detectors * size) for size in scratch_sizes(stages)]
        self.rows = buffers[:2]
        self.sequences = buffers[2:]

    def to_traces(
        self, stages: Sequence[Stage], frames: Sequence[Any], rows: Any, count: int, traces: Any, weight: float = 1
    ) -> None:
        """Filter `count` rows, whose indices are in the buffer `rows`, of each frame's data."""
        width = stages[0].widths[0]
        source = self.rows[0]
        for index, data in enumerate(frames):
            self._launch("take_rows", count * width, width, index * count * width, float(weight), rows, data, source)
        for index, stage in enumerate(stages):
            target = traces if index == len(stages) - 1 else self.rows[1 - index % 2]
            self._apply(stage, count * len(frames), (count, rows), source, target)
            source = target

    def to_data(
        self,
        stages: Sequence[Stage],
        frames: Sequence[Any],
        rows: Any,
        count: int,
        traces: Any,
        weight: float,
        adds: bool,
    ) -> None:
        source = traces
        for index, stage in enumerate(stages):
            target = self.rows[index % 2]
            self._apply(stage, count * len(frames), (count, rows), source, target)
            source = target
        self.put(stages[-1].widths[1], frames, rows, count, source, weight, adds)

    def put(
        self,
        width: int,
        frames: Sequence[Any],
        rows: Any,
        count: int,
        source: Any,
        weight: float = 1,
        adds: bool = False,
    ) -> None:
        """Copy a batch to its rows of each frame's data, or add it to them."""
        for index, data in enumerate(frames):
            self._launch(
                "put_rows", count * width, width, index * count * width, float(weight), adds, rows, source, data
            )

    def _launch(self, kernel: str, threads: int, *arguments: Any) -> None:
        self.space.launch(self.program, kernel, threads, *arguments)

    def _apply(self, stage: Stage, count: int, whose: tuple[int, Any], source: Any, target: Any) -> None:
        """`whose` is the number of detectors in each frame of the batch, and the buffer of their indices."""
        before, after = stage.widths
        if isinstance(stage, Transform):
            self._transform(stage, count, source, target)
        elif isinstance(stage, Taps):
            shape = (before, after, stage.first, *stage.bank.shape)
            self._launch("apply_taps", count * after, *shape, self._constant(stage.bank), source, target)
        elif isinstance(stage, Decimate):
            shape = (before, after, stage.taps.first, *stage.taps.bank.shape)
            self._launch("decimate", count * after, *shape, self._constant(stage.taps.bank), source, target)
        elif isinstance(stage, Banded):
            starts, blocks = stage.layout
            arrays = self._constant(starts, np.int32), self._constant(blocks)
            self._launch("apply_banded", count * after, before, after, *blocks.shape[1:], *arrays, source, target)
        elif isinstance(stage, Respond):
            response = self._constant(stage.response, np.complex64)
            self._launch("respond", count * after // 2, after // 2, stage.backwards, *whose, response, source, target)
        elif isinstance(stage, Shift):
            arrays = self._constant(stage.offsets, np.int32), self._constant(stage.gains)
            self._launch("shift_rows", count * after, before, after, *whose, *arrays, source, target)
        elif isinstance(stage, Gains):
            self._launch("gain_rows", count * after, after, *whose, self._constant(stage.gains), source, target)
        elif isinstance(stage, Gate):
            ends = self._constant(stage.ends)
            self._launch("gate_rows", count * after, after, float(stage.width), *whose, ends, source, target)
        elif isinstance(stage, Scale):
            self._launch("scale_rows", count * after, after, self._constant(stage.weights), source, target)
        else:
            assert isinstance(stage, Centre)
            self._launch("centre_rows", count, after, source, target)

    def _transform(self, stage: Transform, count: int, source: Any, target: Any) -> None:
        passes, roots, bins, frequencies = self._derived(stage)
        here, there = self.sequences
        used, columns = stage.weights.shape
        tones, terms = stage.response.shape
        times = stage.length or used
        slots = stage.length or tones
        in_time = (
            stage.samples,
            stage.channels,
            stage.first,
            used,
            columns,
            terms,
            times,
            self._constant(stage.weights),
        )
        in_frequency = (tones, terms, slots, self._constant(stage.response, np.complex64))
        if stage.backwards:
            self._launch("load_spectra", count * terms * slots, *in_frequency, frequencies, source, here)
        else:
            self._launch("load_samples", count * terms * times, *in_time, source, here)
        span = 1
        for radix in passes:
            self._launch("fft_pass", count * terms * times, stage.length, radix, span, roots, here, there)
            here, there = there, here
            span *= radix
        if not stage.length:
            shape = (tones, used, 1, tones) if stage.backwards else (used, tones, tones, 1)
            self._launch("matrix_pass", count * terms * shape[1], *shape, roots, here, there)
            here = there
        if stage.backwards:
            self._launch("store_samples", count * stage.widths[1], *in_time, here, target)
        else:
            self._launch("store_spectra", count * tones, *in_frequency, bins, here, target)
