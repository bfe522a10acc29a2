"""Commands that look and report: devices, selftest, info and compare."""

from typing import Annotated

import typer

from oatbench.cli import console
from oatbench.cli.console import log
from oatbench.cli.options import ScanOptions, flag, grouped
from oatbench.errors import BackendUnavailable, InputError


def devices() -> None:
    """List the devices, and say why a backend has none."""
    from oatbench.backend import registry
    from oatbench.checks import size_text

    found, missing = registry.survey()
    rows = []
    for device in found:
        try:
            registry.open_device(device)
            state = "works"
        except BackendUnavailable as error:
            state = str(error)
        kind = "emulated" if device.emulated else device.kind.upper()
        rows.append(
            [device.backend, str(device.index), device.name, kind, size_text(device.memory), device.driver, state]
        )
    console.table(["backend", "index", "device", "kind", "memory", "driver", "state"], rows)
    for name, reason in missing.items():
        print(f"{name}: {reason}")
    print(f"auto chooses {registry.get_backend()}")


def selftest(backend: Annotated[str | None, flag("B", "Check only this backend's devices.")] = None) -> None:
    """Check every device against the float64 reference. Paste the table into a bug report."""
    from oatbench.backend import registry
    from oatbench.studies.machine import software
    from oatbench.studies.selftest import LIMITS, check_device

    if backend:
        registry.get_backend(backend)
    found, missing = registry.survey()
    print(software())
    passed = True
    for device in (d for d in found if d.backend == backend or (not backend and d.backend != "numpy")):
        print(f"\n{device}, {device.driver}", flush=True)
        results = check_device(device)
        console.table(["operation", "kernel", "difference", "adjoint mismatch", "result"], [r.cells() for r in results])
        passed &= all(result.passed for result in results)
    for name, reason in missing.items():
        print(f"{name}: not checked: {reason}")
    print(
        "{} Limits: difference {:g}, adjoint mismatch {:g}.".format("Nothing failed." if passed else "FAILED.", *LIMITS)
    )
    raise typer.Exit(0 if passed else 1)


@grouped
def info(source: ScanOptions) -> None:
    """Describe a scan, or list the arrays in a file."""
    from oatbench.files import ipasc
    from oatbench.files.arrays import Container, split_spec
    from oatbench.geometry import surface

    path, key = split_spec(source.scan)
    if not source.positions and not source.raw_type:
        with Container(path) as container:
            if not container.get(ipasc.SIGNALS) and not container.get("positions"):
                arrays = [container.choose(key, "signals")] if key else container.arrays()
                console.table(["key", "shape", "type"], [[a.key, str(a.shape), str(a.dtype)] for a in arrays])
                print("To read it as a scan, name its signals as FILE:KEY and give --positions.")
                return
    with source.open() as scan:
        known, points = scan.settings, scan.detectors.positions

        def setting(name: str, scale: float, unit: str, absent: str = "not in the file") -> str:
            return f"{known[name] / scale:g} {unit}" if name in known else absent

        def ranges(pairs: list[tuple[float, float]]) -> str:
            return (
                ", ".join(f"{a} {lo * 1e3:.4g} to {hi * 1e3:.4g}" for a, (lo, hi) in zip("xyz", pairs, strict=True))
                + " mm"
            )

        lines = {
            "detectors": f"{len(points)}, {surface.describe(points)}",
            "positions": ranges(list(zip(points.min(axis=0), points.max(axis=0), strict=True))),
            "samples": scan.samples,
            "frames": scan.frames,
            "wavelengths": scan.wavelengths,
            "stored as": f"[{', '.join(name or '1' for name in scan.layout)}]",
            "sampling rate": setting("sampling_rate", 1e6, "MHz"),
            "sound speed": setting("sound_speed", 1, "m/s"),
            "t0": setting("t0", 1e-6, "µs", "not in the file; 0 is assumed"),
            "Grüneisen": setting("gruneisen", 1, "", "not in the file; 1 is assumed"),
            "elements": "{:g} × {:g} mm".format(*(1e3 * e for e in scan.detectors.size))
            if scan.detectors.size
            else "points",
            "EIR": f"{len(scan.eir.taps)} taps at {scan.eir.sampling_rate / 1e6:g} MHz" if scan.eir else "none",
            "field of view": "not in the file" if scan.field_of_view is None else ranges(scan.field_of_view.tolist()),
        }
        for name, value in lines.items():
            print(f"{name + ':':15}{value}")


def compare(
    image: Annotated[str, typer.Argument(metavar="A", help="An image, as FILE or FILE:KEY.")],
    reference: Annotated[str, typer.Argument(metavar="B", help="The reference.")],
) -> None:
    """Print the RMSE, relative L2 error and largest difference of A from B."""
    import numpy as np

    import oatbench as ob

    (a, first), (b, second) = ob.load_image(image), ob.load_image(reference)
    difference = ob.compare(a, b)
    if first and second:
        shift = max(np.abs(one - other).max() for one, other in zip(first.axes, second.axes, strict=True))
        if shift > 1e-2 * first.spacing:
            raise InputError(f"the grids differ ({first}; {second}); reconstruct both on one grid")
    log.info("RMSE: %.6g\nrelative L2: %.6g\nlargest difference: %.6g", *difference)
