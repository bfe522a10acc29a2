"""One run of a solver: its scaled problem, its history, and its state on the way to and from a checkpoint."""

import logging
import math
import time
from pathlib import Path
from typing import NamedTuple

import numpy as np

from oatbench import checks
from oatbench.checks import Array
from oatbench.errors import InputError
from oatbench.methods.model import Model
from oatbench.methods.subsets import Subsets
from oatbench.operators.arrays import Held
from oatbench.operators.operator import Operator
from oatbench.operators.split_data import SplitData
from oatbench.progress import Progress, Tick, no_tick, ticker
from oatbench.solvers.algorithms import DATA, IMAGES, State, in_subsets
from oatbench.solvers.lockstep import Request, Steps
from oatbench.vectors import real_rows

log = logging.getLogger("oatbench")


def result_of(state: State) -> State:
    """What is kept of a state once its solver cannot go on with it."""
    return {key: state[key] for key in ("image", "mu", "tv", "first_gradient") if key in state}


class Iteration(NamedTuple):
    """The record of one iteration.

    A pass in subsets has no gradient, and takes each subset's misfit when it meets it. The last record is exact.
    """

    iteration: int  # from 1
    objective: float  # ‖u - Hx‖² + μ R(x) + λ TV(x)
    residual: float  # ‖u - Hx‖ / ‖u‖
    gradient: float  # its size before this iteration, relative to that before the first
    operator_calls: int  # projections and backprojections so far
    seconds: float  # so far


