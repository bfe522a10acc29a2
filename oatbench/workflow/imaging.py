"""Making the volumes that were asked for, with any method: each is read, conditioned and reconstructed in turn."""

import itertools
import logging
import math
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from oatbench import checks
from oatbench.backend import Backend
from oatbench.checks import Array, Rows
from oatbench.geometry import Acquisition
from oatbench.geometry.neighbours import some
from oatbench.inference.channels import OUT_OF_ORDER, are_out_of_order
from oatbench.inference.ghosts import behind_round_array
from oatbench.inference.streaks import sparse_pitch
from oatbench.methods import direct, kspace, model
from oatbench.methods.backprojection import Backprojection
from oatbench.methods.direct import DirectMethod
from oatbench.methods.interpolation_model import InterpolationModel
from oatbench.methods.model import Model
from oatbench.methods.setup import set_up
from oatbench.methods.streaming import Batches, backproject_in_batches
from oatbench.methods.voxel_model import SphericalVoxelModel, frequencies_up_to
from oatbench.options.table import LEAST_SQUARES, Options
from oatbench.progress import Progress, part_of
from oatbench.scans.on_disk import is_too_large
from oatbench.workflow.conditioning import Conditioning
from oatbench.workflow.preparation import Prepared
from oatbench.workflow.receiver import choose_receiver
from oatbench.workflow.solving import FrameSignals, FrameSolver

log = logging.getLogger("oatbench")
SAMPLED = 512  # detectors, by which the window and the band of a scan that is streamed are judged


class Pulse(NamedTuple):
    frame: int
    wavelength: int


