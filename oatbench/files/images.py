"""Images on disk. A series is written one volume at a time, with its extra axes after [x, y, z]."""

import gzip
import itertools
import json
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from numpy.typing import ArrayLike

from oatbench import __version__, checks
from oatbench.atomic import PathLike, replacing
from oatbench.checks import Array
from oatbench.errors import InputError
from oatbench.files.arrays import Container, split_spec
from oatbench.files.stored import reading
from oatbench.geometry import Grid

VERSION = 1
VERSIONS = {"image": VERSION, "unmixed": 1}
NOTES = ("wavelengths", "pulse_energies", "depth")  # the parameters that `unmix` needs, which NIfTI keeps too
ENDINGS = {".npy": "npy", ".nii": "nifti", ".nii.gz": "nifti", ".h5": "hdf5", ".hdf5": "hdf5", ".png": "png"}


def output_format(path: PathLike, series: bool = False) -> str:
    kind = next((kind for ending, kind in ENDINGS.items() if str(path).lower().endswith(ending)), None)
    if kind is None:
        raise InputError(f"cannot tell the format of {path}; end it in one of {', '.join(ENDINGS)}")
    if kind == "png" and series:
        raise InputError("a picture holds one volume; choose one frame and wavelength, or write .h5, .nii or .npy")
    return kind


def save_image(path: PathLike, image: ArrayLike, grid: Grid, parameters: Mapping[str, Any] | None = None) -> None:
    """Save one volume, whole or not at all.

    path: ends in .npy, .nii, .nii.gz, .h5 or .png.
    image: [x, y, z].
    grid: the image's grid.
    parameters: kept by .h5. A picture takes its title from "method", and draws "depth", such as "+z", downwards.
    """
    array = checks.shaped(image, "the image", grid.shape, "xyz")
    save_series(path, [array if array.dtype in (np.float32, np.float64) else array.astype(float)], grid, {}, parameters)


def save_series(
    path: PathLike,
    volumes: Iterable[Array],
    grid: Grid,
    axes: Mapping[str, int],
    parameters: Mapping[str, Any] | None = None,
) -> None:
    """`axes` names the extra axes and their lengths; `volumes` runs through the first of them fastest."""
    kind, remaining = output_format(path, bool(axes)), iter(volumes)
    first = next(remaining)  # before any file exists, so that a killed run leaves nothing behind
    shape, dtype, every = (*grid.shape, *axes.values()), first.dtype, itertools.chain([first], remaining)
    with replacing(path) as temporary:
        if kind == "png":
            from oatbench.files.pictures import overview

            known = parameters or {}
            overview(first, grid, str(known.get("method", "")), known.get("depth")).savefig(temporary, format="png")
        elif kind == "hdf5":
            _write_hdf5(temporary, every, shape, dtype, grid, list(axes), parameters or {})
        elif kind == "nifti":
            _write_nifti(temporary, every, shape, dtype, grid, _notes(list(axes), parameters or {}))
        else:
            with temporary.open("wb") as file:
                header = {"descr": dtype.str, "fortran_order": bool(axes), "shape": shape}
                np.lib.format.write_array_header_1_0(file, header)
                for volume in every:
                    file.write(np.ascontiguousarray(volume.T if axes else volume).data)


def _notes(axes: list[str], parameters: Mapping[str, Any]) -> str:
    """JSON for a series of wavelengths, and nothing for other images."""
    known = {name: np.asarray(parameters[name]).tolist() for name in NOTES if parameters.get(name) is not None}
    return json.dumps({"oatbench": VERSION, "axes": axes, **known}) if "wavelength" in axes else ""


