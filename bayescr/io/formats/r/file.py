"""From the bytes of an R file to its objects."""

import bz2
import gzip
import io
import lzma
import re
import zlib
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from bayescr import limits
from bayescr.data.cells import Location
from bayescr.errors import DataError
from bayescr.findings.record import Argument, Finding
from bayescr.io.formats.r.objects import RObject
from bayescr.io.formats.r.streams import AsciiStream, BinaryStream, Stream
from bayescr.io.formats.r.unserialise import Unserialiser

_OPENERS: dict[bytes, Callable[..., Any]] = {
    b"\x1f\x8b": gzip.open,
    b"BZh": bz2.open,
    b"\xfd7zXZ": lzma.open,
}
_UNPACKING_ERRORS = (OSError, EOFError, zlib.error, lzma.LZMAError)
# What `save` puts first, and then the form of the numbers, which is followed by the version.
_HEADER = re.compile(
    rb"(?P<workspace>RD[XAB][23]\r?\n)?"
    rb"(?:(?P<xdr>X\n)(?=\0\0\0[\2\3])"
    rb"|(?P<native>B\n)(?=[\2\3]\0\0\0)"
    rb"|(?P<ascii>A\r?\n)(?=[23]\r?\n\d{6}\r?\n\d{6}\r?\n))"
)


@dataclass(frozen=True)
class RFile:
    """The content of an R file.

    Attributes
    ----------
    source : str
        The file's name, for messages.
    content : RObject
        The one object of an ``.rds`` file, or a named list of the objects of an ``.rda`` file.
    is_workspace : bool
        Whether it is the second kind, which ``save`` writes.
    findings : tuple of Finding
        What was assumed in reading it.
    """

    source: str
    content: RObject
    is_workspace: bool
    findings: tuple[Finding, ...] = ()


def is_r_file(raw: bytes) -> bool:
    """Say whether these are the bytes of an R file, compressed or not, whatever its name."""
    try:
        return bool(_HEADER.match(_unpacked(raw, 64)))
    except _UNPACKING_ERRORS:
        return False


def read_r(raw: bytes, source: str, encoding: str | None = None) -> RFile:
    """Read every object of an R file, with its attributes and class. No code is run.

    Parameters
    ----------
    raw : bytes
        The file, as `text.file_bytes` gives it.
    source : str
        Its name, for messages.
    encoding : str, optional
        The encoding of any text that does not state its own.

    Returns
    -------
    RFile
        `selection.chosen` finds in it the object that ``sheet`` names.
    """
    try:
        content = _unpacked(raw, limits.R_BYTES + 1)
        remedy = "In R, save the one table that you need, with saveRDS."
        limits.check(len(content), limits.R_BYTES, f"{source}: unpacked bytes", remedy, DataError)
        header = _HEADER.match(content)
        if header is None:
            raise ValueError("it does not begin as one")
        stream = _stream(content, header)
        decoder = _Decoder(source, encoding, _stated_encoding(stream))
        found = Unserialiser(stream, source, decoder.decode).item()
    except DataError:
        raise
    except Exception as error:  # A damaged file can put any object where another should be.
        cause = str(error) if isinstance(error, ValueError) else type(error).__name__
        raise DataError(
            Location(source),
            f" is not a readable R file ({cause}). Copy or download it again, or save it again "
            "in R.",
            code="unreadable-file",
        ) from error
    return RFile(source, found, bool(header["workspace"]), decoder.findings())


def _unpacked(raw: bytes, most: int) -> bytes:
    """Return the first `most` bytes of a file's content."""
    for magic, opener in _OPENERS.items():
        if raw.startswith(magic):
            with opener(io.BytesIO(raw)) as file:
                return file.read(most)
    return raw[:most]


def _stream(content: bytes, header: re.Match[bytes]) -> Stream:
    if header["ascii"]:
        return AsciiStream(content, header.end())
    return BinaryStream(content, header.end(), ">" if header["xdr"] else "<")


def _stated_encoding(stream: Stream) -> str | None:
    """Read the versions, and return the encoding of the R session, which only format 3 states."""
    version = stream.integer()
    stream.integers(2)  # The version of R that wrote the file, and the oldest that can read it.
    if version == 2:
        return None
    return stream.string(stream.integer()).decode("ascii")


class _Decoder:
    """Decodes text as the user says, or as the file says, or else as UTF-8 or Windows-1252."""

    def __init__(self, source: str, given: str | None, stated: str | None) -> None:
        self.source = source
        self.given = given
        self.stated = stated
        self.has_guessed = False

    def decode(self, content: bytes) -> str:
        """Decode one string."""
        candidates = [self.given] if self.given else [self.stated or "utf-8", "utf-8", "cp1252"]
        for position, encoding in enumerate(candidates):
            try:
                text = content.decode(encoding)
            except (LookupError, UnicodeError):
                continue
            if position == 2:
                self.has_guessed = True
            return text
        raise DataError(
            Location(self.source),
            f" has text that is not in {self.given or 'UTF-8 or Windows-1252'}. Pass ",
            Argument("encoding"),
            " with the code page of the computer that saved it.",
            code="encoding",
        )

    def findings(self) -> tuple[Finding, ...]:
        """Return a note of any guess."""
        if not self.has_guessed:
            return ()
        advice = "Read as Windows-1252. If names look wrong, pass "
        return (Finding(advice, Argument("encoding"), ".", code="encoding-guessed"),)
