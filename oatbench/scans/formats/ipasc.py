"""Reading the IPASC HDF5 format. What it has no field for is in our own group, /meta_data/oatbench."""

import contextlib
import math
import re
from pathlib import Path

import h5py
import numpy as np

from oatbench.atomic import PathLike
from oatbench.checks import Array
from oatbench.errors import InputError
from oatbench.files.arrays import split_spec
from oatbench.files.formats.hdf5 import Hdf5Container
from oatbench.files.stored import Stored, reading
from oatbench.geometry import EIR, Detectors, Grid
from oatbench.geometry.light import in_metres
from oatbench.options.table import ReadOptions
from oatbench.scans import factors, media, poses
from oatbench.scans.recording import Recording

VERSION = 3
SIGNALS = "binary_time_series_data"
AXES = factors.AXES
OURS = "meta_data/oatbench"
DETECTORS = "meta_data_device/detectors"
FIELD_OF_VIEW = "meta_data_device/general/field_of_view"
WAVELENGTHS = "meta_data/acquisition_wavelengths"
OLD_WAVELENGTHS = "meta_data/acquisition_optical_wavelengths"
SCALARS = {
    "sampling_rate": "meta_data/ad_sampling_rate",
    "sound_speed": "meta_data/speed_of_sound",
    "t0": f"{OURS}/t0",
    "gruneisen": f"{OURS}/gruneisen",
}


def detect(scan: PathLike, options: ReadOptions) -> bool:
    """Any other array of the file is read as plain signals."""
    path, key = split_spec(scan)
    with reading(path):
        if (key or SIGNALS).strip("/") != SIGNALS or not h5py.is_hdf5(path):
            return False
        with Hdf5Container(path) as container:
            return container.get(SIGNALS) is not None


def open(scan: PathLike, options: ReadOptions) -> Recording:
    path, _ = split_spec(scan)
    with reading(path), contextlib.ExitStack() as on_failure:
        container = on_failure.enter_context(Hdf5Container(path))
        file = container.file
        signals = container.choose(SIGNALS, "signals")
        _check(file, signals, axes_are_named=options.layout is not None)
        scalars = _scalars(file)
        positions = container.find("positions")
        recording = Recording(
            signals,
            layout=AXES[: len(signals.shape)],
            scalars=scalars,
            detectors=_detectors(file, path) or (str(positions) if positions else None),
            eir=_eir(file),
            wavelengths=_wavelengths(file),
            factors=_factors(file),
            energy_axes=("frame", "wavelength") if OURS in file and _has_table_of_energies(file) else None,
            poses=_array(file, f"meta_data/{poses.FIELD}"),
            pose_rotation=_text(file, f"{OURS}/pose_rotation") or None,
            combines_poses=_text(file, f"{OURS}/poses") == "combine",
            measurements_per_image=_measurements_per_image(file),
            times=_numbers(file, "meta_data/measurement_timestamps"),
            field_of_view=_field_of_view(file),
            grid=_grid(file),
            medium=media.from_fields(file[f"{OURS}/medium"]) if f"{OURS}/medium" in file else None,
            speeds=None if "sound_speed" in scalars else _speed_map(container),
            close=container.close,
        )
        on_failure.pop_all()
    return recording


def _check(file: h5py.File, signals: Stored, axes_are_named: bool) -> None:
    if not 2 <= len(signals.shape) <= 4:
        raise InputError(f"{signals} has shape {signals.shape}; IPASC signals are [{', '.join(AXES)}]")
    version = _numbers(file, f"{OURS}/format_version")
    if version is not None and version[0] > VERSION:
        raise InputError(f"{signals.path} has oatbench scan format {version[0]:g}; upgrade oatbench to read it")
    dimensionality = _text(file, "meta_data/dimensionality") or "time"
    if dimensionality != "time" and not axes_are_named:
        raise InputError(
            f"{signals.path} has the dimensionality {dimensionality[:40]!r}, and only 'time' is read; "
            f"if its array does hold time series, name its axes, as in --layout {','.join(AXES)}"
        )


def _array(group: h5py.Group, key: str) -> Array | None:
    """A small numeric field. PACFISH writes a missing value as the text "None"."""
    item = group.get(key)
    if not isinstance(item, h5py.Dataset) or item.dtype.kind not in "iuf" or not 0 < (item.size or 0) < 2**24:
        return None
    return np.array(item[()], float)


def _numbers(group: h5py.Group, key: str) -> Array | None:
    values = _array(group, key)
    return None if values is None else values.ravel()


