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

from oatbench.cli import console
from oatbench.cli.options import DeviceOptions, FilterOptions, GridOptions, ScanOptions, flag, grouped
from oatbench.errors import DeviceError, InputError


@dataclass
class MethodOptions:
    method: Annotated[str | None, flag("M", "fbp, ubp, das, pls-int or pls-sph; by default fbp or ubp.")] = None
    kernel: Annotated[str, flag("K", "fast, or paper for the published algorithm.")] = "fast"
    tolerance: Annotated[float | None, flag("E", "The fast kernel's error; by default 1e-3, for pls 1e-2.")] = None
    frame: Annotated[str | None, flag("I", "A frame, counted from 0, or all; by default 0.")] = None
    wavelength: Annotated[str | None, flag("I", "A wavelength, counted from 0, or all; by default 0.")] = None
    envelope: Annotated[bool, Option("--envelope", help="The magnitude of the analytic signal's image.")] = False


@dataclass
class SolverOptions:
    iterations: Annotated[int, flag("N", "pls: how many.")] = 20
    mu: Annotated[float, flag("M", "pls: the weight of the quadratic smoothness penalty.")] = 0.0
    tv: Annotated[float, flag("L", "pls: the weight of total variation.")] = 0.0
    relative: Annotated[bool, Option("--relative", help="pls: --mu and --tv are free of scale; try 0.01.")] = False
    nonnegative: Annotated[bool, Option("--nonnegative", help="pls: allow no negative values.")] = False
    stop: Annotated[float, flag("E", "pls: stop once the gradient has fallen by this factor.")] = 0.0
    start: Annotated[str | None, flag("FILE", "pls: the first image; by default zero.")] = None
    max_frequency: Annotated[str | None, flag("F", "pls-sph: the highest frequency; by default c/2H.")] = None
    checkpoint: Annotated[Path | None, flag("FILE", "pls: kept; by default OUT.checkpoint, removed at the end.")] = None
    checkpoint_every: Annotated[float, flag("S", "pls: seconds between checkpoints.")] = 30.0


@grouped
def reconstruct(
    source: ScanOptions,
    outputs: Annotated[
        list[Path], Option("-o", "--output", metavar="OUT", help=".h5, .nii, .nii.gz, .npy or .png; may be repeated.")
    ],
    method: MethodOptions,
    grid: GridOptions,
    filters: FilterOptions,
    solver: SolverOptions,
    device: DeviceOptions,
    mpi: Annotated[bool, Option("--mpi", help="Split the detectors over the ranks of mpiexec.")] = False,
) -> None:
    """Reconstruct a scan."""
    from oatbench.cli.pipeline import Pipeline

    with _all_ranks_together() if mpi else contextlib.nullcontext(), source.open() as scan:
        Pipeline(scan, source, outputs, method, grid, filters, solver).run(device.open(mpi))


@contextlib.contextmanager
def _all_ranks_together() -> Iterator[None]:
    """Only the first rank talks, and an error on any ends them all."""
    from oatbench.backend.mpi import world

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
