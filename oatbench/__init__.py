"""Fast 3D optoacoustic tomography on CUDA, OpenCL and NumPy. All units are SI.

`__init__.pyi` lists the public interface. Each name is imported on first use, so that the command line starts at once.
"""

import lazy_loader

__version__ = "0.2.0"
__getattr__, __dir__, _names = lazy_loader.attach_stub(__name__, __file__)
__all__ = [name for name in _names if name != "autodiff"]
