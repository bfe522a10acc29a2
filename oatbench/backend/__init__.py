"""The contract between methods and backends. A backend imports from here and from `oatbench.geometry`."""

from oatbench.backend.contract import Backend, Device, Provider, Sink, Source, Tick, no_tick
from oatbench.backend.jobs import BackprojectionJob, RadonJob, SpectraJob
from oatbench.backend.plan import Plan, Tables

__all__ = [
    "Backend",
    "BackprojectionJob",
    "Device",
    "Plan",
    "Provider",
    "RadonJob",
    "Sink",
    "Source",
    "SpectraJob",
    "Tables",
    "Tick",
    "no_tick",
]
