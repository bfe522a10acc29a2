"""`oatbench.write_ipasc`."""

import uuid
from typing import Any

import h5py
import numpy as np
from numpy.typing import ArrayLike

from oatbench import checks
from oatbench.atomic import PathLike, replacing
from oatbench.checks import Array
from oatbench.errors import InputError
from oatbench.files.formats.hdf5 import creating
from oatbench.geometry import Acquisition, Detectors, Grid
from oatbench.geometry.acquisition import check_signals
from oatbench.geometry.light import check_wavelengths
from oatbench.geometry.motion import Motion
from oatbench.inference.survey import derive_field_of_view
from oatbench.scans import media, poses
from oatbench.scans.formats.ipasc import DETECTORS, FIELD_OF_VIEW, OURS, SCALARS, SIGNALS, VERSION, WAVELENGTHS
from oatbench.scans.moves import read_move

CHUNK_VALUES = 2**18


def write_ipasc(
    path: PathLike,
    signals: ArrayLike,
    acquisition: Acquisition,
    grid: Grid | None = None,
    *,
    wavelengths: ArrayLike | None = None,
    energies: ArrayLike | None = None,
    move: PathLike | None = None,
) -> None:
    """Save a scan as an IPASC file, in float32.

    path: the file to write.
    signals: [detector, sample] or [frame, wavelength, detector, sample]. With one leading axis, that is the wavelength
        if `wavelengths` is given, and otherwise the frame.
    acquisition: how they were recorded.
    grid: the grid to reconstruct on, which is also the field of view. Without it, a field of view is derived.
    wavelengths: of the light, in metres.
    energies: of each pulse, in joules, with the signals' leading axes. The signals have not been divided by them.
    move: how the array moved, as the option --move says it. The signals' first axis is then the pose, and goes through
        all poses once for each image. `acquisition` has the array alone.
    """
    light = None if wavelengths is None else check_wavelengths(wavelengths)
    motion = None if move is None else read_move(move)
    series = _series(signals, acquisition, light, has_poses=motion is not None)
    if checks.peak(series) > float(np.finfo(np.float32).max):
        raise InputError("the signals are too large for float32; scale them down")
    if grid:
        box = np.array([axis[[0, -1]] for axis in grid.axes])
    else:
        box = derive_field_of_view(acquisition, [series[0, 0].astype(float)]).box

    stored = series.transpose(2, 3, 1, 0)
    device = str(uuid.uuid4())
    fields: dict[str, Any] = {
        WAVELENGTHS: light,
        "meta_data/pulse_energy": _energies(energies, series.shape[:2]),
        "meta_data/uuid": str(uuid.uuid4()),
        "meta_data/encoding": "raw",
        "meta_data/compression": "raw",
        "meta_data/data_type": "float32",
        "meta_data/dimensionality": "time",
        "meta_data/sizes": stored.shape,
        "meta_data/photoacoustic_imaging_device_reference": device,
        "meta_data_device/general/unique_identifier": device,
        "meta_data_device/general/num_detectors": len(acquisition.detectors),
        "meta_data_device/general/num_illuminators": 0,
        FIELD_OF_VIEW: np.ravel(box),
    }
    fields |= {key: getattr(acquisition, name) for name, key in SCALARS.items()}
    fields |= {f"{OURS}/{name}": value for name, value in _our_fields(acquisition, grid).items()}
    if motion is not None:
        fields |= _pose_fields(motion, len(series))
    with replacing(path) as temporary, creating(temporary) as file:
        _write_signals(file, stored)
        for key, value in fields.items():
            if value is not None:
                file[key] = value
        file.create_group("meta_data_device/illuminators")
        _write_detectors(file.create_group(DETECTORS), acquisition.detectors)


