"""Launches `cpu_paper.cl`. A CPU works on the host's own arrays, so it needs no textures or constant memory."""

import math
from typing import Any, cast

import numpy as np

from kernels_cl.runtime import OpenCLRuntime
from oatbench.checks import Array
from oatbench.device.memory import Workspace
from oatbench.device.paper import FORMULAS, element_of, launch_in_pieces, parts_of, tones_of
from oatbench.device.records import pack_detectors
from oatbench.errors import InputError
from oatbench.progress import Tick
from oatbench.sums.jobs import BackprojectionJob, RadonJob, SpectraJob

# As in the kernels.
BLOCK = 8
TONES = 16
DETECTORS = 64  # at a time, whose signals then stay in the second-level cache
VOXELS = 2**14  # at a time in `spectra`, which keeps the sums in float32 short
APART = 3.6  # voxels; points that far apart, more than two diagonals of a cell, touch no voxel in common


def _program(space: Workspace) -> tuple[Any, int]:
    lanes = cast(OpenCLRuntime, space.runtime).lanes
    return space.runtime.program("paper on a CPU", (("LANES", lanes),)), lanes


def backproject(space: Workspace, budget: int, job: BackprojectionJob, signals: Array, tick: Tick) -> Array:
    program, lanes = _program(space)
    buffer, image = space.output(job.shape)
    records = pack_detectors(job)
    timing = [FORMULAS.index(job.formula), float(job.start), float(1 / job.step), signals.shape[1]]
    for part in parts_of(len(job), DETECTORS):
        with space.passing():
            count = part.stop - part.start
            padded = space.copy(np.pad(signals[part], ((0, 0), (2, 2))))
            arguments = [*job.shape, space.copy(records[part]), count, *timing, padded, buffer]
            threads = -(-image.size // (BLOCK * lanes))
            launch_in_pieces(space, program, "backproject", threads, count * BLOCK, arguments, tick, count)
    space.runtime.read(buffer, image)
    return image


def _bordered(job: RadonJob) -> tuple[int, ...]:
    shape = tuple(n + 2 for n in job.shape)
    if math.prod(shape) >= 2**31:
        raise InputError("the grid is too large for the paper's interpolation kernel on a CPU; use the fast kernel")
    return shape


def _visit_caps(space: Workspace, backwards: bool, job: RadonJob, data: Any, volume: Any, tick: Tick) -> None:
    filled = np.flatnonzero(np.diff(job.offsets))
    radii = np.hypot(*job.rings[job.offsets[filled], :2].T)
    run = min(job.samples, max(8, math.ceil(APART / np.min(np.diff(radii) / np.diff(filled), initial=APART))))
    program = _program(space)[0]
    counter = space.empty(4)
    detectors = space.upload(pack_detectors(job))
    caps = job.support, space.upload(job.rings), space.upload(job.offsets, np.int32), job.samples, counter, data, volume
    for q, depth in enumerate(job.depths.tolist()):
        for turn in range(2):
            space.runtime.clear(counter, 4)
            workers = cast(OpenCLRuntime, space.runtime).units
            space.launch(
                program, "visit_caps", 4 * workers, backwards, turn, run, *job.shape, detectors, q, depth, *caps
            )
        space.runtime.finish()
        tick(1)


def radon(space: Workspace, budget: int, job: RadonJob, image: Array, tick: Tick) -> Array:
    buffer, data = space.output((len(job), job.samples))
    volume = np.zeros(_bordered(job), np.float32)
    volume[1:-1, 1:-1, 1:-1] = image
    _visit_caps(space, False, job, buffer, space.upload(volume), tick)
    space.runtime.read(buffer, data)
    return data


def radon_adjoint(space: Workspace, budget: int, job: RadonJob, data: Array, tick: Tick) -> Array:
    buffer, volume = space.output(_bordered(job))
    _visit_caps(space, True, job, space.upload(data), buffer, tick)
    space.runtime.read(buffer, volume)
    return volume[1:-1, 1:-1, 1:-1].copy()


def _shared(space: Workspace, job: SpectraJob) -> list[Any]:
    detectors = space.upload(pack_detectors(job))
    tones = space.upload(tones_of(job, slice(None)))
    return [*job.shape, detectors, *element_of(job), len(job.cycles), tones]


def spectra(space: Workspace, budget: int, job: SpectraJob, image: Array, tick: Tick) -> Array:
    program, lanes = _program(space)
    shared = _shared(space, job)
    voxels = space.upload(image)
    buffer, data = space.output((len(job), len(job.cycles)), np.complex64)
    threads = len(job) * -(-len(job.cycles) // TONES)
    for run in parts_of(image.size, VOXELS):
        arguments = [*shared, run.start, run.stop, voxels, buffer]
        done = len(job) * (run.stop - run.start) / image.size
        launch_in_pieces(space, program, "spectra", threads, TONES * VOXELS / lanes, arguments, tick, done)
    space.runtime.read(buffer, data)
    return data


def spectra_adjoint(space: Workspace, budget: int, job: SpectraJob, data: Array, tick: Tick) -> Array:
    program, lanes = _program(space)
    shared = _shared(space, job)
    buffer, image = space.output(job.shape)
    values = space.upload(data * job.pulse.conj(), np.complex64)
    threads = -(-image.size // lanes)
    for part in parts_of(len(job), VOXELS // len(job.cycles)):
        arguments = [*shared, part.start, part.stop, values, buffer]
        count = part.stop - part.start
        launch_in_pieces(space, program, "spectra_adjoint", threads, count * len(job.cycles), arguments, tick, count)
    space.runtime.read(buffer, image)
    return image
