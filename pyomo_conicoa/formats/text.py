"""The one place where input is read, unpacked and decoded, and where its size is limited."""

from __future__ import annotations

import codecs
import gzip
import io
import os
import re
import zlib
from itertools import islice
from pathlib import Path
from typing import TypeAlias

from ..errors import InputError

FilePath: TypeAlias = str | os.PathLike[str]

MAX_BYTES = 2**30  # of a file, once unpacked
MAX_SIZE = 10**7  # variables, rows, cones or matrix entries that a file may declare

_CHUNK = 2**20
_COMMENT = re.compile(r"#[^\n]*")
_MARKS = (  # UTF-32's little-endian mark begins with UTF-16's, so it comes first
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_OTHER_PACKINGS = {b"PK\3\4": "zip", b"BZh": "bzip2", b"\xfd7zXZ": "xz", b"(\xb5/\xfd": "zstd"}


def read_bytes(path: FilePath) -> bytes:
    """The content of a file, unpacked if it is gzipped, whatever its name."""
    try:
        with Path(path).open("rb") as stream:
            return unpack(_drain(stream, str(path)), str(path))
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror or error}") from None


def unpack(data: bytes, name: str) -> bytes:
    for magic, packing in _OTHER_PACKINGS.items():
        if data.startswith(magic):
            raise InputError(f"{name}: is packed with {packing}; unpack it, or use gzip")
    if not data.startswith(b"\x1f\x8b"):
        return data
    try:
        return _drain(gzip.GzipFile(fileobj=io.BytesIO(data)), name)
    except (OSError, EOFError, zlib.error) as error:
        raise InputError(f"{name}: the gzip data is damaged or cut short ({error})") from None


def _drain(stream: io.BufferedIOBase, name: str) -> bytes:
    content = io.BytesIO()
    while chunk := stream.read(_CHUNK):
        content.write(chunk)
        if content.tell() > MAX_BYTES:
            raise InputError(f"{name}: is larger than the limit of {MAX_BYTES:,} bytes")
    return content.getvalue()


def decode(data: bytes) -> str:
    """Text with plain line ends. Both formats are ASCII, so only comments and names can suffer."""
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), None)
    if encoding is None and b"\0" in data[:2]:
        encoding = "utf-16-be" if data[0] == 0 else "utf-16-le"
    try:
        text = data.decode(encoding or "utf-8")
    except UnicodeDecodeError:
        text = data.decode(encoding or "cp1252", errors="replace")
    text = text.lstrip("\ufeff").rstrip("\x1a\0")
    return text.replace("\r\n", "\n").replace("\r", "\n")


def quoted(text: str) -> str:
    """A piece of a file, short and printable, for a message."""
    text = " ".join(text.split())
    return repr(text if len(text) <= 40 else text[:37] + "...")


def over_limit(what: str, size: int) -> str:
    shown = f"{size:,}" if size < 10**30 else "over 10^30"
    return f"{shown} {what} are more than the limit of {MAX_SIZE:,}"


class Lines:
    """The lines of a file that hold more than a comment."""

    def __init__(self, data: bytes, name: str) -> None:
        self.name = name
        self._text = _COMMENT.sub("", decode(data))
        self.items: list[str] = list(filter(str.strip, self._text.split("\n")))
        if not self.items:
            raise InputError(f"{name}: the file is empty")

    def error(self, index: int, message: str) -> InputError:
        """An error at `items[index]`, or at the last line if the file ends before that."""
        numbers = (k for k, line in enumerate(self._text.split("\n"), 1) if line.strip())
        number = next(islice(numbers, min(index, len(self.items) - 1), None))
        return InputError(f"{self.name}, line {number}: {message}")
