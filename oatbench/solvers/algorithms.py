"""Conjugate gradients and FISTA for ‖u - Hx‖² + μ R(x) + λ TV(x).

Each keeps all that it knows in `state`, a dictionary of images, data and numbers, so that it can be resumed.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from oatbench.operators.arrays import Arrays, Held, Images
from oatbench.progress import Tick
from oatbench.solvers.lockstep import Steps

State = dict[str, Any]
IMAGES = ("image", "direction", "point")  # the keys of a state that hold an image; "dual" holds a list of them
DATA = ("residual", "point_residual")
TV_STEPS = 6


def in_subsets(state: State) -> bool:
    """Whether the state is that of `OrderedSubsets`."""
    return "estimate" in state


@dataclass
class Problem:
    """H and u, both scaled to be of order 1. The weights are in the state, as "mu" and "tv"."""

    images: Images
    rows: Arrays  # the arithmetic on data
    forward: Callable[[Held], Steps[Held]]
    adjoint: Callable[[Held], Steps[Held]]
    begin_pass: Callable[[], Tick]  # for one projection and backprojection in parts
    data: Held
    nonnegative: bool


class Algorithm(ABC):
    copies: tuple[int, int]  # of the image and of the data, held at the peak

    def __init__(self, problem: Problem, state: State) -> None:
        """A fresh `state` holds "image", "residual" (u - H image), "mu" and "tv"."""
        self.problem = problem
        self.images = problem.images
        self.rows = problem.rows
        self.state = state

    @abstractmethod
    def step(self) -> Steps[float]:
        """One iteration. Returns the size of the (proximal) gradient before it, which is zero at the minimum."""

    def penalty(self) -> float:
        state = self.state
        total = 0.0
        if state["mu"]:
            total += state["mu"] * self.images.roughness(state["image"])
        if state["tv"]:
            total += state["tv"] * self.images.total_variation(state["image"])
        return float(total)

    def _descent(self, image: Held, residual: Held) -> Steps[Held]:
        """Minus half the gradient of the quadratic terms."""
        direction = yield from self.problem.adjoint(residual)
        if self.state["mu"]:
            self.images.add_smoothing(direction, -self.state["mu"], image)
        return direction

    def _curvature(self, direction: Held, projection: Held) -> float:
        """Half the second derivative of the quadratic terms along `direction`, whose `projection` is H direction."""
        curvature = self.rows.dot(projection, projection)
        if self.state["mu"]:
            curvature += self.state["mu"] * self.images.roughness(direction)
        return float(curvature)

    def _denoise(self, image: Held, weight: float, steps: int = TV_STEPS) -> Held:
        """The proximal map argmin ½‖x - image‖² + weight · TV(x), optionally over x ≥ 0. It may change `image`.

        Takes a few projected gradient steps on the dual. That is kept in the state, so the steps of
        successive calls add up and the map becomes exact as the solver settles.
        """
        images = self.images
        dual = self.state["dual"]
        nonnegative = self.problem.nonnegative
        if not weight:
            if nonnegative:
                images.clip_negative(image)
            return image
        # The dual gradient's Lipschitz constant is under 4 for each axis that has differences.
        wide_axes = max(1, sum(length > 1 for length in images.shape))
        rate = 1.9 / (4 * wide_axes * weight)
        result = images.zeros()
        for _ in range(steps):
            images.from_dual(result, image, weight, dual, nonnegative)
            images.step_dual(dual, rate, result)
        images.from_dual(result, image, weight, dual, nonnegative)
        return result


class ConjugateGradients(Algorithm):
    copies = 5, 3

    def step(self) -> Steps[float]:
        state = self.state
        images = self.images
        direction = yield from self._descent(state["image"], state["residual"])
        power = images.dot(direction, direction)
        slope = power
        if state.get("power"):
            beta = power / state["power"]  # how much of the last direction is kept (Fletcher and Reeves)
            # In exact arithmetic the cross term is zero; keeping it stops rounding from undoing a converged image.
            slope += beta * images.dot(direction, state["direction"])
            images.plus(direction, beta, state["direction"], in_place=True)
        state.update(direction=direction, power=power)
        projection = yield from self.problem.forward(direction)
        curvature = self._curvature(direction, projection)
        if curvature:
            images.plus(state["image"], slope / curvature, direction, in_place=True)
            self.rows.plus(state["residual"], -slope / curvature, projection, in_place=True)
        return math.sqrt(power)


class Fista(Algorithm):
    """Accelerated proximal gradients (Beck and Teboulle, 2009), restarted when momentum points uphill.

    H is linear, so the residual at the extrapolated point needs no projection, and the curvature along
    each step is known for free. The step size follows that curvature; a step that proves too long is
    taken again, at the cost of one more projection.
    """

    copies = 11, 6

    def step(self) -> Steps[float]:
        state = self.state
        images = self.images
        image = state["image"]
        residual = state["residual"]
        if "momentum" not in state:
            dual = state.get("dual") or [images.zeros() for _ in range(3 if state["tv"] else 0)]
            state.update(point=image, point_residual=residual, momentum=1.0, lipschitz=0.0, dual=dual)
        point = state["point"]
        point_residual = state["point_residual"]
        descent = yield from self._descent(point, point_residual)
        if not state["lipschitz"]:
            power = images.dot(descent, descent)
            if not power:
                return 0.0
            state["lipschitz"] = self._curvature(descent, (yield from self.problem.forward(descent))) / power
        lipschitz = float(state["lipschitz"])
        while True:
            new = images.plus(point, 1 / lipschitz, descent)
            new = self._denoise(new, float(state["tv"]) / (2 * lipschitz))
            new_residual = self.rows.plus(self.problem.data, -1, (yield from self.problem.forward(new)))
            move = images.plus(new, -1, point)
            length = images.dot(move, move)
            # A move at the level of rounding says nothing about curvature.
            noticeable = length > (100 * np.finfo(images.dtype).eps) ** 2 * images.dot(new, new)
            curvature = lipschitz
            if noticeable:
                curvature = self._curvature(move, self.rows.plus(new_residual, -1, point_residual)) / length
            if curvature <= 1.25 * lipschitz:
                break
            lipschitz = 1.1 * curvature

        advance = images.plus(new, -1, image)
        points_uphill = images.dot(move, advance) < 0
        momentum = 1.0 if points_uphill else float(state["momentum"])
        following = (1 + math.sqrt(1 + 4 * momentum**2)) / 2
        push = (momentum - 1) / following
        state.update(image=new, residual=new_residual, point=images.plus(new, push, advance), momentum=following)
        state.update(point_residual=self.rows.plus(new_residual, push, self.rows.plus(new_residual, -1, residual)))
        state.update(lipschitz=max(0.95 * lipschitz, curvature))
        return lipschitz * math.sqrt(length)
