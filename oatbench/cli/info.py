"""`oatbench info`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Option

from oatbench.cli import console
from oatbench.cli.console import log
from oatbench.cli.medium import MediumOptions
from oatbench.cli.options import GridOptions, ScanOptions, flag, grouped, number_files, require_picture
from oatbench.errors import InputError

if TYPE_CHECKING:
    from oatbench.checks import Array
    from oatbench.files.scan import Scan


@grouped
def info(
    source: ScanOptions,
    medium: MediumOptions,
    grid: GridOptions,
    output: Annotated[
        Path | None, Option("-o", "--output", metavar="PNG", help="Draw the detectors, the signals and their spectrum.")
    ] = None,
    frame: Annotated[int, flag("I", "The frame to look at, counted from 0.")] = 0,
    wavelength: Annotated[int, flag("I", "The wavelength to look at, counted from 0.")] = 0,
) -> None:
    """Describe a scan and name its faulty channels, or list the arrays in a file."""
    from oatbench.atomic import replacing
    from oatbench.workflow.diagnosis import draw_scan

    if not (source.positions or source.geometry or source.raw_type) and _list_arrays(source.scan):
        if output:
            raise InputError("a picture needs the detectors' positions; give --positions or --geometry")
        return
    with source.open(medium) as scan:
        if output:
            require_picture(output, [*scan._inputs, *number_files(source, medium, grid)])
        scan._check_index("frame", frame, scan.frames)
        scan._check_index("wavelength", wavelength, scan.wavelengths)
        for name, value in _facts(scan, frame, wavelength).items():
            print(f"{name + ':':15}{value}")
        for remark in scan._remarks():
            print(remark)
        if output:
            with replacing(output) as temporary:
                draw_scan(scan, grid.settings(), frame, wavelength).savefig(temporary, format="png")
            log.info("wrote %s", output)


def _list_arrays(spec: str) -> bool:
    """Print a file's arrays, unless it says where its detectors are and which array holds their signals."""
    from oatbench.files import ipasc, ithera
    from oatbench.files.arrays import Container, largest, split_spec

    if ithera.find(spec):
        return False
    path, key = split_spec(spec)
    with Container(path, text=True) as container:
        signals = container.get(key) if key else container.find("signals")
        if container.get(ipasc.SIGNALS) or container.get("positions") or (signals and container.find("positions")):
            return False
        arrays = [container.choose(key, "signals")] if key else container.arrays()
    shown = largest(arrays)
    names = [stored.key if len(stored.key) <= 70 else f"…{stored.key[-69:]}" for stored in shown]
    console.table(
        ["key", "shape", "type"], [[n, str(a.shape), str(a.dtype)] for n, a in zip(names, shown, strict=True)]
    )
    if len(shown) < len(arrays):
        print(f"These are the largest of {len(arrays)} arrays. FILE:KEY shows any other.")
    print("To read it as a scan, name its signals as FILE:KEY and give --positions or --geometry.")
    return True


def _facts(scan: "Scan", frame: int, wavelength: int) -> dict[str, object]:
    from oatbench.files.channels import as_ranges
    from oatbench.geometry.light import in_nanometres
    from oatbench.geometry.surface import surface_of

    known, detectors, points = scan.settings, scan.detectors, scan.detectors.positions
    light = scan.optical_wavelengths

    def setting(name: str, scale: float, unit: str, absent: str = "not in the file") -> str:
        return f"{known[name] / scale:g} {unit}" if name in known else absent

    def ranges(lows: "Array", highs: "Array") -> str:
        spans = zip("xyz", (lows * 1e3).round(6) + 0, (highs * 1e3).round(6) + 0, strict=True)
        return ", ".join(f"{axis} {low:.4g} to {high:.4g}" for axis, low, high in spans) + " mm"

    try:
        faulty = scan.faulty_channels(frame, wavelength)
        channels = "; ".join(f"{kind}: {as_ranges(rows)}" for kind, rows in faulty.items()) or "no fault found"
    except InputError as error:
        channels = str(error)
    elements = "{:g} × {:g} mm".format(*(1e3 * edge for edge in detectors.size)) if detectors.size else "points"
    return {
        "detectors": f"{len(points)}, {surface_of(points)}",
        "positions": ranges(points.min(axis=0), points.max(axis=0)),
        "normals": "inferred from the positions" if detectors.normals is None else "given",
        "samples": scan.samples,
        "frames": scan.frames,
        "wavelengths": scan.wavelengths if light is None else f"{scan.wavelengths}: {in_nanometres(light)}",
        "stored as": f"[{', '.join(name or '1' for name in scan.layout)}]",
        "sampling rate": setting("sampling_rate", 1e6, "MHz"),
        "sound speed": setting("sound_speed", 1, "m/s"),
        "t0": setting("t0", 1e-6, "µs", "not in the file; 0 is assumed"),
        "Grüneisen": setting("gruneisen", 1, "", "not in the file; 1 is assumed"),
        "medium": scan.medium or "the fluid alone",
        "elements": elements + (f", focused at {1e3 * detectors.focus:g} mm" if detectors.focus else ""),
        "EIR": scan.eir or "none",
        "field of view": "not in the file" if scan.field_of_view is None else ranges(*scan.field_of_view.T),
        "channels": channels,
    }
