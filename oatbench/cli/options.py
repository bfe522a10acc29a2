"""Groups of options that several commands share."""

import contextlib
import dataclasses
import functools
import inspect
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option
from typer.core import TyperCommand

from oatbench import units
from oatbench.cli.medium import MediumOptions
from oatbench.errors import InputError
from oatbench.workflow.settings import FilterSettings, GridSettings

if TYPE_CHECKING:
    from oatbench.backend import Backend
    from oatbench.files.scan import Scan


def flag(metavar: str, text: str) -> Any:
    return Option(metavar=metavar, help=text)


def switch(name: str, text: str) -> Any:
    return Option(name, help=text)


class Sectioned(TyperCommand):
    """Lists the options under the headings of their groups."""

    def format_options(self, ctx: Any, formatter: Any) -> None:
        sections, headings = dict[str, list[tuple[str, str]]](), getattr(self.callback, "headings", {})
        for parameter in self.get_params(ctx):
            if record := parameter.get_help_record(ctx):
                usual = "Arguments" if parameter.param_type_name == "argument" else "Options"
                sections.setdefault(usual if usual == "Arguments" else headings.get(parameter.name, usual), []).append(
                    record
                )
        for heading in sorted(sections, key=lambda heading: (heading != "Arguments", heading != "Options")):
            with formatter.section(heading):
                formatter.write_dl(sections[heading], col_max=24)


def grouped(command: Callable[..., None]) -> Callable[..., None]:
    """Spread each parameter that is a dataclass into one option for each of its fields, under its docstring."""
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
    vars(run)["headings"] = {
        field.name: group.__doc__.rstrip(".") for group in groups.values() for field in dataclasses.fields(group)
    }
    run.__annotations__ = {parameter.name: parameter.annotation for parameter in spread}
    return run


@dataclass
class ScanOptions:
    """Reading the scan."""

    scan: Annotated[
        str, Argument(metavar="SCAN", help="An IPASC file, an iThera scan, or signals as FILE or FILE:KEY.")
    ]
    positions: Annotated[str | None, flag("FILE", "Where the detectors are: an array or a CSV table.")] = None
    positions_unit: Annotated[
        str | None, flag("UNIT", "The unit of that file: m, cm, mm or um. By default the one in its header, or m.")
    ] = None
    geometry: Annotated[
        str | None,
        flag(
            "SHAPE",
            "The detectors' layout, in place of --positions: ring:512,43.8mm, arc:256,40mm,135deg,405deg, "
            "line:128,0.3mm, plane:64,48,0.5mm or sphere:32,45,65mm.",
        ),
    ] = None
    sampling_rate: Annotated[str | None, flag("F", "The sampling rate, such as 40MHz.")] = None
    sound_speed: Annotated[str | None, flag("C", "The coupling fluid's sound speed, such as 1500m/s.")] = None
    t0: Annotated[str | None, flag("T", "The time of the first sample after the laser pulse. By default 0.")] = None
    gruneisen: Annotated[
        float | None, flag("G", "The image is the initial pressure divided by this. By default 1.")
    ] = None
    layout: Annotated[
        str | None, flag("AXES", "The stored axes in order, such as frame,sample,detector or x,y,sample.")
    ] = None
    wavelengths: Annotated[
        str | None, flag("LIST", "The light's wavelengths, such as 700nm,850nm, to be saved with the images.")
    ] = None
    exclude: Annotated[str | None, flag("LIST", "Detectors to leave out, counted from 0, such as 3,10-12.")] = None
    offset: Annotated[
        str, flag("MODE", "Whether to remove or keep each trace's median. With auto it is removed from integers.")
    ] = "auto"
    invert: Annotated[bool, switch("--invert", "Change the sign of the signals.")] = False
    window: Annotated[
        str | None,
        flag("T0,T1", "The times after the pulse to keep, such as 2us,40us, or all. By default the grid's delays."),
    ] = None
    normals: Annotated[
        str,
        flag(
            "MODE", "Whether to keep given normals or infer them. With auto they are kept unless they cannot be right."
        ),
    ] = "auto"
    areas: Annotated[
        str | None, flag("equal|FILE", "The detectors' weights, as areas in m². By default they follow the positions.")
    ] = None
    element_size: Annotated[str | None, flag("A,B", "The edges of the elements, the horizontal one first.")] = None
    element_focus: Annotated[
        str | None, flag("R", "The radius by which their second edge is curved, such as 37mm. 0 makes them flat.")
    ] = None
    eir: Annotated[
        str | None,
        flag("FILE", "The electrical impulse response, of all elements or of each; none; or scan for iThera's own."),
    ] = None
    eir_rate: Annotated[str | None, flag("F", "The sampling rate of that response. By default the scan's.")] = None
    eir_zero: Annotated[int | None, flag("I", "The index of its tap with zero delay. By default its peak.")] = None
    undo: Annotated[
        str | None,
        flag("LIST", "Factors of the file to divide out: time-gain, element-gain, overall-gain, energy or all."),
    ] = None
    poses: Annotated[
        str,
        flag(
            "MODE", "Whether to apply an IPASC file's poses to their frames, combine them in one image, or ignore them."
        ),
    ] = "apply"
    pose_rotation: Annotated[
        str | None,
        flag("KIND", "What a pose's last three numbers are: a rotation vector, or angles such as xyz or ZYX."),
    ] = None
    raw_type: Annotated[str | None, flag("TYPE", "Read SCAN as raw binary of this type, such as int16.")] = None
    raw_shape: Annotated[str | None, flag("N,M", "The shape of raw binary, with the last axis running fastest.")] = None
    raw_skip: Annotated[int, flag("BYTES", "The length of its header.")] = 0
    raw_trailing: Annotated[bool, switch("--raw-trailing", "Allow bytes after its signals.")] = False

    def open(self, medium: MediumOptions) -> "Scan":
        from oatbench.files.opening import open_scan

        parsed = {
            "sampling_rate": units.optional(self.sampling_rate, units.FREQUENCY, "--sampling-rate"),
            "sound_speed": units.optional(self.sound_speed, units.SPEED, "--sound-speed"),
            "t0": units.optional(self.t0, units.TIME, "--t0"),
            "window": None
            if self.window in ("all", "auto")
            else units.quantities(self.window, 2, units.TIME, "--window"),
            "exclude": units.indices(self.exclude, "--exclude"),
            "wavelengths": units.listed(self.wavelengths, units.WAVELENGTH, "--wavelengths"),
            "undo": self.undo or (),
            "raw_shape": units.integers(self.raw_shape, "--raw-shape"),
            "eir_rate": units.optional(self.eir_rate, units.FREQUENCY, "--eir-rate"),
            "element_size": element_size(self.element_size),
            "element_focus": units.optional(self.element_focus, units.LENGTH, "--element-focus"),
        }
        return open_scan(**{**vars(self), **parsed, **medium.keywords()})


