"""Our fast kernels beside the hand-written loops, on the same scans and in turns."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from oatbench.backend import Backend
from oatbench.checks import Array
from oatbench.geometry import Grid
from oatbench.methods.backprojector import Backprojector
from oatbench.metrics import compare
from oatbench.studies import hand_loops, scanners
from oatbench.studies.exact_sum import exact_sum
from oatbench.studies.scales import Scale
from oatbench.studies.store import Outcome
from oatbench.studies.workloads import seconds

SAMPLED = 1000  # voxels, at which the errors are measured
MORE_ROUNDS = {"slice": 10, "line": 10, "series": 3}  # for the short calls


class Race:
    """One of `scanners.RACES`. Both sides are set up, and have run once. The loop knows no body."""

    def __init__(self, name: str, coarsen: int, backend: Backend) -> None:
        self.signals, self.scan, self.grid, _ = scanners.race(name, coarsen)
        self.method = "das" if name == "series" else "ubp"
        loops = hand_loops.HandLoops(replace(self.scan, medium=None), self.grid)
        self.sides = {
            "ours": partial(Backprojector(self.method, self.scan, self.grid, backend), self.signals),
            "loop": partial(loops.das_series if name == "series" else loops.ubp, self.signals),
        }
        self._images = {side: call() for side, call in self.sides.items()}

    def errors(self) -> dict[str, float]:
        """Each side's relative error against the exact sum. Of a series, that of the last frame."""
        nodes = self._sampled_nodes()
        signals = self.signals.reshape(-1, *self.scan.shape)[-1]
        exact = exact_sum(self.method, signals, self.scan, self.grid, _points(self.grid, nodes))
        images = {side: image.reshape(-1, *self.grid.shape)[-1] for side, image in self._images.items()}
        return {side: compare(image[tuple(nodes.T)], exact).relative_l2 for side, image in images.items()}

    def _sampled_nodes(self) -> Array:
        """Away from a body's surface, where the image's gain changes gradually and the exact sum's in a step."""
        nodes = np.random.default_rng(0).integers(0, self.grid.shape, (SAMPLED, 3))
        body = self.scan.medium and self.scan.medium.body
        if not body:
            return nodes
        radii = np.linalg.norm(_points(self.grid, nodes) - body.center, axis=1)
        return nodes[np.abs(radii - body.radius) > self.grid.finest]


def _points(grid: Grid, nodes: Array) -> Array:
    return np.column_stack([axis[own] for axis, own in zip(grid.axes, nodes.T, strict=True)])


def races(scale: Scale, backend: Backend) -> Outcome:
    """Every round's seconds, and the errors."""
    values: dict[str, Any] = {}
    for name in scanners.RACES if hand_loops.library() else ():
        race = Race(name, scale.coarsen, backend)
        rounds = range(scale.rounds * MORE_ROUNDS.get(name, 1))
        times = [{side: seconds(call) for side, call in race.sides.items()} for _ in rounds]
        values[name] = {
            side: {"seconds": [own[side] for own in times], "error": error} for side, error in race.errors().items()
        }
    return Outcome({"coarsen": scale.coarsen}, values)
