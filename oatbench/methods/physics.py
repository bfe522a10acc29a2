"""What sets one imaging model apart from the other."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence

from oatbench.checks import Array
from oatbench.fast.accuracy import Band
from oatbench.fast.models import Sampling
from oatbench.methods.elements import Elements
from oatbench.methods.half_time import HalfTime
from oatbench.methods.setup import Setup
from oatbench.operators.projection import PaperProjection
from oatbench.operators.stages import Stage
from oatbench.sums.jobs import Job


class Physics(ABC):
    """How a model gets from the sums of a kernel to its data. Rows of data are real, with complex numbers as pairs."""

    data_shape: tuple[int, int]
    # The rough norm of one voxel's data. Operators compute H/gain, so that float32 stays near 1.
    gain: float
    half_time: HalfTime | None = None

    @abstractmethod
    def paper_projection(self, setup: Setup, job: Job, elements: Elements) -> PaperProjection: ...

    @abstractmethod
    def sampling(self, setup: Setup, longest_step: Callable[[Band], float]) -> Sampling:
        """How the fast kernel's traces are sampled and filtered, given the longest step that a band allows."""

    @abstractmethod
    def nearest_divisor(self, setup: Setup) -> float:
        """The least distance by which those traces are divided before they are resampled."""

    def hears_every_voxel(self, setup: Setup) -> bool:
        """Whether those traces cover every voxel's distance."""
        return True

    @abstractmethod
    def spectra(self, rows: Array) -> Array:
        """Rows of data at rising frequencies."""

    @abstractmethod
    def weighting(self, gains: Array) -> Sequence[Stage]:
        """The filter on rows of data that has these gains at those frequencies."""


def detector_gains(setup: Setup) -> Array | None:
    """What the sound speed at each detector does to its amplitude. None if all detectors lie in the fluid."""
    if setup.speeds is None:
        return None
    gains = setup.speeds.at_detectors(-0.5)
    return gains if (gains != 1).any() else None
