"""What Wang et al. report."""

CITATION = (
    "K. Wang, C. Huang, Y.-J. Kao, C.-Y. Chou, A. A. Oraevsky and M. A. Anastasio, “Accelerating Image "
    "Reconstruction in Three-Dimensional Optoacoustic Tomography on Graphics Processing Units”"
)
SETS = ("32x45", "64x45", "64x90", "128x90", "quarter", "full")
METHODS = {"fbp": "FBP", "int": "PLS-Int", "sph": "PLS-Sph"}
CPU = "Xeon, 2.4 GHz"
GPUS = {"fbp": "Tesla C2050", "int": "Tesla C2050", "sph": "8 Tesla C1060"}
SPEED_UPS = {"fbp": 1000, "int": 125, "sph": 250}

# (CPU, GPU) in the order of SETS: seconds for FBP, minutes an iteration otherwise.
_TIMES: dict[str, list[tuple[int, int] | None]] = {
    "fbp": [(6189, 6), (12975, 12), (26190, 23), (53441, 46), (12975, 12), (53441, 46)],
    "int": [(2448, 20), (4896, 35), (9792, 68), None, (4896, 35), (19968, 137)],
    "sph": [(7961, 22), (15923, 43), (31845, 86), None, (19776, 78), (79177, 313)],
}


def seconds(method: str, name: str) -> tuple[float, float] | None:
    pair = _TIMES[method][SETS.index(name)]
    unit = 1 if method == "fbp" else 60
    return pair and (pair[0] * unit, pair[1] * unit)
