"""What the operations are judged against: the device's ceiling, compilation and start-up."""

from benchmarks import common


class Ceiling(common.Benchmark):
    param_names = ["operand in"]
    params = (["registers", "first-level cache", "second-level cache"],)

    def setup(self, level: str) -> None:
        rates = common.backend_or_skip("opencl").ceiling()
        if not rates:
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
    params = (common.DEVICES, common.KERNELS)

    def setup(self, backend: str, kernel: str) -> None:
        common.backend_or_skip(backend)

    def timeraw_first_call(self, backend: str, kernel: str) -> tuple[str, str]:
        prepare = (
            "import os; os.environ.update(POCL_KERNEL_CACHE='0', PYOPENCL_NO_CACHE='1', PYCUDA_DISABLE_CACHE='1');"
            "import oatbench as ob; data = ob.preset('32x45', 14); signals, fbp = data.signals(), ob.fbp"
        )
        return f"fbp(signals, data.acquisition, data.grid, {backend!r}, {kernel!r})", prepare
