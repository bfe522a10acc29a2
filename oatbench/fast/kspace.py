"""The k-space inversion for a raster in the plane w = 0, onto nodes along its own axes (u, v, w).

A plane wave with the wave vector (κ, k_w) reaches the raster with the wavenumber k = √(κ² + k_w²). So the image's
spectrum is 2 k_w/k times that of the signals at (κ, k), which is interpolated as in a non-uniform FFT.
"""

import math
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

import numpy as np
from scipy import fft, sparse, special

from oatbench import checks, filters
from oatbench.checks import Array
from oatbench.progress import Tick
from oatbench.resources import cores

OVERSAMPLING = 1.5  # of the frequencies
FRACTIONS = 2**14  # of a bin, at which the interpolation's weights are tabulated
ROLL_OFF = 1.25  # where the band ends, as a multiple of where it starts to fall
GUARD = 12  # shortest wavelengths, by which the samples kept outlast the nodes' distances


class Nodes(NamedTuple):
    """Evenly spaced, along one axis."""

    first: float
    step: float
    count: int  # type: ignore[assignment]

    @property
    def values(self) -> Array:
        return self.first + np.arange(self.count) * self.step


class _Side:
    """One direction of the raster, padded so that no copy of it is within `reach` of a node."""

    def __init__(self, detectors: Nodes, nodes: Nodes, reach: float, highest: float) -> None:
        self.detectors = detectors
        self.nodes = nodes
        ends = nodes.values[[0, -1]]
        self.widest = float(np.abs(np.subtract.outer(ends, detectors.values[[0, -1]])).max())
        self.length = 1
        self.waves = np.zeros(1)
        if detectors.count > 1:
            needed = math.ceil((self.widest + reach) / detectors.step) + 1
            self.length = fft.next_fast_len(max(needed, detectors.count, nodes.count * self._matched))
            self.waves = 2 * np.pi * fft.fftfreq(self.length, detectors.step)
        self.half = np.flatnonzero(np.abs(self.waves[: self.length // 2 + 1]) < highest)
        self.pairs = np.stack([self.half, -self.half % self.length])  # the bins of κ and of -κ

    @property
    def _matched(self) -> bool:
        return abs(self.nodes.step - self.detectors.step) * self.nodes.count < 1e-3 * self.nodes.step

    def evaluator(self) -> Callable[[Array], Array]:
        """From spectra along a first axis, which it may change, to values at the nodes."""
        offsets = self.nodes.values - self.detectors.first
        if self._matched and self.length > 1:
            shift = np.exp(1j * self.waves * offsets[0]).astype(np.complex64)[:, None]
            return lambda spectra: fft.ifft(np.multiply(spectra, shift, out=spectra), axis=0, overwrite_x=True)[
                : len(offsets)
            ]
        matrix = (np.exp(1j * np.outer(offsets, self.waves)) / self.length).astype(np.complex64)
        return lambda spectra: matrix @ spectra


class Inversion:
    """raster: the detectors along u and v. A line has one along v, and its object is taken as uniform that way.

    travel: the distance that sound has gone at each sample.
    nodes: the image's, along u, v and w, with w ≥ 0.
    shortest: the shortest wavelength that is kept whole.
    """

    def __init__(
        self, raster: list[Nodes], travel: Nodes, nodes: list[Nodes], shortest: float, tolerance: float
    ) -> None:
        self.depths = nodes[2]
        self.edge = min(2 * np.pi / shortest, 0.8 * np.pi / travel.step)
        highest = ROLL_OFF * self.edge
        guard = GUARD * 2 * np.pi / self.edge
        top, bottom = nodes[2].values[[0, -1]]
        across = [_Side(*pair, 0, highest).widest * (pair[0].count > 1) for pair in zip(raster, nodes, strict=False)]
        farthest = math.hypot(*across, bottom)
        distances = travel.values
        fade = filters.roll_off(np.maximum(top - distances, distances - farthest), guard / 2, guard) * (distances >= 0)
        self.kept = slice(int(np.argmax(fade > 0)), len(fade) - int(np.argmax(fade[::-1] > 0)))
        distances = distances[self.kept]
        fade = fade[self.kept]
        reach = math.sqrt(max(distances[-1] ** 2 - top**2, 0))
        self.u, self.v = (_Side(*pair, reach, highest) for pair in zip(raster, nodes, strict=False))

        # A Kaiser-Bessel kernel (Beatty, Nishimura and Pauly, 2005), whose transform the signals are divided by.
        self.taps = max(3, math.ceil(math.log(0.5 / tolerance) / 1.8))
        shape = np.pi * math.sqrt((self.taps * (1 - 0.5 / OVERSAMPLING)) ** 2 - 0.8)
        lags = (np.arange(FRACTIONS)[:, None] + 0.5) / FRACTIONS + self.taps / 2 - 1 - np.arange(self.taps)
        self.kernel = (special.i0(shape * np.sqrt(1 - (2 * lags / self.taps) ** 2)) / special.i0(shape)).astype(
            np.float32
        )
        self.length = fft.next_fast_len(math.ceil(OVERSAMPLING * len(distances)) + 4 * self.taps, real=True)
        self.bin = 2 * np.pi / (self.length * travel.step)
        self.middle = distances[len(distances) // 2]
        root = np.sqrt(shape**2 - (self.taps * self.bin * (distances - self.middle) / 2) ** 2)
        self.weights = (fade * travel.step * root / np.sinh(root) * special.i0(shape) / self.taps).astype(np.float32)
        self.bins = np.arange(-self.taps, math.ceil(highest / self.bin) + self.taps)

        # What lies above the raster is left over from the signals, and reaches as far as sound has gone.
        self.layers = fft.next_fast_len(math.ceil((distances[-1] + bottom + guard) / self.depths.step))
        pitch = 2 * np.pi / (self.layers * self.depths.step)
        self.along = (np.arange(math.ceil(highest / pitch)) * pitch).astype(np.float32)
        counts = (raster[0].count * len(self.bins) + nodes[0].count * nodes[2].count) * self.v.length
        checks.require_memory(8 * counts, "the Fourier method", "use fewer positions at a time, or a coarser grid")

    def __call__(self, signals: Array, tick: Tick) -> Array:
        """From signals [u, v, sample] to the image [u, v, w]. The ticks add up to 1."""
        u = self.u
        v = self.v
        depth = self.depths.count
        spectra = np.empty((v.length, len(signals), len(self.bins)), np.complex64)
        columns = np.zeros((v.length, u.nodes.count, depth), np.complex64)
        image = np.empty((u.nodes.count, v.nodes.count, depth), np.float32)
        along_u = u.evaluator()
        along_v = v.evaluator()

        def transform(row: int) -> None:
            spectra[:, row] = fft.fft(self._in_time(signals[row]), v.length, axis=0)

        def migrate(index: int) -> None:
            pair = v.pairs[:, index]
            waves = self._migrated(fft.fft(spectra[pair], u.length, axis=1), abs(v.waves[pair[0]]))
            columns[pair] = along_u(waves.reshape(u.length, -1)).reshape(-1, 2, depth).transpose(1, 0, 2)

        def evaluate(row: int) -> None:
            image[row] = along_v(columns[:, row].copy()).real

        steps = (transform, len(signals), 0.25), (migrate, len(v.half), 0.7), (evaluate, len(image), 0.05)
        pool = ThreadPoolExecutor(cores(), "oatbench-fourier")
        try:
            for step, count, share in steps:
                for _ in pool.map(step, range(count)):
                    tick(share / count)
        finally:
            pool.shutdown(cancel_futures=True)
        return image

    def _in_time(self, signals: Array) -> Array:
        """Spectra at `bins`, with time counted from `middle`."""
        weighted = signals[:, self.kept] * self.weights
        before = len(self.weights) // 2
        padded = np.zeros((len(signals), self.length), np.float32)
        padded[:, : weighted.shape[1] - before] = weighted[:, before:]
        padded[:, self.length - before :] = weighted[:, :before]
        wrapped = self.bins % self.length
        spectra = fft.rfft(padded)[:, np.minimum(wrapped, self.length - wrapped)]
        spectra[:, wrapped > self.length // 2] = spectra[:, wrapped > self.length // 2].conj()
        return spectra

    def _migrated(self, spectra: Array, across: float) -> Array:
        """From [±κ_v, κ_u, bin] to [κ_u, ±κ_v, depth]. The four signs of κ share their weights."""
        u = self.u
        bins = len(self.bins)
        pairs = u.pairs[:, np.hypot(u.waves[u.half], across) < ROLL_OFF * self.edge]
        along = self.along[np.hypot(self.along, across) < ROLL_OFF * self.edge]
        k = np.sqrt((u.waves[pairs[0]] ** 2 + across**2).astype(np.float32)[:, None] + along**2)
        gain = np.divide(along, k, out=np.full_like(k, 0.5), where=k > 0)  # only k_w ≥ 0 is summed, so 0 counts half
        gain *= filters.roll_off(k, self.edge, ROLL_OFF * self.edge) * (4 / self.depths.step)

        place = np.minimum(k, ROLL_OFF * self.edge) / self.bin + (self.taps / 2 + 1)
        first = place.astype(np.int32)
        weights = self.kernel.take(((place - first) * FRACTIONS).astype(np.int32).ravel(), axis=0)
        first += np.arange(len(k), dtype=np.int32)[:, None] * bins
        places = np.empty(weights.shape, np.int32)
        for tap in range(self.taps):
            np.add(first.ravel(), tap, out=places[:, tap])
        starts = np.arange(0, weights.size + 1, self.taps, dtype=np.int32)
        blend = sparse.csr_array((weights.ravel(), places.ravel(), starts), (k.size, len(k) * bins))
        four = np.ascontiguousarray(spectra[:, pairs].transpose(2, 3, 1, 0))
        values = (blend @ four.view(np.float32).reshape(-1, 8)).view(np.complex64).reshape(*k.shape, 4)

        angle = along * np.float32(self.depths.first) - k * np.float32(self.middle)
        turn = np.empty(k.shape, np.complex64)
        turn.real = gain * np.cos(angle)
        turn.imag = gain * np.sin(angle)
        padded = np.zeros((4, len(k), self.layers), np.complex64)
        for start in range(0, len(along), self.layers):  # more than once only for nodes too far apart for the band
            some = slice(start, start + self.layers)
            padded[:, :, : len(along[some])] += values[:, some].transpose(2, 0, 1) * turn[:, some]
        layers = fft.ifft(padded, overwrite_x=True)[:, :, : self.depths.count].reshape(2, 2, len(k), -1)
        result = np.zeros((u.length, 2, self.depths.count), np.complex64)
        result[pairs] = layers.transpose(0, 2, 1, 3)
        return result
