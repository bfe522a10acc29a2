"""The public interface. `__init__.py` imports each of these on first use."""

from . import autodiff as autodiff
from .backend.registry import devices as devices
from .errors import BackendUnavailable as BackendUnavailable
from .errors import DeviceError as DeviceError
from .errors import InputError as InputError
from .files.images import load_image as load_image
from .files.images import save_image as save_image
from .filters import bandpass as bandpass
from .filters import deconvolve as deconvolve
from .filters import hilbert as hilbert
from .focusing.sweep import focus as focus
from .geometry import EIR as EIR
from .geometry import Acquisition as Acquisition
from .geometry import Body as Body
from .geometry import Detectors as Detectors
from .geometry import Grid as Grid
from .geometry import Medium as Medium
from .methods.backprojector import Backprojector as Backprojector
from .methods.interpolation_model import InterpolationModel as InterpolationModel
from .methods.kspace import fourier as fourier
from .methods.shortcuts import das as das
from .methods.shortcuts import dmas as dmas
from .methods.shortcuts import fbp as fbp
from .methods.shortcuts import ubp as ubp
from .methods.voxel_model import SphericalVoxelModel as SphericalVoxelModel
from .metrics import compare as compare
from .parallel.devices import get_backend as get_backend
from .parallel.mpi import mpi_backend as mpi_backend
from .scans.opening import open_scan as open_scan
from .scans.scan import Scan as Scan
from .scans.writing import write_ipasc as write_ipasc
from .simulation.phantom import Phantom as Phantom
from .simulation.presets import preset as preset
from .simulation.signals import simulate as simulate
from .solvers.pls import pls as pls
from .unmixing.fit import unmix as unmix
from .unmixing.spectra import haemoglobin as haemoglobin
from .workflow.reconstruction import reconstruct as reconstruct
from .workflow.viewing import plot as plot

__version__: str
