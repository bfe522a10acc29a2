"""Solvers are generators that ask for each projection. So those of many frames can run side by side, and have their
projections made together."""

from collections import defaultdict
from collections.abc import Generator, Sequence
from typing import NamedTuple, TypeVar

from oatbench.operators.arrays import Held
from oatbench.operators.operator import Operator
from oatbench.progress import Tick

Outcome = TypeVar("Outcome")


class Request(NamedTuple):
    operator: Operator
    backwards: bool
    held: Held  # the image to project, or `backwards` the data to backproject
    tick: Tick


Steps = Generator[Request, Held, Outcome]


def run_together(solvers: Sequence[Steps[Outcome]]) -> list[Outcome]:
    """Each turn serves the most common request, so a solver that takes a step again falls in with the others' next."""
    waiting: dict[int, Request] = {}
    outcomes: dict[int, Outcome] = {}

    def advance(index: int, answer: Held) -> None:
        try:
            waiting[index] = solvers[index].send(answer)
        except StopIteration as stop:
            outcomes[index] = stop.value

    for index in range(len(solvers)):
        advance(index, None)
    while waiting:
        alike = defaultdict(list)
        for index in sorted(waiting):
            alike[waiting[index].operator, waiting[index].backwards].append(index)
        served = max(alike.values(), key=len)
        answers = _serve([waiting.pop(index) for index in served])
        for index in served:
            advance(index, answers.pop(0))
    return [outcomes[index] for index in range(len(solvers))]


def _serve(requests: list[Request]) -> list[Held]:
    def tick(done: float) -> None:
        for request in requests:
            request.tick(done / len(requests))

    operator, backwards, *_ = requests[0]
    return (operator.adjoint_each if backwards else operator.forward_each)([request.held for request in requests], tick)
