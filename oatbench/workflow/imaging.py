"""Making the volumes that were asked for, with any method: each is read, conditioned and reconstructed in turn."""

import itertools
import logging
import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from oatbench import checks
from oatbench.backend import Backend
from oatbench.checks import Array, Rows
from oatbench.fast.limits import require_volumes
from oatbench.geometry import Acquisition, Grid
from oatbench.geometry.motion import Travel
from oatbench.inference.channels import OUT_OF_ORDER, are_out_of_order
from oatbench.inference.ghosts import behind_round_array
from oatbench.inference.streaks import sparse_pitch
from oatbench.inference.travel import travel_of
from oatbench.methods import direct, kspace, model
from oatbench.methods.backprojection import Aperture, Backprojection
from oatbench.methods.backprojector import backprojection_for
from oatbench.methods.batches import BatchedSum, WholeGrid
from oatbench.methods.direct import DirectMethod
from oatbench.methods.interpolation_model import InterpolationModel
from oatbench.methods.model import Model
from oatbench.methods.setup import set_up
from oatbench.methods.travelling import Travelling
from oatbench.methods.voxel_model import SphericalVoxelModel, frequencies_up_to
from oatbench.options.table import LEAST_SQUARES, CheckpointOptions, Options
from oatbench.options.values import changed
from oatbench.progress import Progress, part_of
from oatbench.scans.on_disk import is_too_large
from oatbench.workflow.choices import adds_up
from oatbench.workflow.conditioning import Conditioning
from oatbench.workflow.feeding import Feed
from oatbench.workflow.outputs import checkpoint_files
from oatbench.workflow.preparation import Prepared
from oatbench.workflow.receiver import choose_receiver
from oatbench.workflow.solving import FrameSignals, FrameSolver
from oatbench.workflow.summing import Saving, Summing, fingerprint_of

log = logging.getLogger("oatbench")
LONG = 2e11  # voxels times detectors, from which a backprojection takes long enough on a CPU to be worth resuming
ASKED_BATCHES = 16  # the fewest, if the user asks for checkpoints


class Pulse(NamedTuple):
    frame: int
    wavelength: int


