"""NIfTI, whose affine is written in mm, the only unit that viewers honour."""

import contextlib
import gzip
import json
import logging
import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from oatbench import __version__, checks
from oatbench.checks import Array
from oatbench.errors import InputError
from oatbench.files.container import Container
from oatbench.files.stored import Index, Stored, reading
from oatbench.files.volumes import NOTES, AddVolume, Volumes
from oatbench.geometry import Grid
from oatbench.geometry.grid import LONGEST_VOXEL

ENDINGS = [".nii", ".nii.gz"]
NOTES_VERSION = 1  # of what we keep in an extension of the header
log = logging.getLogger("oatbench")
METRES = {"meter": 1, "micron": 1e-6}  # in each unit; any other is taken as mm
AXES: Any = {"R": "+x", "L": "-x", "A": "+y", "P": "-y", "S": "+z", "I": "-z"}  # by their anatomical letters


def detect(path: Path, head: bytes) -> bool:
    return path.name.lower().endswith(tuple(ENDINGS))


def open(path: Path) -> Container:
    return _NiftiContainer(path)


def _load(path: Path) -> Any:
    """nibabel's image, not yet read."""
    import nibabel

    return nibabel.load(path, mmap=False, keep_file_open=True)


def _along_xyz(image: Any, path: Path) -> Any:
    """With its axes flipped and permuted to run along +x, +y and +z, where the file says how they lie."""
    import nibabel

    is_placed = image.header["sform_code"] or image.header["qform_code"]
    directions = nibabel.aff2axcodes(image.affine)
    if not is_placed or len(image.shape) < 3 or directions == ("R", "A", "S") or None in directions:
        return image
    checks.require_memory(16 * math.prod(image.shape), f"turning {path}", "save it along +x, +y and +z")
    log.info("%s is stored along %s; turned to lie along +x, +y, +z", path, ", ".join(map(AXES.get, directions)))
    return nibabel.as_closest_canonical(image)


class _NiftiContainer(Container):
    def __init__(self, path: Path) -> None:
        self._image = _along_xyz(_load(path), path)
        # A compressed file reads only forwards, and its wavelengths lie one after another, so each has its own reader.
        self._readers: dict[int | None, Any] = {}
        super().__init__(path, [Stored(path, "", self._image.shape, self._image.get_data_dtype(), self._fetch)])

    def _fetch(self, index: Index) -> Array:
        wavelength = index[-1] if isinstance(index[-1], int) else None
        if wavelength not in self._readers:
            self._readers[wavelength] = self._image.dataobj if self._image.in_memory else _load(self.path).dataobj
        return np.asarray(self._readers[wavelength][index])

    def close(self) -> None:
        """nibabel closes a file when its reader goes."""
        self._readers.clear()

    def image_grid(self) -> Grid | None:
        """None unless the voxels lie along the axes."""
        with reading(self.path):
            unit, _ = self._image.header.get_xyzt_units()
            affine = self._image.affine * METRES.get(unit, 1e-3)
        steps = np.diag(affine)[:3]
        shape = self._image.shape[:3]
        if len(shape) < 3 or steps[0] <= 0:
            return None
        is_upright = steps.min() > 0 and np.allclose(affine[:3, :3] / steps, np.eye(3), atol=1e-5)
        if not is_upright or steps.max() > 1.00001 * LONGEST_VOXEL * steps.min():
            log.warning("the voxels of %s are tilted or very long, so its place in space is left out", self.path)
            return None
        are_cubes = np.allclose(steps / steps[0], 1, atol=1e-5)  # as far as single precision tells
        steps = np.full(3, steps[0]) if are_cubes else np.minimum(steps, LONGEST_VOXEL * steps.min())
        return Grid(shape, steps, affine[:3, 3] + (np.array(shape) - 1) / 2 * steps)

    def image_notes(self, image: Stored) -> dict[str, Any]:
        notes = {}
        with reading(self.path):
            for extension in self._image.header.extensions:
                content = extension.get_content()
                if isinstance(content, bytes) and content.startswith(b'{"oatbench"'):
                    notes = json.loads(content.rstrip(b"\0"))
        if notes.get("oatbench", 1) > NOTES_VERSION:
            raise InputError(f"{self.path} has image format {notes['oatbench']}; upgrade oatbench to read it")
        return notes


@contextlib.contextmanager
def writer(path: Path, volumes: Volumes) -> Iterator[AddVolume]:
    header = _header(volumes)
    with path.open("wb") as raw:
        file: Any = gzip.GzipFile("", "wb", 1, raw) if path.name.lower().endswith(".gz") else raw
        with file:
            header.write_to(file)
            file.write(bytes(header.get_data_offset() - file.tell()))
            yield lambda volume: file.write(volume.tobytes("F"))


def _header(volumes: Volumes) -> Any:
    import nibabel

    header = nibabel.Nifti1Header() if max(volumes.shape) < 2**15 else nibabel.Nifti2Header()
    header.set_data_dtype(volumes.dtype)
    header.set_data_shape(volumes.shape)
    affine = np.diag([*volumes.grid.steps * 1e3, 1])
    affine[:3, 3] = volumes.grid.origin * 1e3
    header.set_qform(affine, "scanner")
    header.set_sform(affine, "scanner")
    header.set_xyzt_units("mm")
    interval = volumes.parameters.get("frame_interval")
    if interval and "frame" in volumes.axes:
        header.set_xyzt_units("mm", "sec")
        header["pixdim"][4] = interval
    header["descrip"] = f"oatbench {__version__}"
    if volumes.axes or volumes.parameters.get("depth"):
        notes: dict[str, Any] = {"oatbench": NOTES_VERSION, "axes": list(volumes.axes)}
        for name in NOTES:
            if volumes.parameters.get(name) is not None:
                notes[name] = np.asarray(volumes.parameters[name]).tolist()
        header.extensions.append(nibabel.nifti1.Nifti1Extension("comment", json.dumps(notes).encode()))
    return header
