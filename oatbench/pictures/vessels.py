"""Bringing out what is shaped like a tube."""

import logging
from collections.abc import Sequence

import numpy as np
from scipy import ndimage

from oatbench import checks
from oatbench.checks import Array
from oatbench.errors import InputError
from oatbench.geometry import Grid
from oatbench.pictures.volume import Volume

log = logging.getLogger("oatbench")
VOXELS_IN_RADIUS = 2  # of the thinnest vessel. Finer voxels would only cost time.


def usual_radii(grid: Grid) -> tuple[float, ...]:
    radii = tuple(grid.coarsest * factor for factor in (1.5, 2.5, 4))
    log.info("vesselness: for radii of %s mm; --vessel-radii gives others", ", ".join(f"{1e3 * r:.2g}" for r in radii))
    return radii


def vesselness(volume: Volume, radii: Sequence[float]) -> Volume:
    """By Sato's filter, whose result grows in proportion to the image. It needs cubes, so the grid may change."""
    from skimage.filters import sato

    grid = volume.grid
    if grid.wide.sum() < 2:
        raise InputError("the image is a line, which has no vessels to bring out")
    if min(radii) < grid.finest / 2 or max(radii) > grid.extent.max() / 4:
        raise InputError(
            f"the vessels' radii must lie between half a voxel and a quarter of the image, which is "
            f"{500 * grid.finest:.2g} to {250 * grid.extent.max():.2g} mm; give them with their unit, as in 0.1mm"
        )
    step = max(grid.finest, min(radii) / VOXELS_IN_RADIUS)
    shape = np.where(grid.wide, np.maximum(np.round(grid.steps * grid.shape / step), 2), 1).astype(int)
    checks.require_memory(160 * shape.prod(), "the vesselness filter", "give larger --vessel-radii")
    cubes = Grid(shape.tolist(), step, grid.center)
    # A tube responds most at a Gaussian's width of its radius over √2.
    widths = np.array(radii) / step / np.sqrt(2)
    values = sato(np.squeeze(_resampled(volume.values, grid, cubes)), widths, black_ridges=False, mode="nearest")
    so2 = None if volume.so2 is None else _resampled(np.nan_to_num(volume.so2), grid, cubes)
    return Volume(values.reshape(cubes.shape), cubes, so2)


def _resampled(values: Array, grid: Grid, target: Grid) -> Array:
    ratios = np.where(grid.wide, target.steps / grid.steps, 1)
    smooth = ndimage.gaussian_filter(values.astype(np.float32), np.maximum(ratios - 1, 0) / 2, mode="nearest")
    offsets = grid.to_index(target.origin)
    return np.asarray(ndimage.affine_transform(smooth, ratios, offsets, target.shape, order=1, mode="nearest"))
