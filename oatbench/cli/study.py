"""`oatbench reproduce`, `oatbench benchmark` and `oatbench report`."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

import oatbench
from oatbench.cli.console import log
from oatbench.cli.options import Given, flag, with_options
from oatbench.options.table import DeviceOptions

Folder = Annotated[Path, Option("-o", "--output", metavar="DIR", help="Where to write.")]


@with_options(DeviceOptions)
def reproduce(
    folder: Folder,
    given: Given,
    scale: Annotated[str, flag("S", "quick (minutes, coarse grid) or paper (the full grid).")] = "quick",
    mouse: Annotated[Path | None, flag("FILE", "PATATO's test_data.hdf5, for a measured slice.")] = None,
    only: Annotated[str | None, flag("PREFIX", "Run only the cases whose names start so, such as time.")] = None,
) -> None:
    """Run the paper's studies and write the report. Run it again to resume."""
    from oatbench.report.render import render
    from oatbench.studies.runner import run_studies

    run_studies(folder, scale, oatbench.get_backend(**given), mouse, only or "")
    log.info("wrote %s", render([folder], folder))


@with_options(DeviceOptions)
def benchmark(
    given: Given,
    folder: Folder = Path("out/benchmark"),
    beside: Annotated[
        Path | None, flag("RUN", "A run to set yours beside. By default the project's own, if this is a clone.")
    ] = None,
) -> None:
    """Self-test a GPU, time it, and write the report with the paper's three claims for GPUs. Run it again to resume."""
    from oatbench.errors import InputError
    from oatbench.report.render import load_runs, render
    from oatbench.studies.runner import run_benchmark

    backend = oatbench.get_backend(**given)
    if backend.devices[0].kind != "gpu" and given.get("backend", "auto") == "auto":
        raise InputError("no GPU was found, and `oatbench devices` says why; to time a CPU, give --backend opencl")
    ours = Path(__file__).parents[2] / "reports"
    others = []
    if beside or (ours / "results").is_dir():
        others = [beside or ours]
    load_runs(others)  # so that a wrong name is refused now, and not after the timing
    run_benchmark(folder, backend)
    log.info("wrote %s", render([*others, folder], folder))


def report(
    runs: Annotated[list[Path], Argument(metavar="RUN...", help="Folders from `reproduce`; figures use the first.")],
    folder: Annotated[Path | None, Option("-o", "--output", metavar="DIR", help="By default the first RUN.")] = None,
    asv: Annotated[Path | None, flag("DIR", "A folder of asv results to add.")] = None,
) -> None:
    """Render saved results as index.html and README.md, several machines side by side."""
    from oatbench.report.render import render

    log.info("wrote %s", render(runs, folder or runs[0], asv))
