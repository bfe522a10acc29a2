"""The report's sections on speed."""

from collections.abc import Iterator, Sequence
from typing import Any

from oatbench.report import figures, published
from oatbench.report.blocks import Block, Cell, Heading, Picture, Table, Text, duration, figure_text, set_name, times
from oatbench.studies.store import Run

BACKENDS = {"numpy": "NumPy", "opencl": "OpenCL", "cuda": "CUDA"}
OPERATIONS = {"int": "interpolation", "sph": "spherical voxels", "sir": "spherical voxels with SIR"}
MISSING = "not available"


def column(run: Run, backend: str, kernel: str, method: str) -> dict[str, Any]:
    return run.values(f"time-{backend}-{kernel}-{method}")


def _columns(runs: Sequence[Run]) -> list[tuple[str, Run, str, str]]:
    """Each run's backends and kernels. CUDA stands as not available until some run has it."""
    found, present = [], {run.machine["backend"] for run in runs}
    for number, run in enumerate(runs, 1):
        absent = ["cuda"] if number == len(runs) and "cuda" not in present else []
        for backend in dict.fromkeys(["numpy", run.machine["backend"], *absent]):
            label = f"run {number}: " * (len(runs) > 1 and backend not in absent) + BACKENDS.get(backend, backend)
            kind = f" on {run.machine['kind'].upper()}" if backend == run.machine["backend"] != "numpy" else ""
            found += [(f"{label}{kind}, {kernel}", run, backend, kernel) for kernel in ("paper", "fast")]
    return found


def timing_section(runs: Sequence[Run]) -> Iterator[Block]:
    yield Heading("Times")
    yield Text(
        "Whole, warm calls from host arrays to host arrays; for PLS, one iteration. Our speed-ups are over the paper "
        "kernel in the same run's float64 reference, which is NumPy on one core, not compiled code. "
        "The paper's are over "
        "its own CPU code. “quarter” and “full” include the EIR, and for PLS-Sph the SIR."
    )
    if any(run.scale != "paper" for run in runs):
        yield Text(
            "A quick run uses a coarser grid than the paper, so its times do not compare with the published ones."
        )
    for method, title in published.METHODS.items():
        yield Heading(title, 3)
        pairs = [published.seconds(method, name) for name in published.SETS]
        table = Table(["", *map(set_name, published.SETS)], [])
        for side, label in enumerate((f"Paper: CPU ({published.CPU})", f"Paper: GPU ({published.GPUS[method]})")):
            cells = [Cell(duration(p[side]), "published", times(p[0] / p[1]) * side) if p else MISSING for p in pairs]
            table.rows.append([label, *cells])
        for label, run, backend, kernel in _columns(runs):
            own, base = column(run, backend, kernel, method), column(run, "numpy", "paper", method)
            table.rows.append([label, *(_cell(own.get(name), base.get(name)) for name in published.SETS)])
        yield table
    yield Heading("What the extrapolations rest on", 3)
    yield Text(
        "An extrapolated time is a subset's, scaled by detectors × voxels, as the paper did for its "
        "CPU. The last column "
        "checks that scaling: the cost per update on this subset over that on one a half or a quarter of its size."
    )
    table = Table(["column", "set", "subset measured", "linearity"], [])
    for label, run, backend, kernel in _columns(runs):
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


def _operation_name(name: str) -> str:
    model, _, step = name.partition("-")
    return f"{OPERATIONS[model]}, {step}" if step else set_name(name[:3].upper() + name[3:])


