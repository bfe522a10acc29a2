"""From a saved series to files of concentrations and oxygen saturation."""

import logging
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from oatbench import checks
from oatbench.atomic import check_writable, clear_leftovers, replacing, write_text
from oatbench.checks import Array
from oatbench.errors import InputError
from oatbench.files.captions import axis_labels, captions, depth_in, parameters_as_text
from oatbench.files.formats import gif, html, image_hdf5, npy, png
from oatbench.files.formats.unmixed import save_unmixed
from oatbench.files.images import output_format, save_series
from oatbench.files.spectra import read_spectra
from oatbench.files.spectral_series import SpectralSeries
from oatbench.geometry import Grid
from oatbench.geometry.light import check_wavelengths, in_nanometres, index_of
from oatbench.pictures.style import Style
from oatbench.pictures.views import views_of
from oatbench.pictures.volume import Volume
from oatbench.unmixing.fit import Unmixed, Unmixer
from oatbench.unmixing.spectra import BLOOD, usual_name

log = logging.getLogger("oatbench")


@dataclass(frozen=True)
class UnmixSettings:
    """`oatbench unmix --help` explains these."""

    quantity: str | None
    nonnegative: bool
    spectra: Path | None
    absorbers: Sequence[str] | None
    wavelengths: Sequence[float] | None
    use: Sequence[float] | None
    energies: str | Sequence[float]
    frame: int | None


def _wavelengths(series: SpectralSeries, given: Sequence[float] | None) -> Array:
    last = (series.notes.get("axes") or ["wavelength"])[-1]
    count = series.stored.shape[-1]
    if last != "wavelength" and given is None:
        raise InputError(
            f"the last axis of {series.stored} is the {last}; reconstruct with --wavelength all, or, if each {last} "
            "has a wavelength of its own, list them with --wavelengths"
        )
    known = series.notes.get("wavelengths") if given is None else given
    if known is None:
        raise InputError(f"{series.stored} does not name its wavelengths; list them, as in --wavelengths 700nm,850nm")
    wavelengths = check_wavelengths(known)
    if len(wavelengths) != count:
        raise InputError(f"{series.stored} has {count} images on its last axis, but {len(wavelengths)} wavelengths")
    return wavelengths


def _energies(series: SpectralSeries, choice: str | Sequence[float]) -> Array:
    """What to divide the images by, as [frame, wavelength]."""
    shape = (series.frames or 1, series.stored.shape[-1])
    stored = series.notes.get("pulse_energies")
    if not isinstance(choice, str):
        energies = checks.shaped(choice, "--energies", shape[1:], ["wavelength"])
    elif choice == "auto" and stored is not None:
        energies = checks.finite(stored, "the series' pulse energies")
        if energies.size != np.prod(shape):
            raise InputError(f"the pulse energies in {series.stored} do not fit its images; give --energies")
        energies = energies.reshape(shape)
    else:
        said = "left in" if stored is not None else "the series records none that are still in its images"
        log.info("pulse energies: %s; --energies lists one for each wavelength to divide by", said)
        return np.ones(shape)
    log.info(
        "pulse energies: %.3g to %.3g, divided out; --energies none leaves them in", energies.min(), energies.max()
    )
    return np.broadcast_to(energies, shape)


def _warn_if_nonlinear(series: SpectralSeries) -> None:
    causes = []
    if series.notes.get("method") == "dmas":
        causes.append("dmas")
    if series.notes.get("coherence"):
        causes.append("the coherence factor")
    if causes:
        log.warning(
            "the series was made with %s, so its values are not linear in the absorption and its spectra are bent; "
            "reconstruct it with ubp, das or least squares",
            " and ".join(causes),
        )