class Imaging:
    """`output` is where a solver keeps its checkpoints by default."""

    engine: DirectMethod | Model | Travel  # from `set_up` on, for the array's present pose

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

        shape = prepared.acquisition.shape
        self._wants_checkpoints = any(changed(options, CheckpointOptions))
        is_large = is_too_large(shape) or shape[0] * prepared.grid.size > LONG
        self._in_batches = adds_up(options, method) and (is_large or self._wants_checkpoints)

        self._describe()
        self._receiver = choose_receiver(options, prepared, method)
        self._conditioning = Conditioning(options, prepared, method, self._receiver)
        self._unseen = None if is_iterative else self._outside_the_array()
        self._solver = FrameSolver(options, prepared.grid, prepared.selection.axes, output) if is_iterative else None
        can_resume = is_iterative or adds_up(options, method)
        self.checkpoints = checkpoint_files(options.checkpoint, output, prepared.selection.axes) if can_resume else []
        self._used_checkpoints = self.checkpoints if is_iterative else []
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
        elif acquisition.detectors.spherical and self.method not in LEAST_SQUARES:
            log.info("focus: each element counts within its own cone, before and beyond; --acceptance-angle sets that")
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
                1e3 * grid.steps[~grid.wide].min(),
            )

    def set_up(self) -> None:
        self.engine = self._engine_for(self._prepared.acquisition)

    @property
    def _half_time(self) -> bool | ArrayLike:
        options = self._options
        has_center = options.half_time and options.half_time_center is not None
        return np.asarray(options.half_time_center) if has_center else bool(options.half_time)

    def _backprojection(self, acquisition: Acquisition, grid: Grid) -> Backprojection:
        options = self._options
        setup = set_up(acquisition, grid, self._backend, options.kernel, self.tolerance, streams=self._in_batches)
        aperture = Aperture(options.acceptance_angle, options.apodisation, options.coherence, self._half_time)
        return backprojection_for(self.method, setup, aperture)

    def _travel(self, acquisition: Acquisition) -> Travel | None:
        options = self._options
        # Delay-and-sum stays the plain sum unless the user says otherwise.
        is_wanted = self.method == "ubp" or (self.method == "das" and options.pose_view != "auto")
        if not is_wanted or options.half_time or not adds_up(options, self.method):
            return None
        travel = travel_of(acquisition, self._prepared.scan.array.per_frame, options.pose_view)
        if travel:
            require_volumes(self._prepared.grid.shape, self._backend, 3)
            log.info(
                "each pose counts within %.3g mm of the middle of its view, along %s; --pose-view sets that",
                1e3 * travel.reach,
                " and ".join(itertools.compress("xyz", travel.axes)) or "no axis",
            )
        return travel

    def _engine_for(self, acquisition: Acquisition) -> DirectMethod | Model | Travel:
        options = self._options
        grid = self._prepared.grid
        if self.method == "fourier":
            return kspace.Fourier(acquisition, grid, tolerance=self.tolerance)
        if self.method not in LEAST_SQUARES:
            return self._travel(acquisition) or self._backprojection(acquisition, grid)

        acquisition = self._receiver.modelled_in(acquisition)
        # Unless it is told how, pls-int models only a size that the user gave, and not one from the file.
        sir: bool | str = options.element_model
        if sir == "auto":
            sir = self.method == "pls-sph" or options.element_size is not None
        common: dict[str, Any] = {"backend": self._backend, "kernel": options.kernel, "tolerance": self.tolerance}
        if self.method == "pls-int":
            return InterpolationModel(acquisition, grid, sir=sir, half_time=self._half_time, **common)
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
                for image in self._backprojected(self.engine, acquisition, alike, done, report):
                    if self._unseen is not None:
                        image[self._unseen] = 0
                    yield image
            done += len(alike)
        parameters.update(self._conditioning.record())
        if self._solver:
            parameters.update(self._solver.record())

    def _backprojected(
        self,
        engine: DirectMethod | Travel,
        acquisition: Acquisition,
        pulses: list[Pulse],
        before: int,
        progress: Progress | None,
    ) -> Iterator[Array]:
        """`before` is the number of volumes that came before these."""
        if isinstance(engine, Travel) or (self._in_batches and isinstance(engine, Backprojection)):
            for index, pulse in enumerate(pulses):
                share = part_of(progress, range(index, index + 1), len(pulses))
                yield self._summed(engine, acquisition, pulse, before + index, share)
            return

        def read(index: int) -> Any:
            recorded = self._prepared.signals(*pulses[index])[:]
            signals = self._conditioning(recorded, acquisition)
            self._judge_array(recorded, signals, acquisition)
            return engine.prepared(signals)

        yield from engine.stream(read, len(pulses), self._options.envelope, progress)

    def _summed(
        self,
        engine: Backprojection | Travel,
        acquisition: Acquisition,
        pulse: Pulse,
        number: int,
        progress: Progress | None,
    ) -> Array:
        """The signals go from the file through the filters to the kernels, a batch of detectors at a time."""
        options = self._options
        grid = self._prepared.grid
        feed = self._feed(pulse, acquisition)
        batched: BatchedSum
        if isinstance(engine, Travel):
            batched = Travelling(acquisition, grid, engine, self._backprojection)
        else:
            batched = WholeGrid(engine, feed.sample, feed.sampled_rows, ASKED_BATCHES if self._wants_checkpoints else 1)
        saving = None
        if self.checkpoints:
            aperture = (options.acceptance_angle, options.apodisation, self._half_time, options.pose_view)
            settings = (self.method, self.tolerance, bool(options.envelope), aperture)
            every = checks.positive(options.checkpoint_every, "the checkpoint interval", or_zero=True)
            saving = Saving(self.checkpoints[number], every, fingerprint_of(acquisition, grid, settings))
            self._used_checkpoints.append(saving.path)
        return Summing(batched, feed.read, self._backend).image(grid, options.envelope, saving, progress)

    def _solved(self, engine: Model, pulses: list[Pulse], progress: Progress | None) -> Iterator[Array]:
        def read(index: int) -> FrameSignals:
            def windowed() -> Iterator[tuple[Array, Array]]:
                return self._feed(pulses[index], engine.acquisition).blocks()

            def whole() -> list[tuple[Array, slice]]:
                return [(self._conditioning.filtered(self._prepared.signals(*pulses[index])[:]), slice(None))]

            return FrameSignals(windowed, whole)

        assert self._solver
        return self._solver.stream(engine, read, len(pulses), progress)

    def _feed(self, pulse: Pulse, acquisition: Acquisition) -> Feed:
        recorded = self._prepared.signals(*pulse)
        feed = Feed(recorded, acquisition, self._conditioning)
        self._judge_array(recorded, feed.sample, acquisition)
        return feed

    def _judge_array(self, recorded: Rows, conditioned: Array, acquisition: Acquisition) -> None:
        """Once. `conditioned` may be a sample."""
        if self._has_judged_array:
            return
        self._has_judged_array = True
        if acquisition.detectors.spherical:  # both checks are for elements that hear the whole object
            return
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
        """Removes the checkpoints, unless the user has named them."""
        if not self._options.checkpoint:
            for path in self._used_checkpoints:
                path.unlink(missing_ok=True)
