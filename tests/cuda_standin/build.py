"""Build the stand-in CUDA driver and real PyCUDA against it, then run a command on them.

    python tests/cuda_standin/build.py python -m pytest tests -m cuda

With a real GPU the command runs on that instead. Builds are cached per Python and NumPy version.
"""

import ctypes
import hashlib
import os
import re
import shutil
import subprocess
import sys
import tarfile
import tempfile
from pathlib import Path

import numpy as np

HERE = Path(__file__).resolve().parent
PYCUDA = "2026.1"
CACHE = Path(os.environ.get("XDG_CACHE_HOME", Path.home() / ".cache")) / "oatbench-tests"
TOOLKIT_WHEELS = ["cuda-nvcc", "cuda-runtime", "cuda-crt", "cuda-cccl", "cuda-profiler-api", "nvvm"]
PIP = [sys.executable, "-m", "pip", "-q"]


def run(*command, **options):
    return subprocess.run([str(word) for word in command], check=True, **options)


def has_gpu():
    try:
        return ctypes.CDLL("libcuda.so.1").cuInit(0) == 0
    except OSError:
        return False


def toolkit():
    """The CUDA toolkit's root: the machine's, or one assembled from NVIDIA's wheels."""
    nvcc = shutil.which("nvcc")
    wheels = CACHE / "toolkit" / "nvidia" / "cu13"
    roots = [os.environ.get("CUDA_HOME"), nvcc and Path(nvcc).resolve().parents[1], "/usr/local/cuda", wheels]
    for root in filter(None, roots):
        if Path(root, "include", "cuda.h").exists():
            return Path(root)
    run(*PIP, "install", "--target", CACHE / "toolkit", *[f"nvidia-{name}==13.0.*" for name in TOOLKIT_WHEELS])
    return wheels


def build_driver(root, folder):
    """Compile the stand-in; every call that it leaves out answers "not supported"."""
    sources = sorted(path for path in HERE.rglob("*") if path.suffix in (".cpp", ".h"))
    digest = hashlib.sha256(b"".join(path.read_bytes() for path in sources)).hexdigest()
    mark = folder / f"built-{digest[:16]}"
    if mark.exists():
        return
    shutil.rmtree(folder, ignore_errors=True)
    folder.mkdir(parents=True)
    include = f"-I{root / 'include'}"
    headers = "#include <cuda.h>\n#include <cudaProfiler.h>\n"
    text = run("gcc", "-E", include, "-", input=headers, capture_output=True, text=True).stdout
    names = sorted(set(re.findall(r"CUresult\s+(cu\w+)\s*\(", text)))
    stubs = "".join(f"__attribute__((weak)) int {name}(void) {{ return 801; }}\n" for name in names)
    run("gcc", "-fPIC", "-c", "-xc", "-", "-o", folder / "stubs.o", input=stubs, text=True)
    # The interpreter reads its registers as many types, lets whole numbers wrap, and fuses only where the PTX does.
    flags = ["-std=c++20", "-O3", "-march=native", "-fno-strict-aliasing", "-fwrapv", "-ffp-contract=off"]
    flags += [
        "-fno-math-errno",
        "-fno-trapping-math",
        "-Wall",
        "-Wno-deprecated-declarations",
        "-fPIC",
        "-shared",
        include,
    ]
    files = [*(path for path in sources if path.suffix == ".cpp"), folder / "stubs.o"]
    run("g++", *flags, *files, "-Wl,-soname,libcuda.so.1", "-o", folder / "libcuda.so.1")
    shutil.copy(folder / "libcuda.so.1", folder / "libcuda.so")
    mark.touch()


def build_pycuda(root, driver):
    site = CACHE / f"pycuda-{PYCUDA}-{sys.implementation.cache_tag}-numpy{np.__version__}"
    if not site.exists():
        print(f"Building PyCUDA {PYCUDA}; this takes a few minutes, once.", flush=True)
        with tempfile.TemporaryDirectory(dir=CACHE) as work:
            run(*PIP, "download", "--no-deps", "-d", work, f"pycuda=={PYCUDA}")
            with tarfile.open(next(Path(work).glob("*.tar.gz"))) as archive:
                archive.extractall(work, filter="data")
            source = Path(work, f"pycuda-{PYCUDA}")
            (source / "siteconf.py").write_text(
                f"CUDA_ROOT = {str(root)!r}\nCUDADRV_LIB_DIR = [{str(driver)!r}]\n"
                "CUDA_ENABLE_CURAND = False\nCXXFLAGS = ['-O0', '-g0']\n"
            )
            run(*PIP, "install", "--target", Path(work, "site"), source)
            Path(work, "site").rename(site)
    return site


def prepend(environment, name, *folders):
    environment[name] = os.pathsep.join(filter(None, [*map(str, folders), environment.get(name)]))


def main():
    root, driver = toolkit(), CACHE / "driver"
    build_driver(root, driver)
    environment = dict(os.environ)
    prepend(environment, "PYTHONPATH", build_pycuda(root, driver))
    if has_gpu():
        print("Running on the GPU.", flush=True)
    else:
        print("No GPU: running on the stand-in driver. This checks correctness only.", flush=True)
        prepend(environment, "LD_LIBRARY_PATH", driver)
    return subprocess.run(sys.argv[1:], env=environment, check=False).returncode


if __name__ == "__main__":
    sys.exit(main())
