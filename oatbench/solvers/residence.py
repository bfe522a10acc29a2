"""Decides where a solver's images live, and applies a model to them there."""

import contextlib
import copy
from typing import Any

from oatbench.backend import Plan, Sink, Source, Tick
from oatbench.backend.device import DeviceBackend
from oatbench.backend.runtime import OutOfMemory
from oatbench.backend.volumes import DeviceVolumes, Volume, Volumes
from oatbench.checks import Array
from oatbench.fast.planner import Part
from oatbench.methods.model import Model
from oatbench.methods.setup import Progress, ticker
from oatbench.solvers.host_volumes import HostVolumes


class _ResidentProjector:
    def __init__(self, volumes: DeviceVolumes, plan: Plan) -> None:
        self.volumes, self.plan = volumes, plan

    def gather(self, source: Source, tick: Tick) -> Volume:
        return self.volumes.gather(self.plan, source, tick)

    def spread(self, image: Volume, sink: Sink, tick: Tick) -> Array:
        return self.volumes.spread(self.plan, image, sink, tick)


def _only_part(model: Model) -> Part | None:
    """The plan that is all of the model's sum, if there is one."""
    methods = [getattr(method, "__func__", None) for method in (model.forward, model.adjoint)]
    if model.kernel != "fast" or methods != [Model.forward, Model.adjoint]:
        return None
    projector = model._projector
    return projector.parts[0] if len(projector.parts) == 1 and not projector.near else None


class Residence:
    """`count` images, on the model's device if it is a single one with room for them, and else on the host.

    They leave the device only for a model that does part of its sum on the host, or whose methods a user has replaced.
    """

    def __init__(self, model: Model, count: int) -> None:
        self.model, part = model, _only_part(model)
        self.volumes: Volumes = HostVolumes(model.grid.shape, model.backend.dtype)
        self.resident: Any = None  # the model, with a projector that takes and gives the device's volumes
        if isinstance(model.backend, DeviceBackend):
            with contextlib.suppress(OutOfMemory):
                self.volumes = DeviceVolumes(model.backend, model.grid.shape, part.axes if part else (0, 1, 2), count)
        if part and isinstance(self.volumes, DeviceVolumes):
            self.resident = copy.copy(model)
            self.resident._projector = _ResidentProjector(self.volumes, part.plan)

    def forward(self, image: Volume, progress: Progress | None) -> Array:
        if self.resident is None:
            return self.model.forward(self.volumes.get(image), progress=progress)
        projection: Array = self.resident._forward(image, ticker(progress, self.model.data_shape[0]))
        return projection

    def adjoint(self, data: Array, progress: Progress | None) -> Volume:
        if self.resident is None:
            return self.volumes.put(self.model.adjoint(data, progress=progress))
        return self.resident._adjoint(data, ticker(progress, self.model.data_shape[0]))
