"""One backend made of several, each with a share of the detectors. They may be in one process or in many."""

import contextlib
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import TypeVar

import numpy as np

from oatbench.backend.contract import ABILITIES, Backend
from oatbench.checks import Array
from oatbench.operators import stages
from oatbench.operators.arrays import Arrays, Held
from oatbench.operators.host_arrays import HostImages
from oatbench.operators.operator import Operator
from oatbench.operators.projection import AnyProjection
from oatbench.operators.split_data import SplitData
from oatbench.operators.stages import Stage
from oatbench.parallel.team import Team
from oatbench.parallel.threads import together
from oatbench.progress import Tick, scaled
from oatbench.vectors import stack_rows

Result = TypeVar("Result")


class DeviceSplit(Backend):
    """`parts` are this process's backends, and `shares` their shares. Every process of the `team` has the same."""

    def __init__(self, parts: Sequence[Backend], shares: Sequence[float], team: Team | None = None) -> None:
        self.parts = parts
        self.shares = shares
        self.team = team or Team()
        self.devices = tuple(device for part in parts for device in part.devices)
        self.dtype = parts[0].dtype
        self.leads = self.team.rank == 0
        # All parts run pieces of one plan, which may therefore use only what all of them can do.
        for name in ABILITIES:
            setattr(self, name, self._all_have(name))
        lanes = [part.vectors.lanes if part.vectors else 0 for part in parts]
        are_alike = [self.team.on_all(set(lanes) == {count}) for count in (0, 8, 16)]
        self.vectors = parts[0].vectors if any(are_alike) else None
        self.takes_cubic &= any(are_alike)  # a CPU takes them only in a series
        self._all_gpus = self._all_have("plans_for_gpu")

    def _all_have(self, flag: str) -> bool:
        return self.team.on_all(all(getattr(part, flag) for part in self.parts))

    @property
    def plans_for_gpu(self) -> bool:
        return self._all_gpus

    def operator(self, projection: AnyProjection) -> Operator:
        return SplitOperator(self, projection)

    def collectively(self, question: Callable[[], bool]) -> bool:
        return self.team.on_any(self.leads and question())

    def close(self) -> None:
        for part in self.parts:
            part.close()


class TeamData(SplitData):
    """Each process holds only the rows of its own parts."""

    def __init__(self, parts: Sequence[Arrays], rows: Sequence[Array], team: Team) -> None:
        super().__init__(parts, rows)
        self.team = team

    def joined(self, blocks: list[Array]) -> Array:
        everyones = self.team.exchange(list(zip(self.rows, blocks, strict=True)))
        return stack_rows(sum(len(rows) for rows, _ in everyones), everyones)

    def dot(self, x: Held, y: Held) -> float:
        # Every process adds the same numbers in the same order, so that all take the same branches afterwards.
        terms = np.zeros(self.team.size)
        terms[self.team.rank] = super().dot(x, y)
        return float(self.team.add_up(terms).sum())


class SplitOperator(Operator):
    """Each share of the data stays with its device. Partial images are summed in the devices' order.

    In one process the images live on the first device, and go to and from the others by way of the host. In a team of
    several they live on each host, where the team can add them up.
    """

    def __init__(self, split: DeviceSplit, projection: AnyProjection) -> None:
        self.team = split.team
        count = len(split.parts)
        dealt = projection.deal([*split.shares] * self.team.size)
        own_shares: Sequence[tuple[Array, AnyProjection]] = dealt[self.team.rank * count :][:count]

        self.parts: list[Operator] = []
        own_rows = []
        for backend, (rows, share) in zip(split.parts, own_shares, strict=True):
            if len(rows):
                self.parts.append(backend.operator(share))
                own_rows.append(rows)
        self.data: TeamData = TeamData([part.data for part in self.parts], own_rows, self.team)
        # This process's progress stands for that of the whole team.
        self._tick_factor = projection.data_shape[0] / max(sum(map(len, own_rows)), 1)

        first_has_detectors = len(own_shares[0][0]) > 0
        if self.team.size > 1:
            self.images = HostImages(projection.shape, split.dtype, projection.aspect)
        elif first_has_detectors:
            self.images = self.parts[0].images
        else:  # the first device holds them all the same, so that the operators of subsets can share images
            self.images = split.parts[0].operator(projection).images

    def _on_each(self, work: Callable[[int, Operator, Tick], Result], tick: Tick) -> list[Result]:
        tasks = [partial(work, index, part) for index, part in enumerate(self.parts)]
        return together(tasks, scaled(tick, self._tick_factor))

    def _holds_images(self, part: Operator) -> bool:
        return part.images is self.images

    def forward_each(self, images: Sequence[Held], tick: Tick) -> list[Held]:
        on_host = [self.images.get(image) for image in images]

        def work(index: int, part: Operator, tick: Tick) -> list[Held]:
            own = images if self._holds_images(part) else [part.images.put(image) for image in on_host]
            return part.forward_each(own, tick)

        by_part = self._on_each(work, tick)
        return [[frames[index] for frames in by_part] for index in range(len(images))]

    def project_each(self, images: Sequence[Array], tick: Tick) -> Iterator[Array]:
        by_part = self._on_each(lambda _, part, tick: list(part.project_each(images, tick)), tick)
        return (self.data.joined([frames[index] for frames in by_part]) for index in range(len(images)))

    def adjoint_each(self, frames: Sequence[Held], tick: Tick, first: Sequence[Stage] = ()) -> list[Held]:
        def work(index: int, part: Operator, tick: Tick) -> list[Held]:
            own_first = stages.taken(first, self.data.rows[index])
            images = part.adjoint_each([data[index] for data in frames], tick, own_first)
            return images if self._holds_images(part) else [part.images.finish(image) for image in images]

        by_part = self._on_each(work, tick)
        return [self._summed([images[index] for images in by_part]) for index in range(len(frames))]

    def _summed(self, partial_images: list[Held]) -> Held:
        held = (
            image if self._holds_images(part) else self.images.put(image)
            for part, image in zip(self.parts, partial_images, strict=True)
        )
        total = next(held) if self.parts else self.images.zeros()
        for image in held:
            self.images.plus(total, 1, image, in_place=True)
        return self.team.add_up(total)

    def filtered(self, data: Held, filters: Sequence[Stage]) -> Held:
        return [part.filtered(own, filters) for part, own in zip(self.parts, data, strict=True)]

    @contextlib.contextmanager
    def reserve(self, images: int, data: int) -> Iterator[bool]:
        with contextlib.ExitStack() as reserved:
            fits = True
            for part in self.parts:
                resident = images if self._holds_images(part) else 0
                fits = fits and reserved.enter_context(part.reserve(resident + 1, data))
            yield self.team.on_all(fits)
