"""`oatbench reconstruct`."""

import contextlib
import logging
import time
import traceback
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated

from typer import Option

from oatbench import units
from oatbench.cli import console
from oatbench.cli.medium import MediumOptions
from oatbench.cli.options import (
    DeviceOptions,
    FilterOptions,
    GridOptions,
    ScanOptions,
    flag,
    grouped,
    number_files,
    switch,
)
from oatbench.errors import DeviceError, InputError
from oatbench.workflow.settings import MethodSettings, SolverSettings


@dataclass
class MethodOptions:
    """The method."""

    method: Annotated[
        str | None,
        flag("M", "One of fbp, ubp, das, dmas, fourier, pls-int and pls-sph. By default fbp on a sphere, else ubp."),
    ] = None
    kernel: Annotated[str, flag("K", "The fast algorithm, or paper for the published one.")] = "fast"
    tolerance: Annotated[
        float | None, flag("E", "The fast algorithm's relative error. By default 1e-3, and 1e-2 for least squares.")
    ] = None
    frame: Annotated[str | None, flag("I", "Which frame, counted from 0, or all. By default the first.")] = None
    wavelength: Annotated[
        str | None, flag("I", "Which wavelength, counted from 0 or as in 800nm, or all. By default the first.")
    ] = None
    envelope: Annotated[bool, switch("--envelope", "Give the image's envelope, which has no negative values.")] = False
    acceptance_angle: Annotated[
        str | None, flag("A", "The widest angle from its normal at which a detector counts, such as 35deg.")
    ] = None
    apodisation: Annotated[
        str, flag("W", "How its weight falls towards that angle: hann, hamming, or box for not at all.")
    ] = "hann"
    coherence: Annotated[bool, switch("--coherence", "Multiply das or dmas by the coherence factor.")] = False

    def settings(self) -> MethodSettings:
        angle = units.optional(self.acceptance_angle, units.ANGLE, "--acceptance-angle")
        return MethodSettings(**{**vars(self), "acceptance_angle": angle})


@dataclass
class SolverOptions:
    """Least squares (pls-int and pls-sph)."""

    iterations: Annotated[int, flag("N", "The most iterations to take.")] = 20
    subsets: Annotated[
        str | None,
        flag(
            "N",
            "Update the image after each of N subsets of the detectors, or give auto. It needs far fewer iterations.",
        ),
    ] = None
    mu: Annotated[float, flag("M", "The weight of the penalty on differences between neighbouring voxels.")] = 0.0
    tv: Annotated[float, flag("L", "The weight of the penalty on total variation, which keeps edges.")] = 0.0
    relative: Annotated[bool, switch("--relative", "Take --mu and --tv free of the data's scale. Try 0.01.")] = False
    nonnegative: Annotated[bool, switch("--nonnegative", "Allow no negative values.")] = False
    stop: Annotated[float, flag("E", "Stop once the gradient has fallen to this share of the first.")] = 0.0
    start: Annotated[str | None, flag("FILE", "The image to start from. By default zero.")] = None
    max_frequency: Annotated[
        str | None, flag("F", "The highest frequency that pls-sph models. By default the highest that the voxels hold.")
    ] = None
    element_model: Annotated[
        str,
        flag("M", "For flat elements: far (the far-field formula), near (points on each face), or auto by distance."),
    ] = "auto"
    checkpoint: Annotated[
        Path | None,
        flag("FILE", "Where to save the solver's state, and keep it. By default OUT.checkpoint, removed at the end."),
    ] = None
    checkpoint_every: Annotated[float, flag("S", "The seconds between saves.")] = 30.0

    def settings(self) -> SolverSettings:
        highest = units.optional(self.max_frequency, units.FREQUENCY, "--max-frequency")
        subsets = int(self.subsets) if self.subsets and self.subsets.isdecimal() else self.subsets
        return SolverSettings(**{**vars(self), "max_frequency": highest, "subsets": subsets})


@grouped
def reconstruct(
    source: ScanOptions,
    outputs: Annotated[
        list[Path],
        Option(
            "-o", "--output", metavar="OUT", help="A file to write: .h5, .nii, .nii.gz, .npy or .png. May be repeated."
        ),
    ],
    method: MethodOptions,
    medium: MediumOptions,
    grid: GridOptions,
    filters: FilterOptions,
    solver: SolverOptions,
    device: DeviceOptions,
    mpi: Annotated[bool, switch("--mpi", "Split the detectors over the ranks of mpiexec.")] = False,
) -> None:
    """Reconstruct a scan. Each choice that is made for you is printed, with the option that changes it."""
    from oatbench.workflow.pipeline import Pipeline

    with _all_ranks_together() if mpi else contextlib.nullcontext(), source.open(medium) as scan:
        choices = method.settings(), grid.settings(), filters.settings(source), solver.settings()
        pipeline = Pipeline(scan, outputs, *choices)
        typed = (
            vars(source) | vars(medium) | vars(method) | vars(filters) | (vars(solver) if pipeline.iterative else {})
        )
        backend = device.open(mpi)
        with console.progress(pipeline.method) as report:
            pipeline.run(backend, report, typed, number_files(source, medium, grid, filters, solver))


@contextlib.contextmanager
def _all_ranks_together() -> Iterator[None]:
    """Only the first rank talks, and an error on any ends them all."""
    from oatbench.parallel.mpi import world

    ranks = world()
    if ranks.rank:
        console.log.setLevel(logging.ERROR)
    try:
        yield
    except BaseException as error:
        if ranks.size == 1:
            raise
        time.sleep(2 if ranks.rank else 0)  # a mistake that all ranks meet is reported once, by the first
        status = 1
        if isinstance(error, InputError | DeviceError | MemoryError):
            status = console.complain(error)
        elif not isinstance(error, KeyboardInterrupt):
            traceback.print_exc()
        time.sleep(0.2)  # for the launcher to pass the message on
        ranks.Abort(status)
