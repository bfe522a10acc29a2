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
# From this tolerance on, a raster is padded about twofold. A node then sees its copies at a glancing angle, at which
# they count little. A line's copies count more, and it costs little to pad.
TWOFOLD_FROM = 1e-3
# The gap between a node and the nearest copy is no less than any node's depth, or than either of these.
GAP_SHARE = 0.85  # of the widest way across the raster to a node
LEAST_GAP = 64  # shortest wavelengths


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
            needed = round((self.widest + reach) / detectors.step) + 1
            self.length = fft.next_fast_len(max(needed, detectors.count, nodes.count * self._matched), real=True)
            self.waves = 2 * np.pi * fft.fftfreq(self.length, detectors.step)
        self.half = np.flatnonzero(np.abs(self.waves[: self.length // 2 + 1]) < highest)
        self.pairs = np.stack([self.half, -self.half % self.length])  # the bins of κ and of -κ
        self.beyond_band = np.setdiff1d(np.arange(self.length), self.pairs)

    @property
    def _matched(self) -> bool:
        return abs(self.nodes.step - self.detectors.step) * self.nodes.count < 1e-3 * self.nodes.step

    def evaluator(self) -> Callable[[Array], Array]:
        """From spectra along a first axis, which it may change, to values at the nodes."""
        offsets = self.nodes.values - self.detectors.first
        if self._matched and self.length > 1:
            shift = np.exp(1j * self.waves * offsets[0]).astype(np.complex64)[:, None]
            is_shifted = abs(offsets[0]) > 1e-6 * self.nodes.step

            def by_fft(spectra: Array) -> Array:
                if is_shifted:
                    spectra *= shift
                return np.asarray(fft.ifft(spectra, axis=0, overwrite_x=True)[: len(offsets)])

            return by_fft
        matrix = (np.exp(1j * np.outer(offsets, self.waves)) / self.length).astype(np.complex64)
        return lambda spectra: matrix @ spectra


def _fft_into(target: Array, values: Array) -> None:
    """Along the first axis, padded to the target's length."""
    target[: len(values)] = values
    target[len(values) :] = 0
    result = fft.fft(target, axis=0, overwrite_x=True)
    if not np.may_share_memory(result, target):  # SciPy works in place, but does not promise to
        target[:] = result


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
        depth = distances[-1] + bottom + guard  # what is left over above the raster reaches as far as sound has gone
        if tolerance >= TWOFOLD_FROM and raster[1].count > 1:
            gap = max(LEAST_GAP * 2 * np.pi / self.edge, bottom)
            reach = min(reach, max(GAP_SHARE * max(across), gap))
            depth = min(depth, max(distances[-1] + guard, bottom + gap))
        self.u, self.v = (_Side(*pair, reach, highest) for pair in zip(raster, nodes, strict=False))

        # A Kaiser-Bessel kernel (Beatty, Nishimura and Pauly, 2005), whose transform the signals are divided by.
        self.taps = max(3, math.ceil(math.log(0.5 / tolerance) / 1.8))
        shape = np.pi * math.sqrt((self.taps * (1 - 0.5 / OVERSAMPLING)) ** 2 - 0.8)
        lags = (np.arange(FRACTIONS)[:, None] + 0.5) / FRACTIONS + self.taps / 2 - 1 - np.arange(self.taps)
        kernel = special.i0(shape * np.sqrt(1 - (2 * lags / self.taps) ** 2)) / special.i0(shape)
        self.kernel = kernel.astype(np.float32)
        self.length = fft.next_fast_len(math.ceil(OVERSAMPLING * len(distances)) + 4 * self.taps, real=True)
        self.bin = 2 * np.pi / (self.length * travel.step)
        self.middle = distances[len(distances) // 2]
        root = np.sqrt(shape**2 - (self.taps * self.bin * (distances - self.middle) / 2) ** 2)
        self.weights = (fade * travel.step * root / np.sinh(root) * special.i0(shape) / self.taps).astype(np.float32)
        self.bins = np.arange(-self.taps, math.ceil(highest / self.bin) + self.taps)

        self.layers = fft.next_fast_len(math.ceil(depth / self.depths.step), real=True)
        pitch = 2 * np.pi / (self.layers * self.depths.step)
        self.along = (np.arange(math.ceil(highest / pitch)) * pitch).astype(np.float32)
        shift = np.exp(1j * self.along * self.depths.first)
        self._to_first_layer = (4 / self.depths.step * shift).astype(np.complex64)
        # What the rows of the matrices in `_blend` are taken from.
        taps = np.arange(self.taps, dtype=np.int32)
        self._columns = np.arange(len(self.u.half) * len(self.bins), dtype=np.int32)[:, None] + taps
        self._starts = self.taps * np.arange(len(self.u.half) * len(self.along) + 1, dtype=np.int32)
        self._room = (self.v.length, max(raster[0].count, nodes[0].count), max(len(self.bins), len(self.along)))
        counts = math.prod(self._room) + math.prod(each.count for each in nodes)
        checks.require_memory(8 * counts, "the Fourier method", "use fewer positions at a time, or a coarser grid")

    def __call__(self, signals: Callable[[int], Array], gains: Callable[[int], Array], tick: Tick) -> Array:
        """The image [u, v, w]. The ticks add up to 1.

        signals: gives those of one u, as [v, sample].
        gains: gives those by which the image is multiplied at one u, as [v, w].
        """
        u = self.u
        v = self.v
        room = np.empty(self._room, np.complex64)  # each κ_v's waves take the place of its spectra
        spectra = room[:, : u.detectors.count, : len(self.bins)]
        waves = room[:, : u.nodes.count, : len(self.along)]
        image = np.empty((u.nodes.count, v.nodes.count, self.depths.count), np.float32)
        along_u = u.evaluator()
        along_v = v.evaluator()

        def transform(row: int) -> None:
            _fft_into(spectra[:, row], self._in_time(signals(row)))

        def migrate(index: int) -> None:
            pair = v.pairs[:, index]
            planes = self._migrated([spectra[own] for own in pair], abs(v.waves[pair[0]]))
            for own, plane in zip(pair, planes, strict=True):
                waves[own, :, : plane.shape[1]] = along_u(plane)
                waves[own, :, plane.shape[1] :] = 0

        def evaluate(row: int) -> None:
            waves[v.beyond_band, row] = 0
            np.multiply(self._in_depth(along_v(waves[:, row])), gains(row), out=image[row])

        steps = (transform, u.detectors.count, 0.2), (migrate, len(v.half), 0.7), (evaluate, len(image), 0.1)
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
        kept = signals[:, self.kept]
        before = len(self.weights) // 2
        after = len(self.weights) - before
        padded = np.zeros((len(signals), self.length), np.float32)
        np.multiply(kept[:, before:], self.weights[before:], out=padded[:, :after])
        np.multiply(kept[:, :before], self.weights[:before], out=padded[:, self.length - before :])
        wrapped = self.bins % self.length
        is_negative = wrapped > self.length // 2
        spectra = fft.rfft(padded).take(np.minimum(wrapped, self.length - wrapped), axis=1)
        spectra[:, is_negative] = spectra[:, is_negative].conj()
        return np.asarray(spectra)

    def _in_depth(self, waves: Array) -> Array:
        """From [v, k_w] to the real part at the nodes, as [v, w]."""
        waves = waves * self._to_first_layer
        for start in range(self.layers, len(self.along), self.layers):  # only for nodes too far apart for the band
            some = waves[:, start : start + self.layers]
            waves[:, : some.shape[1]] += some
        return np.asarray(fft.ifft(waves, self.layers)[:, : self.depths.count].real)

    def _migrated(self, planes: list[Array], across: float) -> Array:
        """From [±κ_v, u, bin] to [±κ_v, κ_u, k_w]. The four signs of κ share their weights."""
        u = self.u
        highest = ROLL_OFF * self.edge
        count = np.count_nonzero(np.hypot(u.waves[u.half], across) < highest)
        along = self.along[np.hypot(self.along, across) < highest]
        k = np.sqrt((u.waves[:count] ** 2 + across**2).astype(np.float32)[:, None] + along**2)
        # The rows of κ_u ≥ 0, and those of κ_u < 0, whose opposites are the rows from 1 on.
        rising = slice(count)
        falling = slice(u.length - 1, u.length - count, -1)

        lowest = max(int(across / self.bin) - 1, 0)  # the bins under it hold only evanescent waves
        signs = np.empty((count, len(self.bins) - lowest, 4), np.complex64)
        signs[0] = 0
        for side, plane in enumerate(planes):
            along_u = fft.fft(plane[:, lowest:], u.length, axis=0)
            signs[:, :, side] = along_u[rising]
            signs[1:, :, 2 + side] = along_u[falling]
        values = self._blend(k, lowest) @ signs.view(np.float32).reshape(-1, 8)
        values = values.view(np.complex64).reshape(*k.shape, 4)

        factors = self._factors(k, along)
        result = np.empty((2, u.length, len(along)), np.complex64)
        result[:, count : u.length - count + 1] = 0
        for side, plane in enumerate(result):
            np.multiply(values[:, :, side], factors, out=plane[rising])
            np.multiply(values[1:, :, 2 + side], factors[1:], out=plane[falling])
        return result

    def _blend(self, k: Array, lowest: int) -> sparse.csr_array:
        """The matrix that interpolates from [κ_u, bin from `lowest` on] to the wavenumbers `k` [κ_u, k_w]."""
        bins = len(self.bins) - lowest
        places = np.minimum(k, np.float32(ROLL_OFF * self.edge))
        places *= FRACTIONS / self.bin
        ticks: Array = places.astype(np.int64 if len(self.bins) * FRACTIONS >= 2**31 else np.int32)
        ticks += (self.taps + 2 - 2 * lowest) * FRACTIONS // 2
        weights = self.kernel.take(ticks.ravel() & (FRACTIONS - 1), axis=0)
        first = ticks // FRACTIONS + bins * np.arange(len(k), dtype=np.int32)[:, None]
        columns = self._columns.take(first.ravel(), axis=0)
        starts = self._starts[: k.size + 1]
        return sparse.csr_array((weights.ravel(), columns.ravel(), starts), (k.size, len(k) * bins))

    def _factors(self, k: Array, along: Array) -> Array:
        """k_w/k, the band's roll-off, and the shift from the middle of the record."""
        gain = np.divide(along, k, out=np.full_like(k, 0.5), where=k > 0)  # only k_w ≥ 0 is summed, so 0 counts half
        gain *= filters.roll_off(k, self.edge, ROLL_OFF * self.edge)
        angle = k * np.float32(-self.middle)
        factors = np.empty(k.shape, np.complex64)
        np.multiply(gain, np.cos(angle), out=factors.real)
        np.multiply(gain, np.sin(angle), out=factors.imag)
        return factors
