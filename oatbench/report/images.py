"""The report's sections on image quality: the paper's figures 1 to 7, and convergence."""

import math
from collections.abc import Iterator

import numpy as np

from oatbench.geometry import Grid
from oatbench.pictures.planes import grey_window
from oatbench.report import figures
from oatbench.report.blocks import Block, Heading, Picture, Table, Text, set_name
from oatbench.report.published import METHODS
from oatbench.simulation.presets import MOUSE, SPHERES, preset
from oatbench.studies.accuracy import middle_slice
from oatbench.studies.runner import PLS_SETS
from oatbench.studies.scales import SCALES
from oatbench.studies.store import Run

WINDOW = (-0.1, 1.1)
MODELS = ("int", "sph")


def _has(run: Run, *names: str) -> bool:
    return all(name in run.cases for name in names)


def sphere_sections(run: Run) -> Iterator[Block]:
    scale = SCALES[run.scale]
    data = preset("32x45", scale.coarsen)
    grid = data.grid
    plane = middle_slice(data.grid)[0]
    truth = data.phantom.image(plane)[:, 0]
    where = f"y = {round(plane.center[1] * 1e3, 2) + 0:g} mm"
    yield Heading("Simulated spheres")
    yield Text(
        f"Nine blurred spheres, simulated from the closed form and reconstructed on {grid}. The paper does not list "
        "its spheres, so these are ours, and RMSE values compare with its plot only in their trend."
    )
    yield Picture(
        "geometry",
        figures.geometry(),
        "Figure 1. The scan, seen along y, and the local frame of the interpolation model.",
    )
    if not _has(run, *(f"fbp-{name}" for name in SPHERES)):
        return
    precision = run.cases["fbp-32x45"]["parameters"]["device_type"]
    kinds = {"float64": "float64", "device": f"{precision}, device"}
    dense = [(f"FBP, {label}", run.plane("fbp-128x90", key)) for key, label in kinds.items()]
    caption = (
        f"Figure 2. The phantom and FBP of 128×90 at {where}. Paper kernel; the reference ran on this slice alone."
    )
    yield Picture("fbp-dense", figures.planes([[("phantom", truth), *dense]], grid, WINDOW), caption)
    rows = [[(f"{set_name(n)}, {label}", run.plane(f"fbp-{n}", key)) for n in PLS_SETS] for key, label in kinds.items()]
    yield Picture(
        "fbp-sparse", figures.planes(rows, grid, WINDOW), f"Figure 3. FBP of the sparser sets at {where}. Paper kernel."
    )
    if not _has(run, *(f"pls-{model}-{name}" for model in MODELS for name in PLS_SETS)):
        return
    rows = [[(f"{METHODS[m]}, {set_name(n)}", run.plane(f"pls-{m}-{n}", "slice")) for n in PLS_SETS] for m in MODELS]
    caption = f"Figure 4. PLS at {where} after {scale.iterations} iterations from zero, μ = 0. Fast kernels."
    yield Picture("pls", figures.planes(rows, grid, WINDOW), caption)

    x = int(np.abs(grid.axes[0] + 6.58e-3).argmin())
    z = grid.axes[2] * 1e3
    phantom: figures.Series = ("phantom", z, truth[x], "k-")
    styles = ("C0--", "C1:")
    first = [(label, z, image[x], style) for (label, image), style in zip(dense, styles, strict=True)]
    second = [
        (METHODS[m], z, run.plane(f"pls-{m}-64x90", "slice")[x], style) for m, style in zip(MODELS, styles, strict=True)
    ]
    panels = [("(a) 128×90, paper kernel", [phantom, *first]), ("(b) 64×90, fast kernels", [phantom, *second])]
    yield Picture(
        "profiles", figures.profiles(panels), f"Figure 5. Profiles along x = {grid.axes[0][x] * 1e3:.2f} mm, {where}."
    )
    yield from _errors(run, kinds)


