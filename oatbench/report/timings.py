"""The report's version of the paper's table of times."""

import itertools
from collections.abc import Iterator, Sequence
from typing import Any

from oatbench.report import published
from oatbench.report.blocks import Block, Cell, Heading, Table, Text, duration, set_name, times
from oatbench.studies.runner import HOST_CPU
from oatbench.studies.store import Run

BACKENDS = {"opencl": "OpenCL", "cuda": "CUDA"}
MISSING = "not run"


def column(run: Run, backend: str, kernel: str, method: str) -> dict[str, Any]:
    return run.values(f"time-{backend}-{kernel}-{method}")


def compiled(run: Run, method: str) -> dict[str, Any]:
    """The column of the paper's kernel, compiled for the run's CPU; empty if it has none."""
    on_cpu = run.machine["kind"] == "cpu" and run.machine["backend"] != "numpy"
    return column(run, run.machine["backend"] if on_cpu else HOST_CPU, "paper", method)


def columns(runs: Sequence[Run]) -> Iterator[tuple[str, Run, str, str]]:
    """The label, run, backend and kernel of each that has been timed."""
    for number, run in enumerate(runs, 1):
        own = run.machine["backend"]
        names = {"numpy": "NumPy, one core", HOST_CPU: "OpenCL on CPU"}
        names.setdefault(own, f"{BACKENDS.get(own, own)} on {run.machine['kind'].upper()}")
        for (backend, name), kernel in itertools.product(names.items(), ("paper", "fast")):
            if any(column(run, backend, kernel, method) for method in published.METHODS):
                yield f"run {number}: " * (len(runs) > 1) + f"{name}, {kernel}", run, backend, kernel


def published_labels(method: str) -> tuple[str, str]:
    return f"Paper: CPU ({published.CPU})", f"Paper: GPU ({published.GPUS[method]})"


def timing_section(runs: Sequence[Run]) -> Iterator[Block]:
    yield Heading("The paper's table of times")
    yield Text(
        "Whole, warm calls from host arrays to host arrays; for PLS, one iteration. Our speed-ups are over the paper's "
        "kernel in the same run, compiled and vectorised on all cores of its CPU. The paper's are over its own CPU "
        "code. “quarter” and “full” include the EIR, and for PLS-Sph the SIR."
        + ("" if any(run.machine["kind"] == "gpu" for run in runs) else " No run here had a GPU.")
    )
    if any(run.scale != "paper" for run in runs):
        yield Text(
            "A quick run uses a coarser grid than the paper, so its times do not compare with the published ones."
        )
    for method, title in published.METHODS.items():
        yield Heading(title, 3)
        pairs = [published.seconds(method, name) for name in published.SETS]
        table = Table(["", *map(set_name, published.SETS)], [])
        for side, label in enumerate(published_labels(method)):
            cells = [
                Cell(duration(p[side]), "published", times(p[0] / p[1]) * side) if p else "not given" for p in pairs
            ]
            table.rows.append([label, *cells])
        for label, run, backend, kernel in columns(runs):
            own = column(run, backend, kernel, method)
            base = compiled(run, method)
            base = {} if backend == "numpy" else base
            table.rows.append([label, *(_cell(own.get(name), base.get(name)) for name in published.SETS)])
        yield table
    yield Heading("What the extrapolations rest on", 3)
    yield Text(
        "An extrapolated time is a subset's, scaled by detectors × voxels, as the paper did for its CPU. The last "
        "column checks that scaling: the cost per update on this subset over that on one a half or a quarter of its "
        "size."
    )
    table = Table(["column", "set", "subset measured", "linearity"], [])
    for label, run, backend, kernel in columns(runs):
        for method, title in published.METHODS.items():
            for name, cell in column(run, backend, kernel, method).items():
                if "linearity" in cell:
                    check = "one size only" if cell["linearity"] is None else f"{cell['linearity']:.2f}"
                    table.rows.append([f"{title}, {label}", set_name(name), cell["subset"], check])
    yield table


def _cell(own: dict[str, Any] | None, base: dict[str, Any] | None) -> Cell | str:
    if own is None:
        return MISSING
    return Cell(
        duration(own["seconds"]), own["basis"], times(base["seconds"] / own["seconds"]) if base and base != own else ""
    )
