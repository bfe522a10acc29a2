"""Gather and spread. `oatbench.sums.plan` defines both, and the tables."""

from collections.abc import Iterator

import numpy as np
from scipy import ndimage, sparse

from oatbench.backend import Plan, Sink, Source, Tick
from oatbench.checks import Array
from oatbench.sums.beam import Beam
from oatbench.sums.plan import chebyshev_nodes
from oatbench.vectors import stack_rows
from reference_cpu.nodes import CHUNK, node_chunks

BATCH_VALUES = 2**21


def gather(plan: Plan, source: Source, tick: Tick) -> Array:
    image = np.zeros(plan.shape)
    for rows, groups in _batches(plan):
        traces = dict(zip(rows, np.asarray(source(rows), float), strict=True))
        if plan.tables is None:
            for part, nodes, share in node_chunks(plan.shape, CHUNK, plan.aspect):
                for q, trace in traces.items():
                    offsets = nodes - plan.positions[q]
                    terms = (plan.beam or Beam()).terms(plan.weights(q, offsets), _read(plan, q, trace, offsets))
                    image.reshape(-1)[part] += terms.sum(axis=-1)
                tick(share * len(rows))
            continue
        for group in groups:
            layout = _Layout(plan.take(group))
            table = layout.prefilter(sum(layout.tabulate(i, traces[q]) for i, q in enumerate(group)))
            for part, blend in layout.blends():
                image.reshape(-1, plan.shape[2])[part] += blend @ table.reshape(-1, plan.shape[2])
            tick(len(group))
    return image


def spread(plan: Plan, image: Array, sink: Sink, tick: Tick) -> Array:
    image = np.ascontiguousarray(image, float)
    results = []
    for rows, groups in _batches(plan):
        block = np.zeros((len(rows), plan.samples, plan.channels))
        traces = dict(zip(rows, block, strict=True))
        if plan.tables is None:
            for part, nodes, share in node_chunks(plan.shape, CHUNK, plan.aspect):
                for q, trace in traces.items():
                    offsets = nodes - plan.positions[q]
                    _write(plan, q, trace, offsets, image.reshape(-1, 1)[part] * plan.weights(q, offsets))
                tick(share * len(rows))
        else:
            for group in groups:
                layout = _Layout(plan.take(group))
                columns = image.reshape(-1, plan.shape[2])
                table = layout.prefilter(sum(blend.T @ columns[part] for part, blend in layout.blends()))
                for i, q in enumerate(group):
                    layout.untabulate(i, table, traces[q])
                tick(len(group))
        results.append((rows, sink(block)))
    return stack_rows(len(plan), results)


