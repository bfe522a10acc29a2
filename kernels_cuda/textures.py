"""Texture objects, which PyCUDA does not wrap, through the driver's C interface."""

import contextlib
import ctypes
from typing import Any

from pycuda import driver

from kernels_cuda.calls import call
from oatbench.checks import Array
from oatbench.errors import InputError

# From cuda.h.
RESOURCE_ARRAY = 0
ADDRESS_BORDER = 3
FILTER_POINT = 0
NORMALIZED_COORDINATES = 2


class ResourceDescription(ctypes.Structure):
    _fields_ = [
        ("type", ctypes.c_int),
        ("array", ctypes.c_void_p),
        ("rest", ctypes.c_int * 30),
        ("flags", ctypes.c_uint),
    ]


class TextureDescription(ctypes.Structure):
    _fields_ = [
        ("address_mode", ctypes.c_int * 3),
        ("filter_mode", ctypes.c_int),
        ("flags", ctypes.c_uint),
        ("rest", ctypes.c_int * 21),  # anisotropy, mipmaps, border colour and reserved: all zero
    ]


def _check_size(shape: tuple[int, ...]) -> None:
    device = driver.Context.get_device()
    names = ("DEPTH", "HEIGHT", "WIDTH")[-len(shape) :]
    attributes = [getattr(driver.device_attribute, f"MAXIMUM_TEXTURE{len(shape)}D_{name}") for name in names]
    limits = tuple(device.get_attribute(attribute) for attribute in attributes)
    if any(n > limit for n, limit in zip(shape, limits, strict=True)):
        raise InputError(f"an array of shape {shape} is past this GPU's texture limit of {limits}; use the fast kernel")


class Texture:
    """A 2D or 3D float32 array, read texel by texel, with a border of zeros."""

    def __init__(self, values: Array) -> None:
        _check_size(values.shape)
        solid = values.ndim == 3
        layout = driver.ArrayDescriptor3D() if solid else driver.ArrayDescriptor()
        copy = driver.Memcpy3D() if solid else driver.Memcpy2D()
        layout.format = driver.array_format.FLOAT
        layout.num_channels = 1
        layout.height, layout.width = values.shape[-2:]
        copy.height = layout.height
        copy.width_in_bytes = 4 * layout.width
        copy.src_pitch = 4 * layout.width
        if solid:
            layout.depth = len(values)
            layout.flags = 0
            copy.depth = len(values)
            copy.src_height = layout.height
        self.array: Any = driver.Array(layout)
        self.handle = ctypes.c_uint64()
        try:
            copy.set_src_host(values)
            copy.set_dst_array(self.array)
            copy() if solid else copy(aligned=True)
            self._create_object()
        except BaseException:
            self.array.free()
            raise

    def _create_object(self) -> None:
        resource = ResourceDescription(RESOURCE_ARRAY, self.array.handle)
        sampling = TextureDescription((ADDRESS_BORDER,) * 3, FILTER_POINT, NORMALIZED_COORDINATES)
        call("cuTexObjectCreate", *map(ctypes.byref, (self.handle, resource, sampling)), None)

    def free(self) -> None:
        with contextlib.suppress(driver.Error):  # as in a context that has failed
            call("cuTexObjectDestroy", self.handle)
        self.array.free()
