"""`oatbench reproduce`, `oatbench benchmark` and `oatbench report`."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from oatbench.cli.console import log
from oatbench.cli.options import DeviceOptions, flag, grouped

Folder = Annotated[Path, Option("-o", "--output", metavar="DIR", help="Where to write.")]


@grouped
def reproduce(
    folder: Folder,
    device: DeviceOptions,
    scale: Annotated[str, flag("S", "quick (minutes, coarse grid) or paper (the full grid).")] = "quick",
    mouse: Annotated[Path | None, flag("FILE", "PATATO's test_data.hdf5, for a measured slice.")] = None,
    only: Annotated[str | None, flag("PREFIX", "Run only the cases whose names start so, such as time.")] = None,
) -> None:
    """Run the paper's studies and write the report. Run it again to resume."""
    from oatbench.report.render import render
    from oatbench.studies.runner import run_studies

    run_studies(folder, scale, device.open(), mouse, only or "")
    log.info("wrote %s", render([folder], folder))


@grouped
def benchmark(
    device: DeviceOptions,
    folder: Folder = Path("out/benchmark"),
    beside: Annotated[
        Path | None, flag("RUN", "A run to set yours beside. By default the project's own, if this is a clone.")
    ] = None,
) -> None:
    """Self-test a GPU, time it, and write the report with the paper's three claims for GPUs. Run it again to resume."""
    from oatbench.errors import InputError
    from oatbench.report.render import load_runs, render
    from oatbench.studies.runner import run_benchmark

    backend, ours = device.open(), Path(__file__).parents[2] / "reports"
    if backend.devices[0].kind != "gpu" and device.backend == "auto":
        raise InputError("no GPU was found, and `oatbench devices` says why; to time a CPU, give --backend opencl")
    others = [beside] if beside else [ours] * (ours / "results").is_dir()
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
