"""Compiling with NVRTC, which needs no CUDA toolkit and no host compiler. Importing this needs no PyCUDA."""

import contextlib
import ctypes
import hashlib
import os
import re
import sys
from collections.abc import Sequence
from functools import cache
from importlib import metadata
from pathlib import Path
from typing import Any

from oatbench.atomic import replacing
from oatbench.errors import BackendUnavailable, DeviceError, InputError
from oatbench.resources import cache_folder

# Version 12 serves every card from the GTX 10 series on. Version 13 refuses those and the V100.
WHEEL = "nvidia-cuda-nvrtc-cu12"
NAME = "nvrtc64_120_0.dll" if sys.platform == "win32" else "libnvrtc.so.12"


def _location() -> str:
    chosen = os.environ.get("OATBENCH_NVRTC")
    if chosen:
        return chosen
    with contextlib.suppress(metadata.PackageNotFoundError):
        files = {file.name: str(file.locate()) for file in metadata.files(WHEEL) or []}
        for name, path in files.items():
            if re.fullmatch(r"nvrtc-builtins64_\d+\.dll", name):  # Windows would not look for it beside NVRTC
                ctypes.CDLL(path)
        return files.get(NAME, NAME)
    return NAME


class Compiler:
    def __init__(self, location: str) -> None:
        self.location = location
        self.library = ctypes.CDLL(location)
        major = ctypes.c_int()
        minor = ctypes.c_int()
        count = ctypes.c_int()
        self._call("Version", ctypes.byref(major), ctypes.byref(minor))
        self._call("GetNumSupportedArchs", ctypes.byref(count))
        listed = (ctypes.c_int * count.value)()
        self._call("GetSupportedArchs", listed)
        self.version = f"{major.value}.{minor.value}"
        self.architectures = list(listed)

    def _call(self, name: str, *arguments: Any) -> None:
        status = getattr(self.library, f"nvrtc{name}")(*arguments)
        if status:
            raise DeviceError(f"nvrtc{name} failed with error {status}; reinstall {WHEEL}")

    def _output(self, program: ctypes.c_void_p, kind: str) -> bytes:
        size = ctypes.c_size_t()
        self._call(f"Get{kind}Size", program, ctypes.byref(size))
        buffer = ctypes.create_string_buffer(size.value)
        self._call(f"Get{kind}", program, buffer)
        return buffer.raw

    def target(self, architecture: int) -> str:
        """Machine code for a GPU that NVRTC knows. A newer one gets PTX, which its driver finishes."""
        if architecture in self.architectures:
            return f"sm_{architecture}"
        older = [known for known in self.architectures if known < architecture]
        if older:
            return f"compute_{max(older)}"
        raise BackendUnavailable(f"NVRTC {self.version} cannot compile for sm_{architecture}; use --backend opencl")

    def compile(self, source: str, target: str, options: Sequence[str] = ()) -> tuple[bytes, str]:
        """The module, and what the compiler had to say."""
        words = [word.encode() for word in (f"--gpu-architecture={target}", *options)]
        program = ctypes.c_void_p()
        self._call("CreateProgram", ctypes.byref(program), source.encode(), b"k.cu", 0, None, None)
        try:
            failed = self.library.nvrtcCompileProgram(program, len(words), (ctypes.c_char_p * len(words))(*words))
            said = self._output(program, "ProgramLog").rstrip(b"\0").decode(errors="replace")
            if failed:
                raise DeviceError(f"NVRTC {self.version} cannot compile the kernels for {target}: {said}")
            return self._output(program, "CUBIN" if target.startswith("sm") else "PTX"), said
        finally:
            self.library.nvrtcDestroyProgram(ctypes.byref(program))

    def cached(self, source: str, architecture: int, as_ptx: bool = False) -> bytes:
        """The module, by way of the cache folder. Entries begin with their digest, so a damaged one is made anew."""
        target = self.target(architecture)
        if as_ptx:
            target = target.replace("sm_", "compute_")
        if "PYCUDA_DISABLE_CACHE" in os.environ:
            return self.compile(source, target)[0]
        key = hashlib.sha256(repr((self.location, self.version, target, source)).encode()).hexdigest()
        path = Path(cache_folder(), f"cuda-{key[:32]}")
        with contextlib.suppress(OSError):
            stored = path.read_bytes()
            if hashlib.sha256(stored[32:]).digest() == stored[:32]:
                return stored[32:]
        module = self.compile(source, target)[0]
        with contextlib.suppress(InputError), replacing(path) as temporary:  # a full disk costs only the cache
            temporary.write_bytes(hashlib.sha256(module).digest() + module)
        return module


@cache
def compiler() -> Compiler:
    try:
        return Compiler(_location())
    except (OSError, AttributeError) as error:
        raise BackendUnavailable(
            f"CUDA needs the compiler NVRTC ({error}); run `pip install {WHEEL}`, which the extra `cuda` includes"
        ) from error