def _write_nifti(
    path: Path, volumes: Iterator[Array], shape: tuple[int, ...], dtype: Any, grid: Grid, notes: str
) -> None:
    import nibabel

    header = nibabel.Nifti1Header() if max(shape) < 2**15 else nibabel.Nifti2Header()
    header.set_data_dtype(dtype)
    header.set_data_shape(shape)
    affine = np.diag([grid.spacing * 1e3] * 3 + [1])  # in mm, the only unit that viewers honour
    affine[:3, 3] = grid.origin * 1e3
    header.set_qform(affine, "scanner")
    header.set_sform(affine, "scanner")
    header.set_xyzt_units("mm")
    header["descrip"] = f"oatbench {__version__}"
    if notes:
        header.extensions.append(nibabel.nifti1.Nifti1Extension("comment", notes.encode()))
    with path.open("wb") as raw:
        file: Any = gzip.GzipFile("", "wb", 1, raw) if path.name.lower().endswith(".gz") else raw
        with file:
            header.write_to(file)
            file.write(bytes(header.get_data_offset() - file.tell()))
            for volume in volumes:
                file.write(volume.tobytes("F"))


def _write_hdf5(
    path: Path,
    volumes: Iterator[Array],
    shape: tuple[int, ...],
    dtype: Any,
    grid: Grid,
    axes: list[str],
    parameters: Mapping[str, Any],
) -> None:
    with h5py.File(path, "w") as file:
        chunks = (1, *grid.shape[1:], *[1] * len(axes)) if axes else None
        image = file.create_dataset("image", shape, dtype, chunks=chunks)
        for index, volume in zip(np.ndindex(shape[:2:-1]), volumes, strict=True):
            image[(..., *index[::-1])] = volume
        image.attrs["axes"] = ",".join([*"xyz", *axes])
        write_header(file, "image", grid, parameters)


def write_header(file: h5py.File, kind: str, grid: Grid, parameters: Mapping[str, Any]) -> None:
    file.attrs.update(oatbench_format=kind, format_version=VERSIONS[kind], oatbench_version=__version__)
    file.create_group("grid").attrs.update(shape=grid.shape, spacing=grid.spacing, center=grid.center)
    group = file.create_group("parameters")
    for name, value in parameters.items():
        if isinstance(value, np.ndarray):
            group[name] = value
        else:
            value = str(value) if isinstance(value, Path) else value
            group.attrs[name] = value if isinstance(value, str | int | float) else json.dumps(value, default=str)


def load_image(spec: PathLike) -> tuple[Array, Grid | None]:
    """An image, and its grid or None if the file has none.

    spec: a .h5, .nii, .nii.gz, .npy, .npz or .mat file, as FILE or FILE:KEY.
    """
    path, key = split_spec(spec)
    if is_nifti(path):
        file, grid = open_nifti(path)
        checks.require_memory(8 * np.prod(file.shape, dtype=float), f"reading {path}", "split the file")
        with reading(path):
            return np.asarray(file.dataobj), grid
    with Container(path) as container:
        grid = stored_grid(container)
        return container.choose(key, "image").read(), grid


def stored_grid(container: Container) -> Grid | None:
    """That of a file in one of our formats, once its version has been checked."""
    if (file := container.hdf5) is None or (kind := str(file.attrs.get("oatbench_format"))) not in VERSIONS:
        return None
    with reading(container.path):
        if (version := file.attrs["format_version"]) > VERSIONS[kind]:
            raise InputError(f"{container.path} has {kind} format {version}; upgrade oatbench to read it")
        return Grid(**file["grid"].attrs)


def is_nifti(path: Path) -> bool:
    return path.name.lower().endswith((".nii", ".nii.gz"))


def open_nifti(path: Path) -> tuple[Any, Grid | None]:
    """nibabel's image, not yet read, and its grid if it has cubic voxels along +x, +y and +z."""
    import nibabel

    with reading(path):
        file: Any = nibabel.load(path, mmap=False, keep_file_open=True)
        affine = file.affine * {"meter": 1, "micron": 1e-6}.get(file.header.get_xyzt_units()[0], 1e-3)
    spacing, shape = affine[0, 0], file.shape[:3]
    if len(shape) < 3 or spacing <= 0 or not np.allclose(affine[:3, :3] / spacing, np.eye(3), atol=1e-5):
        return file, None
    return file, Grid(shape, spacing, affine[:3, 3] + (np.array(shape) - 1) / 2 * spacing)
