"""Which frames and wavelengths of a scan are asked for."""

import logging
import re
from dataclasses import dataclass

import numpy as np

from oatbench import checks, units
from oatbench.checks import Array, Rows
from oatbench.errors import InputError
from oatbench.geometry.light import in_nanometres, index_of
from oatbench.options.table import SelectionOptions
from oatbench.scans.scan import Scan

log = logging.getLogger("oatbench")
RANGE = re.compile(r"(\d{1,9})-(\d{1,9})", re.ASCII)


@dataclass(frozen=True)
class Selection:
    frames: range  # the first of each run that is averaged. Its step is the length of those runs.
    wavelengths: range
    axes: dict[str, int]  # those that the images have after x, y and z, with their lengths

    def run_from(self, frame: int) -> range:
        return range(frame, frame + self.frames.step)

    def signals(self, scan: Scan, frame: int, wavelength: int) -> Rows:
        """The mean of the run that starts at `frame`. A large one stays on disk."""
        return scan.on_disk(self.run_from(frame), wavelength).or_in_memory()

    def means(self, values: Array) -> Array:
        """Of values with a row for each of the scan's frames, the mean over each run."""
        return np.array([values[self.run_from(frame)].mean(axis=0) for frame in self.frames])


def select(scan: Scan, options: SelectionOptions) -> Selection:
    frames = _frames(scan, options)
    wavelengths = indices_of(_as_index(options.wavelength, scan), scan.wavelengths, "wavelength")
    axes = {}
    if _is_several(options.frame) and options.average != "all":
        axes["frame"] = len(frames)
    if _is_several(options.wavelength):
        axes["wavelength"] = len(wavelengths)

    if options.frame is None and frames.step < scan.frames:
        taken = "frame 0" if frames.step == 1 else f"frames 0-{frames.step - 1}"
        log.warning("taking %s of %d; --frame picks another, or all", taken, scan.frames)
    if options.wavelength is None and scan.wavelengths > 1:
        log.warning("taking wavelength 0 of %d; --wavelength picks another, or all", scan.wavelengths)
    if scan.optical_wavelengths is not None:
        log.info("light: %s", in_nanometres(scan.optical_wavelengths[wavelengths]))
    return Selection(frames, wavelengths, axes)


def select_one(scan: Scan, options: SelectionOptions) -> Selection:
    """For the commands that look at a single frame."""
    frames = _frames(scan, options)
    wavelengths = indices_of(_as_index(options.wavelength, scan), scan.wavelengths, "wavelength")
    if len(frames) * len(wavelengths) > 1:
        log.warning("this looks at one pulse, and takes frame %d at wavelength %d", frames[0], wavelengths[0])
    return Selection(frames[:1], wavelengths[:1], {})


def _frames(scan: Scan, options: SelectionOptions) -> range:
    takes_all = options.frame is None and options.average == "all"
    chosen = indices_of("all" if takes_all else options.frame, scan.frames, "frame")
    if options.average is None:
        return chosen
    length = len(chosen) if options.average == "all" else checks.count(options.average, "the frames to average")
    if not takes_all and not _is_several(options.frame):
        chosen = range(chosen.start, min(chosen.start + length, scan.frames))
    runs, spare = divmod(len(chosen), length)
    if not runs:
        raise InputError(
            f"cannot average {length} frames, since there are only {len(chosen)} from frame {chosen[0]} on"
        )
    if spare:
        log.warning("left out the last %d of the frames, which are too few for a mean of %d", spare, length)
    frames = range(chosen.start, chosen.stop - spare, length)
    for first in frames:
        if not scan.array.stands_still(range(first, first + length)):
            raise InputError(
                f"the array or the stage moves between frames {first} and {first + length - 1}, so their signals "
                "cannot be averaged; choose frames at one position with --frame"
            )
    log.info("average: of the signals of %d frames%s", length, " at a time" if runs > 1 else "")
    return frames


def _is_several(choice: int | str | None) -> bool:
    """Whether it asks for a series, even one of a single image."""
    return choice == "all" or bool(RANGE.fullmatch(str(choice)))


def _as_index(wavelength: int | str | None, scan: Scan) -> int | str | None:
    """The index of one that is named as in "800nm". Anything else stays as it is."""
    if not (isinstance(wavelength, str) and wavelength.lower().endswith("nm")):
        return wavelength
    if scan.optical_wavelengths is None:
        raise InputError(
            "the scan does not name its wavelengths; give an index from 0, or list them with --wavelengths"
        )
    return index_of(units.quantity(wavelength, units.WAVELENGTH, "--wavelength"), scan.optical_wavelengths)


def indices_of(choice: int | str | None, total: int, name: str, owner: str = "the scan") -> range:
    if choice == "all":
        return range(total)
    if choice is None:
        return range(1)
    span = RANGE.fullmatch(str(choice))
    first, last = span.groups() if span else [str(choice)] * 2
    if not (first.isdecimal() and int(first) <= int(last) < total):
        raise InputError(f"there is no {name} {choice}; {owner} has {total}, counted from 0, or give all")
    return range(int(first), int(last) + 1)
