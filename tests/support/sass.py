"""Counts what the fast kernels need on a GPU, from the machine code that NVRTC makes. As a script, it prints a table.

An instruction is one of a thread. The counts are of a kernel's main loop, with all its branches but none of its calls.
"""

import json
import re
import subprocess
import tempfile
from functools import cache
from importlib import metadata
from typing import NamedTuple

from kernels_cuda.nvrtc import compiler
from kernels_cuda.sources import program_source
from oatbench.device.records import pieces_define
from oatbench.fast.accuracy import pieces

COMMON = {"TAPS": 2, "WEIGHTING": 0, "CUBIC": 0, "TILTED": 0, "PATHS": 0, "POWER": 0, "BEAM": 0, "GROUP": 256}
DEFAULTS = {
    "direct": COMMON | {"ROUGH_ROOTS": 0, "FRAMES": 1, "VOXELS": 1},
    "tables": COMMON | {"ROUGH_ROOTS": 0, "DEPTH": 64, "HALVES": 0},
    "near": COMMON | {"WHOLE_LINES": 0},
    "arrays": {"WHOLE_LINES": 0},
}
# A multiprocessor's threads, and its kilobytes of shared memory with what each block loses of that. From the table of
# compute capabilities in the CUDA Programming Guide. All have 65,536 registers.
MULTIPROCESSORS = {61: (2048, 96, 0), 70: (2048, 96, 0), 75: (1024, 64, 0), 80: (2048, 164, 1), 86: (1536, 100, 1)}
MULTIPROCESSORS |= {90: (2048, 228, 1), 120: (1536, 100, 1)}


def variant(program, **defines):
    values = DEFAULTS.get(program, {}) | defines
    blend = [pieces_define(pieces(values["TAPS"]))] if "TAPS" in values else []
    return program, (*values.items(), *blend)


class Compiled(NamedTuple):
    module: bytes
    said: str
    architecture: int

    def resources(self, kernel):
        """Its registers, and its bytes of shared memory."""
        report = re.search(rf"properties for {kernel}\n.*\n.*Used (\d+) registers(?:.*?(\d+) bytes smem)?", self.said)
        return int(report[1]), int(report[2] or 0)

    def occupancy(self, kernel, group=256):
        registers, shared = self.resources(kernel)
        threads, kilobytes, reserved = MULTIPROCESSORS[self.architecture]
        by_registers = 65536 // (-(-registers // 8) * 8 * group)
        by_memory = 1024 * kilobytes // max(-(-shared // 256) * 256 + 1024 * reserved, 1)
        return min(threads // group, by_registers, by_memory) * group / threads

    def loops(self, kernel, marker):
        """The opcodes of each loop that has the opcode `marker`, the longest first."""
        with tempfile.NamedTemporaryFile(suffix=".cubin") as file:
            file.write(self.module)
            file.flush()
            program = next(path for path in metadata.files("nvidia-cuda-nvdisasm") if path.name == "nvdisasm")
            listing = subprocess.run([program.locate(), "-c", file.name], capture_output=True, text=True, check=True)
        body = listing.stdout.split(f"\n.text.{kernel}:\n")[1].split("\n//----")[0]
        opcodes, labels, loops = [], {}, []
        for label, opcode, rest in re.findall(r"^(\.L_x_\d+):|/\*[0-9a-f]+\*/\s+(?:@\S+ )?(\S+)(.*)", body, re.M):
            if label:
                labels[label] = len(opcodes)
                continue
            opcodes.append(opcode)
            target = re.search(r"\.L_x_\d+", rest)
            if opcode.startswith("BRA") and target and target[0] in labels:
                loops.append(opcodes[labels[target[0]] :])
        return sorted((loop for loop in loops if any(opcode.startswith(marker) for opcode in loop)), key=len)[::-1]


@cache
def compiled(program, defines, architecture):
    options = ["--ptxas-options=-v", "--no-cache"]
    return Compiled(*compiler().compile(program_source(program, defines), f"sm_{architecture}", options), architecture)


def instructions_each(kernel, program, defines, architecture):
    """For a voxel and table, or without tables for an update."""
    values = dict(defines)
    marker = {"gather_columns": "LDS", "spread_columns": "RED", "gather_direct": "LDG", "spread_direct": "ATOMS"}[
        kernel
    ]
    main, *inner = compiled(program, defines, architecture).loops(kernel, marker)
    if kernel == "gather_columns":  # its inner loop takes each of a bundle's four layers, for two columns
        (each_layer,) = inner
        return (len(main) + 3 * len(each_layer)) / (4 * 2 * values["DEPTH"] // 8)
    return len(main) / (4 if kernel == "spread_columns" else values["VOXELS"] * values["FRAMES"])


ROUGH = {"ROUGH_ROOTS": 1}
CASES = {
    "FBP, 16-bit rows": ("gather_columns", variant("tables", TAPS=3, HALVES=1, **ROUGH)),
    "FBP, 16-bit rows, 4 taps": ("gather_columns", variant("tables", TAPS=4, HALVES=1, **ROUGH)),
    "FBP, floats": ("gather_columns", variant("tables", TAPS=3)),
    "UBP, 16-bit rows": ("gather_columns", variant("tables", TAPS=3, TILTED=1, HALVES=1, **ROUGH)),
    "UBP, floats": ("gather_columns", variant("tables", TAPS=3, TILTED=1)),
    "UBP with shared tables, 16-bit rows": (
        "gather_columns",
        variant("tables", TAPS=3, WEIGHTING=1, HALVES=1, **ROUGH),
    ),
    "UBP of a volume, cubic traces": (
        "gather_direct",
        variant("direct", TAPS=4, CUBIC=1, WEIGHTING=1, VOXELS=8, **ROUGH),
    ),
    "UBP of a volume, linear traces": ("gather_direct", variant("direct", WEIGHTING=1, VOXELS=8, **ROUGH)),
    "UBP of a slice": ("gather_direct", variant("direct", TAPS=4, CUBIC=1, WEIGHTING=1, **ROUGH)),
    "UBP of a series": ("gather_direct", variant("direct", TAPS=4, CUBIC=1, WEIGHTING=1, FRAMES=8, **ROUGH)),
    "UBP through a round body": ("gather_direct", variant("direct", WEIGHTING=1, VOXELS=4, PATHS=1, POWER=2)),
    "a projection by tables": ("spread_columns", variant("tables", TAPS=3)),
    "a projection of a slice": ("spread_direct", variant("direct")),
}


def counts(case, architecture=86):
    kernel, (program, defines) = CASES[case]
    module = compiled(program, defines, architecture)
    return {
        "kernel": kernel,
        "instructions": round(instructions_each(kernel, program, defines, architecture), 1),
        "registers": module.resources(kernel)[0],
        "occupancy": round(module.occupancy(kernel), 2),
    }


if __name__ == "__main__":
    for case in CASES:
        print(case, json.dumps(counts(case)))
