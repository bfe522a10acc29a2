"""Signals in any file of arrays or text table, with what lies beside them under its usual name, as PATATO's does."""

import contextlib
import math

import numpy as np

from oatbench.atomic import PathLike
from oatbench.checks import Array
from oatbench.files.arrays import open_container, split_spec
from oatbench.files.container import Container
from oatbench.files.stored import Stored
from oatbench.geometry.light import in_metres
from oatbench.options.table import ReadOptions
from oatbench.scans.recording import Recording

# The names under which a file may keep a value, as an attribute or as a scalar beside the signals. The first wins.
ALIASES = {
    "sampling_rate": ("sampling_rate", "fs"),
    "sound_speed": ("sound_speed", "speed_of_sound", "speedofsound"),
    "t0": ("t0",),
}


def detect(scan: PathLike, options: ReadOptions) -> bool:
    return True


def open(scan: PathLike, options: ReadOptions) -> Recording:
    path, key = split_spec(scan)
    with contextlib.ExitStack() as on_failure:
        container = on_failure.enter_context(open_container(path, or_text=True))
        signals = container.choose(key, "signals")
        recording = Recording(signals, scalars=_scalars(container, signals), close=container.close)

        wavelengths = _small(container, "wavelengths")
        if wavelengths is not None:
            recording.wavelengths = in_metres(wavelengths)
        energies = _small(container, "OverallCorrectionFactor")  # PATATO's, as [frame, wavelength]
        if energies is not None and energies.shape == signals.shape[:2]:
            recording.factors["energy"] = energies
        positions = container.find("positions")
        if positions and options.positions is None and options.geometry is None:
            recording.detectors = str(positions)
            is_patato = positions.key == "GEOMETRY"
            recording.eir = container.get("irf") if is_patato else None
        on_failure.pop_all()
    return recording


def _scalars(container: Container, signals: Stored) -> dict[str, float]:
    scalars = {}
    for name, aliases in ALIASES.items():
        values = [_scalar(container, signals, alias) for alias in aliases]
        found = [value for value in values if value is not None]
        if found:
            scalars[name] = found[0]
    return scalars


def _scalar(container: Container, signals: Stored, key: str) -> float | None:
    beside = container.get(key)
    is_number = beside is not None and beside.numeric and math.prod(beside.shape) == 1
    value = np.asarray(beside.read() if beside and is_number else signals.attributes.get(key, ""))
    return float(value.item()) if value.size == 1 and value.dtype.kind in "iuf" else None


def _small(container: Container, key: str) -> Array | None:
    found = container.get(key)
    return found.read() if found and found.numeric and math.prod(found.shape) < 2**24 else None
