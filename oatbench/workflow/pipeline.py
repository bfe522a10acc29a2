"""From an open scan and its settings to images."""

import itertools
import logging
import math
import os
import shutil
import time
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from oatbench import checks, units
from oatbench.atomic import PathLike, check_writable, clear_leftovers
from oatbench.backend import Backend
from oatbench.checks import Array
from oatbench.errors import InputError
from oatbench.files.arrays import split_spec
from oatbench.files.images import output_format, save_series
from oatbench.files.media import as_fields
from oatbench.files.scan import Scan
from oatbench.geometry import Acquisition, Grid
from oatbench.geometry.light import in_nanometres, index_of
from oatbench.geometry.surface import surface_of
from oatbench.methods import kspace
from oatbench.methods.backprojection import Backprojector
from oatbench.methods.interpolation_model import InterpolationModel
from oatbench.methods.model import Model
from oatbench.methods.series import part_of
from oatbench.methods.setup import Method, Progress
from oatbench.methods.voxel_model import SphericalVoxelModel, frequencies_up_to
from oatbench.solvers.frames import COPIES
from oatbench.workflow.preparation import Preparation, depth_direction, warn_if_sparse
from oatbench.workflow.settings import FilterSettings, GridSettings, MethodSettings, SolverSettings
from oatbench.workflow.solving import FrameSolver

log = logging.getLogger("oatbench")
METHODS = ("fbp", "ubp", "das", "dmas", "fourier", "pls-int", "pls-sph")


@dataclass(frozen=True)
class Reconstruction:
    """What `reconstruct` returns.

    image: [x, y, z], and then frame and wavelength where all were asked for; None if a series went to a file.
    grid: the image's grid.
    parameters: every setting, as it was given or inferred, and the history of a least-squares solver.
    """

    image: Array | None
    grid: Grid
    parameters: dict[str, Any]


def fitting_method(acquisition: Acquisition, options: MethodSettings) -> str:
    """FBP is exact on a closed sphere. Elsewhere UBP keeps amplitudes better."""
    if options.coherence or options.acceptance_angle is not None:
        method, reason = ("das", "the coherence factor") if options.coherence else ("ubp", "an acceptance angle")
        log.info("method: %s, chosen for %s", method, reason)
        return method
    detectors = acquisition.detectors
    sphere = surface_of(detectors.positions).sphere
    closed = sphere is not None and 0.9 < detectors.areas.sum() / (4 * np.pi * sphere.radius**2) < 1.5
    log.info("method: %s, chosen for %s", *(("fbp", "a closed sphere") if closed else ("ubp", "an open geometry")))
    return "fbp" if closed else "ubp"


def _beam_of(options: MethodSettings) -> dict[str, Any]:
    return {name: getattr(options, name) for name in ("acceptance_angle", "apodisation", "coherence")}


def _counted(wavelength: int | str | None, scan: Scan) -> int | str | None:
    """The index of one that is named as in "800nm"."""
    if not (isinstance(wavelength, str) and wavelength.lower().endswith("nm")):
        return wavelength
    if scan.optical_wavelengths is None:
        raise InputError(
            "the scan does not name its wavelengths; give an index from 0, or list them with --wavelengths"
        )
    return index_of(units.quantity(wavelength, units.WAVELENGTH, "--wavelength"), scan.optical_wavelengths)


def _selection(choice: int | str | None, total: int, name: str) -> range:
    if choice == "all":
        return range(total)
    if choice is None and total > 1:
        log.warning("taking %s 0 of %d; --%s picks another, or all", name, total, name)
    if choice is not None and not (str(choice).isdecimal() and int(choice) < total):
        raise InputError(f"there is no {name} {choice}; the scan has {total}, counted from 0, or give all")
    return range(int(choice or 0), int(choice or 0) + 1)


