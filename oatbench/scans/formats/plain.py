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
        signals = container.with_times(container.choose(key, "signals"))
        recording = Recording(signals, scalars=_scalars(container, signals), close=container.close)

        wavelengths = _small(container, "wavelengths")
        if wavelengths is not None:
            recording.wavelengths = in_metres(wavelengths)
        positions = container.find("positions")
        if positions:
            recording.detectors = str(positions)
        _add_patatos_fields(recording, container, has_geometry=bool(positions and positions.key == "GEOMETRY"))
        on_failure.pop_all()
    return recording


def _add_patatos_fields(recording: Recording, container: Container, has_geometry: bool) -> None:
    def each_pulse(key: str) -> Array | None:
        values = _small(container, key)
        return values if values is not None and values.shape == recording.signals.shape[:2] else None

    if has_geometry:
        recording.eir = container.get("irf")
    energies = each_pulse("OverallCorrectionFactor")
    power = each_pulse("POWER")
    if power is not None and (energies is None or np.isnan(energies).any()):  # as PATATO's own reader does
        energies = power
    if energies is not None:
        recording.factors["energy"] = energies
        recording.energy_axes = ("frame", "wavelength")
    heights = each_pulse("Z-POS")
    if heights is not None and np.isfinite(heights).all():
        recording.stage = np.outer(1e-3 * heights[:, 0], (0, 0, 1))


def _scalars(container: Container, signals: Stored) -> dict[str, float]:
    scalars = {}
    for name, aliases in ALIASES.items():
        values = [_scalar(container, signals, alias) for alias in aliases]
        found = [value for value in values if value is not None]
        if found:
            scalars[name] = found[0]
    return scalars


def _scalar(container: Container, signals: Stored, key: str) -> float | None:
    group, _, _ = signals.key.replace(".", "/").rpartition("/")
    beside = container.get(key) or container.get(f"{group}/{key}")
    is_number = beside is not None and beside.numeric and math.prod(beside.shape) == 1
    value = np.asarray(beside.read() if beside and is_number else signals.attributes.get(key, ""))
    return float(value.item()) if value.size == 1 and value.dtype.kind in "iuf" else None


def _small(container: Container, key: str) -> Array | None:
    found = container.get(key)
    return found.read() if found and found.numeric and math.prod(found.shape) < 2**24 else None
