"""What is done to the signals before a method gets them. Each choice is printed, with the option that undoes it."""

import logging
import math
from typing import Any

from oatbench import checks, filters
from oatbench.checks import Array
from oatbench.errors import InputError
from oatbench.geometry import Acquisition
from oatbench.geometry.acquisition import eir_of_elements
from oatbench.inference.band import spectrum_of
from oatbench.inference.window import grid_window, trigger_within
from oatbench.options.table import LEAST_SQUARES, Options
from oatbench.workflow.preparation import Prepared
from oatbench.workflow.receiver import Receiver

log = logging.getLogger("oatbench")
MUCH = 0.2  # of the signals' energy


class Conditioning:
    """The models of least squares hold the EIR and the grid's band, so that for them neither is filtered here."""

    def __init__(self, options: Options, prepared: Prepared, method: str, receiver: Receiver) -> None:
        modelled = method in LEAST_SQUARES
        self._receiver = receiver
        self._acquisition = prepared.acquisition
        self._has_judged_lowpass = False
        self._options = options
        self._grid = prepared.grid
        self._rate = prepared.acquisition.sampling_rate
        self._modelled = modelled
        self._trims = isinstance(options.window, str) and options.window == "auto"
        self._first_window: tuple[float, float] | None = None

        self._band = None if options.bandpass is None else checks.shaped(options.bandpass, "the band", (2,), ["end"])
        self._lowpass = self._choose_lowpass(prepared)
        self._eir = None if modelled else prepared.acquisition.eir
        self._cutoff = options.cutoff
        if self._eir and self._cutoff is None:
            self._cutoff = filters.cutoff_for(self._eir, self._rate)
            log.info("deconvolution: up to %.3g MHz, to suit the EIR's band; --cutoff sets it", self._cutoff / 1e6)

    def _choose_lowpass(self, prepared: Prepared) -> float | None:
        asked = self._options.lowpass
        if not isinstance(asked, str):
            frequency = checks.positive(asked, "the low-pass frequency")
            if frequency < 1e-4 * self._rate:
                raise InputError(f"a low-pass at {frequency:g} Hz leaves no signal; was it meant in MHz?")
            return frequency
        checks.choice(asked, "low-pass", ["auto", "off"])
        if asked == "off" or self._modelled or not prepared.derived.has_derived_spacing:
            return None
        frequency = prepared.acquisition.sound_speed / (2 * self._grid.finest)
        log.info("low-pass: %.3g MHz, the most that the voxels hold; --lowpass off leaves it out", frequency / 1e6)
        return frequency

    def __call__(self, signals: Array, acquisition: Acquisition) -> Array:
        return self.filtered(self.windowed(signals, self.window_for(signals, acquisition)))

    def window_for(self, signals: Array, acquisition: Acquisition) -> slice:
        """The samples to keep, judged by some or all of a frame's signals."""
        if not self._trims:
            return slice(0, acquisition.samples)
        kept = grid_window(signals, acquisition, self._grid)
        if self._first_window is None:
            self._announce_window(signals, acquisition, kept)
        return kept

    def windowed(self, signals: Array, kept: slice) -> Array:
        is_whole = kept.stop - kept.start == signals.shape[1]
        return signals if is_whole else filters.windowed(signals, kept, hold=not self._modelled)

    def filtered(self, signals: Array, rows: Array | None = None) -> Array:
        """All but the window. `rows` says whose signals they are, if not every detector's."""
        if not self._has_judged_lowpass:
            self._judge_lowpass(signals)
        if self._band is not None:
            signals = filters.bandpass(signals, self._rate, self._band[0], self._band[1])
        if self._lowpass:
            signals = filters.lowpass(signals, self._rate, self._lowpass)
        if self._eir:
            eir = self._eir if rows is None else eir_of_elements(self._eir, rows)
            signals = filters.deconvolve(signals, self._rate, eir, self._cutoff)
        signals = self._receiver.corrected(signals)
        if self._options.hilbert:
            signals = filters.hilbert(signals)
        return signals

    def _judge_lowpass(self, signals: Array) -> None:
        self._has_judged_lowpass = True
        band_top = math.inf if self._band is None else self._band[1]
        highest = min(self._lowpass or math.inf, band_top)
        if highest >= self._rate / 2:
            return
        spectrum = spectrum_of(signals, self._acquisition)
        removed = spectrum.share_above(highest)
        if removed > MUCH:
            if highest == band_top:
                remedy = "--bandpass sets it"
            elif isinstance(self._options.lowpass, str):
                remedy = "to keep more, take a smaller field with a finer --spacing"
            else:
                remedy = "--lowpass sets it"
            log.warning(
                "the low-pass at %.3g MHz removes %.3g %% of the signals' energy, which reaches %.3g MHz; %s",
                highest / 1e6,
                100 * removed,
                spectrum.quantile(0.95) / 1e6,
                remedy,
            )

    def _announce_window(self, signals: Array, acquisition: Acquisition, kept: slice) -> None:
        times = acquisition.times[kept]
        self._first_window = (float(times[0]), float(times[-1]))
        if len(times) < acquisition.samples:
            log.info(
                "window: %.4g to %.4g µs, which holds the grid's delays; --window all keeps the whole record",
                1e6 * times[0],
                1e6 * times[-1],
            )
        trigger = trigger_within(signals, acquisition, kept)
        if trigger is not None:
            log.warning(
                "all channels spike at %.3g µs, within the delays of the image; if that is the trigger, cut it off "
                "with --window",
                1e6 * trigger,
            )

    def record(self) -> dict[str, Any]:
        """What "auto" came to, once the first frame has passed."""
        found: dict[str, Any] = {"lowpass": self._lowpass, "cutoff": self._cutoff, "response": self._receiver.record()}
        if self._trims:
            found["window"] = self._first_window
        return found
