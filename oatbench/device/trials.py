"""Timing two plans of one sum on a GPU, since estimates will be wrong on some. The winner is remembered."""

import contextlib
import hashlib
import logging
import os
import time
from collections.abc import Sequence

import numpy as np

from oatbench.atomic import write_text
from oatbench.device.executor import Executor
from oatbench.device.memory import Workspace
from oatbench.device.sums import Kernels
from oatbench.errors import DeviceMemoryError, InputError
from oatbench.progress import no_tick
from oatbench.resources import cache_folder
from oatbench.sums.plan import Plan

log = logging.getLogger("oatbench")
DETECTORS = 128  # about a batch


def fastest_plan(executor: Executor, kernels: Kernels, plans: Sequence[Plan], spreads: bool) -> int:
    """Its index. That is 0 where they are not to be timed, or cannot be."""
    device = executor.device
    if device.emulated or os.environ.get("OATBENCH_TIME_PLANS") == "0":
        return 0
    key = repr((device.name, device.driver, spreads, [_outline(plan) for plan in plans]))
    path = cache_folder() / f"plan-1-{hashlib.sha256(key.encode()).hexdigest()[:24]}"
    names = [_name(plan) for plan in plans]
    with contextlib.suppress(OSError, ValueError):
        winner = names.index(path.read_text(encoding="utf-8"))
        log.info("plan: %s, as timed before on this device; OATBENCH_TIME_PLANS=0 goes by an estimate", names[winner])
        return winner
    try:
        times = [seconds_each(executor, kernels, plan, spreads) for plan in plans]
    except DeviceMemoryError:
        return 0
    winner = int(np.argmin(times))
    gain = max(times) / times[winner]
    log.info(
        "plan: %s, timed as %.2g times faster than the next; OATBENCH_TIME_PLANS=0 skips that", names[winner], gain
    )
    with contextlib.suppress(InputError):  # a full disk only means timing them again
        write_text(path, names[winner])
    return winner


def _name(plan: Plan) -> str:
    return f"tables with {plan.taps} taps" if plan.tables else "no tables"


def _outline(plan: Plan) -> tuple[object, ...]:
    """What decides its time, roughly enough to be the same for the next scan from the same scanner."""
    tables = plan.tables
    layers = int(tables.fans.layers[np.unique(tables.fans.group)].sum()) if tables else len(plan)
    amounts = [len(plan), layers, plan.channels, tables.step if tables else plan.step]
    return plan.shape, plan.weighting, _name(plan), np.round(2 * np.log2(amounts)).tolist()


def seconds_each(executor: Executor, kernels: Kernels, whole: Plan, spreads: bool) -> float:
    """For each detector, without the filters. The time does not depend on the values, so those are zeros."""
    groups = whole.groups()
    enough = np.searchsorted(np.cumsum([len(group) for group in groups]), DETECTORS) + 1
    plan = whole.take(np.concatenate(groups[:enough])[: 8 * DETECTORS])

    def work(space: Workspace, budget: int, _: object) -> float:
        sums = kernels.for_plan(plan, 1)(space, budget, plan)
        image = space.zeros(4 * sums.voxels)

        def run() -> float:
            space.runtime.finish()
            began = time.perf_counter()
            with space.passing():
                sums.gather(
                    space, lambda _: space.runtime.clear(sums.traces, sums.trace_buffer_bytes()), image, no_tick
                )
            if spreads:
                with space.passing():
                    sums.spread(space, image, lambda _: None, no_tick)
            space.runtime.finish()
            return time.perf_counter() - began

        run()  # the first launches load the kernels, and find their sizes
        return run() / len(plan)

    return executor.call(work)
