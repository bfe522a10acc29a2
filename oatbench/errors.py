"""The errors that a user can cause and mend. The command line prints them without a traceback."""


class InputError(ValueError):
    """An argument or file is wrong. The message names the cause and the remedy."""


class BackendUnavailable(InputError):
    """The backend or device that was asked for cannot run here."""


class DeviceError(RuntimeError):
    """A device failed during a computation."""


class DeviceMemoryError(DeviceError, MemoryError):
    """Even the smallest batch does not fit on the device."""