def _errors(run: Run, kinds: dict[str, str]) -> Iterator[Block]:
    counts = {name: math.prod(shape) for name, shape in SPHERES.items()}
    fbp = {name: run.values(f"fbp-{name}") for name in SPHERES}
    series: list[figures.Series] = [
        (
            f"FBP, paper kernel, {label} (slice)",
            list(counts.values()),
            [v["slice_rmse"][key] for v in fbp.values()],
            style,
        )
        for (key, label), style in zip(kinds.items(), ("C7s-", "kx:"), strict=True)
    ]
    series.append(("FBP, fast (volume)", list(counts.values()), [v["rmse"] for v in fbp.values()], "C0o-"))
    for model, style in zip(MODELS, ("C1^-", "C2v--"), strict=True):
        errors = [run.values(f"pls-{model}-{name}")["rmse"] for name in PLS_SETS]
        series.append((f"{METHODS[model]}, fast (volume)", [counts[name] for name in PLS_SETS], errors, style))
    ticks = {float(count): set_name(name) for name, count in counts.items()}
    yield Picture(
        "rmse",
        figures.curves(series, "detectors", "RMSE", ticks),
        "Figure 6. RMSE against the amount of data, measured.",
    )
    header = ["RMSE", "slice: FBP, paper, float64", "slice: FBP, paper, device", "slice: FBP, fast"]
    table = Table([*header, "volume: FBP, fast", "volume: PLS-Int", "volume: PLS-Sph"], [])
    for name, values in fbp.items():
        errors = [
            *values["slice_rmse"].values(),
            values["rmse"],
            *(run.values(f"pls-{m}-{name}").get("rmse") for m in MODELS),
        ]
        table.rows.append([set_name(name), *("not run" if error is None else f"{error:.5f}" for error in errors)])
    yield table

    yield Heading("Convergence", 3)
    series = []
    for colour, name in enumerate(PLS_SETS):
        for model, dash in zip(MODELS, ("-", "--"), strict=True):
            residuals = run.values(f"pls-{model}-{name}")["residuals"]
            series.append(
                (f"{METHODS[model]}, {set_name(name)}", range(1, len(residuals) + 1), residuals, f"C{colour}{dash}")
            )
    ticks = {float(i): str(i) for i in range(2, len(residuals) + 1, 2)}
    figure = figures.curves(series, "iteration", "residual / data, in norm", ticks, logx=False)
    yield Picture("convergence", figure, "The data residual under conjugate gradients, measured. Fast kernels.")
    agreement = run.values("agreement")
    if agreement:
        setting = run.cases["agreement"]["parameters"]
        yield Heading("Paper and fast kernels lead to the same image", 3)
        yield Text(
            f"Relative L2 differences, measured after {setting['iterations']} iterations on one sphere, with "
            f"{setting['detectors']} detectors and {setting['grid']}."
        )
        yield Table(
            ["method", "fast from paper", "paper from phantom", "fast from phantom"],
            [[METHODS[m], *(f"{agreement[m][key]:.4f}" for key in ("difference", "paper", "fast"))] for m in MODELS],
        )


def vessel_section(run: Run) -> Iterator[Block]:
    if not _has(run, *(f"vessels-{name}-{method}" for name in MOUSE for method in METHODS)):
        return
    data = preset("full", SCALES[run.scale].vessel_coarsen)
    setting = run.cases["vessels-full-sph"]["parameters"]
    counts = [run.cases[f"vessels-{name}-fbp"]["parameters"]["detectors"] for name in MOUSE]
    yield Heading("Simulated vessels, in place of the paper's mouse")
    yield Text(
        "The paper's mouse scan is not public. This simulates its geometry (polar angles 14° to 83°, 2×2 mm elements; "
        f"{counts[0]} detectors for “full” and {counts[1]} for “quarter”) with a vessel phantom, a Gaussian EIR and "
        f"{setting['noise']:.0%} noise. The voxels are {data.grid.finest * 1e3:g} mm, {setting['coarsen']} times the "
        "paper's. FBP deconvolves the EIR, PLS-Int models it, and PLS-Sph models the elements' size as well. PLS ran "
        f"{setting['iterations']} iterations with μ = {setting['relative_mu']:g} ‖H‖². The detectors cover under "
        "half of the sphere, so edges that face the rest are lost to every method, and FBP's amplitudes are too low."
    )
    truth = data.phantom.image(data.grid).max(axis=1)
    rows = [
        [("phantom", truth), *((f"{label}, {n}", run.plane(f"vessels-{n}-{m}", "mip")) for m, label in METHODS.items())]
        for n in MOUSE
    ]
    caption = "Figure 7, simulated. Maximum intensity projections along y. Fast kernels."
    yield Picture("vessels", figures.planes(rows, data.grid, (0, 1)), caption)
    scores = {name: [run.values(f"vessels-{name}-{method}") for method in METHODS] for name in MOUSE}
    yield Table(
        ["RMSE (correlation)", *METHODS.values()],
        [[name, *(f"{v['rmse']:.4f} ({v['correlation']:.2f})" for v in values)] for name, values in scores.items()],
    )


def mouse_section(run: Run) -> Iterator[Block]:
    values = run.values("mouse")
    if not values:
        return
    labels = {"das": "delay-and-sum", "pls": "PLS-Int with the EIR"}
    images = {key: run.plane("mouse", key) for key in labels}
    row = [(labels[key], image / grey_window(image)[1]) for key, image in images.items()]
    grid = Grid((*row[0][1].shape, 1), run.cases["mouse"]["parameters"]["spacing"])
    yield Heading("A measured mouse")
    yield Picture(
        "mouse",
        figures.planes([row], grid, (-0.3, 1), normal=2),
        "One slice from a 270° arc of 256 elements, each image scaled to its own peak. They correlate "
        f"{values['das']:.2f} and {values['pls']:.2f} with the image stored in the file. Fast kernels. "
        "Data: PATATO's test data (BohndiekLab/patato), © Thomas Else, MIT licence.",
    )
