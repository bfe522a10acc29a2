"""`oatbench view` and `oatbench.plot`."""

import contextlib
import logging
import os
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, Protocol, runtime_checkable

import numpy as np
from numpy.typing import ArrayLike

from oatbench import checks
from oatbench.atomic import PathLike, check_writable, clear_leftovers, replacing, write_text
from oatbench.checks import Array
from oatbench.errors import InputError
from oatbench.files.captions import parameters_as_text
from oatbench.files.encoding import printable
from oatbench.files.images import output_format, save_series
from oatbench.files.saved_image import SavedImage, open_image
from oatbench.files.stored import in_memory
from oatbench.geometry import Grid
from oatbench.options.keywords import takes
from oatbench.options.row import flag_of
from oatbench.options.values import changed, input_files
from oatbench.options.view import LookOptions, PlotOptions, SkinOptions, ViewOptions
from oatbench.pictures.animation import Animation
from oatbench.pictures.page import Page
from oatbench.pictures.paper import figure_of
from oatbench.pictures.views import views_of
from oatbench.workflow.showing import Showing

if TYPE_CHECKING:
    from matplotlib.figure import Figure

log = logging.getLogger("oatbench")
STILLS = (".png", ".pdf", ".svg")
NOT_ON_A_PAGE = ("slice", "slab", "along", "depth_colour", "scale_bar", "axes", "width")


@runtime_checkable
class _Reconstructed(Protocol):
    @property
    def image(self) -> Array | None: ...
    @property
    def grid(self) -> Grid: ...
    @property
    def parameters(self) -> dict[str, Any]: ...


@dataclass(frozen=True)
class _Subject:
    image: ArrayLike | PathLike | _Reconstructed
    grid: Grid | None = None


@dataclass(frozen=True)
class _Arguments(PlotOptions, _Subject):
    _: KW_ONLY
    so2: ArrayLike | None = None


@takes(_Arguments)
def plot(arguments: _Arguments) -> "Figure":
    """A Matplotlib figure of an image, fit for a paper. The image itself is never changed.

    image: an array [x, y, z] or a series of those, what `reconstruct` returned, or a file.
    grid: an array's grid.
    so2: an array like the image, to show in colour. The image is then the total haemoglobin.
    OPTIONS

    >>> import oatbench as ob
    >>> grid = ob.Grid((40, 30, 20), 0.1e-3)
    >>> ob.plot(ob.Phantom((0, 0, 0), 0.5e-3).image(grid), grid, slice="z=0mm", colormap="hot").savefig("ball.pdf")
    """
    if isinstance(arguments.image, str | os.PathLike):
        with open_image(arguments.image) as saved:
            return _still(Showing(replace(saved, grid=arguments.grid or saved.grid), arguments))
    return _still(Showing(_in_memory(arguments), arguments))


def _in_memory(arguments: _Arguments) -> SavedImage:
    given: Any = arguments.image
    grid = arguments.grid
    parameters: dict[str, Any] = {}
    if isinstance(given, _Reconstructed):
        if given.image is None:
            raise InputError("that series went to a file and is not in memory; give the file's name")
        grid = grid or given.grid
        parameters = dict(given.parameters)
        given = given.image
    values = checks.real(given, "the image")
    so2 = None if arguments.so2 is None else checks.real(arguments.so2, "the sO₂")
    if so2 is not None and so2.shape != values.shape:
        raise InputError(f"the sO₂ has shape {so2.shape}, and the image {values.shape}; they must agree")
    is_thin_axis_dropped = grid is not None and values.shape == tuple(count for count in grid.shape if count > 1)
    shape = grid.shape if grid and is_thin_axis_dropped else values.shape
    stored = [None if each is None else in_memory(Path("the image"), "", each.reshape(shape)) for each in (values, so2)]
    assert stored[0]
    return SavedImage(stored[0], stored[1], grid, parameters)


