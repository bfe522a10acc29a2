"""What the operations are judged against: the peer, the device's ceiling, compilation and start-up."""

import oatbench as ob
from benchmarks import common
from oatbench.studies import peer


class Peer(common.Benchmark):
    """UBP on the same signals and grid. The volume takes every ninth detector, since gapat needs minutes for all."""

    param_names = ["problem", "program"]
    params = (["volume", "slice"], ["gapat", "oatbench"])

    def setup(self, problem: str, program: str) -> None:
        if program == "gapat" and not peer.available():
            raise NotImplementedError("gapat is not installed")
        self.problem = peer.slice_problem()
        if problem == "volume":
            data = ob.preset("32x45", common.COARSEN)
            scan = ob.Acquisition(**{**vars(data.acquisition), "detectors": data.acquisition.detectors[::9]})
            self.problem = ob.simulate(data.phantom, scan), scan, data.grid
        if program == "oatbench" or problem == "slice":
            self.time_ubp(problem, program)

    def time_ubp(self, problem: str, program: str) -> None:
        peer.gapat_ubp(*self.problem) if program == "gapat" else ob.ubp(*self.problem)


class Ceiling(common.Benchmark):
    param_names = ["operand in"]
    params = (["registers", "first-level cache", "second-level cache"],)

    def setup(self, level: str) -> None:
        if not (rates := common.backend_or_skip("opencl").ceiling()):
            raise NotImplementedError("measured on CPUs only")
        self.rates = rates

    @common.unit("ns")
    def track_ns_per_multiply_add(self, level: str) -> float:
        return 1e9 / self.rates[level]


class Start(common.Benchmark):
    def timeraw_help(self) -> str:
        return """
        import contextlib, io
        from oatbench.cli import app
        with contextlib.redirect_stdout(io.StringIO()):
            app(["--help"], standalone_mode=False)
        """


class Compilation(common.Benchmark):
    """The first call of a tiny problem with every cache off, which is nearly all compilation."""

    param_names = ["backend", "kernel"]
    params = (["opencl", "cuda"], common.KERNELS)

    def setup(self, backend: str, kernel: str) -> None:
        common.backend_or_skip(backend)

    def timeraw_first_call(self, backend: str, kernel: str) -> tuple[str, str]:
        prepare = (
            "import os; os.environ.update(POCL_KERNEL_CACHE='0', PYOPENCL_NO_CACHE='1', PYCUDA_DISABLE_CACHE='1');"
            "import oatbench as ob; data = ob.preset('32x45', 14); signals, fbp = data.signals(), ob.fbp"
        )
        return f"fbp(signals, data.acquisition, data.grid, {backend!r}, {kernel!r})", prepare
