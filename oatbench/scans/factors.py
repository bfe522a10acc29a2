"""Gains and pulse energies that a file names. IPASC leaves open whether the signals have been divided by them."""

import logging
from collections.abc import Sequence

import numpy as np

from oatbench import checks
from oatbench.checks import Array
from oatbench.errors import InputError

log = logging.getLogger("oatbench")
AXES = ("detector", "sample", "wavelength", "frame")
# Each factor's field in an IPASC file, and the axes that it may run along.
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

    def __init__(
        self, values: dict[str, Array], sizes: Sequence[int], undo: Sequence[str], energy_axes: Sequence[str] | None
    ) -> None:
        self._orders = {name: orders for name, (_, orders) in FIELDS.items()}
        if energy_axes is not None:
            named = [checks.choice(axis, "axis of the energies", AXES) for axis in energy_axes]
            self._orders["energy"] = ["".join(axis[0] for axis in dict.fromkeys(named))]
        self.values = {name: array for name, array in values.items() if not _is_neutral(name, array)}
        self.sizes = dict(zip("dswf", sizes, strict=True))
        asked = [checks.choice(name, "factor to undo", [*FIELDS, "all"]) for name in undo]
        self.undone = {name: self._shaped(name) for name in self.values if name in asked or "all" in asked}
        for name in asked:
            is_found = bool(self.undone) if name == "all" else name in self.undone
            if not is_found:
                log.warning("--undo %s changes nothing, since the file names no such factor", name)

    def _shaped(self, name: str) -> Array:
        try:
            return self._arranged(name)
        except InputError as error:
            raise InputError(f"cannot undo {FIELDS[name][0]}: {error}") from None

    def _arranged(self, name: str) -> Array:
        """As [detector, sample, wavelength, frame], with length 1 along the axes that it does not depend on."""
        values = np.squeeze(checks.finite(self.values[name], "its list")).astype(float)
        if values.min() < 0 or not values.any():
            raise InputError("it must be positive")
        readings = []
        for order in ["", *self._orders[name]]:
            wide = [axis for axis in order if self.sizes[axis] > 1]
            if values.shape == tuple(self.sizes[axis] for axis in wide):
                in_order = values.transpose(np.argsort(["dswf".index(axis) for axis in wide]).astype(int))
                readings.append(in_order.reshape([size if axis in wide else 1 for axis, size in self.sizes.items()]))
        signals = f"signals of {tuple(self.sizes.values())} [{', '.join(AXES)}]"
        if not readings:
            raise InputError(f"its shape {values.shape} does not fit {signals}; mend the file")
        if any((reading != readings[0]).any() for reading in readings[1:]):
            remedy = "name its axes with --energy-axes" if name == "energy" else "divide it out yourself"
            raise InputError(f"its shape {values.shape} fits {signals} in more than one way; {remedy}")
        return readings[0]

    def energies_left(self) -> Array | None:
        """[frame, wavelength]: the pulse energies that are still in the signals, if they are known in that form."""
        if "energy" not in self.values or "energy" in self.undone:
            return None
        try:
            energies = self._arranged("energy")
        except InputError as error:
            log.warning("the pulse energy is not kept with the images, so `unmix` cannot divide it out: %s", error)
            return None
        return np.broadcast_to(energies.mean(axis=(0, 1)).T, (self.sizes["f"], self.sizes["w"]))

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
