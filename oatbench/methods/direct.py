"""What the backprojections and the Fourier method share: each takes a frame to its image in one pass."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from typing import Any, Generic, TypeVar

from numpy.typing import ArrayLike

from oatbench.checks import Array
from oatbench.methods.series import Frames, run_series
from oatbench.methods.setup import Setup
from oatbench.progress import Progress

TOLERANCE = 1e-3
Prepared = TypeVar("Prepared")


class DirectMethod(ABC, Generic[Prepared]):
    setup: Setup
    dtype: type  # of the images

    @abstractmethod
    def frames_together(self, total: int) -> int:
        """How many frames of a series `images` should get at a time."""

    @abstractmethod
    def prepared(self, signals: ArrayLike) -> Prepared:
        """One frame's signals, checked and made ready for `images`."""

    @abstractmethod
    def images(self, frames: list[Prepared], size: int, envelope: bool, progress: Progress | None) -> Iterator[Array]:
        """Those of one group of prepared frames. `size` is that of a whole group, so that the last has no own plan."""

    def stream(
        self, read: Callable[[int], Prepared], count: int, envelope: bool, progress: Progress | None
    ) -> Iterator[Array]:
        """The images of `count` frames, which `read` gives prepared."""
        size = self.frames_together(count)
        return run_series(read, count, size, lambda group, report: self.images(group, size, envelope, report), progress)

    def reconstruct(self, signals: ArrayLike, envelope: bool, progress: Progress | None, out: Any = None) -> Array:
        """The image of a frame, or the images of a series as one array."""
        frames = Frames(signals, 2)
        images = self.stream(frames.reader(self.prepared), len(frames), envelope, progress)
        return frames.collect(images, self.setup.grid.shape, self.dtype, out)
