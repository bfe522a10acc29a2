"""From a saved image and the options of `view` to the volumes and the style that pictures are drawn from."""

import itertools
import logging
import numbers
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from oatbench import checks, units
from oatbench.errors import InputError
from oatbench.files.arrays import read_array
from oatbench.files.captions import axis_labels, captions, depth_in
from oatbench.files.encoding import printable
from oatbench.files.saved_image import SavedImage
from oatbench.geometry import Grid
from oatbench.geometry.light import index_of
from oatbench.options.row import rows_of
from oatbench.options.view import PartOptions, PlotOptions
from oatbench.pictures import skin, vessels
from oatbench.pictures.overview import fullest_slice
from oatbench.pictures.style import Cut, Style
from oatbench.pictures.volume import Volume, depth_axis
from oatbench.workflow.selection import indices_of

log = logging.getLogger("oatbench")


class Showing:
    """`labels` are those of the chosen places along each axis of a series."""

    def __init__(self, image: SavedImage, options: PlotOptions) -> None:
        self.image = image
        self._options = options
        self.grid = _grid_of(image, options)
        self._depth = None if options.depth == "none" else options.depth or depth_in(image.parameters)
        axes = image.series_axes()
        self.chosen = {name: self._choose(name, count) for name, count in axes.items()}
        for name in {"frame", "wavelength"} - axes.keys():
            indices_of(getattr(options, name), 1, name, "the image")
        every = axis_labels(axes, image.parameters)
        self.labels = {name: [every[name][index] for index in chosen] for name, chosen in self.chosen.items()}
        self.captions = captions(self.labels)

    def _choose(self, name: str, count: int) -> range:
        choice = getattr(self._options, name) if name in ("frame", "wavelength") else None
        wavelengths = self.image.parameters.get("wavelengths")
        if str(choice).lower().endswith("nm") and name == "wavelength" and wavelengths is not None:
            choice = index_of(units.quantity(str(choice), units.WAVELENGTH, "--wavelength"), np.ravel(wavelengths))
        return indices_of("all" if choice is None else choice, count, name, "the image")

    def places(self) -> Iterator[tuple[int, ...]]:
        """Of the chosen volumes, with the first axis running fastest."""
        return (backwards[::-1] for backwards in itertools.product(*reversed(self.chosen.values())))

    def _saved(self, place: tuple[int, ...]) -> Volume:
        image = self.image
        values = np.nan_to_num(image.read(image.values, place), copy=False, posinf=0, neginf=0)
        return Volume(values, self.grid, None if image.so2 is None else image.read(image.so2, place))

    @cached_property
    def _first_saved(self) -> Volume:
        return self._saved(next(self.places()))

    @cached_property
    def first(self) -> Volume:
        return self._enhanced(self._first_saved)

    def volumes(self) -> Iterator[Volume]:
        yield self.first
        yield from (self._enhanced(self._saved(place)) for place in itertools.islice(self.places(), 1, None))

    def _enhanced(self, volume: Volume) -> Volume:
        options = self._options
        if options.depth_gain is not None:
            volume = self._skin.with_gain(volume, 1e3 * checks.positive(options.depth_gain, "the gain", or_zero=True))
        if options.flatten:
            if not self._depth:
                raise InputError("the image does not say which side the skin is on; give --depth, as in --depth +z")
            assert isinstance(self._skin, skin.Sheet)
            volume = self._skin.flattened(volume)
        return vessels.vesselness(volume, self._radii) if self._shows_vessels else volume

    @property
    def _shows_vessels(self) -> bool:
        return self._options.vesselness or self._options.vessel_radii is not None

    @cached_property
    def _radii(self) -> Sequence[float]:
        given = self._options.vessel_radii
        if given is None:
            return vessels.usual_radii(self.grid)
        return [checks.positive(radius, "a vessel's radius") for radius in np.ravel(given)]

    @cached_property
    def _skin(self) -> skin.Skin:
        given = self._options.surface
        is_sought = isinstance(given, str) and given == "auto"
        if not self._depth:
            if not is_sought:
                raise InputError(
                    "the image does not say along which axis --surface lies; give --depth, as in --depth +z"
                )
            return skin.Outline(self._first_saved)
        if is_sought:
            return skin.Sheet.found(self._first_saved, self._depth)
        return skin.Sheet(self._given_heights(self._depth), self._depth)

    def _given_heights(self, depth: str) -> checks.Array:
        given = self._options.surface
        axis, _ = depth_axis(depth)
        columns = tuple(np.delete(self.grid.shape, axis).tolist())
        heights = checks.finite(read_array(given, "surface") if isinstance(given, str) else given, "the surface")
        if heights.size > 1 and np.squeeze(heights).shape != tuple(count for count in columns if count > 1):
            raise InputError(
                f"the surface has shape {heights.shape}, and the image's columns {columns}; give one for each"
            )
        places = self.grid.axes[axis]
        if np.abs(heights - places.mean()).max() > 2 * np.ptp(places) + 0.01:
            raise InputError("the surface lies far outside the image; give it in metres, or with its unit as in 2mm")
        return np.broadcast_to(heights.reshape(columns) if heights.size > 1 else heights.ravel(), columns)

    def _cuts(self) -> tuple[Cut, ...]:
        options = self._options
        rows = rows_of(PartOptions)
        cuts = [Cut("xyz".index(options.along))] if options.along else []
        if options.slab is not None:
            cuts += [Cut("xyz".index(axis), *sorted(ends)) for axis, *ends in rows["slab"].kind.record(options.slab)]
        if isinstance(options.slice, str) and options.slice == "auto":
            grid = self.first.grid
            normals = (2, 1, 0) if grid.wide.all() else ()
            places = [(axis, grid.axes[axis][fullest_slice(self.first.values, axis)]) for axis in normals]
            cuts += [Cut(axis, place, place) for axis, place in places]
        elif options.slice is not None:
            cuts += [Cut("xyz".index(axis), place, place) for axis, place in rows["slice"].kind.record(options.slice)]
        return tuple(cuts)

    def style(self) -> Style:
        options = self._options
        if options.db is not None and options.signed:
            raise InputError("a scale in dB has no negative values; give --db or --signed")
        has_skin_step = options.flatten or options.depth_gain is not None
        if not has_skin_step and not (isinstance(options.surface, str) and options.surface == "auto"):
            log.warning("--surface has no effect without --depth-gain or --flatten")
        has_hues = options.depth_colour or self.image.so2 is not None
        if has_hues and options.colormap != "gray":
            log.warning("--colormap has no effect where the colour shows the depth or sO₂")
        width = checks.positive(options.width, "the width")
        if not 0.05 <= width <= 1:
            raise InputError(
                f"the figure's width must lie between 50 mm and 1 m, and not be {width:g} m; give its unit"
            )
        style = Style(self._cuts(), self._depth, options.colormap, self._limits(), label=self._label(), width=width)
        return replace(
            style,
            db=None if options.db is None else checks.positive(options.db, "the range in dB"),
            signed=options.signed,
            depth_colour=options.depth_colour,
            is_flattened=options.flatten,
            scale_bar=self._scale_bar(),
            axes=options.axes,
            title=printable(options.title or ""),
        )

    def _limits(self) -> tuple[float, float] | None:
        if self._options.limits is None:
            return None
        low, high = checks.shaped(self._options.limits, "the limits", (2,), ["end"]).tolist()
        if low >= high or (self._options.db is not None and high <= 0):
            raise InputError(f"the limits must rise, and for dB end above zero; they are {low:g} and {high:g}")
        return low, high

    def _scale_bar(self) -> float | None:
        length = self._options.scale_bar
        if not isinstance(length, numbers.Real):
            return {"auto": None, "none": 0}[checks.choice(str(length), "scale bar", ["auto", "none"])]
        metres = checks.positive(length, "the scale bar's length")
        if metres > (self.grid.steps * self.grid.shape).max():
            raise InputError(f"a scale bar of {metres:g} m is longer than the image; give its unit, as in 2mm")
        return metres

    def _label(self) -> str:
        if self._shows_vessels:
            return "vesselness"
        key = printable(self.image.values.key)
        name = {"total": "total haemoglobin", "so2": "sO₂", "concentrations": "concentration"}.get(key, "amplitude")
        return name if not self._options.depth_gain else f"{name} after the gain"


def _grid_of(image: SavedImage, options: PlotOptions) -> Grid:
    if options.spacing is not None:
        return Grid(image.shape, options.spacing, image.grid.center if image.grid else (0, 0, 0))
    if image.grid is None:
        raise InputError(f"{image.values} has no grid; give the size of its voxels, as in --spacing 0.1mm")
    if image.grid.shape != image.shape:
        raise InputError(f"{image.values} has shape {image.shape}, and its grid {image.grid.shape}; they must agree")
    return image.grid
