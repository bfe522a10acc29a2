"""`oatbench reconstruct`."""

import contextlib
import logging
import time
import traceback
from collections.abc import Iterator
from pathlib import Path
from typing import Annotated

from typer import Option

import oatbench
from oatbench.cli import console
from oatbench.cli.options import Given, ScanArgument, with_options
from oatbench.errors import DeviceError, InputError
from oatbench.options.table import Options


@with_options(Options)
def reconstruct(
    scan: ScanArgument,
    outputs: Annotated[
        list[Path],
        Option(
            "-o",
            "--output",
            metavar="OUT",
            help="A file to write: .h5, .nii, .nii.gz, .npy, .tif, .mat, .png, .gif or .html. May be repeated.",
        ),
    ],
    given: Given,
) -> None:
    """Reconstruct a scan. Each choice that is made for you is printed, with the option that changes it."""
    ranks = _all_ranks_together() if given.get("mpi") else contextlib.nullcontext()
    with ranks, console.progress("reconstructing") as report:
        oatbench.reconstruct(scan, output=outputs, progress=report, **given)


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
        if ranks.rank:
            time.sleep(2)  # so that a mistake which all ranks meet is reported once, by the first
        status = 1
        if isinstance(error, InputError | DeviceError | MemoryError):
            status = console.complain(error)
        elif not isinstance(error, KeyboardInterrupt):
            traceback.print_exc()
        time.sleep(0.2)  # for the launcher to pass the message on
        ranks.Abort(status)
