"""What is done to the signals before a method gets them. Each choice is printed, with the option that undoes it."""

import logging
import math
from typing import Any

import numpy as np
from scipy import ndimage

from oatbench import checks, filters
from oatbench.checks import Array
from oatbench.errors import InputError
from oatbench.geometry import Acquisition, Grid
from oatbench.geometry.acquisition import travel_range
from oatbench.workflow.settings import FilterSettings

log = logging.getLogger("oatbench")
SPARE_VOXELS = 3  # by which a model's voxels are heard before and after their own delay


def grid_samples(acquisition: Acquisition, grid: Grid) -> tuple[Array, Array]:
    """The first and last sample, as fractions, in which each detector can hear the grid."""
    near, far = travel_range(acquisition, grid)
    early, late = acquisition.eir.extent if acquisition.eir else (0.0, 0.0)
    spare, speed = SPARE_VOXELS * grid.spacing, acquisition.sound_speed
    first, last = np.array([(near - spare) / speed + early, (far + spare) / speed + late]) - acquisition.t0
    return first * acquisition.sampling_rate, last * acquisition.sampling_rate


def grid_window(signals: Array, acquisition: Acquisition, grid: Grid) -> slice:
    """The samples that hold the grid's delays, and on from there to a quiet moment, so that no pulse is cut in two."""
    first, last = grid_samples(acquisition, grid)
    start, stop = np.clip([math.floor(first.min()), math.ceil(last.max()) + 1], 0, acquisition.samples).tolist()
    power = (signals - filters.medians(signals)) / (checks.peak(signals) or 1)
    power = ndimage.maximum_filter1d(np.einsum("qk,qk->k", power, power), 2 * filters.FADE + 1)
    rounding = 1e-12 * power[start:stop].max(initial=0)

    def steps_to_quiet(stretch: Array) -> int:
        return int(np.argmax(stretch <= 1.5 * stretch.min() + rounding)) + filters.FADE if len(stretch) else 0

    # The trigger comes with the pulse, and rings on. The search stops half-way there.
    halfway = max(0, math.floor((start - acquisition.t0 * acquisition.sampling_rate) / 2))
    earlier = steps_to_quiet(power[min(halfway, start) : start][::-1])
    start = max(start - earlier, min(halfway, start))
    return slice(start, min(stop + steps_to_quiet(power[stop:]), acquisition.samples))


class Conditioning:
    """`modelled` is for a method whose model holds the EIR and the grid's band, so that neither is filtered here."""

    def __init__(
        self, settings: FilterSettings, acquisition: Acquisition, grid: Grid, derived_spacing: bool, modelled: bool
    ) -> None:
        self.settings, self.grid, self.rate = settings, grid, acquisition.sampling_rate
        self.band = None if settings.bandpass is None else checks.shaped(settings.bandpass, "the band", (2,), ["end"])
        self.lowpass, self.cutoff, self.modelled = None, settings.cutoff, modelled
        self.window: tuple[float, float] | None = None
        if not isinstance(settings.lowpass, str):
            self.lowpass = checks.positive(settings.lowpass, "the low-pass frequency")
            if self.lowpass < 1e-4 * self.rate:
                raise InputError(f"a low-pass at {self.lowpass:g} Hz leaves no signal; was it meant in MHz?")
        elif (
            checks.choice(settings.lowpass, "low-pass", ["auto", "off"]) == "auto" and derived_spacing and not modelled
        ):
            self.lowpass = acquisition.sound_speed / (2 * grid.spacing)
            log.info(
                "low-pass: %.3g MHz, the most that the voxels hold; --lowpass off leaves it out", self.lowpass / 1e6
            )
        self.eir = None if modelled else acquisition.eir
        if self.eir and self.cutoff is None:
            self.cutoff = filters.cutoff_for(self.eir, self.rate)
            log.info("deconvolution: up to %.3g MHz, to suit the EIR's band; --cutoff sets it", self.cutoff / 1e6)

    def __call__(self, signals: Array, acquisition: Acquisition) -> Array:
        if self.settings.trim:
            kept = grid_window(signals, acquisition, self.grid)
            if self.window is None:
                self._announce(signals, acquisition, kept)
            if kept.stop - kept.start < acquisition.samples:
                signals = filters.windowed(signals, kept, hold=not self.modelled)
        return self.filtered(signals)

    def filtered(self, signals: Array) -> Array:
        """All but the window."""
        if self.band is not None:
            signals = filters.bandpass(signals, self.rate, self.band[0], self.band[1])
        if self.lowpass:
            signals = filters.lowpass(signals, self.rate, self.lowpass)
        if self.eir:
            signals = filters.deconvolve(signals, self.rate, self.eir, self.cutoff)
        return filters.hilbert(signals) if self.settings.hilbert else signals

    def _announce(self, signals: Array, acquisition: Acquisition, kept: slice) -> None:
        times = acquisition.times[kept]
        self.window = (float(times[0]), float(times[-1]))
        if len(times) < acquisition.samples:
            log.info(
                "window: %.4g to %.4g µs, which holds the grid's delays; --window all keeps the whole record",
                *(1e6 * time for time in self.window),
            )
        # The median over the channels keeps only what they all pick up at once.
        common = np.abs(np.median(signals[:, kept] - filters.medians(signals), axis=0))
        early = np.abs(times) < 0.03 * acquisition.times[-1]
        if early.any() and not early.all() and len(signals) >= 8:
            later = np.median(np.ptp(signals[:, kept][:, ~early], axis=1))
            if common[early].max() > later > 0:
                log.warning(
                    "all channels spike at %.3g µs, within the delays of the image; if that is the trigger, cut it off "
                    "with --window",
                    1e6 * times[early][common[early].argmax()],
                )

    def record(self) -> dict[str, Any]:
        return {
            "bandpass": self.settings.bandpass,
            "lowpass": self.lowpass,
            "cutoff": self.cutoff,
            "window": self.window,
        }
