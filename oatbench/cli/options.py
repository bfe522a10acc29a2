"""Groups of options that several commands share."""

import dataclasses
import functools
import inspect
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

from oatbench.cli import units
from oatbench.errors import InputError

if TYPE_CHECKING:
    from oatbench.backend import Backend
    from oatbench.checks import Array
    from oatbench.files.scan import Scan
    from oatbench.geometry import Acquisition, Grid


def flag(metavar: str, text: str) -> Any:
    return Option(metavar=metavar, help=text)


def grouped(command: Callable[..., None]) -> Callable[..., None]:
    """Spread each parameter that is a dataclass into one option for each of its fields."""
    parameters = inspect.signature(command).parameters
    groups: dict[str, Any] = {
        name: p.annotation for name, p in parameters.items() if dataclasses.is_dataclass(p.annotation)
    }

    @functools.wraps(command)
    def run(**values: Any) -> None:
        for name, group in groups.items():
            values[name] = group(**{field.name: values.pop(field.name) for field in dataclasses.fields(group)})
        command(**values)

    spread = [
        inner.replace(kind=inspect.Parameter.KEYWORD_ONLY)
        for name, outer in parameters.items()
        for inner in (inspect.signature(groups[name]).parameters.values() if name in groups else [outer])
    ]
    vars(run)["__signature__"] = inspect.Signature(spread)
    run.__annotations__ = {parameter.name: parameter.annotation for parameter in spread}
    return run


@dataclass
class ScanOptions:
    scan: Annotated[str, Argument(metavar="SCAN", help="An IPASC file, or signals as FILE or FILE:KEY.")]
    positions: Annotated[str | None, flag("FILE", "Detector positions: an array or a CSV table.")] = None
    positions_unit: Annotated[str | None, flag("UNIT", "m, cm, mm or um; by default the header's, or m.")] = None
    sampling_rate: Annotated[str | None, flag("F", "Such as 40MHz.")] = None
    sound_speed: Annotated[str | None, flag("C", "Such as 1500m/s.")] = None
    t0: Annotated[str | None, flag("T", "The first sample's time after the laser pulse; by default 0.")] = None
    gruneisen: Annotated[float | None, flag("G", "The image is initial pressure over this; by default 1.")] = None
    layout: Annotated[str | None, flag("AXES", "The stored axes in order, such as frame,sample,detector.")] = None
    exclude: Annotated[str | None, flag("LIST", "Dead detectors, counted from 0, such as 3,10-12.")] = None
    offset: Annotated[str, flag("MODE", "Each trace's median: remove, keep, or auto (remove from integers).")] = "auto"
    raw_type: Annotated[str | None, flag("TYPE", "Read SCAN as raw binary of this type, such as int16.")] = None
    raw_shape: Annotated[str | None, flag("N,M", "Its shape, the last axis running fastest.")] = None
    raw_skip: Annotated[int, flag("BYTES", "The length of its header.")] = 0
    eir: Annotated[str | None, flag("FILE", "The electrical impulse response: modelled, or deconvolved.")] = None
    eir_rate: Annotated[str | None, flag("F", "Its sampling rate; by default the scan's.")] = None
    eir_zero: Annotated[int | None, flag("I", "Its index of zero delay; by default its peak.")] = None
    element_size: Annotated[str | None, flag("A,B", "The edges of flat elements, horizontal first.")] = None

    def open(self) -> "Scan":
        from oatbench.files.scan import open_scan

        parsed = {
            "sampling_rate": units.optional(self.sampling_rate, units.FREQUENCY, "--sampling-rate"),
            "sound_speed": units.optional(self.sound_speed, units.SPEED, "--sound-speed"),
            "t0": units.optional(self.t0, units.TIME, "--t0"),
            "exclude": units.indices(self.exclude, "--exclude"),
            "raw_shape": units.integers(self.raw_shape, "--raw-shape"),
            "eir_rate": units.optional(self.eir_rate, units.FREQUENCY, "--eir-rate"),
            "element_size": element_size(self.element_size),
        }
        return open_scan(**{**vars(self), **parsed})

    def files(self) -> list[Path]:
        """Every file that is read, which no output may replace."""
        from oatbench.files.arrays import split_spec

        numbers = [
            text for text in (self.sampling_rate, self.sound_speed, self.t0, self.eir_rate) if ":" in (text or "")
        ]
        return [split_spec(spec)[0] for spec in (self.scan, self.positions, self.eir, *numbers) if spec]


def element_size(text: str | None) -> tuple[float, ...] | None:
    size = units.quantities(
        text if text is None or "," in text else f"{text},{text}", 2, units.LENGTH, "--element-size"
    )
    if size and max(size) > 0.1:
        raise InputError(f"--element-size is {max(size):g} m; for millimetres write it as in 2mm,2mm")
    return size


@dataclass
class GridOptions:
    shape: Annotated[str | None, flag("NX,NY,NZ", "Nodes along each axis; 1 for a slice.")] = None
    spacing: Annotated[str | None, flag("H", "Between nodes, such as 0.1mm.")] = None
    center: Annotated[str | None, flag("X,Y,Z", "Of the grid, such as 0,0,10mm.")] = None

    def for_scan(self, scan: "Scan") -> "Grid":
        return scan.grid(
            units.integers(self.shape, "--shape"),
            units.optional(self.spacing, units.LENGTH, "--spacing"),
            units.quantities(self.center, 3, units.LENGTH, "--center"),
        )


@dataclass
class FilterOptions:
    bandpass: Annotated[str | None, flag("LO,HI", "A zero-phase band-pass, such as 0.05MHz,7MHz.")] = None
    hilbert: Annotated[bool, Option("--hilbert", help="Backproject the analytic signal's imaginary part.")] = False
    cutoff: Annotated[str, flag("F", "Where the Hann window of the EIR's deconvolution ends.")] = "5MHz"

    def apply(self, signals: "Array", acquisition: "Acquisition", deconvolve: bool) -> "Array":
        from oatbench import filters

        rate = acquisition.sampling_rate
        if band := units.quantities(self.bandpass, 2, units.FREQUENCY, "--bandpass"):
            signals = filters.bandpass(signals, rate, band[0], band[1])
        if deconvolve and acquisition.eir:
            cutoff = units.quantity(self.cutoff, units.FREQUENCY, "--cutoff")
            signals = filters.deconvolve(signals, rate, acquisition.eir, cutoff)
        return filters.hilbert(signals) if self.hilbert else signals


@dataclass
class DeviceOptions:
    backend: Annotated[str, flag("B", "auto, cuda, opencl or numpy. A named one never falls back.")] = "auto"
    devices: Annotated[str | None, flag("I,J", "Devices of that backend, as `oatbench devices` numbers them.")] = None
    shares: Annotated[str | None, flag("A,B", "Their shares of the detectors; equal by default.")] = None

    def open(self, mpi: bool = False) -> "Backend":
        from oatbench.backend.mpi import mpi_backend
        from oatbench.backend.registry import get_backend

        chosen = units.integers(self.devices, "--devices")
        if mpi and self.shares:
            raise InputError("--shares does not apply with --mpi, where all ranks take equal shares")
        if mpi:
            return mpi_backend(self.backend, chosen)
        return get_backend(self.backend, chosen, units.quantities(self.shares, len(chosen or [0]), {}, "--shares"))