class Unmixing:
    def __init__(self, series: SpectralSeries, outputs: Sequence[Path], settings: UnmixSettings) -> None:
        self.series = series
        self.outputs = outputs
        self.settings = settings
        _warn_if_nonlinear(series)
        every = _wavelengths(series, settings.wavelengths)
        self.used = list(range(len(every))) if settings.use is None else [index_of(w, every) for w in settings.use]
        spectra = read_spectra(settings.spectra) if settings.spectra else None
        self.fit = Unmixer(every[self.used], spectra, settings.absorbers, settings.nonnegative)
        log.info(
            "fit: %s at %s, by %s; condition number %.3g",
            ", ".join(self.fit.absorbers),
            in_nanometres(self.fit.wavelengths),
            "non-negative least squares" if settings.nonnegative else "least squares",
            self.fit.condition,
        )
        self.frames = range(series.frames or 1)
        if settings.frame is not None:
            frame = checks.count(settings.frame, "--frame", self.frames[-1], 0)
            self.frames = range(frame, frame + 1)
        self.count = series.frames if settings.frame is None else None  # of the outputs' axis of frames
        self.energies = _energies(series, settings.energies)[:, self.used]
        dark = np.flatnonzero((self.energies[self.frames] <= 0).any(axis=1))
        if len(dark):
            raise InputError(
                f"a pulse energy of frame {self.frames[dark[0]]} is not positive; choose another with --frame, or give "
                "--energies"
            )
        self.has_blood = set(BLOOD) <= set(self.fit.absorbers)
        quantities = ["so2", "total", *self.fit.absorbers] if self.has_blood else list(self.fit.absorbers)
        self.quantity = checks.choice(usual_name(settings.quantity or quantities[0]), "quantity", quantities)
        self.grid = series.grid or Grid(series.stored.shape[:3], 1e-3)
        self._check_outputs()

    def _check_outputs(self) -> None:
        clear_leftovers(self.outputs)
        for path in self.outputs:
            if output_format(path) is not npy and self.series.grid is None:
                raise InputError(f"{self.series.stored} has no grid, which {path} needs; write .npy, or start from .h5")
            check_writable(path, filter(None, [self.series.stored.path, self.settings.spectra]))

    def _results(self, frames: range) -> Iterator[Unmixed]:
        for frame in frames:
            images = self.series.read(frame, self.used)
            images /= self.energies[frame]
            yield self.fit(images)

    def _chosen(self, result: Unmixed) -> Array:
        return result[self.quantity] if self.quantity in result.absorbers else getattr(result, self.quantity)

    def _draw(self, path: Path) -> None:
        from oatbench.pictures.paper import figure_of  # Matplotlib is slow to import

        if len(self.frames) > 1:
            log.warning("%s shows frame 0 of %d; --frame picks another", path, len(self.frames))
        (result,) = self._results(self.frames[:1])
        if self.quantity != "so2":
            save_series(path, [self._chosen(result)], self.grid, {}, self._notes())
            return
        style = replace(self._style(), axes=True)
        with replacing(path) as temporary:
            figure_of(views_of(self._in_colour(result), style), style).savefig(temporary, format="png")

    def _style(self) -> Style:
        title = "sO₂, as bright as the total haemoglobin; the fluence is not corrected"
        return Style(depth=depth_in(self.series.notes), title=title, label="total haemoglobin")

    def _in_colour(self, result: Unmixed) -> Volume:
        return Volume(result.total, self.grid, result.so2)

    def _show_saturation(self, path: Path, is_page: bool) -> None:
        from oatbench.pictures.animation import Animation  # Matplotlib is slow to import
        from oatbench.pictures.page import Page

        labels = axis_labels(self._axes, self._notes())
        volumes = map(self._in_colour, self._results(self.frames))
        if is_page:
            page = Page(labels, self._style())
            for volume in volumes:
                page.add(volume)
            write_text(path, page.html(parameters_as_text(self._parameters())))
            return
        animation = Animation(len(self.frames), replace(self._style(), title=""))
        for volume, caption in zip(volumes, captions(labels), strict=True):
            animation.add(volume, caption)
        with replacing(path) as temporary:
            animation.save(temporary)

    @property
    def _axes(self) -> dict[str, int]:
        return {"frame": self.count} if self.count else {}

    def _notes(self) -> dict[str, Any]:
        """For a file of one quantity."""
        return {"method": self.quantity} | {name: self.series.notes.get(name) for name in ("depth", "frame_interval")}

    def run(self) -> None:
        log.info("the fluence is not corrected: tissue dims some wavelengths more, which biases sO₂ with depth")
        for path in self.outputs:
            chosen = output_format(path)
            held = self.quantity
            if chosen is png:
                self._draw(path)
            elif chosen in (html, gif) and self.quantity == "so2":
                self._show_saturation(path, is_page=chosen is html)
            elif chosen is image_hdf5:
                save_unmixed(path, self._results(self.frames), self.grid, self.count, self._parameters())
                held = "concentrations, total, so2" if self.has_blood else "concentrations"
            else:
                volumes = map(self._chosen, self._results(self.frames))
                save_series(path, volumes, self.grid, self._axes, self._notes())
            log.info("wrote %s: %s", path, held)

    def _parameters(self) -> dict[str, object]:
        return {
            "series": str(self.series.stored),
            "frame": "all" if self.count else self.frames[0],
            "nonnegative": self.settings.nonnegative,
            "condition": self.fit.condition,
            "wavelengths": self.fit.wavelengths,
            "spectra": self.fit.matrix,
            "divided_by": self.energies[self.frames],
            "depth": depth_in(self.series.notes),
            "frame_interval": self.series.notes.get("frame_interval"),
        }
