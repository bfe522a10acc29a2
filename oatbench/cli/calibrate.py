"""`oatbench calibrate`."""

from pathlib import Path
from typing import Annotated

from typer import Option

from oatbench.cli.options import Given, ScanArgument, flag, with_options
from oatbench.options.table import ArrayOptions, Options, ScannerOptions, SignalOptions


@with_options(ScannerOptions, SignalOptions, ArrayOptions)
def calibrate(
    scan: ScanArgument,
    given: Given,
    sources: Annotated[str, flag("TABLE", "Where the source was in each frame: any of x, y and z, with their units.")],
    output: Annotated[
        Path, Option("-o", "--output", metavar="LAB.toml", help="The scanner file to write. Its tables go beside it.")
    ],
) -> None:
    """Find the elements' positions, delays and gains, and the sound speed, from a small source at known places."""
    from oatbench.options.values import combine
    from oatbench.workflow.calibrating import calibrate_scanner

    calibrate_scanner(scan, sources, output, combine(Options, given))
