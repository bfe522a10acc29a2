"""`oatbench simulate` and `oatbench demo`."""

import math
import time
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Option

from oatbench.cli import console
from oatbench.cli.console import log
from oatbench.cli.options import Given, flag, with_options
from oatbench.errors import InputError
from oatbench.options import kinds
from oatbench.options.row import rows_of
from oatbench.options.table import ArrayOptions, DeviceOptions, TissueOptions

if TYPE_CHECKING:
    from oatbench.geometry import Acquisition, Grid


@with_options(TissueOptions)
def simulate(
    given: Given,
    output: Annotated[Path, Option("-o", "--output", metavar="SCAN.h5", help="The IPASC file to write.")],
    preset: Annotated[str, flag("NAME", "128x90, 64x90, 64x45, 32x45, full or quarter.")] = "32x45",
    phantom: Annotated[str | None, flag("NAME", "spheres or vessels; by default the preset's.")] = None,
    noise: Annotated[float | None, flag("S", "White noise, as a share of the largest signal.")] = None,
    seed: Annotated[int, flag("N", "Of the noise.")] = 0,
    sound_speed: Annotated[str, flag("C", "Of the coupling fluid.")] = "1540m/s",
    geometry: Annotated[str | None, flag("SHAPE", "Other detectors than the preset's, as for reconstruct.")] = None,
    positions: Annotated[str | None, flag("FILE", "Or their positions, in m or in the unit of its header.")] = None,
    move: Annotated[str | None, flag("MOVE", "How they move, as for reconstruct: rotate:360,1deg.")] = None,
    size: Annotated[str | None, Option("--element-size", metavar="A,B", help="The elements; 0 for points.")] = None,
    element_focus: Annotated[str | None, flag("R", "The radius by which their second edge is curved.")] = None,
    eir: Annotated[str | None, flag("FILE", "An electrical impulse response, or none.")] = None,
    eir_rate: Annotated[str | None, flag("F", "Its sampling rate. By default that of its times, or 20MHz.")] = None,
    eir_zero: Annotated[int | None, flag("I", "Its index of zero delay; by default its peak.")] = None,
    coarsen: Annotated[int, flag("N", "Store a grid whose voxels are N times the paper's.")] = 1,
    truth: Annotated[Path | None, flag("OUT", "Also write the phantom on that grid.")] = None,
) -> None:
    """Simulate one of the paper's data sets from the closed form."""
    import oatbench as ob
    from oatbench.atomic import check_writable
    from oatbench.checks import choice
    from oatbench.files.images import output_format
    from oatbench.files.responses import Known, read_eir
    from oatbench.geometry.acquisition import check_reach
    from oatbench.options.values import input_files
    from oatbench.scans.media import merged

    if output.suffix.lower() not in (".h5", ".hdf5"):
        raise InputError(f"a scan is written as IPASC HDF5; end {output} in .h5 or .hdf5")
    if truth and output_format(truth) and truth.resolve() == output.resolve():
        raise InputError("--truth and -o are one file; name another")
    chosen = ob.preset(preset, coarsen)
    inputs = input_files(TissueOptions(**given))
    inputs += input_files(ArrayOptions(eir=eir, positions=positions, move=move))
    for path in filter(None, (output, truth)):
        check_writable(path, inputs)

    scan = replace(chosen.acquisition, sound_speed=kinds.SPEED.parse(sound_speed, "--sound-speed"))
    if geometry or positions or move:
        scan = _with_other_array(scan, chosen.grid, geometry, positions, move)
    check_reach(scan, chosen.grid)
    detectors = scan.detectors
    if size is not None:
        detectors = detectors.replace(size=rows_of(ArrayOptions)["element_size"].kind.parse(size, "--element-size"))
    if element_focus is not None:
        detectors = detectors.replace(focus=kinds.LENGTH.parse(element_focus, "--element-focus") or None)
    scan = replace(scan, detectors=detectors, medium=merged(None, given))
    if eir is not None:
        rate = None if eir_rate is None else kinds.FREQUENCY.parse(eir_rate, "--eir-rate")
        known = Known(len(detectors), scan.sampling_rate, rate, eir_zero)
        scan = replace(scan, eir=None if eir == "none" else read_eir(eir, known))

    target = getattr(ob.Phantom, choice(phantom, "phantom", ["spheres", "vessels"]))() if phantom else chosen.phantom
    signals = ob.simulate(target, scan, noise=chosen.noise if noise is None else noise, seed=seed, move=move)
    ob.write_ipasc(output, signals, scan, chosen.grid, move=move)
    array = f"{len(detectors)} elements at {len(signals)} poses" if move else f"{len(detectors)} detectors"
    log.info("wrote %s: %s, %d samples, simulated", output, array, scan.samples)
    if truth:
        ob.save_image(truth, target.image(chosen.grid).astype("float32"), chosen.grid, {"method": "phantom"})
        log.info("wrote %s: %s", truth, chosen.grid)


def _with_other_array(
    scan: "Acquisition", grid: "Grid", geometry: str | None, positions: str | None, move: str | None
) -> "Acquisition":
    """With a record that holds the whole grid at every pose."""
    from oatbench.files.positions import read_positions
    from oatbench.scans.moves import read_move
    from oatbench.scans.shapes import named_detectors

    if geometry and positions:
        raise InputError("--positions and --geometry both place the detectors; give one of them")
    detectors = scan.detectors
    if geometry:
        detectors = named_detectors(geometry).replace(size=detectors.size)
    elif positions:
        detectors = read_positions(positions, None)[0].replace(size=detectors.size)
    points = read_move(move).moved(detectors.positions).reshape(-1, 3) if move else detectors.positions
    _, far = grid.distance_range(points)
    return replace(scan, detectors=detectors, t0=0.0, samples=math.ceil(far.max() / scan.sample_length) + 32)


@with_options(DeviceOptions)
def demo(
    given: Given,
    folder: Annotated[Path, Option("-o", "--output", metavar="DIR", help="Where to write.")] = Path("out"),
) -> None:
    """Simulate the 32×45 set, reconstruct 210×210×440 voxels, and write the volume, a picture and a page."""
    import oatbench as ob
    from oatbench.atomic import check_writable, make_folder

    backend = ob.get_backend(**given)
    chosen = ob.preset("32x45")
    paths = [make_folder(folder) / name for name in ("demo.nii", "demo.png", "demo.html")]
    for path in paths:
        check_writable(path)
    log.info("scan: 32×45 detectors on a sphere, simulated\ngrid: %s\ndevice: %s", chosen.grid, backend)
    signals = chosen.signals()
    began = time.perf_counter()
    with console.progress("fbp") as report:
        image = ob.fbp(signals, chosen.acquisition, chosen.grid, backend, progress=report)
    took = time.perf_counter() - began
    error = ob.compare(image, chosen.phantom.image(chosen.grid)).rmse
    log.info("fbp took %.1f s, with any compiling; RMSE against the phantom: %.4f", took, error)
    for path in paths:
        ob.save_image(path, image, chosen.grid, {"method": "fbp"})
    log.info("wrote %s, %s and %s; open the last in a browser", *paths)
