"""Finds the groups that `cpu_tiers.cl` can tabulate together."""

import itertools

import numpy as np

from oatbench.checks import Array

TIER = np.dtype([(name, "i4") for name in ("layer", "groups", "first", "rows")])
COST = 0.25  # of a tier's row, as a share of that of a full tier's groups taken one by one


def find_tiers(layers: Array, heights: Array, most: int) -> tuple[Array, Array]:
    """A batch's tiers of at most `most` groups, and the first layers of the groups left over."""
    counts, starts, members = (layers[name].tolist() for name in ("count", "member", "members"))

    def likeness(leader: int) -> tuple[int, bytes]:
        return counts[leader], heights[starts[leader] : starts[leader] + members[leader]].tobytes()

    tiers = []
    loose: list[int] = []
    worth = max(1, COST * most)
    for _, alike in itertools.groupby(np.flatnonzero(layers["index"] == 0).tolist(), likeness):
        run = list(alike)
        if most == 1 or len(run) <= worth:  # too few for a tier, as with every scattered detector
            loose.extend(run)
            continue
        for leaders in np.array_split(run, -(-len(run) // most)):
            first = layers["first"][leaders]
            rows = layers["rows"][leaders]
            span = (first + rows).max() - first.min()
            if rows.sum() > worth * span:
                tiers.append((leaders[0], len(leaders), first.min(), span))
            else:
                loose.extend(leaders)
    return np.array(tiers, TIER), np.array(loose, np.int32)
