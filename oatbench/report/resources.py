"""The report's sections on memory, and on what the GPU path asks of the host."""

from collections.abc import Iterator

from oatbench.checks import size_text
from oatbench.report.blocks import Block, Heading, Table, Text, duration
from oatbench.studies.store import Run

CALLS = {
    "fbp": "FBP, 32×45",
    "sph-iteration": "a PLS iteration with spherical voxels, 32×45",
    "series": "UBP of the series",
    "bowl": "UBP of the bowl",
    "sharp map": "the same through a sharp speed map",
    "raster": "the Fourier method on the raster",
}
STEPS = {
    "fbp": "FBP frame",
    "ubp": "UBP frame",
    "int": "iteration of the interpolation model",
    "sph": "iteration with spherical voxels",
    "sir": "the same with 2 mm elements",
}


def resource_sections(run: Run) -> Iterator[Block]:
    values = run.values("time-memory")
    if values:
        yield Heading("Peak memory")
        yield Text("Measured on the host, for a whole fresh process that also simulates the scan.")
        yield Table(["call", "peak"], [[CALLS[name], size_text(size)] for name, size in values.items()])
    values = run.values("time-host-share")
    if values:
        yield Heading("The GPU path, by counts")
        yield Text(
            "These are not GPU times. They are what the host does at 32×45, measured with a device that takes no time, "
            "so the driver's own time for each launch and copy is left out."
        )
        table = Table(["one more", "host", "launches", "moved"], [])
        for name, step in values.items():
            table.rows.append(
                [STEPS[name], duration(step["seconds"]), f"{step['launches']:,}", size_text(step["moved"])]
            )
        yield table
