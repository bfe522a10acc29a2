"""`oatbench.reconstruct`, which the command of that name calls. It takes a scan through each step to its images."""

import contextlib
import io
import logging
import os
import time
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, replace
from pathlib import Path
from typing import Any

from oatbench.atomic import PathLike
from oatbench.checks import Array
from oatbench.errors import InputError
from oatbench.geometry import Grid
from oatbench.options.keywords import takes
from oatbench.options.table import Options, ReadOptions
from oatbench.options.values import changed, input_files, values_of
from oatbench.progress import Progress
from oatbench.scans.opening import open_with
from oatbench.scans.scan import Scan
from oatbench.workflow.choices import choose_method, open_backend
from oatbench.workflow.effects import without_idle_options
from oatbench.workflow.imaging import Imaging
from oatbench.workflow.outputs import Outputs
from oatbench.workflow.preparation import prepare
from oatbench.workflow.record import record_of
from oatbench.workflow.selection import select

log = logging.getLogger("oatbench")


@dataclass(frozen=True)
class Reconstruction:
    """What `reconstruct` returns.

    image: [x, y, z], and then frame and wavelength where all were asked for; None if a series went to a file.
    grid: the image's grid.
    parameters: every option in SI, as it was given or inferred, and the history of a least-squares solver.
    """

    image: Array | None
    grid: Grid
    parameters: dict[str, Any]

    def _repr_png_(self) -> bytes | None:
        """How a notebook shows it."""
        from oatbench.workflow.viewing import plot  # Matplotlib is slow to import

        if self.image is None:
            return None
        picture = io.BytesIO()
        plot(self, axes=True).savefig(picture, format="png", dpi=110)
        return picture.getvalue()


@dataclass(frozen=True)
class _Source:
    scan: PathLike | Scan


@dataclass(frozen=True)
class _Arguments(Options, _Source):
    method: str | None = None  # as in the table, but it may be given by position
    _: KW_ONLY
    output: PathLike | Sequence[PathLike] | None = None
    progress: Progress | None = None


@takes(_Arguments)
def reconstruct(arguments: _Arguments) -> Reconstruction:
    """Reconstruct a scan, with defaults that suit it. The choices that it makes go to the logger "oatbench".

    scan: a file, or a `Scan` from `open_scan`, which has then taken the options for reading it.
    output: a file to write, or several: .h5, .nii, .nii.gz, .npy, .tif, .mat, .png, .gif or .html.
    progress: called with the fraction done; it may raise to stop the work.
    OPTIONS

    >>> import oatbench as ob
    >>> paper = ob.preset("32x45", coarsen=10)
    >>> ob.write_ipasc("scan.h5", paper.signals(), paper.acquisition, paper.grid)
    >>> ob.reconstruct("scan.h5", bandpass=(0, 0.4e6), output="image.nii").image.shape
    (21, 21, 44)
    """
    output = arguments.output
    paths = [Path(output)] if isinstance(output, str | os.PathLike) else [Path(path) for path in output or []]
    options: Options = arguments
    with contextlib.ExitStack() as opened:
        if isinstance(arguments.scan, Scan):
            scan = arguments.scan
            options = _with_those_of(scan, options)
        else:
            scan = opened.enter_context(open_with(arguments.scan, options))
        return _run(scan, options, paths, arguments.progress)


def _run(scan: Scan, options: Options, paths: list[Path], progress: Progress | None) -> Reconstruction:
    selection = select(scan, options)
    outputs = Outputs(paths, selection.axes)
    prepared = prepare(scan, options, selection)
    method = choose_method(options, prepared)
    options = without_idle_options(options, method, prepared, has_output=bool(paths))
    backend = open_backend(options)

    began = time.perf_counter()
    imaging = Imaging(prepared, method, options, backend, paths[0] if paths else None)
    outputs.check(prepared.grid, backend, [*scan.files, *input_files(options)], imaging.checkpoints)
    log.info("device: %s", imaging.device)
    imaging.set_up()

    parameters = record_of(options, prepared, imaging)
    image = outputs.write(imaging.volumes(progress, parameters), prepared.grid, backend, parameters)
    if backend.leads:
        imaging.clean_up()
    done = f"wrote {', '.join(map(str, paths))}" if paths else "done"
    log.info("%s: %s, %s kernel, %.1f s", done, method, options.kernel, time.perf_counter() - began)
    return Reconstruction(image, prepared.grid, parameters)


def _with_those_of(scan: Scan, options: Options) -> Options:
    """The options, with those for reading taken from a scan that is already open."""
    same_scanner = options.scanner and scan.scanner and os.path.samefile(options.scanner, scan.scanner)
    allowed = {"scanner", *options.from_scanner} if same_scanner else {"scanner"}
    if options.window is None or isinstance(options.window, str):
        allowed.add("window")  # "auto" and "all" take effect only now
    too_late = [name for name, _, _ in changed(options, ReadOptions) if name not in allowed]
    if too_late:
        wanted = "scanner" if options.from_scanner.issuperset(too_late) else ", ".join(too_late)
        raise InputError(f"the scan is already open; give {wanted} to open_scan instead")
    values = values_of(scan.options, ReadOptions)
    values["scanner"] = options.scanner or scan.scanner
    was_opened_whole = isinstance(scan.options.window, str) and scan.options.window == "all"
    values["window"] = "all" if was_opened_whole else options.window
    return replace(options, **values)