def number_files(*groups: Any) -> list[Path]:
    """The files from which options took a number as FILE:KEY. No output may replace them."""
    from oatbench.files.arrays import split_spec

    found = []
    for text in (value for group in groups for value in vars(group).values() if isinstance(value, str)):
        for part in text.split(",") if ":" in text else []:
            with contextlib.suppress(InputError):
                found.append(split_spec(part)[0])
    return found


def require_picture(path: Path, inputs: list[Path]) -> None:
    from oatbench.atomic import check_writable

    if path.suffix.lower() != ".png":
        raise InputError(f"the output is a picture; end {path} in .png")
    check_writable(path, inputs)


def element_size(text: str | None) -> tuple[float, ...] | None:
    size = units.quantities(
        text if text is None or "," in text else f"{text},{text}", 2, units.LENGTH, "--element-size"
    )
    if size and max(size) > 0.1:
        raise InputError(f"--element-size is {max(size):g} m; for millimetres write it as in 2mm,2mm")
    return size


@dataclass
class GridOptions:
    """The grid (what you leave out is derived from the scan)."""

    shape: Annotated[str | None, flag("NX,NY,NZ", "The number of nodes along each axis. A slice has 1 along one.")] = (
        None
    )
    spacing: Annotated[str | None, flag("H", "The distance between nodes, such as 0.1mm.")] = None
    center: Annotated[str | None, flag("X,Y,Z", "The middle of the grid, such as 0,0,10mm.")] = None
    field: Annotated[
        str, flag("MODE", "With auto a derived grid grows to hold what makes sound. With geometry it does not.")
    ] = "auto"

    def settings(self) -> GridSettings:
        return GridSettings(
            units.integers(self.shape, "--shape"),
            units.optional(self.spacing, units.LENGTH, "--spacing"),
            units.quantities(self.center, 3, units.LENGTH, "--center"),
            self.field,
        )


@dataclass
class FilterOptions:
    """Filtering the signals."""

    bandpass: Annotated[str | None, flag("LO,HI", "A zero-phase band-pass, such as 0.05MHz,7MHz.")] = None
    lowpass: Annotated[
        str, flag("F", "A steep low-pass, or off. With auto, a derived spacing gets one at the most that it holds.")
    ] = "auto"
    cutoff: Annotated[
        str | None,
        flag("F", "The highest frequency in the EIR's deconvolution. By default 5MHz, or more if the EIR has it."),
    ] = None
    hilbert: Annotated[bool, switch("--hilbert", "Backproject the Hilbert transform of the signals.")] = False

    def settings(self, source: ScanOptions) -> FilterSettings:
        return FilterSettings(
            units.quantities(self.bandpass, 2, units.FREQUENCY, "--bandpass"),
            self.lowpass
            if self.lowpass in ("auto", "off")
            else units.quantity(self.lowpass, units.FREQUENCY, "--lowpass"),
            units.optional(self.cutoff, units.FREQUENCY, "--cutoff"),
            self.hilbert,
            source.window in (None, "auto"),
        )


@dataclass
class DeviceOptions:
    """Devices."""

    backend: Annotated[
        str, flag("B", "What to run on: auto, cuda, opencl or numpy. One that you name never falls back on another.")
    ] = "auto"
    devices: Annotated[str | None, flag("I,J", "Devices of that backend, as `oatbench devices` numbers them.")] = None
    shares: Annotated[str | None, flag("A,B", "Their shares of the detectors. By default they are equal.")] = None

    def open(self, mpi: bool = False) -> "Backend":
        from oatbench.parallel.devices import get_backend
        from oatbench.parallel.mpi import mpi_backend

        chosen = units.integers(self.devices, "--devices")
        if mpi and self.shares:
            raise InputError("--shares does not apply with --mpi, where all ranks take equal shares")
        if mpi:
            return mpi_backend(self.backend, chosen)
        return get_backend(self.backend, chosen, units.quantities(self.shares, len(chosen or [0]), {}, "--shares"))
