"""The plans of an imaging model, and the operators that run them: for one frame, for a series, and for subsets."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

from oatbench.fast.models import ModelPlanner
from oatbench.fast.planner import Purpose, for_series
from oatbench.fast.rays import Rays
from oatbench.methods.elements import Elements, choose_elements, has_modelled_size
from oatbench.methods.physics import Physics
from oatbench.methods.setup import Setup
from oatbench.methods.subsets import Subsets, deal_subsets, measure_response
from oatbench.operators.arrays import Held
from oatbench.operators.host_arrays import HostImages
from oatbench.operators.operator import CallableOperator, Operator
from oatbench.operators.projection import AnyProjection, Projection
from oatbench.operators.weighted import WeightedOperator
from oatbench.sums.plan import CUBIC_CLEARANCE

FEWEST_FRAMES = 4  # that repay an operator of their own


@dataclass
class _Opened:
    """What is on the device. Each is made on first use, and a pickle leaves all behind."""

    single: Operator | None = None
    series: Operator | None = None
    weigh_voxels: Callable[[Held], None] | None = None
    subsets: Subsets | None = None
    subsets_made_for: tuple[int, bool, bool] | None = None  # their number, whether for a series, and if on the host


class ModelOperators:
    """Every operator computes H/gain, with complex data as pairs of real numbers."""

    def __init__(self, setup: Setup, physics: Physics, sir: bool | str) -> None:
        self.physics = physics
        self.elements = Elements()
        sized = has_modelled_size(setup, sir)
        self.job = setup.job(oriented=sized)
        if sized:
            self.elements = choose_elements(setup, self.job, sir, lambda: physics.sampling(setup, lambda _: 1).band)
        self.setup = setup.from_whole_faces() if self.elements.face else setup

        self.projection: AnyProjection
        if setup.is_paper:
            self.projection = physics.paper_projection(setup, self.job, self.elements)
        else:
            self.projection = self._planner().single(physics.nearest_divisor(self.setup), Purpose(setup.backend, True))
        self._opened = _Opened()

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_opened": _Opened()}

    def _planner(self) -> ModelPlanner:
        setup = self.setup
        # The traces are divided by the stretched distance, where the true one is meant.
        paths = setup.speeds.paths(1) if setup.speeds else None
        rays = Rays(paths, self.elements.face)
        return ModelPlanner(self.job, rays, self.elements.size, setup.tolerance, partial(self.physics.sampling, setup))

    @property
    def fast_projection(self) -> Projection:
        assert isinstance(self.projection, Projection)
        return self.projection

    @cached_property
    def series_projection(self) -> Projection:
        """Without tables and, where they are accurate and pay, with coarse traces."""
        setup = self.setup
        medium = setup.acquisition.medium
        # Coarse traces would smear an end of the record, and 1/d near a detector.
        is_clear = self.physics.hears_every_voxel(setup) and setup.near >= max(CUBIC_CLEARANCE, 0.3 / setup.tolerance)
        has_points = self.elements.size is None and self.elements.face is None
        has_tissue = setup.speeds is not None or bool(medium and medium.attenuation)
        has_own_filters = any(stage.per_detector for stage in self.fast_projection.filters)
        # On a GPU they would cost more atomic adds than they save.
        if is_clear and has_points and not (has_tissue or has_own_filters or setup.backend.plans_for_gpu):
            return self._planner().coarse(self.fast_projection)
        return self.fast_projection.without_tables()

    def frames_together(self, total: int, copies: float = 1) -> int:
        """One at a time, unless more are faster. `copies` is as in `Setup.frames_together`."""
        size = self.setup.frames_together(total, copies)
        backend = self.setup.backend
        if self.setup.is_paper or not backend.takes_series or size < FEWEST_FRAMES:
            return 1
        keeps_tables = for_series(self.fast_projection, backend, size).parts[0].plan.tables is not None
        return 1 if keeps_tables else size

    def for_frames(self, size: int) -> Operator:
        """The operator for as many frames at a time as `frames_together` gave."""
        opened = self._opened
        if size == 1:
            opened.single = opened.single or self._open(self.projection)
            return opened.single
        opened.series = opened.series or self._open(self.series_projection)
        return opened.series

    def _open(self, projection: AnyProjection) -> Operator:
        operator = self.setup.backend.operator(projection)
        if self.setup.speeds is None:
            return operator
        # All of a model's operators store their images alike, so they can share the voxels' weights.
        if self._opened.weigh_voxels is None:
            self._opened.weigh_voxels = operator.images.multiplier(self.setup.speeds.at_voxels(2.5))
        return WeightedOperator(operator, self._opened.weigh_voxels)

    def host_images(self) -> HostImages:
        return HostImages(self.setup.grid.shape, self.setup.backend.dtype, self.job.aspect)

    def subsets(self, count: int, size: int, on_host: bool) -> Subsets:
        """Operators whose images are where those of ``for_frames(size)`` are, or else `on_host`.

        The detectors are dealt alike for a frame and for a series.
        """
        opened = self._opened
        in_series = size > 1 and not on_host
        if opened.subsets is None or opened.subsets_made_for != (count, in_series, on_host):
            dealt = deal_subsets(self.fast_projection, count)
            if in_series:
                dealt = [self.series_projection.of_detectors(rows) for rows, _ in dealt]
            operators = [self._open(projection) for _, projection in dealt]
            if on_host:
                operators = [CallableOperator(self.host_images(), each.project, each.backproject) for each in operators]
            response = measure_response(self.physics, operators[0], dealt[0][1].data_shape)
            opened.subsets = Subsets([rows for rows, _ in dealt], operators, response, self.physics.weighting)
            opened.subsets_made_for = (count, in_series, on_host)
        return opened.subsets
