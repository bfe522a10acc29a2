"""The report's sections on the fast kernels: their times, their share of the ceiling, and the peer."""

from collections.abc import Iterator
from typing import Any

from oatbench.report import figures
from oatbench.report.blocks import Block, Heading, Picture, Table, Text, duration, figure_text, set_name
from oatbench.studies.store import Run

OPERATIONS = {"int": "interpolation", "sph": "spherical voxels", "sir": "spherical voxels with SIR"}
PARTS = ("columns", "tabulate", "transfers", "host")  # words in the names of a breakdown's entries


def _operation_name(name: str) -> str:
    model, _, step = name.partition("-")
    return f"{OPERATIONS[model]}, {step}" if step else set_name(name[:3].upper() + name[3:])


def kernel_section(run: Run) -> Iterator[Block]:
    values = run.values("time-operations")
    if values:
        rounds = run.cases["time-operations"]["parameters"]["rounds"]
        yield Heading("The fast kernels")
        yield Text(
            f"Measured on {run.machine['device']}, at 32×45 unless stated; the best of {rounds} rounds (2 with SIR "
            "and at 128×90). An update is one voxel for one detector. The last four columns come from one more "
            "call, in which nothing overlaps."
        )
        yield _operations(values)
        if values["ceiling"] and values["parts"]["fbp"]:
            yield from _ceiling(values)
    sweeps = run.values("time-tolerances")
    if sweeps:
        yield from _tolerances(sweeps, run.cases["time-tolerances"]["parameters"]["reference_tolerance"])


def _operations(values: dict[str, Any]) -> Table:
    table = Table(["operation", "time", "in FBPs", "ns per update", "columns", "tables", "transfers", "host"], [])
    for name, took in values["seconds"].items():
        ratios = map(figure_text, (took / values["seconds"]["fbp"], took / values["updates"][name] * 1e9))
        parts = values["parts"].get(name)
        shares = [duration(sum(t for key, t in parts.items() if word in key)) if parts else "" for word in PARTS]
        table.rows.append([_operation_name(name), duration(took), *ratios, *shares])
    return table


def _ceiling(values: dict[str, Any]) -> Iterator[Block]:
    yield Text(
        "The ceiling, measured with a loop of nothing but multiply-adds. An update counts as 1.5 of them: at "
        "the paper's size there are three taps, and two detectors to a table."
    )
    whole = values["seconds"]["fbp"]
    reached = [1.5 * values["updates"]["fbp"] / t for t in (values["parts"]["fbp"].get("gather_columns", whole), whole)]
    header = ["one operand in", "10⁹ multiply-adds/s", "10⁹ updates/s"]
    table = Table([*header, "FBP's column kernel reaches", "FBP's whole call reaches"], [])
    for name, rate in values["ceiling"].items():
        shares = (f"{own / rate:.0%}" for own in reached)
        table.rows.append([name, figure_text(rate / 1e9), figure_text(rate / 1.5e9), *shares])
    yield table


def _tolerances(sweeps: dict[str, Any], tightest: float) -> Iterator[Block]:
    labels = {"fbp": "FBP of the phantom", "sph-forward": "spherical voxels, projection of white noise"}
    series = [
        (labels[name], [p["error"] for p in points], [p["seconds"] for p in points], "o-")
        for name, points in sweeps.items()
    ]
    yield Heading("Speed against error", 3)
    yield Picture(
        "tolerance",
        figures.curves(series, "relative error", "time (s)"),
        "Measured at 32×45. The error is the relative L2 distance from the same kernel at a tolerance of "
        f"{tightest:g}.",
    )
    table = Table(["tolerance", "FBP: time", "FBP: error", "projection: time", "projection: error"], [])
    for pair in zip(*sweeps.values(), strict=True):
        cells = (text for point in pair for text in (duration(point["seconds"]), f"{point['error']:.1e}"))
        table.rows.append([f"{pair[0]['tolerance']:g}", *cells])
    yield table
