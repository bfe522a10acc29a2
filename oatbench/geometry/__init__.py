"""Small immutable values that describe a scan and the volume to reconstruct. All units are SI."""

from oatbench.geometry.acquisition import EIR, Acquisition
from oatbench.geometry.detectors import Detectors
from oatbench.geometry.grid import Grid

__all__ = ["EIR", "Acquisition", "Detectors", "Grid"]
