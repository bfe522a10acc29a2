"""`oatbench info`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Option

from oatbench import units
from oatbench.cli import console
from oatbench.cli.console import log
from oatbench.cli.options import Given, ScanArgument, with_options
from oatbench.errors import InputError
from oatbench.options import table
from oatbench.options.kinds import split_folder
from oatbench.options.row import flag_of, rows_of

if TYPE_CHECKING:
    from oatbench.checks import Array
    from oatbench.scans.scan import Scan
    from oatbench.workflow.selection import Selection

ONLY_FOR_A_SCANNER_FILE = (
    table.FilterOptions,
    table.MethodOptions,
    table.SolverOptions,
    table.CheckpointOptions,
    table.DeviceOptions,
)
OUTPUT = (
    "A .png gets a picture of the detectors, the signals and their spectrum. A .toml gets the options that you gave, "
    "as a scanner file; for that, info also takes the other options of reconstruct. May be repeated."
)


@with_options(table.ReadOptions, table.SelectionOptions, table.GridOptions, hidden=ONLY_FOR_A_SCANNER_FILE)
def info(
    scan: ScanArgument,
    given: Given,
    outputs: Annotated[list[Path] | None, Option("-o", "--output", metavar="OUT", help=OUTPUT)] = None,
) -> None:
    """Describe a scan and name its faulty channels, or list the arrays in a file."""
    from oatbench.atomic import check_writable
    from oatbench.files.container import Unspecified
    from oatbench.options.values import combine, input_files
    from oatbench.scans.opening import open_with
    from oatbench.workflow.selection import select_one

    paths = outputs or []
    options = combine(table.Options, given)
    try:
        opened = open_with(scan, options)
    except Unspecified:
        if paths or options.positions or options.geometry or options.raw_type or split_folder(scan):
            raise
        _list_arrays(scan)
        return

    with opened:
        for path in paths:
            if path.suffix.lower() not in (".png", ".toml"):
                raise InputError(f"the output is a picture or a scanner file; end {path} in .png or .toml")
            check_writable(path, [*opened.files, *input_files(options)])
        _name_idle_flags(given, {path.suffix.lower() for path in paths})
        selection = select_one(opened, options)
        pulse = (selection.frames[0], selection.wavelengths[0])
        for name, value in _facts(opened, *pulse).items():
            print(f"{name + ':':15}{value}")
        for remark in opened.remarks:
            print(remark)
        for path in paths:
            if path.suffix.lower() == ".png":
                _draw(path, opened, options, selection)
            else:
                _write_scanner(path, options)
            log.info("wrote %s", path)


def _name_idle_flags(given: Given, endings: set[str]) -> None:
    if ".toml" in endings:
        return
    idle = ONLY_FOR_A_SCANNER_FILE if ".png" in endings else (table.GridOptions, *ONLY_FOR_A_SCANNER_FILE)
    for group in idle:
        for name in rows_of(group).keys() & given.keys():
            wanted = "a .png or a .toml" if group is table.GridOptions else "a .toml"
            log.warning("%s has no effect on info unless -o names %s", flag_of(name), wanted)


def _draw(path: Path, scan: "Scan", options: table.Options, selection: "Selection") -> None:
    from oatbench.atomic import replacing
    from oatbench.workflow.diagnosis import draw_scan
    from oatbench.workflow.preparation import wanted_grid

    figure = draw_scan(scan, wanted_grid(options), selection)
    with replacing(path) as temporary:
        figure.savefig(temporary, format="png")


def _write_scanner(path: Path, options: table.Options) -> None:
    from oatbench.options.scanner import write_scanner
    from oatbench.options.values import changed

    # The frame and the wavelength that were looked at say nothing of the scanner.
    looked_at = rows_of(table.SelectionOptions).keys() - options.from_scanner
    values = {name: value for name, row, value in changed(options) if not row.per_run and name not in looked_at}
    write_scanner(path, values)


def _list_arrays(spec: str) -> None:
    from oatbench.files.arrays import open_container, split_spec
    from oatbench.files.container import largest

    path, key = split_spec(spec)
    with open_container(path, or_text=True) as container:
        arrays = [container.choose(key, "signals")] if key else container.arrays()
    shown = largest(arrays)
    rows = []
    for stored in shown:
        name = stored.key if len(stored.key) <= 70 else f"…{stored.key[-69:]}"
        rows.append([name, str(stored.shape), str(stored.dtype)])
    console.table(["key", "shape", "type"], rows)
    if len(shown) < len(arrays):
        print(f"These are the largest of {len(arrays)} arrays. FILE:KEY shows any other.")
    print("To read it as a scan, name its signals as FILE:KEY and give --positions or --geometry.")


def _facts(scan: "Scan", frame: int, wavelength: int) -> dict[str, object]:
    from oatbench.geometry.light import in_nanometres
    from oatbench.geometry.surface import surface_of

    detectors = scan.detectors
    points = detectors.positions
    light = scan.optical_wavelengths

    def setting(name: str, scale: float, unit: str, absent: str = "not in the file") -> str:
        return f"{scan.settings[name] / scale:g} {unit}" if name in scan.settings else absent

    elements = "points"
    if detectors.size and detectors.spherical:
        elements = f"round, {1e3 * detectors.size[0]:g} mm across"
    elif detectors.size:
        elements = f"{1e3 * detectors.size[0]:g} × {1e3 * detectors.size[1]:g} mm"
    if detectors.focus:
        elements += f", focused at {1e3 * detectors.focus:g} mm"
    return {
        "detectors": scan.array if scan.array.per_frame > 1 else f"{len(points)}, {surface_of(points)}",
        "positions": _ranges(points.min(axis=0), points.max(axis=0)),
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
        "elements": elements,
        "EIR": scan.eir or "none",
        "field of view": "not in the file" if scan.field_of_view is None else _ranges(*scan.field_of_view.T),
        "channels": _faults(scan, frame, wavelength),
    }


def _ranges(lows: "Array", highs: "Array") -> str:
    spans = zip("xyz", (lows * 1e3).round(6) + 0, (highs * 1e3).round(6) + 0, strict=True)  # adding 0 turns -0 into 0
    return ", ".join(f"{axis} {low:.4g} to {high:.4g}" for axis, low, high in spans) + " mm"


def _faults(scan: "Scan", frame: int, wavelength: int) -> str:
    from oatbench.inference.channels import OUT_OF_ORDER, are_out_of_order
    from oatbench.scans.scan import REQUIRED

    try:
        faulty = scan.faulty_channels(frame, wavelength)
        signals = scan.on_disk([frame], wavelength).or_in_memory()
    except InputError as error:
        return str(error)
    faults = [f"{kind}: {units.as_ranges(numbers)}" for kind, numbers in faulty.items()]
    if scan.settings.keys() >= REQUIRED.keys() and are_out_of_order(signals, scan.acquisition_of(frame)):
        faults.append(OUT_OF_ORDER)
    return "; ".join(faults) or "no fault found"
