"""Backprojection for spherically focused elements, each taken as point detectors at its focus.

All sound that such an element hears well passes through its focus F. So one detector there looks ahead, at the signal
after the delay of F, and another looks back, at the time-reversed signal before it. Each counts within the element's
cone, and a voxel takes the mean of those that see it.

Let g be the pressure times the distance from its source. A face with the half-angle α records g/F from the focus, and
-∫g / (F β z) from a depth z beyond it, where β = 1 - cos α. So F (m - β z m') of the record m is g at both, and close
to it in between. That evens out the amplitudes, and undoes the turn of the phase through the focus.
"""

import math
from dataclasses import replace
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike
from scipy import fft

from oatbench import checks, filters
from oatbench.checks import Array
from oatbench.errors import InputError
from oatbench.geometry import Detectors
from oatbench.geometry.surface import surface_of
from oatbench.methods.attenuation import compensating
from oatbench.methods.backprojection import Aperture, Backprojection, Frame
from oatbench.methods.setup import Setup
from oatbench.operators import stages
from oatbench.operators.arrays import SmoothField
from oatbench.operators.per_detector import Gains
from oatbench.operators.projection import Part, Projection
from oatbench.operators.stages import Stage, Taps
from oatbench.progress import no_tick
from oatbench.sums.pieces import Pieces
from oatbench.sums.plan import Plan

WAIST = 1.5  # pitches: the cones' radius at the focus, so that every voxel there has a detector
FEWEST = 0.5  # detectors' worth of weight, below which the image fades out


class VirtualDetectors(Backprojection):
    """Delay-and-sum of two traces for each element: first the one that looks ahead, then the one that looks back."""

    traces_each = 2

    def __init__(self, method: str, setup: Setup, aperture: Aperture) -> None:
        _refuse_what_it_lacks(method, setup, aperture)
        scan = setup.acquisition
        elements = scan.detectors
        assert elements.focus and elements.size
        self._scan = scan
        self._gives_pressure = method == "ubp"
        self._compensation = compensating(scan, setup.tolerance)
        self._focus = elements.focus
        self._half_angle = math.asin(elements.size[0] / (2 * elements.focus))
        angle = self._half_angle if aperture.acceptance_angle is None else aperture.acceptance_angle

        # Each cone's apex lies a little behind the focus, at the travel of a whole sample.
        pitch = min(surface_of(elements.positions).pitch, elements.size[0] / 16) or setup.grid.coarsest
        setback = WAIST * pitch / math.tan(min(checks.positive(angle, "the acceptance angle"), 1.2))
        first = scan.t0 * scan.sound_speed
        self._apexes = np.round((elements.focus + np.array([-setback, setback]) - first) / scan.sample_length)
        depths = first + self._apexes * scan.sample_length
        normals = elements.frames(setup.grid)[:, None, 2]
        positions = elements.positions[:, None] + depths[:, None] * normals
        both_ways = normals * np.array([[1], [-1]])
        points = Detectors(positions.reshape(-1, 3), both_ways.reshape(-1, 3))
        samples = int(max(scan.samples - self._apexes[0], self._apexes[1] + 1, 2))
        virtual = replace(scan, detectors=points, samples=samples, t0=0.0, eir=None, medium=None)
        super().__init__("das", setup.recorded_as(virtual), aperture._replace(acceptance_angle=angle))

    def _voxel_factors(self) -> list[SmoothField]:
        backend = self.setup.backend
        samples = Pieces.BLOCK
        plan = Plan.of(self._job, start=0.0, step=1e6, samples=samples, weighting="none", beam=self._beam)
        if backend.vectors:  # whose kernel passes over all that lies outside a cone
            plan = replace(plan, pieces=Pieces(0, backend.vectors.patch(plan.shape, plan.aspect), (-1e9, 1e9), 1))
        constant = Taps(np.ones((samples, 1)), 0, 1, samples)
        projection = Projection(plan.shape, (0, 1, 2), (Part(np.arange(len(plan)), plan),), (constant,))
        weights = backend.operator(projection).backproject(np.ones((len(plan), 1)), no_tick)
        weights /= np.maximum(weights, FEWEST) ** 2
        return [SmoothField(weights)]

    def prepared(self, signals: ArrayLike, rows: Array | None = None) -> Frame:
        shape = (len(self._scan.detectors) if rows is None else len(rows), self._scan.samples)
        recorded = checks.shaped(signals, "the signals", shape, ["detector", "sample"]).astype(float)
        compensation = self._compensation if rows is None else stages.taken(self._compensation, rows)
        evened = self._evened(stages.run(compensation, recorded))

        samples = self.setup.acquisition.samples
        places = self._apexes.astype(int)[:, None] + np.outer([1, -1], np.arange(samples))
        is_recorded = (places >= 0) & (places < evened.shape[1])
        traces = evened.take(places, axis=1, mode="clip") * is_recorded
        own_rows = None if rows is None else np.add.outer(2 * rows, [0, 1]).ravel()
        return super().prepared(traces.reshape(-1, samples), own_rows)

    def _evened(self, signals: Array) -> Array:
        """In the signals' own unit, or for UBP as the initial pressure, which is -2 g'."""
        scan = self._scan
        length = fft.next_fast_len(scan.samples + 64, real=True)
        cycles = fft.rfftfreq(length)
        derivative = 2j * np.pi * cycles / scan.sample_length * filters.roll_off(cycles, 0.4, 0.5)
        # The ends fade, since a derivative would make a spike of a step there.
        from_end = np.minimum(np.arange(scan.samples), np.arange(scan.samples)[::-1])
        signals = signals * (1 - filters.roll_off(from_end, 0, filters.FADE))
        if self._gives_pressure:
            signals = filters.apply_response(signals, -2 * self._focus / scan.gruneisen * derivative, length)
        beyond_focus = scan.times * scan.sound_speed - self._focus
        smear = (1 - math.cos(self._half_angle)) * beyond_focus
        return np.asarray(signals - smear * filters.apply_response(signals, derivative, length))

    @cached_property
    def hilbert(self) -> tuple[Stage, ...]:
        """Reversing a trace changes the sign of its Hilbert transform, which this takes back."""
        count, samples = self.setup.acquisition.shape
        signs = np.tile([1.0, -1.0], count // 2)
        return *super().hilbert, Gains(signs, samples)


def _refuse_what_it_lacks(method: str, setup: Setup, aperture: Aperture) -> None:
    if method not in ("ubp", "das"):
        raise InputError(f"{method} cannot take spherically focused elements; use ubp or das")
    if aperture.coherence and method != "das":
        raise InputError(f"the coherence factor is for das, not {method}")
    if setup.speeds:
        raise InputError(
            "a backprojection of spherically focused elements needs one sound speed; give the tissue's as "
            "--sound-speed, or use least squares"
        )
    if aperture.half_time is not False:
        raise InputError("half-time is for detectors around an object, and not for spherically focused elements")