def _batches(plan: Plan) -> Iterator[tuple[Array, list[Array]]]:
    for groups in plan.batches(max(1, BATCH_VALUES // (plan.samples * plan.channels)), len(plan)):
        yield np.concatenate(groups), groups


def _read(plan: Plan, detector: int, trace: Array, offsets: Array) -> Array:
    distances, gain = plan.travel(detector, offsets)
    if plan.pieces:
        return np.asarray(gain * plan.pieces.read(trace, (distances - plan.start) / plan.step, distances)[..., None])
    index, fraction = plan.locate(distances)
    if plan.cubic is not None:
        weights = np.polynomial.polynomial.polyval(fraction, plan.cubic.T)
        return np.sum([weight[..., None] * trace[index - 1 + t] for t, weight in enumerate(weights)], axis=0)
    return gain * (trace[index] + fraction[..., None] * (trace[index + 1] - trace[index]))


def _write(plan: Plan, detector: int, trace: Array, offsets: Array, values: Array) -> None:
    """The transpose of `_read`, added to `trace`."""
    distances, gain = plan.travel(detector, offsets)
    index, fraction = plan.locate(distances.ravel())
    weights = (
        [1 - fraction, fraction] if plan.cubic is None else np.polynomial.polynomial.polyval(fraction, plan.cubic.T)
    )
    for channel, value in zip(trace.T, (gain * values).reshape(-1, plan.channels).T, strict=True):
        for t, weight in enumerate(weights, 1 - len(weights) // 2):
            channel += np.bincount(index + t, value * weight, plan.samples)


class _Layout:
    """The tables [layer, row, z] of one group of detectors."""

    def __init__(self, plan: Plan) -> None:
        assert plan.tables
        self.plan = plan
        self.tables = plan.tables
        self.fan = plan.tables.fans[0]
        self.first, self.rows = (int(values[0]) for values in plan.row_range())
        self.nodes = chebyshev_nodes(int(self.fan.layers))
        self.directions = self.fan.directions(self.nodes)

    def _offsets(self, detector: int, rows: Array, direction: Array) -> Array:
        """r - r_q as [row, z, 3], for the points that lie in a horizontal direction."""
        offsets = np.empty((len(rows), self.plan.shape[2], 3))
        offsets[..., :2] = ((self.first + rows) * self.tables.step)[:, None, None] * direction
        offsets[..., 2] = np.arange(self.plan.shape[2]) * self.plan.aspect[2] - self.plan.positions[detector, 2]
        return offsets

    def _weights(self, detector: int, direction: Array) -> Array:
        if self.plan.weighting != "sir":
            return self.plan.weights(detector, self._offsets(detector, np.arange(self.rows), direction))
        below, past = np.divmod(np.arange(self.rows), self.tables.knot)
        knots = np.arange(below[-1] + 2) * self.tables.knot
        weights = self.plan.weights(detector, self._offsets(detector, knots, direction))
        return weights[below] + (past / self.tables.knot)[:, None, None] * np.diff(weights, axis=0)[below]

    def tabulate(self, detector: int, trace: Array) -> Array:
        values = _read(self.plan, detector, trace, self._offsets(detector, np.arange(self.rows), self.directions[0]))
        return np.array([(values * self._weights(detector, way)).sum(axis=-1) for way in self.directions])

    def untabulate(self, detector: int, table: Array, trace: Array) -> None:
        parts = [layer[..., None] * self._weights(detector, self.directions[j]) for j, layer in enumerate(table)]
        offsets = self._offsets(detector, np.arange(self.rows), self.directions[0])
        _write(self.plan, detector, trace, offsets, np.sum(parts, axis=0))

    def prefilter(self, table: Array | int) -> Array:
        taps = np.concatenate([self.tables.prefilter[:0:-1], self.tables.prefilter])
        return ndimage.correlate1d(np.reshape(table, (len(self.nodes), self.rows, -1)), taps, axis=1, mode="constant")

    def blends(self) -> Iterator[tuple[slice, sparse.csr_array]]:
        """Sparse matrices that take the stacked layers' rows to runs of columns."""
        taps = self.tables.taps
        layers = len(self.nodes)
        for part, columns, _ in node_chunks(
            (*self.plan.shape[:2], 1), 64 * CHUNK // self.plan.shape[2], self.plan.aspect
        ):
            dx, dy = (columns[:, :2] - self.fan.foot).T
            row, fraction = np.divmod(np.hypot(dx, dy) / self.tables.step - self.first - (taps - 2) / 2, 1)
            weights = np.vander(fraction, taps, increasing=True) @ self.tables.pieces.T
            values = self._lagrange(dx, dy)[:, :, None] * weights[:, None, :]
            index = row.astype(int)[:, None, None] + self.rows * np.arange(layers)[:, None] + np.arange(taps)
            starts = np.arange(len(row) + 1) * layers * taps
            yield part, sparse.csr_array((values.ravel(), index.ravel(), starts), (len(row), layers * self.rows))

    def _lagrange(self, dx: Array, dy: Array) -> Array:
        """Each layer's share of each column."""
        hx, hy = self.fan.heading
        psi = np.arctan2(hx * dy - hy * dx, hx * dx + hy * dy)
        t = np.clip(((np.cos(psi) if self.fan.even else psi) - self.fan.middle) / self.fan.half, -1, 1)
        vander = np.polynomial.chebyshev.chebvander
        degree = len(self.nodes) - 1
        return vander(t, degree) @ np.linalg.inv(vander(self.nodes, degree))
