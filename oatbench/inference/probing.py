"""Backprojecting at scattered points that crowd where the sound comes from.

A sum over an image can then be had from some ten thousand points, however large the volume and small its sources.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy  # which imports its slow subpackages when they are first used
from scipy import ndimage

from oatbench.checks import Array
from oatbench.geometry import Acquisition
from oatbench.geometry.rays import travel

FIRST_CELLS = 8192
NEW_CELLS = 6144  # in each round of splitting
MEDIUM_NODES = {1: 65, 2: 21, 3: 9}  # along each axis, by the number of axes


class Points(NamedTuple):
    places: Array  # (N, 3)
    weights: Array  # the share of the box that each stands for


class Prober:
    """For the detectors `rows` of an acquisition, which look along `normals`, and for points within `box` (3, 2)."""

    def __init__(self, acquisition: Acquisition, rows: Array, normals: Array, box: Array) -> None:
        self._acquisition = acquisition
        self._box = box
        self._middle = box.mean(axis=1)  # lengths are taken from here, so that float32 holds them
        self._positions = (acquisition.detectors.positions[rows] - self._middle).astype(np.float32)
        self._normals = normals.astype(np.float32)
        has_speeds = acquisition.medium and acquisition.medium.speed_range
        self._detours = _detours(acquisition, rows, box) if has_speeds else None

    def read(self, traces: Array, places: Array, per_sample: float = 1) -> Array:
        """[..., detector, place]: each trace at each place's delay, times the cosine under which it sees the place.

        traces: [..., detector, time], with `per_sample` values for each of the acquisition's samples.
        """
        points = (places - self._middle).astype(np.float32)
        squares = np.zeros((len(self._positions), len(points)), np.float32)
        for along, own in zip(points.T, self._positions.T, strict=True):
            squares += (along - own[:, None]) ** 2
        distances = np.sqrt(squares, out=squares)
        ahead = np.einsum("qi,pi->qp", self._normals, points) - (self._normals * self._positions).sum(1)[:, None]
        cosines = np.maximum(ahead, 0) / (distances + 1e-9)
        if self._detours:
            distances += self._detours(places).T

        acquisition = self._acquisition
        padded = np.pad(traces, [(0, 0)] * (traces.ndim - 1) + [(1, 1)])
        length = padded.shape[-1]
        start = acquisition.t0 * acquisition.sampling_rate * per_sample - 1.5
        indices = (distances * (per_sample / acquisition.sample_length) - start).clip(0, length - 1).astype(np.int32)
        indices += length * np.arange(len(indices), dtype=np.int32)[:, None]
        return np.asarray(padded.reshape(*traces.shape[:-2], -1).take(indices, axis=-1) * cosines)

    def points(self, envelopes: Array, finest: float) -> Points:
        """One at random in each cell of the box. The loudest cells are split again and again, down to `finest`."""
        extent = np.diff(self._box)[:, 0]
        wide = extent > 0
        size = max(finest, float(extent[wide].prod() / FIRST_CELLS) ** (1 / wide.sum()))
        counts = np.ceil(extent / size).clip(1).astype(int)
        sides = extent / counts
        middles = self._box[:, 0] + sides * (np.indices(counts.tolist()).reshape(3, -1).T + 0.5)
        share = 1 / len(middles)
        corners = (np.indices((1 + wide).tolist()).reshape(3, -1).T - 0.5) * wide

        random = np.random.default_rng(0)
        places = []
        weights = []
        while len(middles):
            is_split = np.zeros(len(middles), bool)
            if sides.max() > 1.5 * finest:
                loudness = self._loudness(envelopes, middles, float(np.linalg.norm(sides)))
                is_split[np.argsort(-loudness)[: NEW_CELLS // len(corners)]] = True
            whole = middles[~is_split]
            places.append(whole + sides * random.uniform(-0.5, 0.5, whole.shape))
            weights.append(np.full(len(whole), share))
            sides = sides / 2
            share /= len(corners)
            middles = (middles[is_split, None] + sides * corners).reshape(-1, 3)
        return Points(np.concatenate(places), np.concatenate(weights))

    def _loudness(self, envelopes: Array, middles: Array, diagonal: float) -> Array:
        """The most that the image can reach within each cell."""
        samples = 1 + round(0.7 * diagonal / self._acquisition.sample_length)
        widened = ndimage.maximum_filter1d(envelopes, samples).astype(np.float32)
        return np.asarray(self.read(widened, middles).sum(axis=0))


def _detours(acquisition: Acquisition, rows: Array, box: Array) -> Callable[[Array], Array]:
    """A function of places that gives by how much the medium lengthens each detector's path. It varies slowly."""
    wide = np.diff(box)[:, 0] > 0
    count = MEDIUM_NODES[int(wide.sum())]
    axes = [np.linspace(low, high, count if high > low else 1) for low, high in box]
    nodes = np.stack(np.meshgrid(*axes, indexing="ij"), -1).squeeze()
    detours = []
    for position in acquisition.detectors.positions[rows]:
        path, _ = travel(acquisition, position, nodes)
        detours.append(path - np.linalg.norm(nodes - position, axis=-1))
    wide_axes = [axis for axis in axes if len(axis) > 1]
    between = scipy.interpolate.RegularGridInterpolator(wide_axes, np.stack(detours, -1), "linear", False, None)
    return lambda places: between(places[:, wide])