class Pipeline:
    def __init__(
        self,
        scan: Scan,
        outputs: Sequence[PathLike],
        options: MethodSettings,
        grid: GridSettings,
        filters: FilterSettings,
        solver: SolverSettings,
    ) -> None:
        self.scan, self.outputs = scan, [Path(path) for path in outputs]
        self.options, self.filters, self.solver = options, filters, solver
        self.frames = _selection(options.frame, scan.frames, "frame")
        self.wavelengths = _selection(_counted(options.wavelength, scan), scan.wavelengths, "wavelength")
        if (light := scan.optical_wavelengths) is not None:
            log.info("light: %s", in_nanometres(light[self.wavelengths]))
        lengths = {"frame": scan.frames, "wavelength": scan.wavelengths}
        self.axes = {name: length for name, length in lengths.items() if getattr(options, name) == "all"}
        self.iterative = checks.choice(options.method or "ubp", "method", METHODS).startswith("pls")
        self._check_options()
        self.prepared = Preparation(scan, grid, self.frames, self.wavelengths[0])
        self.grid, self.acquisition = self.prepared.grid, self.prepared.acquisition
        self.method = options.method or fitting_method(self.acquisition, options)
        if options.acceptance_angle is not None:
            angle = math.degrees(checks.number(options.acceptance_angle, "the acceptance angle"))
            log.info(
                "acceptance: %.3g° from each normal, under a %s window; --apodisation sets that",
                angle,
                options.apodisation,
            )
        elif self.method == "ubp" and kspace.suits(self.acquisition, self.grid):
            log.info("the detectors form a regular raster, so --method fourier gives this image in far less time")
        if (medium := self.acquisition.medium) and medium.attenuation and not self.iterative:
            log.info("attenuation: undone with a gain of at most %g; --max-gain sets that", medium.max_gain)
        self.conditioning = self.prepared.conditioning(filters, self.iterative)
        self.solve = FrameSolver(solver, self.grid, tuple(self.axes.values()), (*self.outputs, None)[0])
        self.parameters: dict[str, Any] = {}

    def _check_options(self) -> None:
        if self.iterative and (self.filters.hilbert or self.options.envelope):
            raise InputError(
                "--hilbert and --envelope are for backprojections; the models expect the signals as recorded"
            )
        if (self.iterative or self.options.method == "fourier") and _beam_of(self.options) != _beam_of(
            MethodSettings()
        ):
            raise InputError(f"--acceptance-angle, --apodisation and --coherence do not apply to {self.options.method}")
        defaults = vars(SolverSettings())
        changed = [name for name, value in vars(self.solver).items() if not np.array_equal(value, defaults[name])]
        if changed and not self.iterative:
            raise InputError(f"--{changed[0].replace('_', '-')} needs --method pls-int or pls-sph")
        if self.solver.max_frequency is not None and self.options.method != "pls-sph":
            raise InputError("--max-frequency needs --method pls-sph; otherwise use --bandpass")
        if self.options.method == "fourier" and self.options.kernel != "fast":
            raise InputError("the paper has no Fourier method; leave --kernel out")
        checks.choice(self.solver.element_model, "model of the elements", ["auto", "far", "near"])
        if self.solver.element_model != "auto" and not self.scan.detectors.size:
            raise InputError("--element-model needs the elements' size; give --element-size")
        if self.scan._reading.sized and not self.iterative and not self.scan.detectors.focus:
            log.warning("backprojections treat elements as points; pls-sph and pls-int model their size")
        if self.axes and len(self.outputs) > 1:
            raise InputError("a series is streamed to one output; give -o once")
        for path in self.outputs:
            output_format(path, bool(self.axes))

    def _check_outputs(self, size: int, more_inputs: Sequence[Path]) -> None:
        start = self.solver.start
        inputs = [
            *self.scan._inputs,
            *more_inputs,
            *(split_spec(start)[:1] if isinstance(start, str | os.PathLike) else []),
        ]
        clear_leftovers(self.outputs)
        for path in self.outputs:
            check_writable(path, inputs)
            if output_format(path) != "png" and size > (free := shutil.disk_usage(path.parent).free):
                raise InputError(
                    f"{path} needs {checks.size_text(size)} but its disk has {checks.size_text(free)} free"
                )
        written = {path.resolve() for path in self.outputs}
        for path in self.solve.checkpoints if self.iterative else []:
            if path.resolve() in written:
                raise InputError("the checkpoint and the output are one file; name another")
            if path.exists():
                check_writable(path, inputs, "checkpoint")

    def _operator(self, acquisition: Acquisition, backend: Backend) -> Method:
        common: dict[str, Any] = {"backend": backend, "kernel": self.options.kernel}
        if self.options.tolerance is not None:
            common["tolerance"] = self.options.tolerance
        sir = self.solver.element_model != "auto" and self.solver.element_model
        if self.method == "pls-int":
            return InterpolationModel(acquisition, self.grid, sir=sir or self.scan._reading.sized, **common)
        if self.method == "pls-sph":
            highest = self.solver.max_frequency
            frequencies = None if highest is None else frequencies_up_to(acquisition, highest)
            return SphericalVoxelModel(acquisition, self.grid, frequencies, sir=sir or True, **common)
        if self.method == "fourier":
            return kspace.Fourier(acquisition, self.grid, tolerance=common.get("tolerance", kspace.TOLERANCE))
        return Backprojector(self.method, acquisition, self.grid, **common, **_beam_of(self.options))

    def _volumes(self, operator: Method, report: Progress | None) -> Iterator[Array]:
        order, standing = list(itertools.product(self.wavelengths, self.frames)), self.scan._pose(self.frames[0])
        for pose, run in itertools.groupby(range(len(order)), lambda index: self.scan._pose(order[index][1])):
            alike = list(run)
            if pose != standing:
                acquisition = self.scan.acquisition_for(self.grid, order[alike[0]][1])
                operator, standing = self._operator(acquisition, operator.backend), pose
            size = operator._frames_together(len(alike), COPIES if self.iterative else 1)
            for start in range(alike[0], alike[-1] + 1, size):
                indices = range(start, min(start + size, alike[-1] + 1))
                reads = [partial(self.scan.signals, *order[index][::-1]) for index in indices]
                yield from self._images(operator, reads, size, not start, part_of(report, indices, len(order)))
        # A file's parameters are written after its last volume, so what the frames showed still reaches it.
        found = self.conditioning.record() | (self.solve.record() if self.iterative else {})
        self.parameters.update({name: value for name, value in found.items() if self.parameters.get(name) is None})

    def _images(
        self,
        operator: Method,
        reads: Sequence[Callable[[], Array]],
        planned: int,
        first: bool,
        progress: Progress | None,
    ) -> Iterable[Array]:
        frames = (self.conditioning(read(), operator.acquisition) for read in reads)
        if isinstance(operator, Model):
            wholes = [partial(self._unwindowed, read) for read in reads]
            return self.solve(operator, list(frames), wholes, planned, progress)
        assert isinstance(operator, Backprojector | kspace.Fourier)
        leader = next(frames)
        if first:
            warn_if_sparse(leader, operator.acquisition, self.grid)
        return operator._group(itertools.chain([leader], frames), planned, self.options.envelope, progress)

    def _device(self, backend: Backend) -> str:
        return "the host's cores, through SciPy" if self.method == "fourier" else str(backend)

    def _unwindowed(self, read: Callable[[], Array]) -> Array:
        return self.conditioning.filtered(read())

    def _record(self, operator: Method, given: Mapping[str, Any]) -> None:
        """The options as they were given, overlaid with the values that they and the files came to."""
        scan, detectors = self.acquisition, self.acquisition.detectors
        self.parameters.update(given)
        self.parameters.update(
            {name: getattr(scan, name) for name in ("sampling_rate", "sound_speed", "t0", "gruneisen")}
        )
        self.parameters.update(
            method=self.method,
            tolerance=operator.tolerance,
            backend=operator.backend.devices[0].backend,
            device=self._device(operator.backend),
            layout=",".join(self.scan.layout),
            frame=str(self.options.frame or 0),
            wavelength=str(self.options.wavelength or 0),
            element_size=detectors.size,
            element_focus=detectors.focus,
            detector_positions=detectors.positions,
            detector_normals=detectors.normals,
            frequencies=vars(operator).get("frequencies"),
            depth=depth_direction(detectors, self.grid),
            lowpass=None,
            acceptance_angle=self.options.acceptance_angle,
        )
        light, energies = self.scan.optical_wavelengths, self.scan.pulse_energies
        self.parameters.update(
            wavelengths=None if light is None else light[self.wavelengths],
            pulse_energies=None if energies is None else energies[np.ix_(self.frames, self.wavelengths)],
        )
        if scan.medium:
            self.parameters.update(as_fields(scan.medium), body=scan.medium.body and str(scan.medium.body))
        if eir := scan.eir:
            self.parameters.update(eir_taps=eir.taps, eir_rate=eir.sampling_rate, eir_zero=eir.zero_index)

    def run(
        self, backend: Backend, progress: Progress | None, given: Mapping[str, Any], inputs: Sequence[Path] = ()
    ) -> Reconstruction:
        """`given` is recorded with the image. `inputs` are further files that no output may replace."""
        size = self.grid.size * math.prod(self.axes.values()) * np.dtype(backend.dtype).itemsize
        if backend.leads:
            self._check_outputs(size, inputs)
        if self.axes and not self.outputs:
            checks.require_memory(size, "this series", "name an output, to which it is written a frame at a time")
        log.info("device: %s", self._device(backend))
        began, operator = time.perf_counter(), self._operator(self.acquisition, backend)
        self._record(operator, given)
        stream, image = self._volumes(operator, progress), None
        if not self.axes:
            (image,) = stream
        elif not self.outputs:
            image = np.empty((*self.grid.shape, *self.axes.values()), backend.dtype, order="F")
            for index, volume in zip(np.ndindex(image.shape[:2:-1]), stream, strict=True):
                image[(..., *index[::-1])] = volume
        for path in self.outputs if backend.leads else []:
            save_series(path, stream if image is None else [image], self.grid, self.axes, self.parameters)
        for _ in stream:  # ranks that do not write still take part in every frame
            pass
        if self.iterative and backend.leads:
            self.solve.clean_up()
        done = f"wrote {', '.join(map(str, self.outputs))}" if self.outputs else "done"
        log.info("%s: %s, %s kernel, %.1f s", done, self.method, operator.kernel, time.perf_counter() - began)
        return Reconstruction(image, self.grid, self.parameters)
