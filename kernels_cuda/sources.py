"""The text that nvcc compiles. Importing this needs no PyCUDA."""

from oatbench.backend.runtime import Defines, portable, source

FILES = {
    "paper": [*portable("paper"), "kernels_cuda/paper.cu"],
    "fast": portable("plan", "fast_gpu"),
    "volumes": portable("volumes"),
}


def program_source(name: str, defines: Defines) -> str:
    header = "".join(f"#define {key} {value}\n" for key, value in defines)
    return header + source("kernels_cuda/dialect.cu", *FILES[name])
