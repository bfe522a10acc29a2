"""The share of a half-space's directions in which a node has a detector of a line or raster. Lengths are in voxels."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np

from oatbench.checks import Array
from oatbench.fast.kspace import Nodes
from oatbench.methods.solid_angle import FADE
from oatbench.resources import cores


class _Edges:
    """From each node to the raster's two edges along one axis. Many nodes share those distances."""

    def __init__(self, raster: Nodes, nodes: Nodes) -> None:
        offsets = np.array([[-0.5], [raster.count - 0.5]]) * raster.step - nodes.values
        distances, index = np.unique(np.abs(offsets).round(4), return_inverse=True)
        self.distances = distances.astype(np.float32)
        self._index = index.reshape(offsets.shape)
        self._signs = np.sign(offsets).astype(np.float32)[..., None]

    def between(self, odd: Array, nodes: int | slice) -> Array:
        """The difference between the edges of an odd function, whose first axis is that of `distances`."""
        low, high = self._index[:, nodes]
        low_sign, high_sign = self._signs[:, nodes]
        return np.asarray(high_sign * odd[high] - low_sign * odd[low])


class Coverage:
    def __init__(self, raster: list[Nodes], nodes: list[Nodes]) -> None:
        self._u = _Edges(raster[0], nodes[0])
        v = _Edges(raster[1], nodes[1])
        w = np.maximum(np.abs(nodes[2].values), 1e-3).astype(np.float32)
        # The angles of strips that reach from above a node to each distance along u, as [distance, v, w].
        if raster[1].count == 1:
            self._strips = 2 * np.arctan(self._u.distances[:, None, None] / w)
            return
        y = v.distances[:, None]
        slopes = y / w
        squares = y * y + w * w
        self._strips = np.empty((len(self._u.distances), nodes[1].count, len(w)), np.float32)

        def fill(strip: Array, x: float) -> None:
            strip[:] = v.between(np.arctan(x * slopes / np.sqrt(x * x + squares)), slice(None))

        with ThreadPoolExecutor(cores()) as pool:
            list(pool.map(fill, self._strips, self._u.distances))

    def gains(self, row: int) -> Array:
        """For the nodes [v, w] of one u. As in UBP, they are the share's inverse, and fade where it vanishes."""
        share = self._u.between(self._strips, row) / np.float32(2 * np.pi)
        floor = min(FADE / 5, FADE * share.max(initial=0) + 1e-9)
        return np.asarray(share / np.maximum(share, floor) ** 2)
