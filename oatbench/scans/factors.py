"""Gains and pulse energies that a file names. IPASC leaves open whether the signals have been divided by them."""

import logging
from collections.abc import Sequence

import numpy as np

from oatbench import checks
from oatbench.checks import Array
from oatbench.errors import InputError

log = logging.getLogger("oatbench")
AXES = ("detector", "sample", "wavelength", "frame")
# Each factor's field in an IPASC file, and the axes that it may run along, the likeliest first.
FIELDS = {
    "time-gain": ("time_gain_compensation", ["s", "ds", "sd"]),
    "element-gain": ("element_dependent_gain", ["d"]),
    "overall-gain": ("overall_gain", []),
    "energy": ("pulse_energy", ["f", "w", "fw", "wf", "df", "fd"]),
}


def _is_neutral(name: str, values: Array) -> bool:
    """A gain of 1 does nothing, and an energy of 0 is how the format says that it has been accounted for."""
    neutral = 0 if name == "energy" else 1
    return bool((values == neutral).all())


class Factors:
    """`values` has each factor as the file stores it, and `sizes` the signals' length along each of `AXES`."""

    def __init__(self, values: dict[str, Array], sizes: Sequence[int], undo: Sequence[str]) -> None:
        self.values = {name: array for name, array in values.items() if not _is_neutral(name, array)}
        self.sizes = dict(zip("dswf", sizes, strict=True))
        asked = [checks.choice(name, "factor to undo", [*FIELDS, "all"]) for name in undo]
        self.undone = {name: self._shaped(name) for name in self.values if name in asked or "all" in asked}
        for name in asked:
            is_found = bool(self.undone) if name == "all" else name in self.undone
            if not is_found:
                log.warning("--undo %s changes nothing, since the file names no such factor", name)

    def _shaped(self, name: str) -> Array:
        """As [detector, sample, wavelength, frame], with length 1 along the axes that it does not depend on."""
        field, orders = FIELDS[name]
        values = np.squeeze(checks.finite(self.values[name], field)).astype(float)
        for order in ["", *orders]:
            if values.shape == tuple(self.sizes[axis] for axis in order):
                if values.min() < 0 or not values.any():
                    raise InputError(f"cannot undo {field}: it must be positive")
                values = values.transpose(np.argsort(["dswf".index(axis) for axis in order]).astype(int))
                return values.reshape([size if axis in order else 1 for axis, size in self.sizes.items()])
        raise InputError(
            f"cannot undo {field}: its shape {values.shape} does not fit signals of "
            f"{tuple(self.sizes.values())} [{', '.join(AXES)}]; mend the file, or leave it out of --undo"
        )

    def energies_left(self) -> Array | None:
        """[frame, wavelength]: the pulse energies that are still in the signals, if they are known in that form."""
        if "energy" not in self.values or "energy" in self.undone:
            return None
        try:
            return np.broadcast_to(self._shaped("energy").mean(axis=(0, 1)).T, (self.sizes["f"], self.sizes["w"]))
        except InputError:
            return None

    def describe(self) -> list[str]:
        lines = []
        for name, values in self.values.items():
            low, high = (f"{value:.3g}" for value in (np.min(values), np.max(values)))
            state = "divided out" if name in self.undone else f"left in; --undo {name} divides it out"
            lines.append(f"{FIELDS[name][0].replace('_', ' ')}: {low if low == high else f'{low} to {high}'}, {state}")
        return lines

    def undo(self, signals: Array, rows: Array, frame: int, wavelength: int) -> Array:
        """`signals` are those of the detectors `rows`. Where a gain was zero, nothing was recorded."""
        for name, values in self.undone.items():
            factor = np.broadcast_to(values, list(self.sizes.values()))[rows, :, wavelength, frame]
            if not factor.any():
                raise InputError(f"cannot undo {FIELDS[name][0]}: it is 0 in frame {frame}; choose another frame")
            signals = np.divide(signals, factor, out=np.zeros(signals.shape), where=factor > 0)
        return signals
