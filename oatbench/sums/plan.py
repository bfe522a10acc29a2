"""The fast kernels' one sum, gather, and its transpose, spread. Lengths are in voxels."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from oatbench.checks import Array
from oatbench.geometry.grid import box_distances
from oatbench.sums.beam import Beam
from oatbench.sums.jobs import NEAREST, Job
from oatbench.sums.paths import Paths
from oatbench.sums.pieces import Pieces

PREFILTER_REACH = 2  # rows on each side
MAX_LAYERS = 32
MAX_CHANNELS = 32
CUBIC_CLEARANCE = 32  # voxels

# Oversampled traces are too large to hold at once, so they are made and used a batch at a time.
Source = Callable[[Array], Array]  # detector indices -> traces [detector, sample, channel]
Sink = Callable[[Array], Array]  # traces [detector, sample, channel] -> [detector, ...]


@dataclass(frozen=True, eq=False)
class Fans:
    """How each detector sees the columns. Every field has one entry per detector.

    Detectors of one `group` agree in all of these and share their tables. A column at azimuth ψ from
    `heading` has the coordinate t = cos ψ where the weights are `even` in ψ, and t = ψ otherwise. One
    table, a layer, is built for each of `layers` Chebyshev nodes of t in ``middle ± half``.
    """

    group: Array
    foot: Array  # (Q, 2): the detector's x and y
    heading: Array  # (Q, 2), of length 1
    even: Array
    middle: Array
    half: Array
    layers: Array

    def __getitem__(self, rows: Array | int) -> "Fans":
        return Fans(**{name: values[rows] for name, values in vars(self).items()})

    def directions(self, nodes: Array) -> Array:
        """Horizontal unit vectors (..., J, 2) for nodes (..., J) in [-1, 1]."""
        t = self.middle[..., None] + self.half[..., None] * nodes
        psi = np.where(self.even[..., None], np.arccos(np.clip(t, -1, 1)), t)
        angle = psi + np.arctan2(self.heading[..., 1], self.heading[..., 0])[..., None]
        return np.stack([np.cos(angle), np.sin(angle)], axis=-1)


def chebyshev_nodes(count: int) -> Array:
    return np.cos((np.arange(count) + 0.5) * np.pi / count)


@dataclass(frozen=True, eq=False)
class Tables:
    """Gather by tables: a column along z depends on (x, y) only through its horizontal distance ρ.

    1. Tabulate T[i][z], the sum at ρ = (first + i) * step, with `first` from `Plan.row_range`.
       Weights that need sines are evaluated on every `knot`-th row and are linear in between.
    2. Filter along i with the symmetric `prefilter`, whose centre comes first; rows outside are zero.
    3. With u = ρ/step - first - (taps - 2)/2, add Σ_t weight_t(frac u) T[floor u + t] to each column.
       weight_t is the polynomial ``pieces[t]``, lowest power first, times the layer's Lagrange factor.
    """

    step: float
    pieces: Array
    prefilter: Array
    knot: int
    fans: Fans

    @property
    def taps(self) -> int:
        return len(self.pieces)


@dataclass(frozen=True, eq=False)
class Plan(Job):
    """image(r) = Σ_q Σ_m w_m(q, r) · trace[q, :, m](|r - r_q|), with the trace linear between samples.

    Sample i lies at distance ``start + i * step``. Distances past either end take the end sample.
    `weighting` is "none" (w = 1), "cosine" (w = n·(r - r_q)) or "sir"
    (w_m = sinc(apertures[m, 0] X/d) sinc(apertures[m, 1] Y/d), sinc x = sin πx/πx).
    Without `tables` the sum is evaluated voxel by voxel.

    A backend that `takes_cubic` may get `cubic` in a gather without tables or SIR, and the operators of one that
    `takes_series` also spread with it. The trace is then
    Σ_t weight_t(frac u) trace[floor u - 1 + t] at the position u, where weight_t is the polynomial
    ``cubic[t]``, lowest power first. No voxel then lies beyond the trace, or within CUBIC_CLEARANCE of a detector.

    A backend that `takes_paths` may get `paths`, which change the distances and the weights. Only `Flat` ones come with
    tables, whose axis is then their normal.

    A backend that `takes_beams` may get a `beam`, in a plan without tables or SIR.

    A backend that has `vectors` may get `pieces`, in a gather without tables or SIR. They then say what a trace is.

    A gather may add the relative RMS error `leeway`, by whatever makes it faster. An error in a distance counts by
    the traces' RMS `wavenumber`, in radians for each unit of length.
    """

    start: float
    step: float
    samples: int
    weighting: str
    apertures: Array  # (M, 2)
    tables: Tables | None = None
    cubic: Array | None = None  # (4, 4)
    paths: Paths | None = None
    beam: Beam | None = None
    pieces: Pieces | None = None
    leeway: float = 0.0
    wavenumber: float = 0.0

    @classmethod
    def of(cls, job: Job, **fields: Any) -> Self:
        """With one channel, unless it is given `apertures`."""
        fields.setdefault("apertures", np.zeros((1, 2)))
        return cls(**vars(job), **fields)

    @property
    def channels(self) -> int:
        return len(self.apertures)

    @property
    def taps(self) -> int:
        """Of a blend of the tables' rows, or else of a trace's samples."""
        if self.tables:
            return self.tables.taps
        return 2 if self.cubic is None else int(self.cubic.any(axis=1).sum())

    @property
    def weighs_columns(self) -> bool:
        """Whether each detector has two layers to itself for its cosine. One table without weights then gives the same
        sum, if each voxel's blend is multiplied by the cosine."""
        if self.weighting != "cosine" or not self.tables:
            return False
        fans = self.tables.fans
        return bool(fans.layers.mean() > 1.3 and len(np.unique(fans.group)) == len(self))

    def take(self, rows: Array) -> Self:
        tables = self.tables and replace(self.tables, fans=self.tables.fans[rows])
        return replace(super().take(rows), tables=tables, paths=self.paths and self.paths.take(rows))

    def slab(self, planes: range, axis: int) -> Self:
        """The same sum on those planes of nodes across `axis`, which is not that of any tables."""
        place = planes.start * self.aspect[axis]
        shift = place * np.eye(3)[axis]
        tables = self.tables
        if tables:
            tables = replace(tables, fans=replace(tables.fans, foot=tables.fans.foot - shift[:2]))
        shape = (*self.shape[:axis], len(planes), *self.shape[axis + 1 :])
        paths = self.paths and self.paths.from_plane(planes.start, axis, place)
        return replace(self, shape=shape, positions=self.positions - shift, tables=tables, paths=paths)

    def order(self) -> Array:
        """Group by group, with groups at the same heights, whose tables share their delays, next to each other."""
        if not self.tables:
            return super().order()
        group = self.tables.fans.group
        height = self.positions[:, 2].astype(np.float32)
        lowest = np.full(group.max() + 1, np.inf)
        np.minimum.at(lowest, group, height)
        return np.lexsort((height, group, lowest[group]))

    def groups(self) -> list[Array]:
        """The detectors that share tables; without tables, all in one group."""
        order = self.order()
        return np.split(order, np.flatnonzero(np.diff(self.tables.fans.group[order])) + 1) if self.tables else [order]

    def batches(self, detectors: int, layers: int) -> Iterator[list[Array]]:
        """Groups, packed to at most that many detectors and, where more than one group, layers."""
        batch: list[Array] = []
        held = stacked = 0
        for group in self.groups():
            need = int(self.tables.fans.layers[group[0]]) if self.tables else 0
            for start in range(0, len(group), detectors):
                part = group[start : start + detectors]
                if batch and (held + len(part) > detectors or stacked + need > layers):
                    yield batch
                    batch = []
                    held = 0
                    stacked = 0
                batch.append(part)
                held = held + len(part)
                stacked = stacked + need
        yield batch

    def row_range(self) -> tuple[Array, Array]:
        """Each detector's first table row and its number of rows."""
        assert self.tables
        near, far = box_distances(self.tables.fans.foot, self.corner[:2])
        margin = PREFILTER_REACH + self.tables.taps
        # The odd offset keeps round distances clear of a tie, so that every backend starts at the same row.
        first = np.floor(near / self.tables.step + 0.137).astype(int) - margin
        return first, np.ceil(far / self.tables.step).astype(int) + margin + 1 - first

    def weights(self, detector: int, offsets: Array) -> Array:
        """w as (..., M) for offsets r - r_q of shape (..., 3)."""
        cone = self.beam and self.beam.cone
        if self.weighting == "none" and not cone:
            return np.ones(1)
        local = offsets @ self.frames[detector].T
        if cone:
            within = cone.weights(local[..., 2:] / np.maximum(np.linalg.norm(offsets, axis=-1, keepdims=True), 1e-3))
            return within * local[..., 2:] if self.weighting == "cosine" else within
        if self.weighting == "cosine":
            return local[..., 2:]
        local = local / np.maximum(np.linalg.norm(offsets, axis=-1, keepdims=True), NEAREST)
        return np.sinc(local[..., :1] * self.apertures[:, 0]) * np.sinc(local[..., 1:2] * self.apertures[:, 1])

    def travel(self, detector: int, offsets: Array) -> tuple[Array, Array]:
        """Where offsets r - r_q of shape (..., 3) read the trace, and by what `paths` multiply it, as (..., 1)."""
        distances = np.sqrt(offsets[..., 0] ** 2 + offsets[..., 1] ** 2 + offsets[..., 2] ** 2)
        if self.paths is None:
            return distances, np.ones(1)
        stretch = self.paths.stretch(detector, self.positions[detector], offsets)
        return stretch * distances, stretch[..., None] ** self.paths.power

    def locate(self, distances: Array) -> tuple[Array, Array]:
        """The sample at or before each distance, and the fraction towards the next."""
        spare = int(self.cubic is not None)
        position = np.clip((distances - self.start) / self.step, spare, self.samples - 1 - spare)
        index = np.minimum(position.astype(np.intp), self.samples - 2 - spare)
        return index, position - index
