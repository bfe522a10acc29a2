"""What a backend provides: an operator for any projection that the methods plan."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Self

from oatbench.backend.seven_sums import SevenSums, operator_from_sums, require_all_sums
from oatbench.operators.operator import Operator
from oatbench.operators.projection import AnyProjection
from oatbench.sums.pieces import Vectors
from oatbench.sums.plan import Plan

# The flags of a `Backend` that say which plans it can run.
ABILITIES = ("takes_cubic", "takes_series", "takes_paths", "takes_beams", "takes_aspect")


@dataclass(frozen=True)
class Device:
    """One device of a backend. An `emulated` one is never chosen by "auto" and never timed."""

    backend: str
    index: int
    name: str
    kind: str  # "gpu", "cpu", or another, such as "accelerator", which "auto" never prefers to those
    driver: str
    memory: int
    emulated: bool = False
    integrated: bool = False  # a GPU that shares the host's memory

    def __str__(self) -> str:
        kind = "emulated" if self.emulated else self.kind.upper()
        return f"{self.backend}:{self.index} {self.name} ({kind})"


class Backend(SevenSums):
    """One or more devices that run operators. Inputs are never changed, and outputs are new arrays.

    A subclass defines either `operator`, or all seven sums. `SevenSums` makes the other from it.
    """

    devices: tuple[Device, ...]
    closed = False
    takes_cubic = False  # whether it knows `Plan.cubic`; without it, slices get finer, linear traces
    takes_series = False  # whether its operators run many frames through each delay of a plan without tables
    takes_paths = False  # whether it knows `Plan.paths`; without it, a second sound speed is refused
    takes_beams = False  # whether it knows `Plan.beam`; without it, an acceptance angle and the like are refused
    takes_aspect = False  # whether it knows `Plan.aspect`; without it, voxels that are not cubes are refused
    vectors: Vectors | None = None  # those of a CPU that knows `Plan.pieces`
    leads = True  # False on all but one of the processes that share a computation; the leader writes files

    def __new__(cls, *arguments: object, **keywords: object) -> Self:
        if cls.operator is Backend.operator:
            require_all_sums(cls)
        return super().__new__(cls)

    def operator(self, projection: AnyProjection) -> Operator:
        """Make a projection ready to run. This is all that the methods and solvers ask of a backend."""
        return operator_from_sums(self, projection)

    @property
    def plans_for_gpu(self) -> bool:
        """Whether large sums should be planned by what they cost a GPU."""
        return all(device.kind == "gpu" for device in self.devices)

    def fastest(self, plans: Sequence[Plan], spreads: bool) -> int:
        """Which of these plans of one sum to run. A backend that cannot tell takes the first, as the planner would."""
        return 0

    def ceiling(self) -> dict[str, float] | None:
        """Measured multiply-adds and cache loads of floats per second, where the backend can tell."""
        return None

    def collectively(self, question: Callable[[], bool]) -> bool:
        """The leader's answer, so that all processes take the same branch."""
        return question()

    def close(self) -> None:
        """Release the device."""

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        self.close()

    def __str__(self) -> str:
        return " + ".join(map(str, self.devices))


class Provider(ABC):
    """The object that an entry point of the group ``oatbench.backends`` names."""

    priority: int  # among devices of one kind, "auto" prefers the highest

    @abstractmethod
    def devices(self) -> list[Device]:
        """The devices present. Raises BackendUnavailable, saying what is missing, if there are none."""

    @abstractmethod
    def open(self, device: Device) -> Backend:
        """A working backend. Raises BackendUnavailable, saying why, if the device cannot run kernels."""