class Run:
    """H, the data and the image are scaled to be of order 1, so that float32 cannot overflow."""

    def __init__(
        self,
        model: Model,
        operator: Operator,
        scaled: Array,
        data_unit: float,
        iterations: int,
        progress: Progress | None,
        subsets: Subsets | None,
    ) -> None:
        self.model = model
        self.operator = operator
        self.images = operator.images
        self.rows = operator.data
        self.iterations = iterations
        self.progress = progress

        self.data_unit = data_unit
        self.image_unit = self.data_unit / model.gain
        self.data = self.rows.put(scaled)
        self.data_norm = math.sqrt(self.rows.dot(self.data, self.data)) or 1.0
        self.subsets: SplitData | None = None
        self.shares: Held = None  # the data again, as each subset holds its rows
        if subsets:
            self.subsets = SplitData([each.data for each in subsets.operators], subsets.rows)
            self.shares = self.subsets.put(scaled)

        self.history: list[Iteration] = []
        self.calls = 0
        self.began = time.monotonic()

    def _ticker(self, done: float, part: float) -> Tick:
        """For the `part` of an iteration that follows `done` of it."""
        progress = self.progress
        if progress is None:
            return no_tick
        before = len(self.history) + done

        def report(fraction: float) -> None:
            progress(min((before + fraction * part) / max(self.iterations, 1), 1))

        return ticker(report, 2 * part * self.model.data_shape[0])

    def forward(self, image: Held) -> Steps[Held]:
        self.calls += 1
        return (yield Request(self.operator, False, image, self._ticker(0.5, 0.5)))

    def adjoint(self, data: Held) -> Steps[Held]:
        self.calls += 1
        return (yield Request(self.operator, True, data, self._ticker(0, 0.5)))

    def begin_pass(self) -> Tick:
        self.calls += 2
        return self._ticker(0, 1)

    def residual(self, image: Held) -> Steps[Held]:
        return self.rows.plus(self.data, -1, (yield from self.forward(image)))

    def begin(self, start: Array | None, mu: float, tv: float, relative: bool) -> Steps[State]:
        model = self.model
        data = self.data
        image = self.images.zeros() if start is None else self.images.put(start / self.image_unit)
        residual = self.rows.plus(data, 0, data) if start is None else (yield from self.residual(image))
        if relative:
            if mu:
                mu *= (model.norm() / model.gain) ** 2
            if tv:
                gradient = yield from self.adjoint(data)
                tv *= checks.peak(self.images.get(gradient))
        else:
            mu = mu / model.gain**2
            tv = tv / (model.gain * self.data_unit)
        if max(mu, tv) > 1e15:
            raise InputError("the penalty outweighs the data by over 1e15; give mu or tv relative to the model instead")
        return {"image": image, "residual": residual, "mu": mu, "tv": tv}

    def _agree(self, residual: Held, other: Held) -> bool:
        apart = self.rows.plus(residual, -1, other)
        return self.rows.dot(apart, apart) < (1e-3 * self.data_norm) ** 2

    def could_reach(self, state: State, mu: float, tv: float, relative: bool, nonnegative: bool) -> Steps[bool]:
        """Whether a stored state belongs to this problem: its image has its residual, and its weights are these."""
        image = state["image"]
        residual = state["residual"]
        fista = bool(tv or nonnegative)
        model = self.model
        found = (image.shape, residual.shape, residual.dtype, "momentum" in state)
        if found != (model.grid.shape, model.data_shape, model.data_dtype, fista):
            return False
        own = yield from self.begin(image.astype(float) * self.image_unit, mu, tv, relative)
        same_residual = self._agree(own["residual"], self.rows.put(real_rows(residual)))
        same_weights = all(math.isclose(own[key], state[key], rel_tol=1e-3) for key in ("mu", "tv"))
        same_constraint = not fista or bool(image.min() >= 0) == bool(nonnegative)
        return same_residual and same_weights and same_constraint

    def resume(self, state: State, path: Path) -> State:
        rows = state.pop("history").tolist()
        self.history = [Iteration(int(n), a, b, c, int(calls), seconds) for n, a, b, c, calls, seconds in rows]
        if len(rows) > self.iterations:
            raise InputError(f"the checkpoint {path} is past iteration {self.iterations}; ask for more, or delete it")
        self.calls = self.history[-1].operator_calls
        self.began = self.began - self.history[-1].seconds
        log.info("resuming after iteration %d from %s", len(rows), path)
        for key in state.keys() & IMAGES:
            state[key] = self.images.put(state[key])
        for key in state.keys() & DATA:
            state[key] = self.rows.put(real_rows(state[key]).astype(self.images.dtype))
        if in_subsets(state) and self.subsets:
            state["estimate"] = self.subsets.put(state["estimate"].astype(self.images.dtype))
        if "dual" in state:
            state["dual"] = [self.images.put(component) for component in state["dual"]]
        return state

    def continued(self, state: State) -> Steps[State]:
        """A resumed state, fit to take steps from. The solver starts again from its image if that is all that was
        kept, or if another kind of device made it, with a plan whose residual differs."""
        if in_subsets(state):
            return state
        residual = yield from self.residual(state["image"])
        if "residual" in state and self._agree(residual, state["residual"]):
            self.calls -= 1
            return state
        return result_of(state) | {"residual": residual}

    def export(self, state: State) -> State:
        """The state as `resume` takes it: arrays and numbers. All ranks must call it."""
        arrays = {key: self.images.get(state[key]) for key in IMAGES if key in state}
        arrays |= {key: self.rows.get(state[key]) for key in DATA if key in state}
        if in_subsets(state) and self.subsets:
            arrays["estimate"] = self.subsets.get(state["estimate"])
        if "dual" in state:
            arrays["dual"] = np.empty((3, *self.images.shape) if state["dual"] else 0, self.images.dtype)
            for axis, component in enumerate(state["dual"]):
                arrays["dual"][axis] = self.images.get(component)
        return {**state, **arrays, "history": np.array(self.history)}

    def record(self, state: State, gradient: float, penalty: float) -> Iteration:
        misfit = self.rows.dot(state["residual"], state["residual"]) if "residual" in state else state["misfit"]
        if not math.isnan(gradient):
            first = state.setdefault("first_gradient", gradient)
            gradient = gradient / first if first else 0.0
        record = Iteration(
            iteration=len(self.history) + 1,
            objective=(misfit + penalty) * self.data_unit**2,
            residual=math.sqrt(misfit) / self.data_norm,
            gradient=gradient,
            operator_calls=self.calls,
            seconds=time.monotonic() - self.began,
        )
        self.history.append(record)
        return record
