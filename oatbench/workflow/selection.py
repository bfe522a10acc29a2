"""Which frames and wavelengths of a scan are asked for."""

import logging
from dataclasses import dataclass

from oatbench import units
from oatbench.errors import InputError
from oatbench.geometry.light import in_nanometres, index_of
from oatbench.options.table import SelectionOptions
from oatbench.scans.scan import Scan

log = logging.getLogger("oatbench")


@dataclass(frozen=True)
class Selection:
    frames: range
    wavelengths: range
    axes: dict[str, int]  # those that the images have after x, y and z, with their lengths


def select(scan: Scan, options: SelectionOptions) -> Selection:
    frames = _indices(options.frame, scan.frames, "frame")
    wavelengths = _indices(_as_index(options.wavelength, scan), scan.wavelengths, "wavelength")
    axes = {}
    for name, chosen, total in (("frame", frames, scan.frames), ("wavelength", wavelengths, scan.wavelengths)):
        choice = getattr(options, name)
        if choice == "all":
            axes[name] = len(chosen)
        elif choice is None and total > 1:
            log.warning("taking %s 0 of %d; --%s picks another, or all", name, total, name)
    if scan.optical_wavelengths is not None:
        log.info("light: %s", in_nanometres(scan.optical_wavelengths[wavelengths]))
    return Selection(frames, wavelengths, axes)


def select_one(scan: Scan, options: SelectionOptions) -> Selection:
    """For the commands that look at a single frame."""
    frames = _indices(options.frame, scan.frames, "frame")
    wavelengths = _indices(_as_index(options.wavelength, scan), scan.wavelengths, "wavelength")
    if len(frames) * len(wavelengths) > 1:
        log.warning("this looks at one pulse, and takes frame %d at wavelength %d", frames[0], wavelengths[0])
    return Selection(frames[:1], wavelengths[:1], {})


def _as_index(wavelength: int | str | None, scan: Scan) -> int | str | None:
    """The index of one that is named as in "800nm". Anything else stays as it is."""
    if not (isinstance(wavelength, str) and wavelength.lower().endswith("nm")):
        return wavelength
    if scan.optical_wavelengths is None:
        raise InputError(
            "the scan does not name its wavelengths; give an index from 0, or list them with --wavelengths"
        )
    return index_of(units.quantity(wavelength, units.WAVELENGTH, "--wavelength"), scan.optical_wavelengths)


def _indices(choice: int | str | None, total: int, name: str) -> range:
    if choice == "all":
        return range(total)
    if choice is None:
        return range(1)
    if not (str(choice).isdecimal() and int(choice) < total):
        raise InputError(f"there is no {name} {choice}; the scan has {total}, counted from 0, or give all")
    return range(int(choice), int(choice) + 1)
