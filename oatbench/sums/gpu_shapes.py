"""How a GPU lays out a plan's tables, as far as both its kernels and the planner need to know."""

from oatbench.sums.plan import Plan

HALF_ERROR = 4e-4  # the RMS error of rows, weights and a blend in 16-bit floats


def takes_halves(plan: Plan) -> bool:
    """Whether its tables may be 16-bit floats."""
    return plan.tables is not None and plan.leeway >= HALF_ERROR


def chunk_depth(plan: Plan) -> int:
    """The values of z in a row. Deeper chunks share each blend among more voxels, unless much of them is padding."""
    chunks_of_32 = -(-plan.shape[2] // 32)
    return 64 if chunks_of_32 % 2 == 0 or chunks_of_32 > 8 else 32
