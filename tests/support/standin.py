"""The controls of the stand-in for CUDA's driver."""

import ctypes
import gc

import oatbench as ob


def controls():
    library = ctypes.CDLL("libcuda.so.1")
    library.standin_set_free_memory.argtypes = [ctypes.c_int, ctypes.c_longlong]
    library.standin_last_fault.restype = library.standin_executed.restype = ctypes.c_char_p
    return library


def empty_pools():
    gc.collect()
    for device in range(3):
        ob.get_backend("cuda", [device]).executor.call(lambda space, *_: space.pool.trim(0))