def _still(showing: Showing) -> "Figure":
    if len(showing.captions) > 1:
        log.warning("the picture shows %s; --frame and --wavelength pick another", showing.captions[0])
    style = showing.style()
    return figure_of(views_of(showing.first, style), style)


def view(image: str, outputs: Sequence[Path], options: ViewOptions) -> None:
    with contextlib.ExitStack() as opened:
        saved = opened.enter_context(open_image(image))
        clear_leftovers(outputs)
        for path in outputs:
            if path.suffix.lower() not in STILLS:
                output_format(path, others=STILLS[1:])
            check_writable(path, [saved.values.path, *input_files(options)])
        showing = Showing(saved, options)
        for path in outputs:
            write = {".html": _write_page, ".gif": _write_animation}.get(path.suffix.lower(), _write_values)
            (_write_still if path.suffix.lower() in STILLS else write)(path, showing, options)
            log.info("wrote %s", path)


def _write_still(path: Path, showing: Showing, options: ViewOptions) -> None:
    dpi = checks.positive(options.dpi, "--dpi")
    figure = _still(showing)
    checks.require_memory(40 * figure.get_size_inches().prod() * dpi**2, "so large a picture", "lower --dpi or --width")
    with replacing(path) as temporary:
        figure.savefig(temporary, format=path.suffix.lower()[1:], dpi=dpi)


def _write_animation(path: Path, showing: Showing, options: ViewOptions) -> None:
    if not 0.1 <= options.fps <= 50:
        raise InputError(f"a GIF has between 0.1 and 50 pictures a second, and not {options.fps:g}")
    animation = Animation(len(showing.captions), replace(showing.style(), fps=options.fps))
    for volume, caption in zip(showing.volumes(), showing.captions, strict=True):
        animation.add(volume, caption)
    with replacing(path) as temporary:
        animation.save(temporary)


def _write_page(path: Path, showing: Showing, options: ViewOptions) -> None:
    _name_idle(path, [name for name, _, _ in changed(options) if name in NOT_ON_A_PAGE])
    style = showing.style()
    title = style.title or printable(showing.image.values.path.name)
    page = Page(showing.labels, replace(style, title=title), checks.count(options.budget, "--budget", 10**8, 1000))
    for volume in showing.volumes():
        page.add(volume)
    steps = {f"shown with {name}": value for name, _, value in changed(options, SkinOptions)}
    parameters = {name: value for name, value in showing.image.parameters.items() if name != "axes"}
    write_text(path, page.html(parameters_as_text(parameters | steps)))


def _write_values(path: Path, showing: Showing, options: ViewOptions) -> None:
    """The chosen frames and wavelengths, as they were saved."""
    drawn = [name for group in (SkinOptions, LookOptions) for name, _, _ in changed(options, group)]
    _name_idle(path, [*drawn, *(name for name in NOT_ON_A_PAGE[:3] if getattr(options, name) is not None)])
    image = showing.image
    chosen = showing.chosen
    parameters = {name: value for name, value in image.parameters.items() if name != "axes"}
    if "wavelength" in chosen and parameters.get("wavelengths") is not None:
        parameters["wavelengths"] = np.ravel(parameters["wavelengths"])[chosen["wavelength"]]
    if parameters.get("pulse_energies") is not None:
        counts = image.series_axes()
        table = np.reshape(parameters["pulse_energies"], (counts.get("frame", 1), counts.get("wavelength", 1)))
        parameters["pulse_energies"] = table[np.ix_(chosen.get("frame", [0]), chosen.get("wavelength", [0]))]
    volumes = (image.read(image.values, place) for place in showing.places())
    axes = {name: len(indices) for name, indices in chosen.items()}
    save_series(path, volumes, showing.grid, axes, parameters)


def _name_idle(path: Path, names: Sequence[str]) -> None:
    if names:
        log.warning("%s: %s will have no effect on it", path, ", ".join(map(flag_of, names)))