def _vector(group: h5py.Group, key: str) -> Array | None:
    """Three numbers. Each detector has its own, so they are read by h5py's low-level calls, which are far faster."""
    try:
        dataset = h5py.h5d.open(group.id, key.encode())
    except (KeyError, ValueError):
        return None
    if dataset.dtype.kind not in "iuf" or math.prod(dataset.shape or ()) != 3:
        return None
    values = np.empty(dataset.shape)
    dataset.read(h5py.h5s.ALL, h5py.h5s.ALL, values)
    return values.ravel()


def _text(group: h5py.Group, key: str) -> str:
    item = group.get(key)
    if not isinstance(item, h5py.Dataset) or item.size != 1 or not h5py.check_string_dtype(item.dtype):
        return ""
    text = str(np.ravel(item.asstr(errors="replace")[()])[0]).strip("\0 ").lower()
    return "" if text == "none" else text


def _scalars(file: h5py.File) -> dict[str, float]:
    """A field whose values are all equal counts as one number."""
    scalars = {}
    for name, key in SCALARS.items():
        values = _numbers(file, key)
        if values is not None and (values == values[0]).all():
            scalars[name] = float(values[0])
    return scalars


def _speed_map(container: Hdf5Container) -> Stored | None:
    speeds = container.get(SCALARS["sound_speed"])
    is_map = speeds and speeds.numeric and sum(length > 1 for length in speeds.shape) > 1
    return speeds if is_map else None


def _eir(file: h5py.File) -> EIR | None:
    taps = _array(file, f"{OURS}/eir")
    if taps is None:
        return None
    return EIR(taps, file[f"{OURS}/eir_sampling_rate"][()], file[f"{OURS}/eir_zero_index"][()])


def _wavelengths(file: h5py.File) -> Array | None:
    for key in (WAVELENGTHS, OLD_WAVELENGTHS):
        values = _array(file, key)
        if values is not None:
            return in_metres(values)
    return None


def _factors(file: h5py.File) -> dict[str, Array]:
    named = {name: _array(file, f"meta_data/{key}") for name, (key, _) in factors.FIELDS.items()}
    return {name: values for name, values in named.items() if values is not None}


def _has_table_of_energies(file: h5py.File) -> bool:
    energies = _array(file, "meta_data/pulse_energy")
    return energies is not None and np.squeeze(energies).ndim == 2


def _measurements_per_image(file: h5py.File) -> int:
    count = _numbers(file, "meta_data/measurements_per_image")
    return int(count[0]) if count is not None and np.isfinite(count[0]) else 0


def _field_of_view(file: h5py.File) -> Array | None:
    """One that we derived for other readers is derived again, so that it follows the options."""
    values = _numbers(file, FIELD_OF_VIEW)
    if f"{OURS}/field_of_view_derived" in file or values is None or values.size != 6 or not np.isfinite(values).all():
        return None
    box = np.sort(values.reshape(3, 2))
    return box if np.ptp(box, axis=1).any() else None


def _grid(file: h5py.File) -> Grid | None:
    if f"{OURS}/grid_shape" not in file:
        return None
    return Grid(*(file[f"{OURS}/grid_{name}"][()] for name in ("shape", "spacing", "center")))


def _detectors(file: h5py.File, path: Path) -> Detectors | None:
    group = file.get(DETECTORS)
    if not isinstance(group, h5py.Group) or not len(group):
        return None
    positions = []
    normals = []
    for name in sorted(group, key=lambda name: ([int(digits) for digits in re.findall(r"\d+", name)], name)):
        position = _vector(group, f"{name}/detector_position")
        if position is None:
            raise InputError(f"{path}: detector {name} has no position of 3 numbers; mend the file")
        positions.append(position)
        normal = _vector(group, f"{name}/detector_orientation")
        if normal is not None and normal.any() and np.isfinite(normal).all():
            normals.append(normal)
    size = _numbers(file, f"{OURS}/element_size")
    edges = _numbers(file, f"{OURS}/edges")
    focus = _numbers(file, f"{OURS}/element_focus")
    return Detectors(
        positions,
        normals=normals if len(normals) == len(positions) else None,
        areas=_numbers(file, f"{OURS}/areas"),
        size=None if size is None else size.tolist(),
        edges=None if edges is None else edges.reshape(-1, 3),
        focus=None if focus is None else focus[0],
        spherical=f"{OURS}/spherical" in file,
    )
