"""The contract between methods and backends, with the types that it speaks of."""

from oatbench.backend.contract import Backend, Device, Provider
from oatbench.operators.operator import Operator
from oatbench.operators.projection import PaperProjection, Projection
from oatbench.progress import Tick, no_tick
from oatbench.sums.jobs import BackprojectionJob, RadonJob, SpectraJob
from oatbench.sums.plan import Plan, Sink, Source, Tables

__all__ = [
    "Backend",
    "BackprojectionJob",
    "Device",
    "Operator",
    "PaperProjection",
    "Plan",
    "Projection",
    "Provider",
    "RadonJob",
    "Sink",
    "Source",
    "SpectraJob",
    "Tables",
    "Tick",
    "no_tick",
]
