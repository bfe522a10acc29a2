"""What NVRTC makes of the kernels, by counts. None of this is a time."""

import re

import pytest
from sass import CASES, compiled, counts, variant

from kernels_cuda.nvrtc import compiler
from kernels_cuda.sources import program_source

pytestmark = pytest.mark.cuda
ARCHITECTURES = [61, 70, 75, 80, 86, 90, 120]


def variants(architecture):
    yield from (variant(name) for name in ("paper", "filters", "arrays", "near"))
    yield variant("near", WEIGHTING=1, PATHS=2, POWER=1)
    yield from (each for _, each in CASES.values() if architecture >= 70 or not dict(each[1]).get("HALVES"))
    if architecture not in (61, 86, 120):
        return
    for taps in (2, 4):
        yield from (variant("tables", TAPS=taps, WEIGHTING=weighting, DEPTH=16 * taps) for weighting in range(3))
        yield variant("tables", TAPS=taps, TILTED=1)
    yield variant("tables", TAPS=4, WEIGHTING=1, PATHS=2, POWER=2)
    yield variant("direct", WEIGHTING=2, FRAMES=8, PATHS=1, POWER=1)
    yield variant("direct", WEIGHTING=1, VOXELS=8)
    yield variant("direct", VOXELS=4, PATHS=3, POWER=1)
    yield variant("direct", FRAMES=8, PATHS=3, POWER=1)
    yield variant("direct", WEIGHTING=1, VOXELS=4, PATHS=2, POWER=2, BEAM=1)
    yield variant("direct", TAPS=4, CUBIC=1, FRAMES=8, BEAM=1)


@pytest.mark.parametrize("architecture", ARCHITECTURES)
def test_nothing_spills_or_warns(monkeypatch, architecture):
    monkeypatch.setenv("PATH", "")  # NVRTC needs no other program
    for program, defines in variants(architecture):
        module, said, _ = compiled(program, defines, architecture)
        warnings = [line for line in said.splitlines() if "warning" in line and "deprecated" not in line]
        spilling = re.findall(r"properties for (\w+)\n.* [1-9]\d* bytes spill", said)
        assert module.startswith(b"\x7fELF") and "0 bytes spill" in said and not warnings
        assert not spilling, (program, defines[:-1])


@pytest.mark.parametrize(
    ("case", "most"),
    [
        ("FBP, 16-bit rows", 6),
        ("FBP, floats", 6),
        ("UBP, 16-bit rows", 12),
        ("UBP, floats", 12),
        ("UBP of a volume, cubic traces", 20),
        ("UBP of a volume, linear traces", 20),
        ("UBP of a slice", 60),
    ],
)
def test_the_gathers_need_few_instructions(case, most):
    assert 4 < counts(case)["instructions"] <= most


@pytest.mark.parametrize("architecture", ARCHITECTURES)
def test_spread_and_the_tables_leave_room_for_many_threads(architecture):
    module = compiled(*CASES["a projection by tables"][1], architecture)
    assert module.occupancy("spread_columns") >= 0.6
    assert module.resources("tabulate")[0] <= 64 and module.resources("untabulate")[0] <= 64


def test_gather_loads_rows_128_bits_at_a_time():
    for case, loads in (("FBP, floats", 12), ("FBP, 16-bit rows", 6)):
        loop = compiled(*CASES[case][1], 86).loops("gather_columns", "LDS")[-1]
        assert sum(opcode.startswith("LDG.E.128") for opcode in loop) == loads


def test_ptx_shows_textures_constant_loads_and_atomics():
    ptx = compiler().compile(program_source("paper", ()), "compute_75")[0].decode()
    bodies = {part.partition("(")[0]: part for part in ptx.split(".entry ")[1:]}
    assert "tex.2d" in bodies["backproject"] and bodies["radon"].count("tex.3d") >= 8
    assert re.search(r"(atom|red)\.global\.add\.f32", bodies["radon_adjoint"])
    assert "ld.const" in bodies["spectra"] and "ld.const" in bodies["spectra_adjoint"]
