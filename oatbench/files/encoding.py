"""Text files in the encodings in which editors and spreadsheets save them."""

import codecs
import contextlib
import re
from pathlib import Path

from oatbench.errors import InputError
from oatbench.files.stored import reading

MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}


def read_text(path: Path, if_binary: str) -> str:
    """`if_binary` completes the message for a file that is no text."""
    with reading(path):
        data = path.read_bytes()
    try:
        text = data.decode(_encoding_of(data))
    except UnicodeDecodeError:
        text = data.decode("cp1252", "replace")  # code pages agree on digits, and on the µ of a unit
    text = text.rstrip("\0\x1a")
    if re.search(r"[\x00-\x08]", text):
        raise InputError(f"{path} {if_binary}")
    return text


def printable(text: str) -> str:
    """A file's name may hold bytes that are no UTF-8, which neither HDF5 nor a font takes. They become escapes."""
    with contextlib.suppress(UnicodeEncodeError):
        return text.encode("utf-8", "surrogateescape").decode("utf-8", "backslashreplace")
    return text.encode("utf-8", "backslashreplace").decode("utf-8")


def _encoding_of(data: bytes) -> str:
    for mark, name in MARKS.items():
        if data.startswith(mark):
            return name
    if b"\0" in data[:4]:
        return "utf-16-be" if data[0] == 0 else "utf-16-le"
    return "utf-8"
