"""Released backends import these from here. They are defined in `oatbench.sums.paths`."""

from oatbench.sums.paths import Flat, Paths, Round, Spline

__all__ = ["Flat", "Paths", "Round", "Spline"]
