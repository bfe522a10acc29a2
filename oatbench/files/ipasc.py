"""The IPASC HDF5 format. What it has no field for goes into the group /meta_data/oatbench."""

import re
import uuid
from dataclasses import dataclass, field
from typing import Any

import h5py
import numpy as np
from numpy.typing import ArrayLike

from oatbench import checks
from oatbench.atomic import PathLike, replacing
from oatbench.checks import Array
from oatbench.errors import InputError
from oatbench.files import factors, media, poses
from oatbench.files.arrays import Container
from oatbench.files.stored import reading
from oatbench.geometry import EIR, Acquisition, Detectors, Grid, Medium
from oatbench.geometry.acquisition import check_signals
from oatbench.geometry.light import check_wavelengths, in_metres
from oatbench.methods.survey import derive_field_of_view

VERSION = 2  # a scan that needs nothing of it is written as 1, which earlier releases read
SIGNALS = "binary_time_series_data"
AXES = factors.AXES
OURS = "meta_data/oatbench"
DETECTORS = "meta_data_device/detectors"
FIELD_OF_VIEW = "meta_data_device/general/field_of_view"
WAVELENGTHS = ("meta_data/acquisition_wavelengths", "meta_data/acquisition_optical_wavelengths")  # and an older name
SCALARS = {
    "sampling_rate": "meta_data/ad_sampling_rate",
    "sound_speed": "meta_data/speed_of_sound",
    "t0": f"{OURS}/t0",
    "gruneisen": f"{OURS}/gruneisen",
}


@dataclass
class Metadata:
    """What a file says beside its signals."""

    scalars: dict[str, float]
    detectors: Detectors | None = None
    eir: EIR | None = None
    field_of_view: Array | None = None  # (3, 2)
    grid: Grid | None = None
    coordinates: str = "xyz"  # those that the positions came with
    factors: dict[str, Array] = field(default_factory=dict)
    poses: Array | None = None
    per_image: int = 0  # measurements, where the file says
    dimensionality: str = "time"
    medium: Medium | None = None
    speeds: h5py.Dataset | None = None  # IPASC's map of sound speeds, not yet read
    wavelengths: Array | None = None  # in metres


def _numbers(group: h5py.Group, key: str) -> Array | None:
    values = _array(group, key)
    return None if values is None else values.ravel()


def _text(group: h5py.Group, key: str) -> str:
    item = group.get(key)
    if not isinstance(item, h5py.Dataset) or item.size != 1 or not h5py.check_string_dtype(item.dtype):
        return ""
    text = str(np.ravel(item.asstr(errors="replace")[()])[0]).strip("\0 ").lower()
    return "" if text == "none" else text


def _array(group: h5py.Group, key: str) -> Array | None:
    """A small numeric field. PACFISH writes a missing value as the text "None"."""
    item = group.get(key)
    if not isinstance(item, h5py.Dataset) or item.dtype.kind not in "iuf" or not 0 < (item.size or 0) < 2**24:
        return None
    return np.array(item[()], float)


def read_metadata(container: Container) -> Metadata:
    file = container.hdf5
    with reading(container.path):
        version = _numbers(file, f"{OURS}/format_version")
        if version is not None and version[0] > VERSION:
            raise InputError(f"{container.path} has oatbench scan format {version[0]:g}; upgrade oatbench to read it")
        values = {name: _numbers(file, key) for name, key in SCALARS.items()}
        found = Metadata({name: float(v[0]) for name, v in values.items() if v is not None and (v == v[0]).all()})
        speeds = file.get(SCALARS["sound_speed"])
        if "sound_speed" not in found.scalars and isinstance(speeds, h5py.Dataset) and speeds.dtype.kind in "iuf":
            found.speeds = speeds if sum(length > 1 for length in speeds.shape or ()) > 1 else None
        if f"{OURS}/medium" in file:
            found.medium = media.from_fields(file[f"{OURS}/medium"])
        found.detectors = _read_detectors(container)
        if (taps := _array(file, f"{OURS}/eir")) is not None:
            rate, index = (file[f"{OURS}/eir_{name}"][()] for name in ("sampling_rate", "zero_index"))
            found.eir = EIR(taps, rate, index)
        named = {name: _array(file, f"meta_data/{key}") for name, (key, _) in factors.FIELDS.items()}
        found.factors = {name: values for name, values in named.items() if values is not None}
        found.wavelengths = next((in_metres(v) for key in WAVELENGTHS if (v := _array(file, key)) is not None), None)
        found.poses = _array(file, f"meta_data/{poses.FIELD}")
        if (count := _numbers(file, "meta_data/measurements_per_image")) is not None and np.isfinite(count[0]):
            found.per_image = int(count[0])
        found.dimensionality = _text(file, "meta_data/dimensionality") or "time"
        # One that we derived for other readers is derived again, so that it follows the options.
        box = None if f"{OURS}/field_of_view_derived" in file else _numbers(file, FIELD_OF_VIEW)
        if box is not None and box.size == 6 and np.isfinite(box).all():
            found.field_of_view = np.sort(box.reshape(3, 2)) if np.ptp(box.reshape(3, 2), axis=1).any() else None
        if f"{OURS}/grid_shape" in file:
            found.grid = Grid(*(file[f"{OURS}/grid_{name}"][()] for name in ("shape", "spacing", "center")))
    return found


