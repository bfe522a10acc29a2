"""The text that NVRTC compiles. Importing this needs no PyCUDA."""

from oatbench.device.runtime import PROGRAMS, Defines, portable, source

FILES = PROGRAMS | {"paper": [*portable("paper", "gpu_paper"), "kernels_cuda/paper.cu"]}


def program_source(name: str, defines: Defines) -> str:
    header = "".join(f"#define {key} {value}\n" for key, value in defines)
    return header + source("kernels_cuda/dialect.cu", *FILES[name])
