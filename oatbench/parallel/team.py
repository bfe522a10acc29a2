"""The processes that share a computation. `Team` itself is one process alone, and `mpi.Ranks` is several."""

from collections.abc import Sequence

from oatbench.checks import Array


class Team:
    """Every process of a team makes the same calls in the same order, and gets the same answers."""

    size = 1
    rank = 0

    def on_any(self, answer: bool) -> bool:
        return answer

    def on_all(self, answer: bool) -> bool:
        return not self.on_any(not answer)

    def add_up(self, array: Array) -> Array:
        """The sum of all processes' arrays, in place."""
        return array

    def exchange(self, own: Sequence[tuple[Array, Array]]) -> list[tuple[Array, Array]]:
        """Takes this process's blocks of data, each with the numbers of its rows. Returns those of all processes."""
        return list(own)