def _read_detectors(container: Container) -> Detectors | None:
    group = container.hdf5.get(DETECTORS) if container.hdf5 else None
    if not isinstance(group, h5py.Group) or not len(group):
        return None
    positions, normals = [], []
    for name in sorted(group, key=lambda name: ([int(digits) for digits in re.findall(r"\d+", name)], name)):
        element = group[name]
        position, normal = _numbers(element, "detector_position"), _numbers(element, "detector_orientation")
        if position is None or position.size != 3:
            raise InputError(f"{container.path}: detector {name} has no position of 3 numbers; mend the file")
        positions.append(position)
        if normal is not None and normal.size == 3 and normal.any() and np.isfinite(normal).all():
            normals.append(normal)
    areas, size, edges = (_numbers(group.file, f"{OURS}/{name}") for name in ("areas", "element_size", "edges"))
    return Detectors(
        positions,
        normals if len(normals) == len(positions) else None,
        areas,
        None if size is None else size.tolist(),
        None if edges is None else edges.reshape(-1, 3),
        group.file[f"{OURS}/element_focus"][()] if f"{OURS}/element_focus" in group.file else None,
    )


def _series(signals: ArrayLike, acquisition: Acquisition, wavelengths: Array | None) -> Array:
    """As [frame, wavelength, detector, sample]."""
    array = checks.real(signals, "the signals")
    if array.ndim not in (3, 4) or not array.size:
        array = check_signals(array, acquisition)[None, None]
    elif array.ndim == 3:
        array = array[:, None] if wavelengths is None else array[None]
    count = array.shape[1] if wavelengths is None else len(wavelengths)
    axes = ["frame", "wavelength", "detector", "sample"]
    return checks.shaped(array, "the signals", (len(array), count, *acquisition.shape), axes)


def _energies(energies: ArrayLike | None, shape: tuple[int, ...]) -> Array | None:
    """One for each pulse, as [frame, wavelength], or as a list where either axis has one entry."""
    if energies is None:
        return None
    values = checks.finite(energies, "the pulse energies").astype(float)
    if np.squeeze(values).shape != tuple(n for n in shape if n > 1) or values.min() <= 0:
        raise InputError(f"the pulse energies must be positive, and have the shape {shape} as [frame, wavelength]")
    return values.reshape(shape) if min(shape) > 1 else values.ravel()


def write_ipasc(
    path: PathLike,
    signals: ArrayLike,
    acquisition: Acquisition,
    grid: Grid | None = None,
    *,
    wavelengths: ArrayLike | None = None,
    energies: ArrayLike | None = None,
) -> None:
    """Save a scan as an IPASC file, in float32.

    path: the file to write.
    signals: [detector, sample] or [frame, wavelength, detector, sample]. With one leading axis, that is the wavelength
        if `wavelengths` is given, and otherwise the frame.
    acquisition: how they were recorded.
    grid: the grid to reconstruct on, which is also the field of view. Without it, a field of view is derived.
    wavelengths: of the light, in metres.
    energies: of each pulse, in joules, with the signals' leading axes. The signals have not been divided by them.
    """
    wavelengths = None if wavelengths is None else check_wavelengths(wavelengths)
    array, detectors = _series(signals, acquisition, wavelengths), acquisition.detectors
    if checks.peak(array) > float(np.finfo(np.float32).max):
        raise InputError("the signals are too large for float32; scale them down")
    if grid:
        box = np.array([axis[[0, -1]] for axis in grid.axes])
    else:
        box = derive_field_of_view(acquisition, [array[0, 0].astype(float)]).box
    device, eir = str(uuid.uuid4()), acquisition.eir
    newer = acquisition.medium or detectors.focus or (eir and eir.taps.ndim == 2)
    fields: dict[str, Any] = {
        SIGNALS: array.astype(np.float32).transpose(2, 3, 1, 0),
        WAVELENGTHS[0]: wavelengths,
        "meta_data/pulse_energy": _energies(energies, array.shape[:2]),
        **{key: getattr(acquisition, name) for name, key in SCALARS.items()},
        "meta_data/uuid": str(uuid.uuid4()),
        "meta_data/encoding": "raw",
        "meta_data/compression": "raw",
        "meta_data/data_type": "float32",
        "meta_data/dimensionality": "time",
        "meta_data/sizes": [*array.shape[2:], *array.shape[1::-1]],
        "meta_data/photoacoustic_imaging_device_reference": device,
        "meta_data_device/general/unique_identifier": device,
        "meta_data_device/general/num_detectors": len(detectors),
        "meta_data_device/general/num_illuminators": 0,
        FIELD_OF_VIEW: np.ravel(box),
        f"{OURS}/field_of_view_derived": None if grid else 1,
        f"{OURS}/format_version": VERSION if newer else 1,
        f"{OURS}/areas": detectors.areas,
        f"{OURS}/element_size": detectors.size,
        f"{OURS}/edges": detectors.edges,
        f"{OURS}/element_focus": detectors.focus,
    }
    if acquisition.medium:
        fields |= {f"{OURS}/medium/{name}": value for name, value in media.as_fields(acquisition.medium).items()}
    if eir:
        extra = {"eir": eir.taps, "eir_sampling_rate": eir.sampling_rate, "eir_zero_index": eir.zero_index}
        fields |= {f"{OURS}/{name}": value for name, value in extra.items()}
    if grid:
        fields |= {f"{OURS}/grid_{name}": getattr(grid, name) for name in ("shape", "spacing", "center")}
    with replacing(path) as temporary, h5py.File(temporary, "w") as file:
        for key, value in fields.items():
            if value is not None:
                file[key] = value
        file.create_group("meta_data_device/illuminators")
        group = file.create_group(DETECTORS)
        for index, position in enumerate(detectors.positions):
            element = group.create_group(f"{index:010d}")
            element["detector_position"] = position
            if detectors.normals is not None:
                element["detector_orientation"] = detectors.normals[index]
            if detectors.size and not detectors.focus:
                element["detector_geometry_type"], element["detector_geometry"] = "CUBOID", [*detectors.size, 0.0]
