"""TIFF stacks, as [page, row, column]. A hyperstack has its own axes in place of the page."""

import math
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from oatbench.checks import Array
from oatbench.errors import InputError
from oatbench.files.container import Container
from oatbench.files.stored import Index, Stored, stacked

MARKS = (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")  # of both byte orders, and of BigTIFF


def detect(path: Path, head: bytes) -> bool:
    return head.startswith(MARKS)


def open(path: Path) -> Container:
    return _TiffContainer(path)


class _TiffContainer(Container):
    def __init__(self, path: Path) -> None:
        import tifffile

        self._file = tifffile.TiffFile(path)
        try:
            _refuse_if_cut(path, self._file)
            arrays = [_series(path, str(number), series) for number, series in enumerate(self._file.series)]
        except BaseException:
            self.close()
            raise
        if len(arrays) > 1 and len({stored.shape for stored in arrays}) == 1:  # pages that were added one by one
            arrays = [stacked(path, "", arrays, (len(arrays),))]
        super().__init__(path, [replace(arrays[0], key="")] if len(arrays) == 1 else arrays)

    def close(self) -> None:
        self._file.close()


def _refuse_if_cut(path: Path, file: Any) -> None:
    """tifffile reads as many pages as it finds, which would pass for a shorter scan."""
    form = file.tiff
    file.filehandle.seek(file.pages.next_page_offset)
    link_after_last = file.filehandle.read(form.offsetsize)
    stated = file.imagej_metadata.get("images", 0) if file.is_imagej else 0
    found = sum(series.size // series.keyframe.size for series in file.series)
    if link_after_last != bytes(form.offsetsize) or found < stated:
        raise InputError(f"cannot read {path}: it is truncated or damaged; copy or export it again")


def _series(path: Path, key: str, series: Any) -> Stored:
    first = series.keyframe
    is_colour = first.photometric.name in ("RGB", "YCBCR") and series.shape[-1] in (3, 4)
    if is_colour:
        raise InputError(f"{path} is a colour picture; save the signals as grey values of 16 or 32 bits")
    dtype = series.dtype
    if series.dataoffset is not None:  # uncompressed, and in one piece
        on_disk = np.dtype(series.parent.byteorder + dtype.char)

        def fetch(index: Index) -> Array:
            return np.asarray(np.memmap(path, on_disk, "r", series.dataoffset, series.shape)[index])

        return Stored(path, key, series.shape, dtype, fetch)

    def page_at(number: int) -> Stored:
        return Stored(path, key, first.shape, dtype, lambda index: _decoded(path, series[number])[index])

    leading = series.shape[: len(series.shape) - len(first.shape)]
    return stacked(path, key, [page_at(number) for number in range(math.prod(leading))], leading)


def _decoded(path: Path, page: Any) -> Array:
    import tifffile

    needs_codec = page.compression not in tifffile.TIFF.DECOMPRESSORS
    if not needs_codec:
        return np.asarray(page.asarray())
    from PIL import Image  # it has LZW, for which tifffile needs a large package

    with Image.open(path) as image:
        image.seek(page.index)
        return np.asarray(image).astype(page.dtype)