class Imaging:
    """`output` is where a solver keeps its checkpoints by default."""

    engine: DirectMethod | Model  # from `set_up` on, for the array's present pose

    def __init__(
        self, prepared: Prepared, method: str, options: Options, backend: Backend, output: Path | None
    ) -> None:
        self._prepared = prepared
        self._options = options
        self._backend = backend
        self.method = method
        is_iterative = method in LEAST_SQUARES
        usual_tolerance = model.TOLERANCE if is_iterative else direct.TOLERANCE
        self.tolerance = usual_tolerance if options.tolerance is None else options.tolerance
        self.backend_name = "numpy" if method == "fourier" else backend.devices[0].backend
        self.device = "the host's cores, through SciPy" if method == "fourier" else str(backend)

        is_linear = method in ("fbp", "ubp", "das") and not options.coherence
        self._streams = is_linear and options.kernel == "fast" and is_too_large(prepared.acquisition.shape)

        self._describe()
        self._receiver = choose_receiver(options, prepared, method)
        self._conditioning = Conditioning(options, prepared, method, self._receiver)
        self._unseen = None if is_iterative else self._outside_the_array()
        self._solver = FrameSolver(options, prepared.grid, prepared.selection.axes, output) if is_iterative else None
        self.checkpoints = self._solver.checkpoints if self._solver else []
        self._has_judged_array = False

    def _outside_the_array(self) -> Array | None:
        prepared = self._prepared
        if not prepared.derived.has_derived_field or prepared.scan.array.moves:
            return None
        outside = behind_round_array(prepared.acquisition.detectors, prepared.grid)
        if outside is not None:
            log.info("the grid's corners lie outside the array, and are set to 0; --shape with --spacing keeps them")
        return outside

    def _describe(self) -> None:
        options = self._options
        acquisition = self._prepared.acquisition
        if options.acceptance_angle is not None:
            log.info(
                "acceptance: %.3g° from each normal, under a %s window; --apodisation sets that",
                math.degrees(checks.number(options.acceptance_angle, "the acceptance angle")),
                options.apodisation,
            )
        elif self.method == "ubp" and kspace.suits(acquisition, self._prepared.grid):
            log.info("the detectors form a regular raster, so --method fourier gives this image in far less time")
        medium = acquisition.medium
        if medium and medium.attenuation and self.method not in LEAST_SQUARES:
            log.info("attenuation: undone with a gain of at most %g; --max-gain sets that", medium.max_gain)
        grid = self._prepared.grid
        if self.method in LEAST_SQUARES and not grid.wide.all() and options.response != "2d":
            log.info(
                "the model is a slice one voxel (%g mm) thick, so a thicker absorber gets an amplitude too high by "
                "about its thickness in voxels",
                1e3 * grid.spacing,
            )

    def set_up(self) -> None:
        self.engine = self._engine_for(self._prepared.acquisition)

    def _engine_for(self, acquisition: Acquisition) -> DirectMethod | Model:
        options = self._options
        grid = self._prepared.grid
        if self.method == "fourier":
            return kspace.Fourier(acquisition, grid, tolerance=self.tolerance)
        if self.method not in LEAST_SQUARES:
            setup = set_up(acquisition, grid, self._backend, options.kernel, self.tolerance, streams=self._streams)
            return Backprojection(self.method, setup, options.acceptance_angle, options.apodisation, options.coherence)

        acquisition = self._receiver.modelled_in(acquisition)
        # Unless it is told how, pls-int models only a size that the user gave, and not one from the file.
        sir: bool | str = options.element_model
        if sir == "auto":
            sir = self.method == "pls-sph" or options.element_size is not None
        common: dict[str, Any] = {"backend": self._backend, "kernel": options.kernel, "tolerance": self.tolerance}
        if self.method == "pls-int":
            return InterpolationModel(acquisition, grid, sir=sir, **common)
        frequencies = None if options.max_frequency is None else frequencies_up_to(acquisition, options.max_frequency)
        return SphericalVoxelModel(acquisition, grid, frequencies, sir=sir, **common)

    def volumes(self, progress: Progress | None, parameters: dict[str, Any]) -> Iterator[Array]:
        """Frames run fastest. After the last volume, `parameters` gets what only the frames could show."""
        scan = self._prepared.scan
        selection = self._prepared.selection
        pulses = [Pulse(frame, wavelength) for wavelength in selection.wavelengths for frame in selection.frames]
        acquisition = self._prepared.acquisition
        standing = scan.array.pose_key(selection.frames[0])
        done = 0
        for pose, group in itertools.groupby(pulses, lambda pulse: scan.array.pose_key(pulse.frame)):
            alike = list(group)
            if pose != standing:
                acquisition = scan.acquisition_for(self._prepared.grid, alike[0].frame)
                self.engine = self._engine_for(acquisition)
                standing = pose
            report = part_of(progress, range(done, done + len(alike)), len(pulses))
            if isinstance(self.engine, Model):
                yield from self._solved(self.engine, alike, report)
            else:
                yield from self._backprojected(self.engine, acquisition, alike, report)
            done += len(alike)
        parameters.update(self._conditioning.record())
        if self._solver:
            parameters.update(self._solver.record())

    def _backprojected(
        self, engine: DirectMethod, acquisition: Acquisition, pulses: list[Pulse], progress: Progress | None
    ) -> Iterator[Array]:
        def read(index: int) -> Array:
            return engine.prepared(self._read(pulses[index], acquisition))

        if self._streams and isinstance(engine, Backprojection):
            shares = [part_of(progress, range(index, index + 1), len(pulses)) for index in range(len(pulses))]
            images: Iterator[Array] = map(partial(self._streamed, engine, acquisition), pulses, shares)
        else:
            images = engine.stream(read, len(pulses), self._options.envelope, progress)
        for image in images:
            if self._unseen is not None:
                image[self._unseen] = 0
            yield image

    def _streamed(
        self, engine: Backprojection, acquisition: Acquisition, pulse: Pulse, progress: Progress | None
    ) -> Array:
        """The signals go from the file through the filters to the kernels, a batch of detectors at a time."""
        recorded = self._prepared.signals(*pulse)
        sampled_rows = some(len(recorded), SAMPLED)
        sample = recorded[sampled_rows]
        conditioning = self._conditioning
        kept = conditioning.window_for(sample, acquisition)

        def conditioned(signals: Array, rows: Array) -> Array:
            return conditioning.filtered(conditioning.windowed(signals, kept), rows)

        sample = conditioned(sample, sampled_rows)
        self._judge_array(recorded, sample, acquisition)
        batches = Batches(lambda rows: conditioned(recorded[rows], rows), sample, sampled_rows)
        return backproject_in_batches(engine, batches, self._options.envelope, progress)

    def _solved(self, engine: Model, pulses: list[Pulse], progress: Progress | None) -> Iterator[Array]:
        def read(index: int) -> FrameSignals:
            def whole() -> Array:
                return self._conditioning.filtered(self._prepared.signals(*pulses[index])[:])

            return FrameSignals(self._read(pulses[index], engine.acquisition), whole)

        assert self._solver
        return self._solver.stream(engine, read, len(pulses), progress)

    def _read(self, pulse: Pulse, acquisition: Acquisition) -> Array:
        recorded = self._prepared.signals(*pulse)[:]
        signals = self._conditioning(recorded, acquisition)
        self._judge_array(recorded, signals, acquisition)
        return signals

    def _judge_array(self, recorded: Rows, conditioned: Array, acquisition: Acquisition) -> None:
        """Once. `conditioned` may be a sample."""
        if self._has_judged_array:
            return
        self._has_judged_array = True
        if are_out_of_order(recorded, acquisition):
            log.warning(OUT_OF_ORDER)
        pitch = self.method not in LEAST_SQUARES and sparse_pitch(conditioned, acquisition, self._prepared.grid)
        if pitch:
            metres, wavelengths = pitch
            log.warning(
                "the detectors are %.3g mm or %.0f wavelengths apart, so a backprojection has strong streaks; "
                "--method pls-int --nonnegative gives a cleaner image",
                1e3 * metres,
                wavelengths,
            )

    def clean_up(self) -> None:
        if self._solver:
            self._solver.remove_own_checkpoints()
