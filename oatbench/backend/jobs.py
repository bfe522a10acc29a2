"""Released backends import these from here. They are defined in `oatbench.sums.jobs`."""

from oatbench.sums.jobs import NEAREST, BackprojectionJob, Job, RadonJob, SpectraJob

__all__ = ["NEAREST", "BackprojectionJob", "Job", "RadonJob", "SpectraJob"]
