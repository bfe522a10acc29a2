"""Images on disk. A series is written one volume at a time, with its extra axes after [x, y, z]."""

import contextlib
import itertools
import math
import os
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any, Protocol

import numpy as np
from numpy.typing import ArrayLike

from oatbench import checks
from oatbench.atomic import PathLike, replacing
from oatbench.checks import Array
from oatbench.errors import InputError
from oatbench.files.arrays import open_container, split_spec
from oatbench.files.formats import gif, html, image_hdf5, image_matlab, image_tiff, nifti, npy, png
from oatbench.files.volumes import AddVolume, Volumes
from oatbench.geometry import Grid


class ImageFormat(Protocol):
    """A module of `files.formats`."""

    ENDINGS: list[str]

    def writer(self, path: Path, volumes: Volumes) -> contextlib.AbstractContextManager[AddVolume]:
        """`path` is a temporary file with the output's ending."""


FORMATS: list[ImageFormat] = [
    npy,
    nifti,
    image_hdf5,
    image_tiff,
    image_matlab,
    png,
    gif,
    html,
]
PICTURES = (png, gif, html)  # which do not hold all the values


def output_format(path: PathLike, series: bool = False, others: Sequence[str] = ()) -> ImageFormat:
    """`others` are further endings that the caller takes, for the message."""
    name = str(path).lower()
    found = next((candidate for candidate in FORMATS if name.endswith(tuple(candidate.ENDINGS))), None)
    if found is None:
        endings = ", ".join([*(ending for candidate in FORMATS for ending in candidate.ENDINGS), *others])
        raise InputError(f"cannot tell the format of {path}; end it in one of {endings}")
    if found is png and series:
        raise InputError("a picture holds one volume; choose one frame and wavelength, or write .gif or .html")
    return found


def save_image(path: PathLike, image: ArrayLike, grid: Grid, parameters: Mapping[str, Any] | None = None) -> None:
    """Save one volume, whole or not at all.

    path: ends in .npy, .nii, .nii.gz, .h5, .tif or .mat, or for a picture in .png, .gif or .html.
    image: [x, y, z]. It may hold NaN, as a map of sO₂ does where there is no blood.
    grid: the image's grid.
    parameters: kept by .h5, .tif and .mat. A picture takes its title from "method", and draws "depth", such as "+z",
        downwards.
    """
    array = checks.real(image, "the image")
    checks.shaped(np.where(np.isnan(array), 0, array), "the image", grid.shape, "xyz")
    if array.dtype not in (np.float32, np.float64):
        array = array.astype(float)
    save_series(path, [array], grid, {}, parameters)


def save_series(
    paths: PathLike | Sequence[PathLike],
    volumes: Iterable[Array],
    grid: Grid,
    axes: Mapping[str, int],
    parameters: Mapping[str, Any] | None = None,
) -> None:
    """`axes` names the extra axes and their lengths; `volumes` runs through the first of them fastest."""
    targets = [paths] if isinstance(paths, str | os.PathLike) else paths
    formats = [output_format(path, bool(axes)) for path in targets]
    remaining = iter(volumes)
    first = next(remaining)  # before any file exists, so that a killed run leaves nothing behind
    described = Volumes(first.dtype, grid, axes, {} if parameters is None else parameters)
    with contextlib.ExitStack() as files, contextlib.ExitStack() as writers:  # all are whole before any is put in place
        adders = []
        for path, chosen in zip(targets, formats, strict=True):
            temporary = files.enter_context(replacing(path))
            adders.append(writers.enter_context(chosen.writer(temporary, described)))
        for _, volume in zip(range(math.prod(axes.values())), itertools.chain([first], remaining), strict=True):
            for add in adders:
                add(volume)


def load_image(spec: PathLike) -> tuple[Array, Grid | None]:
    """An image, and its grid or None if the file has none.

    spec: a .h5, .nii, .nii.gz, .npy, .npz, .tif or .mat file, as FILE or FILE:KEY.
    """
    path, key = split_spec(spec)
    with open_container(path) as container:
        grid = container.image_grid()
        return container.choose(key, "image").read(), grid
