"""The numbers and strings of R's serialisation, in its binary form and in its ASCII form."""

import io
import re
import struct
from abc import ABC, abstractmethod

import numpy as np

from bayescr._typing import Array

INTEGER_NA = -(2**31)
# A signalling NaN, of which NumPy would warn in every sum.
_DOUBLE_NA = 0x7FF00000000007A2
_ESCAPE = re.compile(rb"\\([0-7]{1,3}|.)")
_ESCAPED = dict(zip(b"ntvbrfa", b"\n\t\v\b\r\f\a", strict=True))


class Stream(ABC):
    """Reads items from the front of some bytes. A damaged file raises `ValueError`."""

    def __init__(self, content: bytes, start: int) -> None:
        self.file = io.BytesIO(content)
        self.file.seek(start)
        self.size = len(content)

    def check_room(self, count: int) -> None:
        """Refuse a count of items that the rest of the file is too short to hold."""
        if not 0 <= count <= self.size - self.file.tell():
            raise ValueError("it ends too soon")

    @abstractmethod
    def integer(self) -> int:
        """Read one integer."""

    @abstractmethod
    def integers(self, count: int) -> Array:
        """Read integers, in which `INTEGER_NA` stands for NA."""

    @abstractmethod
    def doubles(self, count: int) -> Array:
        """Read doubles."""

    @abstractmethod
    def string(self, length: int) -> bytes:
        """Read the bytes of one string."""

    @abstractmethod
    def skip_raw(self, count: int) -> None:
        """Pass over the bytes of a raw vector."""


class BinaryStream(Stream):
    """Integers of 4 bytes and doubles of 8. `order` is ">" for XDR, and "<" for little-endian."""

    def __init__(self, content: bytes, start: int, order: str) -> None:
        super().__init__(content, start)
        self.order = order
        self.unpack = struct.Struct(f"{order}i").unpack

    def integer(self) -> int:
        """Read one integer."""
        return self.unpack(self.string(4))[0]

    def integers(self, count: int) -> Array:
        """Read integers."""
        return np.frombuffer(self.string(4 * count), f"{self.order}i4")

    def doubles(self, count: int) -> Array:
        """Read doubles. Other NaNs keep every bit, as the class integer64 stores integers so."""
        bits = np.frombuffer(self.string(8 * count), f"{self.order}u8").astype("u8")
        return np.where(bits == _DOUBLE_NA, np.nan, bits.view("f8"))

    def string(self, length: int) -> bytes:
        """Read so many bytes."""
        content = self.file.read(min(length, self.size))
        if len(content) != length:
            raise ValueError("it ends too soon")
        return content

    def skip_raw(self, count: int) -> None:
        """Pass over the bytes of a raw vector."""
        self.string(count)


class AsciiStream(Stream):
    """One item to a line, as ``save(..., ascii=TRUE)`` writes them."""

    def integer(self) -> int:
        """Read one integer."""
        word = self._line()
        return INTEGER_NA if word == b"NA" else int(word)

    def integers(self, count: int) -> Array:
        """Read integers."""
        self.check_room(count)
        return np.fromiter((self.integer() for _ in range(count)), np.int32, count)

    def doubles(self, count: int) -> Array:
        """Read doubles."""
        self.check_room(count)
        return np.fromiter((self._double() for _ in range(count)), float, count)

    def string(self, length: int) -> bytes:
        """Read a string, in which spaces and unusual bytes are escaped as in C."""
        content = _ESCAPE.sub(_unescaped, self._line())
        if len(content) != length:
            raise ValueError("a string has the wrong length")
        return content

    def skip_raw(self, count: int) -> None:
        """Pass over the bytes of a raw vector."""
        for _ in range(count):
            self._line()

    def _line(self) -> bytes:
        line = self.file.readline()
        if not line:
            raise ValueError("it ends too soon")
        return line.rstrip(b"\r\n")

    def _double(self) -> float:
        word = self._line().decode("ascii")
        if word == "NA":
            return np.nan
        return float.fromhex(word) if "0x" in word else float(word)


def _unescaped(match: re.Match[bytes]) -> bytes:
    """Return the byte for which an escape stands."""
    code = match[1]
    if code.isdigit():
        return bytes([int(code, 8)])
    return bytes([_ESCAPED.get(code[0], code[0])])
