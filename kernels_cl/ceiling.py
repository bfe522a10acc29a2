"""A CPU's measured limits, against which the fast kernels are judged."""

import contextlib
import time

from oatbench.device.memory import Pool, Workspace
from oatbench.device.runtime import Runtime

SUMS = 12
ROUNDS = 2**15
FIRST_LEVEL_BYTES = 2**14


def measure_ceiling(runtime: Runtime, units: int, lanes: int, cache_bytes: int) -> dict[str, float]:
    """Multiply-adds of floats per second, best of 5, with one operand in registers or in each level of cache."""
    program = runtime.program("ceiling", (("LANES", lanes),))
    items = 512 * units
    rates = {}
    with contextlib.closing(Pool(runtime, 0)) as pool, Workspace(pool) as space:
        values = space.zeros(cache_bytes)
        results = space.empty(4 * lanes * items)
        for name, size in (
            ("registers", 0),
            ("first-level cache", FIRST_LEVEL_BYTES),
            ("second-level cache", cache_bytes // 2),
        ):
            per_pass = size // (4 * lanes * SUMS)
            times = []
            rounds = ROUNDS // max(per_pass, 1) * max(per_pass, 1)
            for _ in range(6):
                began = time.perf_counter()
                space.launch(program, "multiply_add", items, rounds, per_pass * SUMS, values, results)
                runtime.finish()
                times.append(time.perf_counter() - began)
            rates[name] = items * rounds * SUMS * lanes / min(times[1:])
    return rates
