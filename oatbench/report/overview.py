"""What the report opens with: the verdicts, and the time of each method in each implementation."""

from collections.abc import Iterator, Sequence

from oatbench.report import figures, published, timings
from oatbench.report.blocks import Block, Heading, Picture, Table, Text
from oatbench.report.verdicts import NOT_RUN, verdicts
from oatbench.studies.store import Run


def verdict_section(runs: Sequence[Run]) -> Iterator[Block]:
    for number, run in enumerate(runs, 1):
        yield Heading("The paper's claims" + f", in run {number}" * (len(runs) > 1))
        checks = run.values("selftest")
        if checks:
            yield Text(f"{run.machine['device']} passed all {len(checks)} checks of the self-test before it was timed.")
        rows = [row for row in verdicts(run) if number == 1 or row[1] != NOT_RUN]
        yield Table(["claim", "verdict", "evidence"], [[*row] for row in rows])


def chart_section(runs: Sequence[Run]) -> Iterator[Block]:
    panels = []
    for method, title in published.METHODS.items():
        pair = published.seconds(method, "32x45")
        assert pair
        bars = [(label, took, "published") for label, took in zip(timings.published_labels(method), pair, strict=True)]
        for label, run, backend, kernel in timings.columns(runs):
            cell = timings.column(run, backend, kernel, method).get("32x45")
            if cell:
                bars.append((label, cell["seconds"], cell["basis"]))
        panels.append((title if method == "fbp" else f"{title}, one iteration", bars))
    if any(basis != "published" for _, bars in panels for *_, basis in bars):
        yield Heading("Time by method and implementation")
        yield Picture(
            "times",
            figures.bars(panels),
            "The paper's smallest set: 1,440 detectors, and 210×210×440 voxels unless a run is a quick one. “paper” is "
            "the published algorithm, and “fast” is ours. The axis is logarithmic.",
        )


def runs_section(runs: Sequence[Run]) -> Iterator[Block]:
    yield Heading("The runs")
    yield Text("Images, and sections that name no run, are the first run's.")
    table = Table(["run", "scale", "device", "driver", "CPU cores", "software", "commit", "date"], [])
    for number, run in enumerate(runs, 1):
        machines = [case["machine"] for case in run.cases.values()]
        keys = ("device", "driver", "cores", "software", "commit", "date")
        cells = (", ".join(dict.fromkeys(str(machine[key] or "unknown") for machine in machines)) for key in keys)
        table.rows.append([str(number), run.scale, *cells])
    yield table
