"""The command line. Commands import what they need when they run, so that --help is instant."""

import gc
import os
import signal
import sys

import typer

from oatbench import __version__
from oatbench.cli import console, inspect, reconstruct, simulate, study
from oatbench.cli.calibrate import calibrate
from oatbench.cli.focus import focus
from oatbench.cli.info import info
from oatbench.cli.options import Sectioned
from oatbench.cli.unmix import unmix
from oatbench.cli.view import view
from oatbench.errors import DeviceError, InputError

app = typer.Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False, rich_markup_mode=None)
for command in (
    simulate.demo,
    inspect.devices,
    info,
    simulate.simulate,
    reconstruct.reconstruct,
    view,
    focus,
    calibrate,
    unmix,
    inspect.compare,
    inspect.selftest,
    study.reproduce,
    study.benchmark,
    study.report,
):
    app.command(cls=Sectioned)(command)


@app.callback(invoke_without_command=True)
def options(version: bool = typer.Option(False, "--version", help="Print the version.")) -> None:
    """Fast 3D optoacoustic tomography. Numbers take units (0.14mm, 20MHz, 17us, 1540m/s); a bare number is SI."""
    if version:
        print(f"oatbench {__version__}")


def main() -> None:
    console.set_up()
    # Unwind, so that no half-written file stays. Windows sends SIGBREAK for Ctrl-Break, and when the console is closed.
    signal.signal(getattr(signal, "SIGBREAK", signal.SIGTERM), signal.default_int_handler)
    try:
        app(prog_name="oatbench")
    except (InputError, DeviceError, MemoryError) as error:
        sys.exit(console.complain(error))


def start() -> None:
    """`main`, in a process that does nothing else, and so may be tuned for a short life."""
    # OpenBLAS's idle threads would spin for a tenth of a second at a time, on the cores that the kernels need.
    os.environ.setdefault("OPENBLAS_THREAD_TIMEOUT", "16")
    # The libraries make a few hundred thousand lasting objects, which Python would search for garbage again and again.
    gc.set_threshold(200_000)
    try:
        main()
    finally:
        gc.freeze()