def _write_signals(file: h5py.File, signals: Array) -> None:
    """IPASC puts the frame last, so a series is stored in chunks of one pulse. Otherwise each would span the file."""
    detectors, samples, wavelengths, frames = signals.shape
    rows = int(np.clip(CHUNK_VALUES // samples, 1, detectors))
    chunks = (rows, samples, 1, 1) if wavelengths * frames > 1 else None
    dataset = file.create_dataset(SIGNALS, signals.shape, np.float32, chunks=chunks)
    for frame, wavelength in np.ndindex(frames, wavelengths):
        pulse = np.s_[:, :, wavelength : wavelength + 1, frame : frame + 1]
        dataset[pulse] = signals[pulse].astype(np.float32)


def _series(signals: ArrayLike, acquisition: Acquisition, wavelengths: Array | None, has_poses: bool) -> Array:
    """As [frame, wavelength, detector, sample]."""
    array = checks.real(signals, "the signals")
    if array.ndim not in (3, 4) or not array.size:
        array = check_signals(array, acquisition)[None, None]
    elif array.ndim == 3:
        array = array[:, None] if wavelengths is None or has_poses else array[None]
    count = array.shape[1] if wavelengths is None else len(wavelengths)
    axes = ["frame", "wavelength", "detector", "sample"]
    return checks.shaped(array, "the signals", (len(array), count, *acquisition.shape), axes)


def _energies(energies: ArrayLike | None, shape: tuple[int, ...]) -> Array | None:
    """One for each pulse, as [frame, wavelength], or as a list where either axis has one entry."""
    if energies is None:
        return None
    values = checks.finite(energies, "the pulse energies").astype(float)
    if np.squeeze(values).shape != tuple(length for length in shape if length > 1) or values.min() <= 0:
        raise InputError(f"the pulse energies must be positive, and have the shape {shape} as [frame, wavelength]")
    return values.reshape(shape) if min(shape) > 1 else values.ravel()


def _pose_fields(motion: Motion, measurements: int) -> dict[str, Any]:
    from scipy.spatial.transform import Rotation

    if measurements % len(motion):
        raise InputError(f"the signals' first axis has {measurements} entries, which do not fit {len(motion)} poses")
    rows = np.column_stack([motion.shifts, Rotation.from_matrix(motion.turns).as_rotvec()])
    return {
        f"meta_data/{poses.FIELD}": np.tile(rows, (measurements // len(motion), 1)),
        "meta_data/measurements_per_image": len(motion),
        f"{OURS}/format_version": VERSION,
        f"{OURS}/pose_rotation": "vector",
        f"{OURS}/poses": "combine",
        f"{OURS}/field_of_view_derived": 1,  # since that of IPASC would move with the array
    }


def _oldest_version(acquisition: Acquisition, grid: Grid | None) -> int:
    """That can hold the scan, so that earlier releases read all that they can."""
    detectors = acquisition.detectors
    medium = acquisition.medium
    grids = [grid, medium.speed_map[1] if medium and medium.speed_map else None]
    if detectors.spherical or not all(each.is_cubic for each in grids if each):
        return 3
    has_own_eirs = acquisition.eir and acquisition.eir.taps.ndim == 2
    return 2 if medium or detectors.focus or has_own_eirs else 1


def _our_fields(acquisition: Acquisition, grid: Grid | None) -> dict[str, Any]:
    """What IPASC has no field for. What is absent is None."""
    detectors = acquisition.detectors
    eir = acquisition.eir
    fields: dict[str, Any] = {
        "format_version": _oldest_version(acquisition, grid),
        "areas": detectors.areas,
        "element_size": detectors.size,
        "edges": detectors.edges,
        "element_focus": detectors.focus,
        "spherical": 1 if detectors.spherical else None,
    }
    if acquisition.medium:
        fields |= {f"medium/{name}": value for name, value in media.as_fields(acquisition.medium).items()}
    if eir:
        fields.update(eir=eir.taps, eir_sampling_rate=eir.sampling_rate, eir_zero_index=eir.zero_index)
    if grid:
        fields.update(grid_shape=grid.shape, grid_spacing=grid.spacing, grid_center=grid.center)
    else:
        fields.update(field_of_view_derived=1)
    return fields


def _write_detectors(group: h5py.Group, detectors: Detectors) -> None:
    for index, position in enumerate(detectors.positions):
        element = group.create_group(f"{index:010d}")
        element["detector_position"] = position
        if detectors.normals is not None:
            element["detector_orientation"] = detectors.normals[index]
        if detectors.size and not detectors.focus:
            element["detector_geometry_type"] = "CUBOID"
            element["detector_geometry"] = [*detectors.size, 0.0]
