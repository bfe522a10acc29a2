"""Commands that look and report: devices, selftest and compare."""

from typing import Annotated

import typer

from oatbench.cli import console
from oatbench.cli.console import log
from oatbench.cli.options import flag
from oatbench.errors import BackendUnavailable, InputError


def devices() -> None:
    """List the devices, and say why a backend has none."""
    from oatbench.backend import registry
    from oatbench.checks import size_text
    from oatbench.parallel.devices import get_backend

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
    print(f"auto chooses {get_backend()}")


def selftest(backend: Annotated[str | None, flag("B", "Check only this backend's devices.")] = None) -> None:
    """Check every device against the float64 reference. Paste the table into a bug report."""
    from oatbench.backend import registry
    from oatbench.parallel.devices import get_backend
    from oatbench.studies.machine import software
    from oatbench.studies.selftest import LIMITS, check_device

    if backend:
        get_backend(backend)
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


def compare(
    image: Annotated[str, typer.Argument(metavar="A", help="An image, as FILE or FILE:KEY.")],
    reference: Annotated[str, typer.Argument(metavar="B", help="The reference.")],
) -> None:
    """Print the RMSE, relative L2 error and largest difference of A from B."""
    import numpy as np

    import oatbench as ob

    a, first = ob.load_image(image)
    b, second = ob.load_image(reference)
    difference = ob.compare(a, b)
    if first and second:
        shift = max(np.abs(one - other).max() for one, other in zip(first.axes, second.axes, strict=True))
        if shift > 1e-2 * first.finest:
            raise InputError(f"the grids differ ({first}; {second}); reconstruct both on one grid")
    log.info("RMSE: %.6g\nrelative L2: %.6g\nlargest difference: %.6g", *difference)
