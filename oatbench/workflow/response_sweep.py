"""`oatbench focus --sweep response`: one frame's UBP under each of the usual responses, and under the estimate."""

import logging
import math
from dataclasses import replace

from matplotlib.figure import Figure

from oatbench.geometry.normals import depth_direction
from oatbench.methods.backprojector import Backprojector
from oatbench.methods.response import FLAT, Response
from oatbench.options.table import Options
from oatbench.pictures.focus import side_by_side
from oatbench.progress import Progress, ticker
from oatbench.workflow.choices import open_devices
from oatbench.workflow.conditioning import Conditioning
from oatbench.workflow.preparation import Prepared
from oatbench.workflow.receiver import Receiver, estimate_for

log = logging.getLogger("oatbench")
QUARTERS = (0.0, -math.pi / 2, math.pi, math.pi / 2)


def sweep_response(prepared: Prepared, options: Options, progress: Progress | None) -> tuple[Figure, list[str]]:
    """The picture, and the lines of a scanner file that give the likeliest response."""
    lines = []
    if prepared.acquisition.eir:
        log.warning("the EIR is left out, since the response stands in for it")
        lines.append('eir = "none"')
        prepared = replace(prepared, acquisition=replace(prepared.acquisition, eir=None))
    if not (isinstance(options.response, str) and options.response == "auto"):
        log.warning("the response that was given has no effect on this sweep")

    found = estimate_for(prepared)
    flat = Receiver(prepared, "ubp")
    of_order_0 = [replace(flat, response=Response(phase, 0)) for phase in QUARTERS]
    of_order_1 = [replace(flat, response=Response(phase, 1)) for phase in QUARTERS]
    panels = {str(each): each for each in [*of_order_0, replace(flat, is_2d=True), *of_order_1]}
    likeliest = FLAT
    caption = str(FLAT)
    if found is None:
        log.info("nothing in the signals speaks against pressure")
    else:
        log.info("estimate: %s", found.response)
        likeliest = found.response
        caption = f"estimate: {likeliest}"
        panels[caption] = replace(flat, response=likeliest)

    backend = open_devices(options)
    log.info("device: %s", backend)
    acquisition = prepared.acquisition
    backproject = Backprojector("ubp", acquisition, prepared.grid, backend, tolerance=1e-2)
    signals = Conditioning(options, prepared, "ubp", flat)(prepared.first_signals(), acquisition)
    tick = ticker(progress, len(panels))
    images = {}
    for name, receiver in panels.items():
        images[name] = backproject(receiver.corrected(signals))
        tick(1)
    figure = side_by_side(images, caption, prepared.grid, depth_direction(acquisition.detectors, prepared.grid))
    return figure, [*lines, f'response = "{likeliest}"']
