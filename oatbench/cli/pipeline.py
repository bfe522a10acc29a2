"""From an open scan and parsed options to files on disk."""

import itertools
import math
import shutil
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

from oatbench import checks
from oatbench.atomic import check_writable
from oatbench.backend import Backend
from oatbench.checks import Array
from oatbench.cli import console, units
from oatbench.cli.console import log
from oatbench.cli.options import FilterOptions, GridOptions, ScanOptions
from oatbench.cli.reconstruct import MethodOptions, SolverOptions
from oatbench.errors import InputError
from oatbench.files.arrays import split_spec
from oatbench.files.scan import Scan
from oatbench.files.volumes import load_image, output_format, save_series
from oatbench.geometry import Acquisition, Grid, surface
from oatbench.methods.backprojection import Backprojector
from oatbench.methods.interpolation_model import InterpolationModel
from oatbench.methods.model import Model
from oatbench.methods.setup import Method, Progress
from oatbench.methods.voxel_model import SphericalVoxelModel, frequencies_up_to
from oatbench.solvers.pls import pls

METHODS = ("fbp", "ubp", "das", "pls-int", "pls-sph")


def fitting_method(acquisition: Acquisition) -> str:
    """FBP is exact on a closed sphere. Elsewhere UBP keeps amplitudes better."""
    detectors = acquisition.detectors
    sphere = surface.fit_sphere(detectors.positions)
    closed = sphere is not None and detectors.areas.sum() > 0.9 * 4 * np.pi * sphere.radius**2
    log.info("method: %s, chosen for %s", *(("fbp", "a closed sphere") if closed else ("ubp", "an open geometry")))
    return "fbp" if closed else "ubp"


def describe(scan: Scan, acquisition: Acquisition) -> None:
    """Say how the input was understood, since a slip here gives a wrong picture and no error."""
    log.info(
        "scan: %d detectors (%s), %d samples at %g MHz from t0 = %g µs, %g m/s; stored as [%s]",
        len(scan.detectors),
        surface.describe(scan.detectors.positions),
        scan.samples,
        acquisition.sampling_rate / 1e6,
        acquisition.t0 * 1e6,
        acquisition.sound_speed,
        ", ".join(name or "1" for name in scan.layout),
    )
    if eir := acquisition.eir:
        log.info("EIR: %d taps at %g MHz, zero delay at %d", len(eir.taps), eir.sampling_rate / 1e6, eir.zero_index)


def _selection(text: str | None, total: int, name: str) -> range:
    if text == "all":
        return range(total)
    if text is None and total > 1:
        log.warning("taking %s 0 of %d; --%s picks another, or all", name, total, name)
    if text is not None and not (text.isdecimal() and int(text) < total):
        raise InputError(f"there is no {name} {text}; the scan has {total}, counted from 0, or give all")
    return range(int(text or 0), int(text or 0) + 1)


