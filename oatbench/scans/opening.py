"""From a file and the user's options to a `Scan`."""

import contextlib
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from oatbench.atomic import PathLike
from oatbench.errors import InputError
from oatbench.geometry.light import check_wavelengths
from oatbench.options.keywords import takes
from oatbench.options.kinds import absolute, names_in
from oatbench.options.table import ReadOptions
from oatbench.options.values import values_of, with_absolute_paths
from oatbench.scans.formats import folder, ipasc, ithera, plain, raw
from oatbench.scans.layout import given_layout, infer_layout, raster_layout
from oatbench.scans.media import medium_of
from oatbench.scans.placement import Placed, place_detectors
from oatbench.scans.recording import Recording
from oatbench.scans.scan import Scan
from oatbench.scans.timing import settle_scalars
from oatbench.scans.transducers import transducers_of


class ScanFormat(Protocol):
    """A module of `scans.formats`."""

    def detect(self, scan: PathLike, options: ReadOptions) -> bool:
        """Whether `scan`, which is a folder, FILE or FILE:KEY, is in this format."""

    def open(self, scan: PathLike, options: ReadOptions) -> Recording:
        """What the file says. The options override that afterwards, so a reader seldom needs them."""


# The first that detects a scan reads it. The last two take only files, and `plain` takes any.
FORMATS: list[ScanFormat] = [
    raw,
    ithera,
    folder,
    ipasc,
    plain,
]


@dataclass(frozen=True)
class _Arguments(ReadOptions):
    scan: PathLike


@takes(_Arguments)
def open_scan(arguments: _Arguments) -> Scan:
    """Open a scan without reading its signals. What is given here overrides the file.

    scan: an IPASC file, an iThera .msot file or its folder, signals as FILE or FILE:KEY, or a folder of such files.
    OPTIONS
    """
    return open_with(arguments.scan, arguments)


def open_with(scan: PathLike, options: ReadOptions) -> Scan:
    """As `open_scan`. Of a larger set of options, it keeps those for reading."""
    options = ReadOptions(**values_of(options, ReadOptions), from_scanner=options.from_scanner)
    if isinstance(options.window, str) and options.window not in ("auto", "all"):
        raise InputError(f"the window is two times in seconds, 'auto' or 'all', not {options.window!r}")
    chosen = next(candidate for candidate in FORMATS if candidate.detect(scan, options))
    recording = chosen.open(scan, options)
    with contextlib.ExitStack() as on_failure:
        on_failure.callback(recording.close)
        recording.signals.require_numbers()
        placed = place_detectors(recording, options)
        recording.layout = _layout(recording, placed, options)
        settle_scalars(recording, options)
        if options.wavelengths is not None:
            recording.wavelengths = check_wavelengths(options.wavelengths)
        transducers = transducers_of(placed, recording, options)
        recording.medium = medium_of(recording, options)

        # A pickle holds only this call, with absolute names, since another process may have another working folder.
        reopening = (open_with, (absolute(scan), with_absolute_paths(options)))
        opened = Scan(recording, transducers, options, reopening)
        if options.wavelengths is not None and opened.optical_wavelengths is None:
            raise InputError(
                f"{np.size(options.wavelengths)} wavelengths are listed, but {recording.signals} has "
                f"{opened.wavelengths} as it is read, [{', '.join(opened.layout)}]; --layout names its axes"
            )
        on_failure.pop_all()
    return opened


def _layout(recording: Recording, placed: Placed, options: ReadOptions) -> tuple[str, ...]:
    positions = placed.detectors.positions
    if options.layout is not None:
        return given_layout(recording.signals, names_in(options.layout))
    if recording.layout is not None:
        return recording.layout
    if placed.lattice:
        return raster_layout(recording.signals, positions, placed.lattice)
    return infer_layout(recording.signals, positions, len(placed.motion) if placed.motion else 1)
