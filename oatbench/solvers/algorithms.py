"""Conjugate gradients and FISTA for ‖u - Hx‖² + μ R(x) + λ TV(x).

Each keeps all that it knows in `state`, a dictionary of arrays and numbers, so that it can be saved and resumed.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from oatbench.checks import Array
from oatbench.solvers import penalties
from oatbench.vectors import add_scaled, dot

State = dict[str, Any]


@dataclass
class Problem:
    """H and u, both scaled to be of order 1. The weights are in the state, as "mu" and "tv"."""

    forward: Callable[[Array], Array]
    adjoint: Callable[[Array], Array]
    data: Array
    nonnegative: bool


class Algorithm(ABC):
    volumes: int  # copies of the image held at the peak

    def __init__(self, problem: Problem, state: State) -> None:
        """A fresh `state` holds "image", "residual" (u - H image), "mu" and "tv"."""
        self.problem, self.state = problem, state

    @abstractmethod
    def step(self) -> float:
        """One iteration. Returns the size of the (proximal) gradient before it, which is zero at the minimum."""

    def penalty(self) -> float:
        image, mu, tv = (self.state[key] for key in ("image", "mu", "tv"))
        return float((mu and mu * penalties.roughness(image)) + (tv and tv * penalties.total_variation(image)))

    def _descent(self, image: Array, residual: Array) -> Array:
        """Minus half the gradient of the quadratic terms."""
        direction = self.problem.adjoint(residual)
        if self.state["mu"]:
            penalties.add_smoothing(direction, -self.state["mu"], image)
        return direction

    def _curvature(self, direction: Array, projection: Array) -> float:
        mu = self.state["mu"]
        return float(dot(projection, projection) + (mu and mu * penalties.roughness(direction)))


class ConjugateGradients(Algorithm):
    volumes = 5

    def step(self) -> float:
        state = self.state
        direction = self._descent(state["image"], state["residual"])
        slope = power = dot(direction, direction)
        if state.get("power"):
            # In exact arithmetic the cross term is zero; keeping it stops rounding from undoing a converged image.
            slope += power / state["power"] * dot(direction, state["direction"])
            add_scaled(direction, power / state["power"], state["direction"])
        state.update(direction=direction, power=power)
        projection = self.problem.forward(direction)
        if curvature := self._curvature(direction, projection):
            add_scaled(state["image"], slope / curvature, direction)
            add_scaled(state["residual"], -slope / curvature, projection)
        return math.sqrt(power)


class Fista(Algorithm):
    """Accelerated proximal gradients (Beck and Teboulle, 2009), restarted when momentum points uphill.

    H is linear, so the residual at the extrapolated point needs no projection, and the curvature along
    each step is known for free. The step size follows that curvature; a step that proves too long is
    taken again, at the cost of one more projection.
    """

    volumes = 11

    def step(self) -> float:
        state = self.state
        image, residual = state["image"], state["residual"]
        if "momentum" not in state:
            dual = np.zeros((3, *image.shape) if state["tv"] else 0, image.dtype)
            state.update(point=image, point_residual=residual, momentum=1.0, lipschitz=0.0, dual=dual)
        point, point_residual = state["point"], state["point_residual"]
        descent = self._descent(point, point_residual)
        if not state["lipschitz"]:
            if not (power := dot(descent, descent)):
                return 0.0
            state["lipschitz"] = self._curvature(descent, self.problem.forward(descent)) / power
        lipschitz = float(state["lipschitz"])
        while True:
            weight = float(state["tv"]) / (2 * lipschitz)
            new = penalties.denoise(point + descent / lipschitz, weight, self.problem.nonnegative, state["dual"])
            new_residual = self.problem.data - self.problem.forward(new)
            move = new - point
            length = dot(move, move)
            # A move at the level of rounding says nothing about curvature.
            noticeable = length > (100 * np.finfo(new.dtype).eps) ** 2 * dot(new, new)
            curvature = self._curvature(move, new_residual - point_residual) / length if noticeable else lipschitz
            if curvature <= 1.25 * lipschitz:
                break
            lipschitz = 1.1 * curvature

        advance = new - image
        momentum = 1.0 if dot(move, advance) < 0 else float(state["momentum"])
        following = (1 + math.sqrt(1 + 4 * momentum**2)) / 2
        push = (momentum - 1) / following
        advance *= push
        advance += new
        state.update(image=new, residual=new_residual, point=advance, momentum=following)
        state.update(point_residual=new_residual + push * (new_residual - residual))
        state.update(lipschitz=max(0.95 * lipschitz, curvature))
        return lipschitz * math.sqrt(length)