class Pipeline:
    def __init__(
        self,
        scan: Scan,
        source: ScanOptions,
        outputs: list[Path],
        options: MethodOptions,
        grid: GridOptions,
        filters: FilterOptions,
        solver: SolverOptions,
    ) -> None:
        self.scan, self.source, self.outputs = scan, source, outputs
        self.options, self.filters, self.solver = options, filters, solver
        self.frames = _selection(options.frame, scan.frames, "frame")
        self.wavelengths = _selection(options.wavelength, scan.wavelengths, "wavelength")
        lengths = {"frame": scan.frames, "wavelength": scan.wavelengths}
        self.axes = {name: length for name, length in lengths.items() if getattr(options, name) == "all"}
        self.grid: Grid = grid.for_scan(scan)
        self.acquisition = scan.acquisition_for(self.grid)
        describe(scan, self.acquisition)
        log.info("grid: %s", self.grid)
        self.method = checks.choice(options.method or fitting_method(self.acquisition), "method", METHODS)
        self.iterative = self.method.startswith("pls")
        self._check_options()
        self.parameters: dict[str, Any] = {}

    def _check_options(self) -> None:
        if self.iterative and (self.filters.hilbert or self.options.envelope):
            raise InputError(
                "--hilbert and --envelope are for backprojections; the models expect the signals as recorded"
            )
        changed = [name for name, value in vars(self.solver).items() if value != getattr(SolverOptions, name)]
        if changed and not self.iterative:
            raise InputError(f"--{changed[0].replace('_', '-')} needs --method pls-int or pls-sph")
        if self.solver.max_frequency and self.method != "pls-sph":
            raise InputError("--max-frequency needs --method pls-sph; otherwise use --bandpass")
        if self.source.element_size and not self.iterative:
            log.warning("%s treats elements as points; pls-sph and pls-int model their size", self.method)
        if self.axes and len(self.outputs) > 1:
            raise InputError("a series is streamed to one output; give -o once")
        for path in self.outputs:
            output_format(path, bool(self.axes))

    def _check_outputs(self, backend: Backend) -> None:
        inputs = self.source.files() + ([split_spec(self.solver.start)[0]] if self.solver.start else [])
        size = self.grid.size * math.prod(self.axes.values()) * np.dtype(backend.dtype).itemsize
        if (checkpoint := self.solver.checkpoint) and checkpoint.resolve() in [p.resolve() for p in self.outputs]:
            raise InputError("the checkpoint and the output are one file; name another")
        for path in self.outputs:
            check_writable(path, inputs)
            if output_format(path) != "png" and size > (free := shutil.disk_usage(path.parent).free):
                raise InputError(
                    f"{path} needs {checks.size_text(size)} but its disk has {checks.size_text(free)} free"
                )

    def _operator(self, backend: Backend) -> Method:
        common: dict[str, Any] = {"backend": backend, "kernel": self.options.kernel}
        if self.options.tolerance is not None:
            common["tolerance"] = self.options.tolerance
        if self.method == "pls-int":
            return InterpolationModel(self.acquisition, self.grid, sir=bool(self.source.element_size), **common)
        if self.method == "pls-sph":
            highest = units.optional(self.solver.max_frequency, units.FREQUENCY, "--max-frequency")
            frequencies = None if highest is None else frequencies_up_to(self.acquisition, highest)
            return SphericalVoxelModel(self.acquisition, self.grid, frequencies, **common)
        return Backprojector(self.method, self.acquisition, self.grid, **common)

    def _checkpoint(self, index: int) -> Path:
        path = self.solver.checkpoint or Path(f"{self.outputs[0]}.checkpoint")
        return Path(f"{path}.{index}") if self.axes else path

    def _solve(self, model: Model, signals: Array, index: int, progress: Progress | None) -> Array:
        solver = self.solver
        result = pls(
            model,
            model.data_from(signals),
            solver.iterations,
            solver.mu,
            tv=solver.tv,
            nonnegative=solver.nonnegative,
            relative=solver.relative,
            start=load_image(solver.start)[0] if solver.start else None,
            tolerance=solver.stop,
            progress=progress,
            checkpoint=self._checkpoint(index),
            checkpoint_every=solver.checkpoint_every,
        )
        if result.history:
            log.info(
                "%d iterations leave %.3g of the data unexplained", len(result.history), result.history[-1].residual
            )
        if not self.axes:
            self.parameters.update(history=np.array(result.history), mu_absolute=result.mu, tv_absolute=result.tv)
        return result.image

    def _volumes(self, operator: Method, report: Callable[[float], None] | None) -> Iterator[Array]:
        total = len(self.frames) * len(self.wavelengths)
        for index, (wavelength, frame) in enumerate(itertools.product(self.wavelengths, self.frames)):

            def progress(done: float, before: int = index) -> None:
                if report:
                    report((before + done) / total)

            signals = self.filters.apply(self.scan.signals(frame, wavelength), self.acquisition, not self.iterative)
            if isinstance(operator, Model):
                yield self._solve(operator, signals, index, progress)
            elif isinstance(operator, Backprojector):
                yield operator(signals, envelope=self.options.envelope, progress=progress)

    def _record(self, operator: Method) -> None:
        """The options as typed, overlaid with the values that they and the files came to."""
        scan, detectors = self.acquisition, self.acquisition.detectors
        for group in (self.source, self.options, self.filters, *([self.solver] if self.iterative else [])):
            self.parameters.update(vars(group))
        self.parameters.update(
            {name: getattr(scan, name) for name in ("sampling_rate", "sound_speed", "t0", "gruneisen")}
        )
        self.parameters.update(
            method=self.method,
            tolerance=operator.tolerance,
            backend=operator.backend.devices[0].backend,
            device=str(operator.backend),
            layout=",".join(self.scan.layout),
            frame=self.options.frame or "0",
            wavelength=self.options.wavelength or "0",
            element_size=detectors.size,
            detector_positions=detectors.positions,
            detector_normals=detectors.normals,
            frequencies=vars(operator).get("frequencies"),
        )
        if eir := scan.eir:
            self.parameters.update(eir_taps=eir.taps, eir_rate=eir.sampling_rate, eir_zero=eir.zero_index)

    def run(self, backend: Backend) -> None:
        if backend.leads:
            self._check_outputs(backend)
        log.info("device: %s", backend)
        began, operator = time.perf_counter(), self._operator(backend)
        self._record(operator)
        with console.progress(self.method) as report:
            stream = self._volumes(operator, report)
            volumes = stream if self.axes else list(stream)
            for path in self.outputs if backend.leads else []:
                save_series(path, volumes, self.grid, self.axes, self.parameters)
            for _ in stream:  # ranks that do not write still take part in every frame
                pass
        if self.iterative and backend.leads and not self.solver.checkpoint:
            for index in range(math.prod(self.axes.values())):
                self._checkpoint(index).unlink(missing_ok=True)
        names = ", ".join(map(str, self.outputs))
        log.info("wrote %s: %s, %s kernel, %.1f s", names, self.method, operator.kernel, time.perf_counter() - began)