def kernel_section(run: Run) -> Iterator[Block]:
    if values := run.values("time-operations"):
        yield Heading("The fast kernels")
        yield Text(
            f"Measured on {run.machine['device']}, at 32×45 unless stated; the best of "
            f"{run.cases['time-operations']['parameters']['rounds']} rounds (2 for forward and adjoint with SIR). "
            "An update is one voxel for one detector. "
            "The last four columns come from one more call, in which nothing overlaps."
        )
        table = Table(["operation", "time", "in FBPs", "ns per update", "columns", "tables", "transfers", "host"], [])
        for name, took in values["seconds"].items():
            rate = figure_text(took / values["updates"][name] * 1e9)
            row: list[Cell | str] = [
                _operation_name(name),
                duration(took),
                figure_text(took / values["seconds"]["fbp"]),
                rate,
            ]
            parts = values["parts"].get(name) or {}
            shares = [
                sum(t for key, t in parts.items() if word in key)
                for word in ("columns", "tabulate", "transfers", "host")
            ]
            table.rows.append(row + [duration(share) if parts else "" for share in shares])
        yield table
        if (ceiling := values["ceiling"]) and (parts := values["parts"]["fbp"]):
            yield Text(
                "The ceiling, measured with a loop of nothing but multiply-adds. An update counts as 1.5 of them: at "
                "the paper's size there are three taps, and two detectors to a table."
            )
            reached = [
                values["updates"]["fbp"] / t
                for t in (parts.get("gather_columns", values["seconds"]["fbp"]), values["seconds"]["fbp"])
            ]
            yield Table(
                [
                    "one operand in",
                    "10⁹ multiply-adds/s",
                    "10⁹ updates/s",
                    "FBP's column kernel reaches",
                    "FBP's whole call reaches",
                ],
                [
                    [
                        name,
                        figure_text(rate / 1e9),
                        figure_text(rate / 1.5e9),
                        *(f"{1.5 * r / rate:.0%}" for r in reached),
                    ]
                    for name, rate in ceiling.items()
                ],
            )
    if sweeps := run.values("time-tolerances"):
        labels = {"fbp": "FBP of the phantom", "sph-forward": "spherical voxels, projection of white noise"}
        series = [
            (labels[name], [p["error"] for p in points], [p["seconds"] for p in points], "o-")
            for name, points in sweeps.items()
        ]
        tightest = run.cases["time-tolerances"]["parameters"]["reference_tolerance"]
        yield Heading("Speed against error", 3)
        caption = (
            f"Measured at 32×45. The error is the relative L2 distance from the same kernel "
            f"at a tolerance of {tightest:g}."
        )
        yield Picture("tolerance", figures.curves(series, "relative error", "time (s)"), caption)
        yield Table(
            ["tolerance", "FBP: time", "FBP: error", "projection: time", "projection: error"],
            [
                [
                    f"{pair[0]['tolerance']:g}",
                    *(text for p in pair for text in (duration(p["seconds"]), f"{p['error']:.1e}")),
                ]
                for pair in zip(*sweeps.values(), strict=True)
            ],
        )


def peer_section(run: Run) -> Iterator[Block]:
    if not (values := run.values("time-peer")):
        return
    yield Heading("Against a peer")
    if not (version := run.cases["time-peer"]["parameters"]["gapat"]):
        yield Text("Not available: gapat was not installed. The extra “bench” brings it.")
        return
    yield Text(
        f"gapat {version} on all CPU cores against oatbench on {run.machine['device']}: whole calls "
        f"on the same signals "
        "and grid, measured in one run. gapat does not interpolate between samples or weigh by area, and it compiles "
        "its kernel in every call, which is much of its time on a slice. Its image is scaled by 2/Γ for the RMSE."
    )
    labels = {"gapat": "gapat UBP", "ubp": "UBP, fast", "fbp": "FBP, fast", "fbp, paper kernel": "FBP, paper kernel"}
    table, volume = Table(["problem", "method", "time", "speed over gapat", "RMSE"], []), values["volume"]
    for key, label in labels.items():
        took = volume[key]["seconds"]
        table.rows.append(
            [
                "32×45, volume",
                label,
                duration(took),
                times(volume["gapat"]["seconds"] / took),
                f"{volume[key]['rmse']:.4f}",
            ]
        )
    problems = {"filtered": "band-passed to 7 MHz", "unfiltered": "noise up to 20 MHz"}
    for key, pair in run.values("time-slice").items():
        for name in ("gapat", "ubp"):
            problem = f"333×333 slice, 256 detectors, {problems[key]}"
            table.rows.append([problem, labels[name], duration(pair[name]), times(pair["gapat"] / pair[name]), ""])
    yield table
