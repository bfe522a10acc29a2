"""Host code of the paper's kernels on a GPU. `budget` is the device memory that batches may take, in bytes."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from oatbench.checks import Array
from oatbench.device.memory import Workspace
from oatbench.device.records import pack_detectors
from oatbench.progress import Tick
from oatbench.sums.jobs import BackprojectionJob, RadonJob, SpectraJob

FORMULAS = ("fbp", "ubp", "das")
# The sizes of the constant arrays; together they fit in the 64 KiB that every device has.
TONES = 1024
SUBVECTOR = 12288


def parts_of(total: int, size: float) -> Iterator[slice]:
    size = max(1, int(size))
    return (slice(start, min(start + size, total)) for start in range(0, total, size))


def _most_work(space: Workspace) -> float:
    """Of one thread, in a launch that keeps the device busy and still ends in time."""
    return space.runtime.launch_work / space.runtime.threads


def launch_in_pieces(
    space: Workspace,
    program: Any,
    kernel: str,
    threads: int,
    cost: float,
    arguments: list[Any],
    tick: Tick,
    done: float,
) -> None:
    """Launch in pieces short enough for a display's watchdog and for Ctrl-C. `cost` is the work of a thread."""
    for part in parts_of(threads, space.runtime.launch_work / cost):
        space.launch(program, kernel, part.stop - part.start, np.int64(part.start), *arguments)
        space.runtime.finish()
        tick(done * (part.stop - part.start) / threads)


def backproject(space: Workspace, budget: int, job: BackprojectionJob, signals: Array, tick: Tick) -> Array:
    buffer, image = space.output(job.shape)
    samples = signals.shape[1]
    records = pack_detectors(job)
    batch = int(max(1, min(256, budget // (4 * samples), _most_work(space))))
    program = space.runtime.paper_program((batch, samples))
    for part in parts_of(len(job), batch):
        count = part.stop - part.start
        detectors = space.upload(records[part])
        texture = space.texture(signals[part])
        timing = [FORMULAS.index(job.formula), float(job.start), float(1 / job.step), samples]
        arguments = [*job.shape, detectors, count, *timing, texture, buffer]
        launch_in_pieces(space, program, "backproject", image.size, count, arguments, tick, count)
        space.drop(texture)
        space.drop(detectors)
    space.runtime.read(buffer, image)
    return image


def _radon_batches(space: Workspace, budget: int, job: RadonJob) -> Iterator[tuple[slice, list[Any]]]:
    """Batches of detectors, with the arguments that both directions share."""
    rings = space.upload(job.rings)
    offsets = space.upload(job.offsets, np.int32)
    records = pack_detectors(job)
    depths = job.depths
    for part in parts_of(len(job), budget // (4 * job.samples)):
        own = [space.upload(records[part]), space.upload(depths[part])]
        yield part, [*job.shape, own[0], len(depths[part]), own[1], job.support, rings, offsets]
        for buffer in own:
            space.drop(buffer)


def _run_caps(
    space: Workspace, program: Any, kernel: str, job: RadonJob, count: int, arguments: list[Any], tick: Tick
) -> None:
    """A whole cap is too much work for a thread, so launches take turns through its rings."""
    cost = 30 * job.support**2
    turns = math.ceil(min(cost / _most_work(space), job.support))
    for turn in range(turns):
        launch_in_pieces(
            space, program, kernel, count * job.samples, cost / turns, [turn, turns, *arguments], tick, count / turns
        )


def radon(space: Workspace, budget: int, job: RadonJob, image: Array, tick: Tick) -> Array:
    program = space.runtime.paper_program(job.shape)
    volume = space.texture(image)
    data = np.empty((len(job), job.samples), np.float32)
    for part, arguments in _radon_batches(space, budget, job):
        buffer, block = space.output(data[part].shape[::-1])
        _run_caps(space, program, "radon", job, block.shape[1], [*arguments, buffer, volume], tick)
        space.runtime.read(buffer, block)
        data[part] = block.T
        space.drop(buffer)
    return data


def radon_adjoint(space: Workspace, budget: int, job: RadonJob, data: Array, tick: Tick) -> Array:
    program = space.runtime.paper_program((1, 1))
    buffer, image = space.output(job.shape)
    for part, arguments in _radon_batches(space, budget, job):
        block = space.upload(data[part].T)
        count = len(data[part])
        _run_caps(space, program, "radon_adjoint", job, count, [*arguments, block, buffer], tick)
        space.drop(block)
    space.runtime.read(buffer, image)
    return image


def tones_of(job: SpectraJob, band: slice) -> Array:
    return np.column_stack([job.cycles[band], job.pulse[band].real, job.pulse[band].imag]).astype(np.float32)


def _tones(space: Workspace, program: Any, job: SpectraJob, band: slice) -> list[Any]:
    return space.runtime.constant(program, "tones", tones_of(job, band))


def element_of(job: SpectraJob) -> list[Any]:
    return [job.size is not None, *map(float, job.size or (0, 0))]


def spectra(space: Workspace, budget: int, job: SpectraJob, image: Array, tick: Tick) -> Array:
    program = space.runtime.paper_program((1, 1))
    records = pack_detectors(job)
    voxels = np.ascontiguousarray(image, np.float32).ravel()
    data = np.empty((len(job), len(job.cycles)), np.complex64)
    for band in parts_of(len(job.cycles), TONES):
        tones = _tones(space, program, job, band)
        for part in parts_of(len(job), budget // data[0, band].nbytes):
            detectors = space.upload(records[part])
            buffer, block = space.output(data[part, band].shape, np.complex64)
            for run in parts_of(voxels.size, min(SUBVECTOR, _most_work(space) / 8)):
                count = run.stop - run.start
                subvector = space.runtime.constant(program, "subvector", voxels[run])
                arguments = [*job.shape, detectors, *element_of(job), block.shape[1], run.start, count, buffer]
                done = block.size / len(job.cycles) * count / voxels.size
                launch_in_pieces(
                    space, program, "spectra", block.size, 8 * count, arguments + tones + subvector, tick, done
                )
            space.runtime.read(buffer, block)
            data[part, band] = block
            space.drop(buffer)
            space.drop(detectors)
    return data


def spectra_adjoint(space: Workspace, budget: int, job: SpectraJob, data: Array, tick: Tick) -> Array:
    program = space.runtime.paper_program((1, 1))
    detectors = space.upload(pack_detectors(job))
    buffer, image = space.output(job.shape)
    for band in parts_of(len(job.cycles), TONES):
        tones = _tones(space, program, job, band)
        width = band.stop - band.start
        for part in parts_of(len(job), min(SUBVECTOR / 2, _most_work(space) / 8) // width):
            block = np.ascontiguousarray(data[part, band], np.complex64)
            subvector = space.runtime.constant(program, "subvector", block)
            arguments = [
                *job.shape,
                detectors,
                *element_of(job),
                width,
                part.start,
                len(block),
                buffer,
                *tones,
                *subvector,
            ]
            done = block.size / len(job.cycles)
            launch_in_pieces(
                space, program, "spectra_adjoint", math.prod(job.shape), 8 * block.size, arguments, tick, done
            )
    space.runtime.read(buffer, image)
    return image
