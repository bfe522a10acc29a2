"""Time and memory of every operation, as whole warm calls."""

import oatbench as ob
from benchmarks import common
from benchmarks.common import workloads
from oatbench.studies.host_share import STEPS, Step, measure_step
from oatbench.studies.profile import breakdown

PAIRS = [f"{model}-{step}" for model in ("int", "sph", "sir") for step in ("forward", "adjoint")]


OPERATIONS = ["fbp", "ubp", *PAIRS, "int-iteration", "sph-iteration", "sir-iteration"]
MAIN = ["fbp", "int-iteration", "sph-iteration"]


class Operations(common.Benchmark):
    """The fast kernels on a device."""

    param_names = ["operation", "backend"]
    params = (OPERATIONS, common.DEVICES)

    def setup(self, operation: str, backend: str) -> None:
        self.work = common.workload(operation, backend, "fast")

    def time_call(self, operation: str, backend: str) -> None:
        self.work.run()


class Sets(common.Benchmark):
    """The methods of the paper's table, with the fast kernels."""

    param_names = ["operation", "backend", "data"]
    params = (MAIN, common.DEVICES, common.SETS)

    def setup(self, operation: str, backend: str, data: str) -> None:
        self.work = common.workload(operation, backend, "fast", data)

    def time_call(self, *combination: str) -> None:
        self.work.run()

    peakmem_call = time_call


class Baselines(common.Benchmark):
    """The paper's kernels and NumPy, which are too slow for more than a subset of 32×45."""

    param_names = ["operation", "implementation"]
    params = (["fbp", *PAIRS[:4]], ["opencl paper", "cuda paper", "numpy paper", "numpy fast"])

    def setup(self, operation: str, implementation: str) -> None:
        self.work = common.workload(operation, *implementation.split())

    @common.unit("ns")
    def track_ns_per_update(self, operation: str, implementation: str) -> float:
        return workloads.seconds(self.work.run) / self.work.updates * 1e9


class Parts(common.Benchmark):
    """Kernels, transfers and host work apart."""

    param_names = ["operation", "backend", "part"]
    params = (["fbp", "sph-forward"], common.DEVICES, ["kernels", "transfers", "host"])

    def setup(self, operation: str, backend: str, part: str) -> None:
        self.work = common.workload(operation, backend, "fast")

    @common.unit("seconds")
    def track_seconds(self, operation: str, backend: str, part: str) -> float:
        parts = breakdown(common.backend_or_skip(backend), self.work.run) or {}
        return float(parts.get(part, sum(parts.values()) - parts["transfers"] - parts["host"]))


class HostShare(common.Benchmark):
    """What a further frame or iteration at 32×45 costs the host, on a GPU that takes no time."""

    param_names = ["step"]
    params = (STEPS,)

    def setup_cache(self) -> dict[str, Step]:
        return {step: measure_step(step, ob.preset("32x45", common.COARSEN)) for step in STEPS}

    @common.unit("seconds")
    def track_host_seconds(self, steps: dict[str, Step], step: str) -> float:
        return steps[step].seconds

    @common.unit("launches")
    def track_launches(self, steps: dict[str, Step], step: str) -> float:
        return float(steps[step].launches)

    @common.unit("bytes")
    def track_bytes_moved(self, steps: dict[str, Step], step: str) -> float:
        return float(steps[step].moved)


class Linearity(common.Benchmark):
    """Subsets stand for whole sets only if cost is linear in detectors. 1 means that it is."""

    param_names = ["operation", "backend"]
    params = (["fbp", "int-forward", "sph-forward"], common.DEVICES)

    def setup(self, operation: str, backend: str) -> None:
        self.works = [common.workload(operation, backend, "paper", times=times) for times in (2, 4)]

    @common.unit("ratio")
    def track_cost_spread(self, operation: str, backend: str) -> float:
        rates = [workloads.seconds(work.run) / work.updates for work in self.works]
        return max(rates) / min(rates)
