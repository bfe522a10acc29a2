"""Jobs and plans packed as the structs of `portable/common.h`, `paths.h`, `beam.h` and `plan.h`."""

from dataclasses import replace
from functools import cache

import numpy as np

from oatbench.checks import Array
from oatbench.device.runtime import Defines
from oatbench.sums.beam import TERMS, WINDOW_TERMS
from oatbench.sums.jobs import Job
from oatbench.sums.paths import Flat, Round, Spline
from oatbench.sums.plan import MAX_CHANNELS, Plan, chebyshev_nodes

PLAN = np.dtype(
    [(name, "i4") for name in ("nx", "ny", "nz", "samples", "channels", "stride", "rows", "knot")]
    + [(name, "f4") for name in ("start", "per_step", "row_step", "per_row", "rounding")]
    + [("aspect", "f4", 3), ("prefilter", "f4", 3), ("apertures", "f4", (MAX_CHANNELS, 2))]
    + [(name, "f4") for name in ("least", "most", "inside")]
    + [("center", "f4", 3), ("axis", "f4", 3), ("size", "f4"), ("spacing", "i4"), ("counts", "i4", 3)]
    + [("term", "i4"), ("per_reach", "f4"), ("window", "f4", WINDOW_TERMS)]
)
LAYER = np.dtype(
    [(name, "i4") for name in ("first", "rows", "member", "members", "index", "count", "even")]
    + [(name, "f4", 2) for name in ("foot", "heading", "direction")]
    + [(name, "f4") for name in ("middle", "per_half", "node", "scale")]
    + [("normal", "f4", 3), ("height", "f4")]
)
WEIGHTINGS = ("none", "cosine", "sir")


def path_defines(plan: Plan) -> Defines:
    kind = (type(None), Round, Flat, Spline).index(type(plan.paths))
    return ("PATHS", kind), ("POWER", plan.paths.power if plan.paths else 0), ("BEAM", int(bool(plan.beam)))


def pieces_define(pieces: Array | None) -> tuple[str, str]:
    """The weights of a blend, which are the same for every plan of that many taps."""
    padded = np.zeros((4, 4))
    if pieces is not None:
        padded[: len(pieces), : len(pieces)] = pieces
    return "PIECES", ",".join(f"{value:.9e}f" for value in padded.ravel())


def one_table_each(plan: Plan) -> Plan:
    """The tables of a plan that `weighs_columns`."""
    assert plan.tables
    fans = replace(plan.tables.fans, layers=np.ones(len(plan), int))
    return replace(plan, weighting="none", tables=replace(plan.tables, fans=fans))


def pack_detectors(job: Job) -> Array:
    return np.column_stack([job.positions, job.frames.reshape(-1, 9)]).astype(np.float32)


def pack_plan(plan: Plan, stride: int, rows: int, rounding: float) -> Array:
    """`rounding` is the relative error that a CPU may make by keeping rows in 16 bits."""
    record = np.zeros(1, PLAN)
    record["nx"], record["ny"], record["nz"] = plan.shape
    record["aspect"] = plan.aspect
    record["samples"] = plan.samples
    record["channels"] = plan.channels
    record["stride"] = stride
    record["rounding"] = rounding
    record["start"] = plan.start
    record["per_step"] = 1 / plan.step
    record["apertures"][0, : plan.channels] = plan.apertures
    if plan.cubic is not None:
        record["start"] = plan.start + plan.step
    tables = plan.tables
    if tables:
        record["rows"] = rows
        record["knot"] = tables.knot
        record["row_step"] = tables.step
        record["prefilter"] = tables.prefilter
        record["per_row"] = 1 / tables.step
    paths = plan.paths
    record["least"] = paths.least if paths else 1
    record["most"] = paths.most if paths else 1
    if isinstance(paths, Round):
        record["inside"] = paths.inside
        record["axis"] = paths.across
        record["size"] = paths.radius
        record["center"] = paths.center
    elif isinstance(paths, Flat):
        record["inside"] = paths.inside
        record["axis"] = paths.normal
        record["size"] = paths.level
    elif isinstance(paths, Spline):
        record["spacing"] = paths.spacing
        record["counts"] = paths.values.shape[1:]
    if plan.beam:
        record["term"] = TERMS.index(plan.beam.term)
        cone = plan.beam.cone
        if cone:
            record["per_reach"] = 1 / cone.reach
            record["window"] = cone.window
    return record


@cache
def _lagrange(count: int) -> Array:
    """[node, 2]: each Chebyshev node, and 1 over the product of its distances from the others."""
    nodes = chebyshev_nodes(count)
    return np.column_stack([nodes, 1 / (nodes[:, None] - nodes + np.eye(count)).prod(axis=1)])


def pack_layers(plan: Plan, groups: list[Array]) -> Array:
    """The layers of a batch whose detectors are stored group after group."""
    assert plan.tables
    leaders = np.array([group[0] for group in groups])
    members = np.array([len(group) for group in groups])
    counts = plan.tables.fans.layers[leaders]
    owners = plan.take(np.repeat(leaders, counts))
    assert owners.tables
    fans = owners.tables.fans
    record = np.zeros(counts.sum(), LAYER)
    nodes, record["scale"] = np.concatenate([_lagrange(int(count)) for count in counts]).T
    record["first"], record["rows"] = owners.row_range()
    record["member"], record["members"] = np.repeat([np.cumsum(members) - members, members], counts, axis=1)
    record["index"] = np.arange(len(record)) - np.repeat(np.cumsum(counts) - counts, counts)
    record["count"] = fans.layers
    record["even"] = fans.even
    record["foot"] = fans.foot
    record["heading"] = fans.heading
    record["middle"] = fans.middle
    record["per_half"] = 1 / fans.half
    record["node"] = nodes
    record["normal"] = owners.frames[:, 2]
    record["height"] = owners.positions[:, 2]
    record["direction"] = fans.directions(nodes[:, None])[:, 0]
    return record
