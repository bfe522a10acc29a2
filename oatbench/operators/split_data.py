"""Data whose rows are held in several places, as on several devices or in subsets."""

from collections.abc import Sequence

from oatbench.checks import Array
from oatbench.operators.arrays import Arrays, Held
from oatbench.vectors import stack_rows


class SplitData(Arrays):
    """The data are held as a list. Entry i has the detectors ``rows[i]``, and is held by ``parts[i]``."""

    def __init__(self, parts: Sequence[Arrays], rows: Sequence[Array]) -> None:
        self.parts = parts
        self.rows = rows

    def put(self, array: Array) -> Held:
        return [part.put(array[rows]) for part, rows in zip(self.parts, self.rows, strict=True)]

    def get(self, held: Held, factor: float | None = None) -> Array:
        return self.joined([part.get(own, factor) for part, own in zip(self.parts, held, strict=True)])

    def joined(self, blocks: list[Array]) -> Array:
        """The whole data, from each part's rows on the host."""
        return stack_rows(sum(map(len, self.rows)), list(zip(self.rows, blocks, strict=True)))

    def plus(self, x: Held, factor: float, y: Held, in_place: bool = False) -> Held:
        return [part.plus(a, factor, b, in_place) for part, a, b in zip(self.parts, x, y, strict=True)]

    def dot(self, x: Held, y: Held) -> float:
        return sum(part.dot(a, b) for part, a, b in zip(self.parts, x, y, strict=True))
