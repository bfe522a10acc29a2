"""The paper's sums. `oatbench.sums.jobs` defines each."""

import itertools
from collections.abc import Iterator

import numpy as np

from oatbench.backend import BackprojectionJob, RadonJob, SpectraJob, Tick
from oatbench.checks import Array
from oatbench.sums.jobs import NEAREST
from reference_cpu.nodes import CHUNK, length, node_chunks


def backproject(job: BackprojectionJob, signals: Array, tick: Tick) -> Array:
    image = np.zeros(job.shape)
    padded = np.pad(np.asarray(signals, float), ((0, 0), (2, 2)))
    for part, nodes, share in node_chunks(job.shape):
        total = image.reshape(-1)[part]
        for trace, position, frame in zip(padded, job.positions, job.frames, strict=True):
            offsets = nodes - position
            distance = length(offsets)
            delay = np.clip((distance - job.start) / job.step + 2, 0, len(trace) - 2)
            k = delay.astype(np.intp)
            rise = trace[k + 1] - trace[k]
            p = trace[k] + (delay - k) * rise
            slope = rise / job.step
            d = np.maximum(distance, NEAREST)
            if job.formula == "fbp":
                total += 2 * p / d + slope
            elif job.formula == "ubp":
                total += (p - distance * slope) * (offsets @ frame[2]) / d**3
            else:
                total += p
            tick(share)
    return image


def _cap_corners(job: RadonJob, tick: Tick) -> Iterator[tuple[int, int, Array, Array]]:
    """For each detector and sample: the flat indices of the nodes around the cap's points, and their weights."""
    shape = np.array(job.shape)[:, None]
    for q, (position, frame, depth) in enumerate(zip(job.positions, job.frames, job.depths, strict=True)):
        for k in range(job.samples):
            rings = job.rings[job.offsets[k] : job.offsets[k + 1]]
            rings = rings[rings[:, 0] ** 2 + (rings[:, 1] - depth) ** 2 < job.support**2]
            if len(rings):
                counts = rings[:, 3].astype(int)
                radius, height, area, points = np.repeat(rings, counts, axis=0).T
                phi = 2 * np.pi * (np.arange(counts.sum()) - np.repeat(np.cumsum(counts) - counts, counts)) / points
                r = position[:, None] + frame.T @ np.array([radius * np.cos(phi), radius * np.sin(phi), height])
                inside = ((r > -1) & (r < shape)).all(axis=0)
                r = r[:, inside]
                area = area[inside]
                below = np.floor(r)
                sides = np.array([1 - (r - below), r - below])
                nodes = np.array([below, below + 1], np.intp)
                sides *= (nodes >= 0) & (nodes < shape)
                nodes = np.clip(nodes, 0, shape - 1)
                for i, j, m in itertools.product((0, 1), repeat=3):
                    flat = (nodes[i, 0] * job.shape[1] + nodes[j, 1]) * job.shape[2] + nodes[m, 2]
                    yield q, k, flat, area * sides[i, 0] * sides[j, 1] * sides[m, 2]
            tick(1 / job.samples)


def radon(job: RadonJob, image: Array, tick: Tick) -> Array:
    values = np.asarray(image, float).ravel()
    data = np.zeros((len(job), job.samples))
    for q, k, flat, weights in _cap_corners(job, tick):
        data[q, k] += (weights * values[flat]).sum()
    return data


def radon_adjoint(job: RadonJob, data: Array, tick: Tick) -> Array:
    image = np.zeros(job.shape)
    for q, k, flat, weights in _cap_corners(job, tick):
        np.add.at(image.reshape(-1), flat, weights * data[q, k])
    return image


def _responses(job: SpectraJob, tick: Tick) -> Iterator[tuple[int, slice, Array]]:
    """Blocks [voxel, frequency] of each detector's rows of the system matrix, without the pulse."""
    for part, nodes, share in node_chunks(job.shape, 8 * CHUNK // len(job.cycles)):
        for q, (position, frame) in enumerate(zip(job.positions, job.frames, strict=True)):
            offsets = nodes - position
            distance = length(offsets)[:, None]
            d = np.maximum(distance, NEAREST)
            h = np.exp(-2j * np.pi * job.cycles * distance) / d
            for edge, direction in zip(job.size or (), frame, strict=False):
                h *= np.sinc(job.cycles * edge * (offsets @ direction)[:, None] / d)
            yield q, part, h
            tick(share)


def spectra(job: SpectraJob, image: Array, tick: Tick) -> Array:
    values = np.asarray(image, float).ravel()
    data = np.zeros((len(job), len(job.cycles)), complex)
    for q, part, h in _responses(job, tick):
        data[q] += job.pulse * (values[part] @ h)
    return data


def spectra_adjoint(job: SpectraJob, data: Array, tick: Tick) -> Array:
    image = np.zeros(job.shape)
    for q, part, h in _responses(job, tick):
        image.reshape(-1)[part] += (h @ (job.pulse * data[q].conj())).real
    return image
