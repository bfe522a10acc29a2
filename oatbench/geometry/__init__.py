"""Small immutable values that describe a scan and the volume to reconstruct. All units are SI."""

from oatbench.geometry.acquisition import EIR, Acquisition
from oatbench.geometry.body import Body
from oatbench.geometry.detectors import Detectors
from oatbench.geometry.grid import Grid
from oatbench.geometry.medium import Medium

__all__ = ["EIR", "Acquisition", "Body", "Detectors", "Grid", "Medium"]
